"""Time-varying autoregression: y_t = a_t + sum_j b_jt (y_(t-j) - m) + noise, with m the mean of y.

It is a regression on the past of y, so the likelihood is conditional: y_t is modelled if it and all
its lags are observed. The first values of the series, and the first after each gap, are taken as
given. A gap adds nothing to the likelihood, but each draw predicts its way through it.
"""

import dataclasses
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import ArrayLike

from dspjax.checks import check_choice, check_part
from dspjax.data import Series, as_series
from dspjax.data.arrays import is_tracer
from dspjax.data.limits import MAX_PREDICTORS, check_shape
from dspjax.models.base import FutureInputs
from dspjax.models.building import build, standardise
from dspjax.models.coefficients import coefficient_choices, coefficients, is_centred, with_intercept
from dspjax.models.design import ConstantData
from dspjax.models.inputs import labelled, stored
from dspjax.models.one_series import OneSeries
from dspjax.models.sweep.state import State
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import along_time
from dspjax.pytree import static as static_field
from dspjax.variables import Numbers, array_library

LARGEST = 1e9
"""An explosive path stops at this many standard deviations of y."""


class DynamicAutoregression(OneSeries):
    """An autoregression whose coefficients, "lag_1" and so on, change over time.

    Each y is also a predictor of later ones, so pointwise `arviz.loo` is not valid for it.

    Args:
        y: The series. It may hold NaN, and times that its index skips are missing values too.
        lags: Their number, or a list such as [1, 12].
        order: 1 for piecewise constant coefficients, 2 for piecewise linear ones.
        intercept: Whether to add a coefficient named "intercept".
        static: The names of the coefficients to hold constant, "intercept" among them if you like.
        sparse: Those that can switch off for a period. True stands for all but the intercept.
        prior: On the changes of the coefficients.
        noise: The law of y around the signal.
        kernel: "collapsed", or "gibbs" for the paper's sweep.
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.

    Examples:
        >>> dsp.DynamicAutoregression(dsp.datasets.nile(), lags=2).lags
        (1, 2)
    """

    lags: tuple[int, ...] = static_field()
    path: Array | None = None
    """In a forecast's state, the values of y that the recursion made."""
    is_gap: Numbers | None = along_time(fill=False, default=None)
    """Where y is missing after its first value. `response` also lacks the values after a gap."""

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
        arguments |= {"prior": stored(prior, series), **choices}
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
        if model.is_gap is None:  # a forecast
            return values | ({} if model.path is None else {"y": model.path})
        component, (own,) = model.first_paths, state.components
        slopes = component.gated(own, own.beta)[:, None, -len(self.lags) :] * model._weights
        effect = effect_of_gaps(values["y"][:, None], slopes, model.is_gap[:, None], self.lags)
        return values | {name: values[name] + effect[:, 0] for name in ("signal", "y")}

    @property
    def _weights(self) -> Array:
        """From standardised lags to loadings."""
        return jnp.asarray(self.components[0].scale)[-len(self.lags) :]

    def _recur(self, state: State, key: Array, *, modelled: Array) -> tuple[State, Array]:
        """New y where it is `modelled`, and the state with the loadings and signal of that y."""
        component, (own,), lags = state.model.first_paths, state.components, np.array(self.lags)
        errors = self.noise.draw(state.noise, jnp.zeros_like(state.signal), key)
        beta, first = component.gated(own, own.beta), component.paths[0] - len(lags)

        def forward(recent: Array, point: Any) -> tuple[Array, tuple[Array, Array]]:
            loadings, coefficients, error, wanted = point
            new = recent[lags - 1] * self._weights
            loadings = loadings.at[first:].set(jnp.where(jnp.isnan(new), loadings[first:], new))
            y = jnp.clip(loadings @ coefficients + error, -LARGEST, LARGEST)
            y = jnp.where(wanted, y, jnp.nan)
            return jnp.append(y, recent[:-1]), (loadings, y)

        points = component.loadings, beta, errors, modelled
        loadings, y = lax.scan(forward, jnp.full(lags.max(), jnp.nan), points)[1]
        model = state.model.replace(components=(component.replace(loadings=loadings),))
        return state.replace(model=model, signal=model.signal(state.components)), y


