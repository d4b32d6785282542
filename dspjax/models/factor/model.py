"""Many series on a few factors: y_it = x_t . beta_it + f_t . lambda_it + noise_it.

X holds the known factors, after an intercept. The latent ones, f, are independent of each other and
over time, given their volatility.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.data import Series, as_future_predictors, as_predictors
from dspjax.data.arrays import is_tracer
from dspjax.data.limits import check_shape
from dspjax.mcmc.protocol import Step
from dspjax.models import several_inputs as inputs
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.factor import steps as latent
from dspjax.models.factor.alignment import alignment, principal_components
from dspjax.models.factor.arrays import FactorArrays, Factors, FactorState
from dspjax.models.inputs import labelled, times_observed
from dspjax.models.regressions import RARE_SHOCKS, Regressions, ends_of, probes
from dspjax.models.rows import draw_own
from dspjax.noise.base import Noise
from dspjax.noise.in_model import check_proper, with_typical_change
from dspjax.noise.stochastic_volatility import StochasticVolatility
from dspjax.priors.base import Prior
from dspjax.pytree import has_side_inputs, strongly_typed
from dspjax.random.keys import fast_key
from dspjax.random.variates import normal
from dspjax.terms.regression import INTERCEPT, origin_shares
from dspjax.variables import Numbers, Variable, array_library, root_mean_square

_END = "end_factor_"


class FactorModel(FactorArrays):
    """A factor model whose intercepts and loadings, on known and latent factors, change over time.

    `beta` holds them, with the axes (time, series, coef). The latent factors, "factor_1" and so on,
    are aligned: in each draw the `factors` are uncorrelated with mean square 1, and are rotated
    toward the principal components of the residuals. `signal` is the common component.

    Args:
        Y: A column for each series. NaN marks a gap, a late start or an early end.
        X: The known factors, with a column for each.
        factors: The number of latent factors. By default it is 3, or a third of the number of
            series if that is fewer.
        prior: The shrinkage prior on the changes of every intercept and loading. None holds them
            constant. A fixed `mu` (mean log variance) is for series and factors of variance 1.
        noise: The idiosyncratic noise of each series.
        factor_noise: The distribution of each latent factor, before it is multiplied by a size that
            can shrink to zero.
        kernel: "collapsed", or "gibbs" for the sweep of Kowal, Matteson and Ruppert (2019).
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.
        shard: Whether to share the series out among the devices, in place of the chains.

    Examples:
        >>> Y = dsp.datasets.us_macro()[["infl", "unemp", "tbilrate"]]
        >>> dsp.FactorModel(Y.diff(), factors=1).labels["coef"]
        ['intercept', 'factor_1']
    """

    def __init__(
        self,
        Y: ArrayLike,
        X: ArrayLike | None = None,
        *,
        factors: int | None = None,
        prior: Prior | None = RARE_SHOCKS,
        noise: Noise = StochasticVolatility(),
        factor_noise: Noise = StochasticVolatility(mu_prior=(0.0, 0.1)),
        kernel: str = "collapsed",
        scan: str = "auto",
        shard: bool = False,
    ) -> None:
        each = inputs.as_several(Y, "DynamicRegression")
        inputs.check_additive("noise", noise)
        inputs.check_additive("factor_noise", factor_noise)
        if has_side_inputs(factor_noise):
            raise ValueError("factor_noise cannot have covariates. Leave them out.")
        grid = times_observed(inputs.table_of(each))
        known, names = (np.zeros((len(grid.index), 0)), ()) if X is None else as_predictors(X, grid)
        count = _as_count(factors, len(each), len(grid.index), names)
        xp, labels = array_library(known, grid.values), [f"factor_{j + 1}" for j in range(count)]
        check_shape((len(known), len(each), 1 + len(names) + count), "One draw of the loadings")
        # With X far from zero, a change of a loading could not be told from one of the intercept.
        given, means = known, xp.nanmean(known, axis=0)
        means *= 1.0 if prior is None else origin_shares(known)
        is_centred = bool(names) and (prior is None or is_tracer(means) or bool(means.any()))
        known = known - means
        units = xp.concatenate([xp.ones(1), root_mean_square(known), xp.ones(count)])
        columns = (
            xp.hstack([xp.ones((len(known), 1)), xp.nan_to_num(known)]) / units[: 1 + len(names)]
        )
        residuals = xp.column_stack([_residuals(series, columns) for series in each])
        reference, guess = principal_components(residuals, count)
        table = xp.hstack([known, guess])
        every = (*names, *labels)
        Regressions.__init__(
            self, each, table, every, units, prior, noise, kernel=kernel, scan=scan, shard=shard
        )
        X = None if X is None else labelled(given, grid, names)
        design = self.design.with_call(
            {"X": X, "factors": count, "factor_noise": factor_noise},
            labels=self.labels | {"factor": labels, "factor_2": labels, "known": list(names)},
            constant_data={} if X is None else {"X": (("time", "known"), given)},
        )
        vars(self).update(
            design=design,
            loadings=columns,
            origins=xp.pad(means, (1, count)) / units if is_centred else None,
            units=units,
            reference=reference,
            guess=guess,
            factor_noise=with_typical_change(factor_noise, 1.0),
        )

    @property
    def default_steps(self) -> tuple[Step, ...]:
        if not self.count:
            return (draw_own,)
        return (
            draw_own,
            latent.draw_factors,
            latent.shear_factors,
            latent.draw_factor_sizes,
            latent.draw_factor_noise,
        )

    def init(self, key: Array) -> FactorState:
        row_key, own_key = jax.random.split(fast_key(key))
        state = super().init(row_key)
        if not self.count:
            return state
        paths = 0.9 * self.guess + 0.4 * normal(own_key, self.guess.shape)
        noise = jax.vmap(
            lambda path: self.factor_noise.init(path, parallel=self.rows.filters.parallel)
        )
        factors = Factors(paths=paths, log_sizes=jnp.zeros(self.count), noise=noise(paths.T))
        return strongly_typed(state.replace(common=factors))

    def from_the_prior(self, key: Array) -> FactorState:
        row_key, noise_key, size_key, path_key = jax.random.split(key, 4)
        state = super().from_the_prior(row_key)
        noise, length = self.factor_noise, len(self.response)
        if not self.count:
            return state
        check_proper(noise)
        simulate = jax.vmap(
            lambda key: noise.simulate(key, length, parallel=self.rows.filters.parallel)
        )
        own = simulate(jax.random.split(noise_key, self.count))
        sizes = latent.simulate_log_sizes(size_key, self.count)
        return state.replace(common=latent.with_paths(noise, own, sizes, length, path_key))

    def redraw_data(self, state: FactorState, key: Array) -> FactorState:
        data_key, noise_key = jax.random.split(key)
        y = state.regressions.signal.T + self.errors(state, data_key)
        return state.replace(y=jnp.where(jnp.isnan(state.y), jnp.nan, y)).refreshed(noise_key)

    @property
    def predictors(self) -> list[str]:
        return list(self.labels["known"])

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        model, X = super().ahead(index, inputs), np.zeros((len(index), 0))
        if self.predictors:
            X = as_future_predictors(inputs.get("X"), self.predictors, index)
        known = np.hstack([np.ones((len(index), 1)), X]) / self.units[: 1 + X.shape[1]]
        known = known if self.origins is None else known - self.origins[: known.shape[1]]
        return model.replace(loadings=known, guess=np.zeros((len(index), self.count)))

    def forecast(self, draw: Recorded, key: Array) -> FactorState:
        row_key, noise_key, path_key = jax.random.split(key, 3)
        state = super().forecast(draw, row_key)
        noise, length = self.factor_noise, len(self.response)
        if not self.count:
            return state
        ends = {name.removeprefix(_END): draw[name] for name in self._factor_ends if name in draw}
        keys = jax.random.split(noise_key, self.count)
        own = jax.vmap(lambda end, key: noise.forecast(end, key, length))(ends, keys)
        factors = latent.with_paths(noise, own, draw["end_log_size"], length, path_key)
        return state.replace(common=factors.replace(alignment=draw["end_alignment"]))

    @jax.default_matmul_precision("highest")
    def own_record(self, state: FactorState, key: Array) -> Recorded:
        """Return a draw of the aligned loadings and factors, new data, and the log likelihoods.

        A time's log likelihood has the factors integrated out by one importance draw, which is
        exact if the noise is normal. That of a single value is given the factors, as y is.
        """
        data_key, factor_key = jax.random.split(key)
        signal, beta = state.regressions.signal.T, state.beta * self.weights[:, None]
        if self.origins is not None:
            beta = beta.at[..., 0].add(-beta @ self.origins)
        y, cells = signal + self.errors(state, data_key), self.log_likelihoods(state)
        values = {"signal": signal, "y": y, "cell_log_likelihood": cells}
        if not self.count:
            return values | {"beta": beta.swapaxes(0, 1), "log_likelihood": cells.sum(axis=1)}
        factors, noise, seen = state.common, self.factor_noise, ~jnp.isnan(state.y)
        loadings, turn = latent.loadings_of(state), factors.alignment
        if turn is None:
            turn = alignment(factors.paths, loadings, seen, self.reference)
        sds = jnp.exp(jax.vmap(noise.log_variance)(factors.noise).T / 2) + 0 * factors.paths
        roots = (back := jnp.linalg.inv(turn)) * sds[:, None]
        redrawn, ratios = latent.with_new_factors(state, factor_key)
        ends, described = jax.vmap(noise.record)(factors.noise), self._factor_ends
        for name, value in ends.items():
            values[_END + name] = value[:, -1:] if "end" in described[_END + name].dims else value
        return values | {
            "beta": beta.at[..., -self.count :].set(loadings @ turn).swapaxes(0, 1),
            "factors": factors.paths @ back.T,
            "factor_covariance": roots @ roots.swapaxes(1, 2),
            "log_likelihood": self.log_likelihoods(redrawn).sum(axis=1) + ratios,
            "end_log_size": factors.log_sizes,
            "end_alignment": turn,
            **probes((loadings * sds).swapaxes(0, 1), self.variances(state), seen),
        }

    @property
    def variables(self) -> dict[str, Variable]:
        return (
            super().variables
            | self._factor_ends
            | {
                "beta": self.coefficient_variable(self.units),
                "factors": Variable(("time", "factor")),
                "factor_covariance": Variable(("time", "factor", "factor_2")),
                "end_log_size": Variable(("factor",), group="sample_stats"),
                "end_alignment": Variable(("factor", "factor_2"), group="sample_stats"),
            }
        )

    @property
    def attrs(self) -> dict[str, object]:
        return super().attrs | {"factors": self.count}

    @property
    def _factor_ends(self) -> dict[str, Variable]:
        return ends_of(self.factor_noise.variables("time", 1.0), _END, "factor")


def _as_count(factors: int | None, series: int, length: int, names: tuple[str, ...]) -> int:
    """Check the option `factors`, and return the number of latent factors."""
    usual = min(max(series // 3, 1), 3)
    count = usual if factors is None else check_count("factors", factors, least=0)
    if count > (most := min(series - 1, length - len(names) - 3)):
        raise ValueError(
            f"{series} series of {length} points, with {len(names)} known factors, cannot bear "
            f"factors={count}: no noise would be left. Ask for at most {max(most, 0)}."
        )
    if taken := {INTERCEPT, *(f"factor_{j + 1}" for j in range(count))} & set(names):
        raise ValueError(f"X has a column named {min(taken)!r}, as the model does. Rename it.")
    if count == 0 and not names:
        raise ValueError("With factors=0 the series share nothing. Pass X, or use sample_many.")
    return count


def _residuals(series: Series, columns: Numbers) -> Numbers:
    """Return a series' least-squares residuals on the columns, in units of the series' sd."""
    xp = array_library(series.values, columns)
    seen, y = ~xp.isnan(series.values), series.values - xp.nanmean(series.values)
    design = columns * seen[:, None]
    residuals = y - design @ xp.linalg.lstsq(design, xp.nan_to_num(y))[0]
    if xp is np and seen.sum() > columns.shape[1] > 1:
        inputs.check_unexplained(series, residuals, "the columns of X")
    return residuals / root_mean_square(y)
