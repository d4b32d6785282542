"""A time-varying VAR, in the recursive structural form:

    y_it = c_it + sum_(j<i) a_ijt y_jt + sum_l sum_j b_ijlt y_j(t-l) + noise_it

The equations have independent noises and priors, so given the data they are separate regressions,
and drawing each by itself is exact. The likelihood is conditional, as in `DynamicAutoregression`: a
value is modelled if all that its equation reads is observed.
"""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from numpy.typing import ArrayLike

from dspjax.data.limits import MAX_PREDICTORS, check_shape
from dspjax.data.notes import counted
from dspjax.devices import exact_products
from dspjax.models import several_inputs as inputs
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.lags import LARGEST, as_lags, check_modelled, effect_of_gaps, gaps_in
from dspjax.models.regressions import RARE_SHOCKS, Regressions, probes
from dspjax.models.rows import Stack
from dspjax.models.sweep.draws import log_likelihoods
from dspjax.models.words import with_prior_and_noise
from dspjax.noise.base import Noise
from dspjax.noise.stochastic_volatility import StochasticVolatility
from dspjax.priors.base import Prior
from dspjax.pytree import static
from dspjax.terms.base import with_calibration
from dspjax.terms.regression import INTERCEPT
from dspjax.variables import Numbers, Variable, array_library, root_mean_square


