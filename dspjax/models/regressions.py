"""Several series, each a dynamic regression on the same columns, with its own noise.

Given the columns, the regressions are independent, and each takes the sweep of `DynamicRegression`.
A subclass says what the columns are: a `FactorModel` has factors, and a VAR has lags. A sweep is
one MCMC iteration, and a "row" is one series' regression.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_flag
from dspjax.data import Series
from dspjax.mcmc.protocol import Step
from dspjax.models.base import FutureInputs, Recorded
from dspjax.models.building import build
from dspjax.models.design import Design, Labels
from dspjax.models.future_inputs import place_inputs
from dspjax.models.inputs import labelled, stored, times_observed, with_future_inputs
from dspjax.models.rows import EACH, SideBySide, Stack, bare, draw_own, row_of, stacked
from dspjax.models.several_inputs import naming
from dspjax.models.sweep import adoption, draws, plan, start
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.noise.in_model import check_proper, noise_attrs
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.random.keys import fast_key
from dspjax.terms.base import with_calibration
from dspjax.terms.regression import Regression
from dspjax.variables import Numbers, Variable, array_library

RARE_SHOCKS = DynamicHorseshoe(phi=0.5, mu=-17.0, background=0.01, bound=0.5)
"""The default prior: a slow drift, and a shock about once in a thousand times.

