"""Several series, each a dynamic regression on the same columns, with its own noise.

Given the columns, the regressions are independent, and each takes the sweep of `DynamicRegression`.
A subclass says what the columns are: a `FactorModel` has factors, and a VAR has lags. A sweep is
one MCMC iteration, and a "row" is one series' regression.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Self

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
from dspjax.models.coefficients import coefficient_choices, coefficients
from dspjax.models.design import Design, Labels
from dspjax.models.future_inputs import place_inputs
from dspjax.models.inputs import labelled, stored, times_observed, with_future_inputs
from dspjax.models.rows import EACH, SideBySide, Stack, bare, draw_own, row_of, stacked
from dspjax.models.several_inputs import naming, table_of
from dspjax.models.sweep import adoption, draws, plan, start
from dspjax.models.sweep.state import State, TermSum
from dspjax.models.typical_change import rough_columns
from dspjax.noise.base import Noise
from dspjax.noise.in_model import check_proper
from dspjax.priors.base import Prior
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import strongly_typed
from dspjax.random.keys import fast_key
from dspjax.terms.regression import INTERCEPT
from dspjax.variables import Numbers, Variable, array_library

RARE_SHOCKS = DynamicHorseshoe(phi=0.5, mu=-17.0, background=0.01, bound=0.5)
"""The default prior: a slow drift, and a shock about once in a thousand times.

