"""Time-varying autoregression: y_t = a_t + sum_j b_jt (y_(t-j) - m) + noise, with m the mean of y.

It is a regression on the past of y, so the likelihood is conditional: y_t is modelled if it and all
its lags are observed. The first values of the series, and the first after each gap, are taken as
given. A gap adds nothing to the likelihood, but each recorded draw fills it by recursive
prediction.
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_part
from dspjax.data import Series, as_series
from dspjax.data.arrays import is_tracer
from dspjax.models.base import FutureInputs
from dspjax.models.building import build, standardise
from dspjax.models.coefficients import coefficient_choices, coefficients, is_centred, with_intercept
from dspjax.models.design import ConstantData
from dspjax.models.inputs import labelled
from dspjax.models.lags import LARGEST, as_lags, check_modelled, effect_of_gaps, gaps_in
from dspjax.models.one_series import OneSeries
from dspjax.models.sweep.state import State
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import along_time, static
from dspjax.variables import Numbers, array_library


class DynamicAutoregression(OneSeries):
    """An autoregression whose coefficients, "lag_1" and so on, change over time.

    Each y is also a predictor of later ones, so pointwise `arviz.loo` is not valid for it.

    Args:
        y: The series. It may hold NaN, and times that its index skips are missing values too.
        lags: The number of lags, or a list of them such as [1, 12].
        order: 1 for piecewise constant coefficients, 2 for piecewise linear ones.
        intercept: Whether to add a coefficient named "intercept".
        static: The names of the coefficients to hold constant, "intercept" among them if you like.
        sparse: The names of the coefficients that can switch off for a period. True stands for all
            but the intercept.
        prior: The shrinkage prior on the changes of the coefficients.
        noise: The distribution of y around the signal.
        kernel: "collapsed", or "gibbs" for the sweep of Kowal, Matteson and Ruppert (2019).
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.

    Examples:
        >>> dsp.DynamicAutoregression(dsp.datasets.nile(), lags=2).lags
        (1, 2)
    """

    in_words = "an autoregression with coefficients"

    lags: tuple[int, ...] = static()
    """Every lag, in ascending order."""
    path: Array | None = None
    """In a forecast's state, the values of y that the recursion made."""
    is_gap: Numbers | None = along_time(fill=False, default=None)
    """Whether y is missing, after its first value. `response` also lacks the values after a gap."""

    def __init__(
        self,
        y: ArrayLike | Series,
        *,
        lags: int | Sequence[int] = 1,
        order: int = 1,
        intercept: bool = True,
        static: Sequence[str] = (),
        sparse: bool | Sequence[str] = False,
        prior: Prior = DynamicHorseshoe(),
        noise: Noise = Gaussian(),
        kernel: str = "collapsed",
        scan: str = "auto",
    ) -> None:
        order, whole = check_choice("order", order, (1, 2)), as_series(y)
        _check_additive(noise)
        lags = as_lags(lags, len(whole.index))
        names, past = tuple(f"lag_{lag}" for lag in lags), _lagged(whole.values, lags)
        choices = coefficient_choices(names, intercept=intercept, static=static, sparse=sparse)
        series, centred = _modelled(whole, past, lags, fewest=order + 3), is_centred(choices)
        X = past - standardise(series.values, noise, centred=centred)[1]
        term = coefficients(labelled(X, series, names), names, order, prior, choices)
        arrays, design = build(
            series,
            [term.replace(centres=False)],
            noise=noise,
            kernel=kernel,
            scan=scan,
            centred=centred,
            fewest=order + 3,
        )
        arguments = {"y": labelled(whole.values, whole), "lags": lags, "order": order}
        arguments |= {"prior": design.terms[0].prior, **choices}
        inputs: ConstantData = {"X": (("time", "coef"), with_intercept(X, choices))}
        inputs["series"] = ("time",), whole.values
        super().__init__(arrays, design.with_call(arguments, constant_data=inputs))
        vars(self).update(lags=lags, path=None, is_gap=gaps_in(whole.values))

    @property
    def has_lags(self) -> bool:
        return True

    def redraw_data(self, state: State, key: Array) -> State:
        data_key, noise_key = jax.random.split(key)
        state, y = self._recur(state, data_key, modelled=~jnp.isnan(state.y))
        return state.replace(y=y).refreshed(noise_key)

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        y = self.arguments["y"]
        if (gaps := y.iloc[-max(self.lags) :].isna()).any():
            raise ValueError(
                f"A forecast starts from the last {max(self.lags)} values of y, and the one at "
                f"{gaps.idxmax()} is missing. Fit y up to an earlier time, and forecast from there."
            )
        if inputs.get("X") is not None:
            raise ValueError("DynamicAutoregression has no predictors. Leave X out.")
        # These are the lags that reach back into the data. `forecast` fills in the rest.
        known = np.append(y.to_numpy()[-max(self.lags) :] - self.centre, np.zeros(len(index)))
        lagged = _lagged(known, self.lags)[max(self.lags) :]
        return super().ahead(index, {**inputs, "X": lagged}).replace(is_gap=None)

    def forecast(self, draw: dict[str, Array], key: Array) -> State:
        state_key, data_key = jax.random.split(key)
        everywhere = jnp.ones(len(self.response), bool)
        state, y = self._recur(super().forecast(draw, state_key), data_key, modelled=everywhere)
        return state.replace(model=state.model.replace(path=y))

    def record(self, state: State, key: Array) -> dict[str, Array]:
        model, values = state.model, super().record(state, key)
        assert isinstance(model, DynamicAutoregression)
        if model.is_gap is None:  # This is a forecast.
            return values | ({} if model.path is None else {"y": model.path})
        component, (own,) = model.first_paths, state.components
        slopes = component.gated(own, own.beta)[:, None, -len(self.lags) :] * model._weights
        effect = effect_of_gaps(values["y"][:, None], slopes, model.is_gap[:, None], self.lags)
        return values | {name: values[name] + effect[:, 0] for name in ("signal", "y")}

    @property
    def _weights(self) -> Array:
        """The factor that turns each lag of the standardised y into its column of the loadings."""
        return jnp.asarray(self.components[0].scale)[-len(self.lags) :]

    def _recur(self, state: State, key: Array, *, modelled: Array) -> tuple[State, Array]:
        """Simulate y by the autoregression wherever it is `modelled`, and leave NaN elsewhere.

        Return the state with the loadings and the signal that follow from the new y, and that y.
        """
        component, (own,), lags = state.model.first_paths, state.components, np.array(self.lags)
        errors = self.noise.draw(state.noise, jnp.zeros_like(state.signal), key)
        beta, first = component.gated(own, own.beta), component.paths[0] - len(lags)

        def forward(recent: Array, point: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            loadings, coefficients, error, wanted = point
            new = recent[lags - 1] * self._weights
            loadings = loadings.at[first:].set(jnp.where(jnp.isnan(new), loadings[first:], new))
            y = jnp.clip(loadings @ coefficients + error, -LARGEST, LARGEST)
            y = jnp.where(wanted, y, jnp.nan)
            return jnp.append(y, recent[:-1]), (loadings, y)

        points = jnp.asarray(component.loadings), beta, errors, modelled
        loadings, y = lax.scan(forward, jnp.full(lags.max(), jnp.nan), points)[1]
        model = state.model.replace(components=(component.replace(loadings=loadings),))
        return state.replace(model=model, signal=model.signal(state.components)), y


def _check_additive(noise: Noise) -> None:
    check_part("noise", noise, Noise, "Gaussian")
    if not noise.standardises:
        raise ValueError(
            f"An autoregression adds its noise to y, which {type(noise).__name__} does not do. "
            "Use DynamicRegression, with a transform of the past such as np.log1p(y.shift()) as X."
        )


def _lagged(y: Numbers, lags: tuple[int, ...]) -> Numbers:
    """Return a column for each lag of y, with NaN before the series starts."""
    xp = array_library(y)
    return xp.stack([xp.append(xp.full(lag, np.nan), y[:-lag]) for lag in lags], axis=1)


def _modelled(whole: Series, past: Numbers, lags: tuple[int, ...], *, fewest: int) -> Series:
    """Return the series with NaN for each value that lacks one of its lags."""
    xp = array_library(past)
    values = xp.where(xp.isnan(past).any(axis=1), np.nan, whole.values)
    if not is_tracer(values):
        kept, observed = np.sum(~np.isnan(values)), np.sum(~np.isnan(whole.values))
        problem = (
            f"Only {kept} of the {observed} values of y have all their lags, and the rest are not "
            "modelled. Use fewer lags, or a longer series with fewer gaps."
        )
        check_modelled(kept, observed - max(lags), fewest, problem)
    return dataclasses.replace(whole, values=values)