A shock is a large change of a coefficient, and mu is the mean of its log variance. With mu learned,
shocks in so many paths stand in for the noise's volatility, and chains stick.
"""
_PROBES = 64
"""The number of entries of the covariance that a draw records, to judge convergence by."""


class Ends(NamedTuple):
    """Some variables at the last time alone, from which a forecast continues.

    They are recorded on the standardised scale, so a forecast needs none of the draws of the paths.
    """

    prefix: str
    """The text with which their names start in a fit."""
    axis: str
    """The name of their first axis, along which several series or factors are stacked."""
    whole: dict[str, Variable]
    """The variables of one series or factor, at all times."""

    @property
    def variables(self) -> dict[str, Variable]:
        """The axes and the group of each variable that `record` returns."""
        return {
            self.prefix + name: Variable(
                (self.axis, *("end" if dim == "time" else f"end_{dim}" for dim in entry.dims)),
                group="sample_stats",
            )
            for name, entry in self.whole.items()
        }

    def record(self, values: Recorded) -> Recorded:
        """Cut a stack of draws of the whole variables to the last time."""
        return {
            self.prefix + name: value[:, -1:] if "time" in self.whole[name].dims else value
            for name, value in values.items()
            if name in self.whole
        }

    def read(self, draw: Recorded) -> Recorded:
        """Pick the results of `record` out of a draw, under their names without the prefix."""
        return {name: draw[self.prefix + name] for name in self.whole if self.prefix + name in draw}


class Regressions(SideBySide):
    """A regression per series. A subclass defines `columns` and `own_record`."""

    weights: Numbers
    """The multipliers (series, coef) that turn the shared columns into each regression's own."""

    def __init__(
        self,
        series: Series,
        names: Sequence[str],
        X: Numbers,
        coefs: tuple[str, ...],
        units: Numbers,
        prior: Prior | None,
        noise: Noise,
        *,
        kernel: str,
        scan: str,
        shard: bool,
    ) -> None:
        """Regress each of the series, which have these `names`, on an intercept and on X.

        `coefs` are the names of the columns of X. The shared columns are the intercept's and those
        of X, divided by `units`. With `prior` None the coefficients are constant.
        """
        modelled = self._modelled(series.values)
        times = times_observed(dataclasses.replace(series, values=cast(np.ndarray, modelled)))
        prior, noise = stored(prior, times), stored(noise, times)
        term = Regression(labelled(X, series, coefs), prior=prior)
        term = term.replace(names=coefs, is_bare=True, intercept=True, centres=False)
        sums = []
        for name, y in zip(names, modelled.T, strict=True):
            # X and the side inputs now have the rows of the grid, and not those that Y came in.
            own = dataclasses.replace(series, values=y, rows=np.arange(len(y)))
            row, labels = naming(name, _regression, own, term, noise, kernel, scan)
            sums.append(row)
        rows = stacked(sums)
        arguments = {"Y": labelled(series.values, series, names), "prior": prior, "noise": noise}
        arguments |= {"kernel": kernel, "scan": scan, "shard": shard}
        vars(self).update(
            response=(series.values - rows.centre) / rows.scale,
            centre=rows.centre,
            scale=rows.scale,
            rows=rows,
            weights=units * rows.components[0].scale / np.reshape(rows.scale, (-1, 1)),
            shard=check_flag("shard", shard),
            extra={},
            design=Design(series=series, labels=labels | {"series": names}, arguments=arguments),
        )

    # What a subclass defines.

    def columns(self, state: Stack) -> Array:
        """Return the columns that all the regressions share, of shape (time, coef)."""
        raise NotImplementedError

    def multipliers(self, state: Stack) -> Numbers:
        """Return each shared column's multiplier in each regression, of shape (series, coef)."""
        return self.weights

    def own_record(self, state: Stack, key: Array) -> Recorded:
        """Return a draw of at least `beta`, `signal`, `y`, and each time's `log_likelihood`."""
        raise NotImplementedError

    # The sweep.

    def rows_given(self, state: Stack) -> State:
        loadings = self.columns(state) * self.multipliers(state)[:, None]
        models = self.rows.replace(components=(self.rows.components[0].replace(loadings=loadings),))
        y, signal = jnp.asarray(self._modelled(state.y)).T, jnp.sum(loadings * state.beta, axis=2)
        return state.rows.replace(model=models, y=y, signal=signal)

    def init(self, key: Array) -> Stack:
        return self.state_of(self.across(start.init, fast_key(key), self.rows))

    @property
    def default_steps(self) -> tuple[Step, ...]:
        return (draw_own,)

    @property
    def default_thin(self) -> int:
        return max(plan.default_thin(self.first_row) // 2, 1)

    @property
    def default_warmup(self) -> int:
        return plan.default_warmup(self.first_row)

    def _adopt_rows(self, state: Stack, old: Self, key: Array) -> Stack:
        rows = self.across(adoption.adopt, key, self.rows, state.rows.replace(model=old.rows))
        return state.replace(rows=bare(rows))

    # The prior.

    def simulate(self, key: Array) -> Stack:
        if self.design:  # Under `jit` or `vmap` the values cannot be checked.
            check_proper(self.first_row.noise)
        prior_key, data_key = jax.random.split(fast_key(key))
        return self.redraw_data(self.from_the_prior(prior_key), data_key)

    def from_the_prior(self, key: Array) -> Stack:
        """Draw all the variables but the data from the prior."""
        return self.state_of(self.across(start.simulate_with_data, fast_key(key), self.rows))

    def errors(self, state: Stack, key: Array) -> Array:
        """Draw each series' noise anew, with the shape (time, series)."""

        def draw(noise: Noise, row: State, key: Array) -> Array:
            return noise.draw(row.noise, jnp.zeros_like(row.signal), key)

        return self.across(draw, key, self.noise, state.rows).T

    # Forecasts.

    @property
    def state_size(self) -> int:
        return self.weights.size

    def place_inputs(self, index: pd.Index, rows: np.ndarray, inputs: FutureInputs) -> FutureInputs:
        return place_inputs(self, self.first_row, index, rows, inputs)

    def ahead(self, index: pd.Index, inputs: FutureInputs) -> Self:
        if inputs.get("X") is not None and not self.predictors:
            raise ValueError(f"This {type(self).__name__} has no predictors. Leave X out.")
        count, width = self.weights.shape

        def future(row: TermSum) -> TermSum:
            row = with_future_inputs(row, inputs)
            term = row.components[0].replace(loadings=np.zeros((len(index), width)))
            return row.replace(response=np.full(len(index), np.nan), components=(term,))

        rows = stacked([future(row_of(self.rows, i)) for i in range(count)])
        y = inputs.get("y", np.full((len(index), count), np.nan))
        rows.noise.check(y, index)
        return self.replace(response=self.standardised(y), rows=rows, is_ahead=True)

    def forecast(self, draw: Recorded, key: Array) -> Stack:
        keys = jax.random.split(key, len(self.weights))
        return self.state_of(jax.vmap(start.forecast)(self.rows, self._ends.read(draw), keys))

    # The draws.

    def record(self, state: Stack, key: Array) -> Recorded:
        own_key, row_key = jax.random.split(key)
        recorded = jax.vmap(draws.record, (0, None))(state.regressions, row_key)
        values = self.own_record(state, own_key) | self._ends.record(recorded)
        for name in self.noise_variables.keys() & recorded:
            values[name] = jnp.moveaxis(recorded[name], 0, -1)
        values["total_log_likelihood"] = values["log_likelihood"].sum()
        return values | state.recorded_extra

    def acceptance(self, state: Stack) -> Recorded:
        made = plan.plan_of(self.first_row).names
        shares = jax.vmap(lambda row: draws.acceptance(row, made))(state.regressions)
        return jax.tree.map(jnp.mean, shares)

    def log_likelihoods(self, state: Stack) -> Array:
        """Return the log density of each value given the columns, of shape (time, series)."""
        return jax.vmap(draws.log_likelihoods)(state.regressions).T

    def variances(self, state: Stack) -> Array:
        """Return the variance of the noise, of shape (time, series)."""
        logs = jax.vmap(lambda noise, own: noise.log_variance(own))(self.noise, state.rows.noise)
        return jnp.broadcast_to(jnp.exp(logs.T), state.y.shape)

    @property
    def variables(self) -> dict[str, Variable]:
        found = self._ends.variables | self.noise_variables | self.observed_variables
        for kind in ("covariance", "correlation"):
            found[f"{kind}_probes"] = Variable((f"{kind}_element",), group="sample_stats")
        return found

    def coefficient_variable(self, units: Numbers) -> Variable:
        """Describe `beta`, whose first entry is the intercept, on columns that have these units."""
        is_first = np.arange(units.shape[-1]) == 0
        scale, centre = self.scale[:, None], self.centre[:, None]
        return Variable((*EACH, "coef"), scale / units, centre * is_first)

    @property
    def brief(self) -> dict[str, object]:
        """The model's options by name, as it prints them."""
        return self.rows.brief

    @property
    def attrs(self) -> dict[str, object]:
        return self.brief | noise_attrs(self.noise) | super().attrs

    def __repr__(self) -> str:
        length, count = np.shape(self.response)[-2:]
        shown = (f"{k}={v}" for k, v in self.brief.items() if k != "order")
        return f"{type(self).__name__}(length={length}, series={count}, {', '.join(shown)})"

    @property
    def _ends(self) -> Ends:
        unneeded = "signal", "y", "log_likelihood", "total_log_likelihood", "shock"
        own = draws.variables(self.first_row)
        return Ends("end_", "series", {name: own[name] for name in own if name not in unneeded})

    def _modelled(self, y: Numbers) -> Numbers:
        """Return y with NaN for each value that does not enter the likelihood."""
        is_modelled = self.is_modelled(y)
        return array_library(is_modelled).where(is_modelled, y, np.nan)


def probes(roots: Array, own: Array, seen: Numbers) -> Recorded:
    """Return a few entries of the covariance roots roots' + diag(own), to judge convergence by.

    `roots` is (time, series, k), and `own` and `seen` are (time, series). The entries are spread
    over the times and the pairs of series. Each is at a time when both of its series are `seen`,
    if there is one.
    """
    length, count = own.shape
    picks = np.arange(_PROBES)
    first = picks % count
    second = (first + picks // count + picks * 7 // 3) % count
    gaps = np.abs(np.arange(length)[:, None] - np.linspace(0, length - 1, len(picks)))
    times = jnp.argmin(gaps + length * ~(seen[:, first] & seen[:, second]), axis=0)

    def entry(i: np.ndarray, j: np.ndarray) -> Array:
        return jnp.sum(roots[times, i] * roots[times, j], axis=1) + (i == j) * own[times, i]

    covariances = entry(first, second)
    correlations = covariances / jnp.sqrt(entry(first, first) * entry(second, second))
    return {
        "covariance_probes": covariances,
        "correlation_probes": correlations[np.flatnonzero(first != second)],
    }


def _regression(
    series: Series, term: Regression, noise: Noise, kernel: str, scan: str
) -> tuple[TermSum, Labels]:
    """Build one series' regression, and return it with the labels of its axes."""
    arrays, design = build(
        series, [term], noise=noise, kernel=kernel, scan=scan, centred=True, fewest=4
    )
    placed, y = arrays.first_paths, arrays.response
    # Chains start from a ridge regression, or the first sweep would lose the factors in the noise.
    xp = array_library(y, placed.loadings)
    columns = placed.loadings * ~xp.isnan(y)[:, None]
    gram = columns.T @ columns + xp.eye(columns.shape[1])
    placed = with_calibration(placed, guess=xp.linalg.solve(gram, columns.T @ xp.nan_to_num(y)))
    if placed.prior and term.prior:  # A fixed mu stays standardised, so it serves every series.
        placed = placed.replace(prior=placed.prior.replace(mu=term.prior.mu))
    return arrays.replace(components=(placed,)), design.labels