A shock is a large change of a coefficient, and mu is the mean of its log variance. With mu learned,
shocks in so many paths stand in for the noise's volatility, and chains stick.
"""
_END = "end_"
"""The last values, from which a forecast continues, are recorded standardised under this prefix."""
_PROBES = 64
"""The number of entries of the covariance that a draw records, to judge convergence by."""


class Regressions(SideBySide):
    """A regression per series. A subclass defines `columns`, `own_record` and `redraw_data`."""

    weights: Numbers
    """The multipliers (series, coef) that turn the shared columns into each regression's own."""

    def __init__(
        self,
        each: Sequence[Series],
        table: Numbers,
        names: tuple[str, ...],
        units: Numbers,
        prior: Prior | None,
        noise: Noise,
        *,
        kernel: str,
        scan: str,
        shard: bool,
    ) -> None:
        """Regress each series on an intercept and on the columns of `table`, which have `names`.

        The shared columns are those of the table, after the intercept, divided by `units`.
        """
        options = {"kernel": kernel, "scan": scan}
        built = [
            naming(y.name, _regression, y, table, names, prior, noise, **options) for y in each
        ]
        rows, series = stacked([arrays for arrays, _ in built]), table_of(each)
        labels, times = built[0][1] | {"series": [y.name for y in each]}, times_observed(series)
        arguments = {"Y": labelled(series.values, series, labels["series"])}
        arguments |= {"prior": prior and stored(prior, times), "noise": stored(noise, times)}
        vars(self).update(
            response=(series.values - rows.centre) / rows.scale,
            centre=rows.centre,
            scale=rows.scale,
            rows=rows,
            weights=units * rows.components[0].scale / np.reshape(rows.scale, (-1, 1)),
            shard=check_flag("shard", shard),
            extra={},
            design=Design(
                series=series, labels=labels, arguments=arguments | options | {"shard": shard}
            ),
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
        y = jnp.where(self.is_modelled(state.y), state.y, jnp.nan)
        return state.rows.replace(model=models, y=y.T, signal=jnp.sum(loadings * state.beta, 2))

    def init(self, key: Array) -> Stack:
        return self._stack(start.init, key)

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
        return self._stack(start.simulate_with_data, key)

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
        return self.replace(response=self.standardised(y), rows=rows)

    def forecast(self, draw: Recorded, key: Array) -> Stack:
        ends = {name.removeprefix(_END): draw[name] for name in self._ends if name in draw}
        rows = jax.vmap(start.forecast)(self.rows, ends, jax.random.split(key, len(self.weights)))
        y = jnp.asarray(self.response)
        return Stack(model=self, y=y, rows=bare(rows), common=None, extra={})

    # The draws.

    def record(self, state: Stack, key: Array) -> Recorded:
        own_key, row_key = jax.random.split(key)
        values, ends = self.own_record(state, own_key), self._ends
        for name, value in jax.vmap(draws.record, (0, None))(state.regressions, row_key).items():
            if name in self.noise_variables:
                values[name] = jnp.moveaxis(value, 0, -1)
            if variable := ends.get(_END + name):
                values[_END + name] = value[:, -1:] if "end" in variable.dims else value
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
        found = self._ends | self.noise_variables | self.observed_variables
        for kind in ("covariance", "correlation"):
            found[f"{kind}_probes"] = Variable((f"{kind}_element",), group="sample_stats")
        return found

    def coefficient_variable(self, units: Numbers) -> Variable:
        """Describe `beta`, whose first entry is the intercept, on columns that have these units."""
        is_first = np.arange(units.shape[-1]) == 0
        scale, centre = self.scale[:, None], self.centre[:, None]
        return Variable((*EACH, "coef"), scale / units, centre * is_first)

    @property
    def attrs(self) -> dict[str, object]:
        return {"model": type(self).__name__, **self.rows.brief} | super().attrs

    def __repr__(self) -> str:
        length, count = np.shape(self.response)[-2:]
        shown = (f"{k}={v}" for k, v in self.attrs.items() if k not in ("model", "order"))
        return f"{type(self).__name__}(length={length}, series={count}, {', '.join(shown)})"

    @property
    def _ends(self) -> dict[str, Variable]:
        own = draws.variables(self.first_row)
        names = own.keys() - {"signal", "y", "log_likelihood", "total_log_likelihood", "shock"}
        return ends_of({name: own[name] for name in sorted(names)}, _END, "series")

    def _stack(self, make: Callable[[TermSum, Array], State], key: Array) -> Stack:
        model = strongly_typed(self)
        rows = model.across(lambda row, key: bare(make(row, key)), fast_key(key), model.rows)
        return Stack(model=model, y=model.response, rows=rows, common=None, extra=model.extra)


def ends_of(variables: dict[str, Variable], prefix: str, first: str) -> dict[str, Variable]:
    """Describe the same variables at the last time alone, for each label of the axis `first`."""
    return {
        prefix + name: Variable(
            (first, *("end" if dim == "time" else _END + dim for dim in entry.dims)),
            group="sample_stats",
        )
        for name, entry in variables.items()
    }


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
    xp = array_library(seen)
    gaps = np.abs(np.arange(length)[:, None] - np.linspace(0, length - 1, len(picks)))
    times = xp.argmin(gaps + length * ~(seen[:, first] & seen[:, second]), axis=0)

    def entry(i: np.ndarray, j: np.ndarray) -> Array:
        return jnp.sum(roots[times, i] * roots[times, j], axis=1) + (i == j) * own[times, i]

    covariances = entry(first, second)
    correlations = covariances / jnp.sqrt(entry(first, first) * entry(second, second))
    return {
        "covariance_probes": covariances,
        "correlation_probes": correlations[np.flatnonzero(first != second)],
    }


def _regression(
    series: Series,
    X: Numbers,
    names: tuple[str, ...],
    prior: Prior | None,
    noise: Noise,
    *,
    kernel: str,
    scan: str,
) -> tuple[TermSum, Labels]:
    """Build one series' regression on X. With `prior` None its coefficients are constant."""
    static = () if prior else (INTERCEPT, *names)
    choices = coefficient_choices(names, intercept=True, static=static, sparse=False)
    # Side inputs with no index have the rows of the series as it came, and X has those of the grid.
    changes, noise = stored(prior or DynamicHorseshoe(), series), stored(noise, series)
    term = coefficients(labelled(X, series, names), names, 1, changes, choices)
    arrays, design = build(
        dataclasses.replace(series, rows=np.arange(len(X))),
        [term.replace(centres=False)],
        noise=noise,
        kernel=kernel,
        scan=scan,
        centred=True,
        fewest=4,
    )
    (placed,), y = arrays.components, arrays.response
    # Chains start from a ridge regression, or the first sweep would lose the factors in the noise.
    xp = array_library(y, rough_columns(placed))
    columns = rough_columns(placed) * ~xp.isnan(y)[:, None]
    gram = columns.T @ columns + xp.eye(columns.shape[1])
    placed = placed.replace(guess=xp.linalg.solve(gram, columns.T @ xp.nan_to_num(y)))
    if placed.prior is not None:  # A fixed mu stays standardised, so that one serves every series.
        placed = placed.replace(prior=placed.prior.replace(mu=changes.mu))
    return arrays.replace(components=(placed,)), design.labels