class VectorAutoregression(Regressions):
    """A vector autoregression whose coefficients and covariances change over time.

    `beta` holds the reduced form, with the axes (time, series, coef) and coefs such as "gdp.lag_1".
    `contemporaneous` is the effect of `series_2` on each later `series` at the same time, and
    `sigma` is the sd of each structural shock. The prior is on the structural form, so all results
    depend a little on the order of the columns. The shocks depend on it wholly.

    Args:
        Y: A column for each series. NaN marks a missing value.
        lags: The number of lags, or a list of them such as [1, 4]. The prior's scale for the kth
            of them is 1 / k of that for the first.
        prior: The shrinkage prior on the changes of every coefficient. None holds them constant.
            A fixed `mu` (mean log variance) is for series of variance 1.
        noise: The noise of each equation. By default its log variance is near a slow random walk.
        kernel: "collapsed", or "gibbs" for the sweep of Kowal, Matteson and Ruppert (2019).
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.
        shard: Whether to share the series out among the devices, in place of the chains.

    Examples:
        >>> Y = dsp.datasets.us_macro()[["infl", "unemp"]]
        >>> dsp.VectorAutoregression(Y, lags=1).labels["coef"]
        ['intercept', 'infl.lag_1', 'unemp.lag_1']
    """

    lags: tuple[int, ...] = static()
    """Every lag, in ascending order."""
    before: Numbers
    """The standardised rows before the first time, which are NaN except in a forecast."""

    def __init__(
        self,
        Y: ArrayLike,
        *,
        lags: int | Sequence[int] = 1,
        prior: Prior | None = RARE_SHOCKS,
        noise: Noise = StochasticVolatility(phi_prior=(60.0, 1.0), sd_scale=0.2),
        kernel: str = "collapsed",
        scan: str = "auto",
        shard: bool = False,
    ) -> None:
        series, names = inputs.as_several(Y, "DynamicAutoregression")
        inputs.check_additive("noise", noise)
        y, count = series.values, len(names)
        xp, lags = array_library(y), as_lags(lags, len(y))
        vars(self).update(lags=lags, before=np.full((max(lags), count), np.nan))
        past = [f"{name}.lag_{lag}" for lag in lags for name in names]
        _check_size(len(y), count, len(past))
        modelled = self._modelled(y)
        if xp is np:
            _check_rows(y, np.asarray(modelled), max(lags))
        centres = xp.nanmean(modelled, axis=0)
        X = xp.nan_to_num(self._lagged(y - centres)[:, :-1])
        units = xp.append(1.0, xp.tile(root_mean_square(modelled - centres), len(lags) + 1)[:-1])
        columns = xp.insert(X, 0, 1.0, axis=1) / units
        for i, name in enumerate(names):  # A total beside all of its parts would have no shock.
            own = columns[:, : 1 + len(past) + i]
            inputs.checked_residuals(name, modelled[:, i], own, "the series before it and the lags")
        coefs = (*past, *(f"{name}.lag_0" for name in names[:-1]))
        super().__init__(
            series, names, X, coefs, units, prior, noise, kernel=kernel, scan=scan, shard=shard
        )
        # A chain starts from zero, since an equation's least-squares start regressed y on itself.
        (term,) = self.rows.components
        # Later lags get tighter priors, and an equation reads only the earlier series' present.
        decay = np.append(1, np.repeat(1 / np.arange(1, len(lags) + 1), count))
        shares = np.hstack([np.tile(decay, (count, 1)), np.tri(count, count - 1, -1)])
        labels = self.labels | {"coef": [INTERCEPT, *past], "series_2": names}
        from_zero = with_calibration(term, guess=0 * term.calibration.guess)
        vars(self).update(
            design=self.design.with_call({"lags": lags}, labels=labels),
            rows=self.rows.replace(components=(from_zero,)),
            weights=self.weights * shares,
        )

    def columns(self, state: Stack) -> Array:
        return jnp.insert(jnp.nan_to_num(self._lagged(state.y)[:, :-1]), 0, 1.0, axis=1)

    def is_modelled(self, y: Numbers) -> Numbers:
        xp = array_library(y, self.before)
        if self.is_ahead:
            return ~xp.isnan(y)
        has_past = ~xp.isnan(self._lagged(y)[:, : -y.shape[1]]).any(axis=1, keepdims=True)
        return has_past & (xp.cumsum(xp.isnan(y), axis=1) == 0)

    @property
    def has_lags(self) -> bool:
        return True

    def redraw_data(self, state: Stack, key: Array) -> Stack:
        data_key, noise_key = jax.random.split(key)
        return self._recur(state, self.is_modelled(state.y), data_key).refreshed(noise_key)

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        recent = self.arguments["Y"].iloc[-max(self.lags) :]
        if (gaps := np.argwhere(recent.isna().to_numpy())).size:
            raise ValueError(
                f"A forecast starts from the last {len(recent)} rows of Y, and "
                f"{recent.columns[gaps[0, 1]]!r} is missing at {recent.index[gaps[0, 0]]}. "
                "Fit Y up to an earlier time, and forecast from there."
            )
        model = super().ahead(index, inputs)
        if (partial := np.ptp(np.isnan(np.asarray(model.response)) * 1, axis=1) > 0).any():
            raise ValueError(
                f"The density is that of all series together, and some are missing at "
                f"{index[partial][0]}. Set that whole row to NaN."
            )
        return model.replace(before=self.standardised(recent.to_numpy()))

    def forecast(self, draw: Recorded, key: Array) -> Stack:
        """Simulate onward from a recorded draw. The y of the new state is the simulated path."""
        state_key, data_key = jax.random.split(key)
        everywhere = jnp.ones(self.response.shape, bool)
        return self._recur(super().forecast(draw, state_key), everywhere, data_key)

    @exact_products()
    def own_record(self, state: Stack, key: Array) -> Recorded:
        """Return a draw of the reduced form, with `signal` and `y` predicted from the lags.

        A lag that falls in a gap is itself predicted.
        """
        structural, within = self._forms(state)
        identity = jnp.broadcast_to(jnp.eye(within.shape[1]), within.shape)
        mixing = solve_triangular(identity - within, identity, lower=True)
        beta, width = mixing @ structural, structural.shape[2]
        signal = jnp.sum(beta * self.columns(state)[:, None, :width], axis=2)
        if self.is_ahead:
            y, fit = state.y, self._held_out(state, signal, within)
        else:
            y = signal + jnp.sum(mixing * self.errors(state, key)[:, None], axis=2)
            effect = effect_of_gaps(y, beta[..., 1:], gaps_in(state.y), self.lags)
            signal, y = signal + effect, y + effect
            fit = self.log_likelihoods(state).sum(axis=1)
        # In the user's units the lags are not centred.
        offsets = jnp.tile(self.centre / self.scale, len(self.lags))
        roots = mixing * jnp.sqrt(self.variances(state))[:, None]
        return probes(roots, jnp.zeros_like(signal), self.is_modelled(state.y)) | {
            "beta": beta.at[..., 0].add(-beta[..., 1:] @ offsets),
            "contemporaneous": within,
            "signal": signal,
            "y": y,
            "log_likelihood": fit,
        }

    @property
    def variables(self) -> dict[str, Variable]:
        xp, found = array_library(scale := self.scale), super().variables
        del found["cell_log_likelihood"]  # A value is also a predictor of the later series.
        return found | {
            "beta": self.coefficient_variable(xp.append(1.0, xp.tile(scale, len(self.lags)))),
            "contemporaneous": Variable(("time", "series", "series_2"), scale[:, None] / scale),
        }

    @property
    def brief(self) -> dict[str, object]:
        return super().brief | {"lags": list(self.lags)}

    @property
    def attrs(self) -> dict[str, object]:
        return super().attrs | {"beta_holds": "lag matrices"}

    @property
    def description(self) -> str:
        what = f"a {type(self).__name__} of {counted(len(self.lags), 'lag')}"
        return with_prior_and_noise(what, self.brief["prior"], self.noise)

    def _lagged(self, y: Numbers) -> Numbers:
        """Return the lags of all the series as columns, and after them y itself."""
        xp, most = array_library(y, self.before), max(self.lags)
        whole = xp.vstack([self.before, y])
        return xp.hstack([whole[most - lag : len(whole) - lag] for lag in (*self.lags, 0)])

    def _forms(self, state: Stack) -> tuple[Array, Array]:
        """Return the structural coefficients, each with the axes (time, equation, column).

        The first array is on the intercept and the lags. The second is on the present values, and
        is strictly lower triangular.
        """
        beta, count = (state.beta * self.weights[:, None]).swapaxes(0, 1), len(self.weights)
        return beta[..., : 1 - count], jnp.pad(beta[..., 1 - count :], ((0, 0), (0, 0), (0, 1)))

    def _recur(self, state: Stack, modelled: Numbers, key: Array) -> Stack:
        """Return the state with y simulated by the autoregression wherever it is `modelled`."""
        count, places = len(self.weights), -np.array(self.lags)

        def forward(recent: Array, point: tuple[Array, ...]) -> tuple[Array, Array]:
            structural, within, errors, given, wanted = point
            pushes = structural @ jnp.append(1.0, jnp.nan_to_num(recent[places])) + errors
            y = solve_triangular(jnp.eye(count) - within, pushes, lower=True)
            y = jnp.where(wanted, jnp.clip(y, -LARGEST, LARGEST), given)
            return jnp.vstack([recent[1:], y]), y

        points = *self._forms(state), self.errors(state, key), state.y, jnp.asarray(modelled)
        return state.replace(y=lax.scan(forward, jnp.asarray(self.before), points)[1])

    def _held_out(self, state: Stack, signal: Array, within: Array) -> Array:
        """Return the log density of each held-out row, given the simulated ones before it."""
        surprises = self.response - signal
        shocks = (surprises - jnp.sum(within * surprises[:, None], axis=2)).T
        rows = state.regressions.replace(y=shocks, signal=jnp.zeros_like(shocks))
        return jax.vmap(log_likelihoods)(rows).sum(axis=0)


def _check_rows(y: np.ndarray, modelled: np.ndarray, most_lag: int) -> None:
    """Refuse a table that has too few whole rows with all their lags, or warn of many lost ones."""
    kept, rows = np.sum(~np.isnan(modelled[:, -1])), (~np.isnan(y)).any(axis=1).sum()
    problem = (
        f"Only {kept} of the {rows} rows of Y are whole and have all their lags, and the rest are "
        "not modelled in full. Use fewer lags, or series with fewer gaps."
    )
    check_modelled(kept, rows - most_lag, 4, problem)


def _check_size(length: int, count: int, lagged: int) -> None:
    if lagged + count > MAX_PREDICTORS:
        raise ValueError(
            f"Each equation would have {lagged + count:,} coefficients, over the limit of "
            f"{MAX_PREDICTORS:,}. Use fewer lags or series, or a FactorModel."
        )
    check_shape((length, count, lagged + count), "One draw of the coefficients")