def gaps_in(y: Numbers) -> Numbers:
    """Mark the missing values of each series that follow its first observed one."""
    xp = array_library(y)
    return xp.isnan(y) & (xp.cumsum(~xp.isnan(y), axis=0) > 0)


def effect_of_gaps(y: Array, slopes: Array, is_gap: Numbers, lags: tuple[int, ...]) -> Array:
    """Return what the missing lags add to each one-step mean, when they are predicted in turn.

    `y` is a predictive draw of shape (time, series), in which each missing lag counted as zero.
    `slopes` has the shape (time, series, lags * series), with the series varying fastest.
    """
    most, times = max(lags), jnp.arange(len(y))

    def effect(filled: Array, t: Array) -> Array:
        return jnp.sum(slopes[t] * filled[t + most - np.array(lags)].ravel(), axis=1)

    def fill(t: Array, filled: Array) -> Array:
        predicted = jnp.clip(y[t] + effect(filled, t), -LARGEST, LARGEST)
        return filled.at[t + most].set(jnp.where(is_gap[t], predicted, 0))

    # The loop runs from the first gap to the last, so a whole series makes no sequential step.
    is_gap = jnp.asarray(is_gap)
    first = jnp.where(is_gap.any(axis=1), times, len(y)).min()
    last = jnp.where(is_gap.any(axis=1), times, -1).max()
    filled = lax.fori_loop(first, last + 1, fill, jnp.zeros((most + len(y), y.shape[1]), y.dtype))
    return jax.vmap(effect, (None, 0))(filled, times)


def _check_additive(noise: Noise) -> None:
    check_part("noise", noise, Noise, "Gaussian")
    if not noise.standardises:
        raise ValueError(
            f"An autoregression adds its noise to y, which {type(noise).__name__} does not do. "
            "Use DynamicRegression, with a transform of the past such as np.log1p(y.shift()) as X."
        )


def as_lags(lags: Any, length: int) -> tuple[int, ...]:
    given = [lags] if np.ndim(lags) == 0 else list(lags)
    whole = all(isinstance(lag, Integral) and not isinstance(lag, bool) for lag in given)
    if not (given and whole and min(given) >= 1 and len(set(given)) == len(given)):
        raise ValueError(
            f"lags must be a whole number of at least 1, or a list of different ones, not {lags!r}."
        )
    if max(given) >= length:
        raise ValueError(f"y has {length} steps, too few for the lag {max(given)}. Use fewer lags.")
    chosen = range(1, lags + 1) if np.ndim(lags) == 0 else sorted(given)
    if len(chosen) > MAX_PREDICTORS:
        raise ValueError(f"{len(chosen):,} lags are over the limit of {MAX_PREDICTORS:,}.")
    check_shape((length, len(chosen)), "The table of lags")
    return tuple(map(int, chosen))


def _lagged(y: Any, lags: tuple[int, ...]) -> Any:
    xp = array_library(y)
    return xp.stack([xp.append(xp.full(lag, np.nan), y[:-lag]) for lag in lags], axis=1)


def _modelled(whole: Series, past: Any, lags: tuple[int, ...], *, fewest: int) -> Series:
    """The series without the values that lack a lag."""
    xp = array_library(past)
    values = xp.where(xp.isnan(past).any(axis=1), np.nan, whole.values)
    if not is_tracer(values):
        kept, observed = np.sum(~np.isnan(values)), np.sum(~np.isnan(whole.values))
        problem = (
            f"Only {kept} of the {observed} values of y have all their lags, and the rest are not "
            "modelled. Use fewer lags, or a longer series with fewer gaps."
        )
        if kept < fewest:
            raise ValueError(problem)
        if kept < 0.75 * (observed - max(lags)):
            warnings.warn(problem, stacklevel=3)
    return dataclasses.replace(whole, values=values)
