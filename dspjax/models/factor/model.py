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
from dspjax.data import as_future_predictors, as_predictors
from dspjax.data.limits import check_shape
from dspjax.data.notes import counted
from dspjax.devices import exact_products
from dspjax.mcmc.protocol import Step
from dspjax.models import several_inputs as inputs
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.factor import steps as latent
from dspjax.models.factor.alignment import alignment, principal_components
from dspjax.models.factor.arrays import FactorArrays, Factors, FactorState
from dspjax.models.inputs import labelled, times_observed
from dspjax.models.regressions import RARE_SHOCKS, Ends, Regressions, probes
from dspjax.models.rows import draw_own
from dspjax.models.words import with_prior_and_noise
from dspjax.noise.base import Noise
from dspjax.noise.in_model import check_proper, noise_attrs, with_typical_change
from dspjax.noise.stochastic_volatility import StochasticVolatility
from dspjax.priors.base import Prior
from dspjax.pytree import has_side_inputs
from dspjax.random.keys import fast_key
from dspjax.random.variates import normal
from dspjax.terms.regression import INTERCEPT, origin_shares
from dspjax.variables import Variable, array_library, root_mean_square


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
        series, names = inputs.as_several(Y, "DynamicRegression")
        inputs.check_additive("noise", noise)
        inputs.check_additive("factor_noise", factor_noise)
        if has_side_inputs(factor_noise):
            raise ValueError("factor_noise cannot have covariates. Leave them out.")
        times, length = times_observed(series), len(series.index)
        known, predictors = (np.zeros((length, 0)), ()) if X is None else as_predictors(X, times)
        labels = _factor_names(factors, len(names), length, predictors)
        xp, count, coefs = array_library(known, series.values), len(labels), (*predictors, *labels)
        check_shape((length, len(names), 1 + len(coefs)), "One draw of the loadings")
        # With X far from zero, a change of a loading could not be told from one of the intercept.
        means = xp.nanmean(known, axis=0) * (1.0 if prior is None else origin_shares(known))
        units = xp.pad(root_mean_square(known - means), (1, count), constant_values=1.0)
        vars(self).update(origins=xp.pad(means, (1, count)), units=units)
        columns = self.known_columns(known)
        residuals = [
            inputs.checked_residuals(name, y, columns, "the columns of X")
            for name, y in zip(names, series.values.T, strict=True)
        ]
        reference, guess = principal_components(xp.column_stack(residuals), count)
        table = xp.hstack([known - means, guess])
        options = {"kernel": kernel, "scan": scan}
        Regressions.__init__(
            self, series, names, table, coefs, units, prior, noise, shard=shard, **options
        )
        X = None if X is None else labelled(known, times, predictors)
        design = self.design.with_call(
            {"X": X, "factors": count, "factor_noise": factor_noise},
            labels=self.labels | {"factor": labels, "factor_2": labels, "known": list(predictors)},
            constant_data={} if X is None else {"X": (("time", "known"), known)},
        )
        vars(self).update(
            design=design,
            loadings=columns,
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
        return self.state_of(state.rows, factors)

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
        shape = latent.SIZE_SHAPE
        sizes = (jax.random.loggamma(size_key, shape, (self.count,)) - jnp.log(shape)) / 2
        return state.replace(common=latent.with_paths(noise, own, sizes, length, path_key))

    @property
    def predictors(self) -> list[str]:
        return list(self.labels["known"])

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        model, X = super().ahead(index, inputs), np.zeros((len(index), 0))
        if self.predictors:
            X = as_future_predictors(inputs.get("X"), self.predictors, index)
        guess = np.zeros((len(index), self.count))
        return model.replace(loadings=self.known_columns(X), guess=guess)

    def forecast(self, draw: Recorded, key: Array) -> FactorState:
        row_key, noise_key, path_key = jax.random.split(key, 3)
        state = super().forecast(draw, row_key)
        noise, length = self.factor_noise, len(self.response)
        if not self.count:
            return state
        ends, keys = self._factor_ends.read(draw), jax.random.split(noise_key, self.count)
        own = jax.vmap(lambda end, key: noise.forecast(end, key, length))(ends, keys)
        factors = latent.with_paths(noise, own, draw["end_log_size"], length, path_key)
        return state.replace(common=factors.replace(alignment=draw["end_alignment"]))

    @exact_products()
    def own_record(self, state: FactorState, key: Array) -> Recorded:
        """Return a draw of the aligned loadings and factors, new data, and the log likelihoods.

        A time's log likelihood has the factors integrated out by one importance draw, which is
        exact if the noise is normal. That of a single value is given the factors, as y is.
        """
        data_key, factor_key = jax.random.split(key)
        signal, beta = state.regressions.signal.T, state.beta * self.weights[:, None]
        beta = beta.at[..., 0].add(-beta @ (self.origins / self.units))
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
        values |= self._factor_ends.record(jax.vmap(noise.record)(factors.noise))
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
            | self._factor_ends.variables
            | {
                "beta": self.coefficient_variable(self.units),
                "factors": Variable(("time", "factor")),
                "factor_covariance": Variable(("time", "factor", "factor_2")),
                "end_log_size": Variable(("factor",), group="sample_stats"),
                "end_alignment": Variable(("factor", "factor_2"), group="sample_stats"),
            }
        )

    @property
    def brief(self) -> dict[str, object]:
        return super().brief | {"factors": self.count}

    @property
    def attrs(self) -> dict[str, object]:
        is_student_t = noise_attrs(self.factor_noise).get("is_student_t")
        return super().attrs | {"beta_holds": "loadings", "has_student_t_factors": is_student_t}

    @property
    def description(self) -> str:
        what = f"a {type(self).__name__} of {counted(self.count, 'latent factor')}"
        return with_prior_and_noise(what, self.brief["prior"], self.noise)

    @property
    def _factor_ends(self) -> Ends:
        return Ends("end_factor_", "factor", self.factor_noise.variables("time", 1.0))


def _factor_names(
    factors: int | None, series: int, length: int, names: tuple[str, ...]
) -> list[str]:
    """Check the option `factors` beside known ones of these `names`, and name the latent ones."""
    usual = min(max(series // 3, 1), 3)
    count = usual if factors is None else check_count("factors", factors, least=0)
    if count > (most := min(series - 1, length - len(names) - 3)):
        raise ValueError(
            f"{series} series of {length} points, with {len(names)} known factors, cannot bear "
            f"factors={count}: no noise would be left. Ask for at most {max(most, 0)}."
        )
    labels = [f"factor_{j + 1}" for j in range(count)]
    if taken := {INTERCEPT, *labels} & set(names):
        raise ValueError(f"X has a column named {min(taken)!r}, as the model does. Rename it.")
    if count == 0 and not names:
        raise ValueError("With factors=0 the series share nothing. Pass X, or use sample_many.")
    return labels
