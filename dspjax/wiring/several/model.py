"""Several series, each a regression on shared columns, with coefficients and a noise of its own.

Given the columns, the regressions are independent, and each takes the sweep of `DynamicRegression`.
A subclass says what the columns are, and what a draw records.
"""

from collections.abc import Callable
from typing import Any, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jaxtyping import PyTree

from dspjax.mcmc.loop import strongly_typed
from dspjax.mcmc.protocol import Step
from dspjax.mcmc.steps import compose
from dspjax.noise.base import Noise
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.pytree import along_time, host, map_along_time, static
from dspjax.random.keys import fast_key
from dspjax.variables import Numbers, Variable, array_library, log_unit
from dspjax.wiring import adoption
from dspjax.wiring.model import Model
from dspjax.wiring.several.across import Tree, across, stacked
from dspjax.wiring.several.state import SeveralState
from dspjax.wiring.state import State
from dspjax.wiring.sweeping import Sweeping

RARE_SHOCKS = DynamicHorseshoe(phi=0.5, mu=-17.0, background=0.01, bound=0.5)
"""A slow drift, and a shock in about a thousand steps. With mu learned, shocks in so many paths
stand in for the noise's volatility, and chains stick."""

_END = "end_"
"""What a forecast goes on from is recorded under this prefix, on the standardised scale."""


def draw_regressions(state: SeveralState, key: Array) -> SeveralState:
    """Every series' coefficients, their prior and its noise, given the columns."""

    def sweep(row: State, key: Array) -> State:
        return strongly_typed(row.model.sweep(row, key).replace(model=None))

    return state.replace(rows=state.model.across(sweep, key, state.regressions))


class Several(Sweeping):
    response: Array = along_time(fill=np.nan)
    """(Y - centre) / scale, of shape (time, series)."""
    rows: Model
    """The regressions, stacked along a first axis."""
    weights: Array
    """From the shared columns to each regression's own, of shape (series, coef)."""
    shard: bool = static(default=False)
    members: tuple[Model, ...] = host()
    """The regressions one by one, with their labels."""

    power = None

    # What a subclass defines.

    def columns(self, state: SeveralState) -> Array:
        """Of shape (time, coef)."""
        raise NotImplementedError

    def own_record(self, state: SeveralState, key: Array) -> dict[str, Array]:
        """At least `beta`, `signal`, `y`, and the `log_likelihood` of each time."""
        raise NotImplementedError

    # The sweep.

    @property
    def noise(self) -> Noise:
        return self.rows.noise

    def standardised(self, y: Numbers) -> Numbers:
        return (y - self.rows.centre) / self.rows.scale

    def multipliers(self, state: SeveralState) -> Array:
        return self.weights

    def design(self, state: SeveralState) -> Array:
        return self.columns(state) * self.multipliers(state)[:, None]

    def across(self, function: Callable[..., Tree], key: Array, *trees: PyTree) -> Tree:
        return across(function, key, *trees, shard=self.shard)

    def init(self, key: Array) -> SeveralState:
        """A starting point, which differs between chains."""
        return self._state(Model.init, key)

    @property
    def default_steps(self) -> tuple[Step, ...]:
        return (draw_regressions,)

    def sweep(self, state: SeveralState, key: Array) -> SeveralState:
        """One sweep of a state that is this model's own."""
        return compose(*self.steps)(state, key)

    def adopt(self, state: SeveralState, key: Array) -> SeveralState:
        """The state with this model's data and in its units."""
        if not isinstance(state, SeveralState):
            raise TypeError(f"Expected a state, as from model.init(key), not {type(state)}.")
        old, state = state.model, strongly_typed(state)
        new = strongly_typed(self.replace(custom_steps=old.custom_steps, extra=old.extra))
        adoption.check_same_form(new, old)

        def converted() -> SeveralState:
            rows = new.across(Model.adopt, key, new.rows, state.rows.replace(model=old.rows))
            return state.replace(model=new, y=new.response).with_regressions(rows)

        is_new = adoption.mark_of(new) != adoption.mark_of(old)
        return lax.cond(is_new, converted, lambda: state)

    def extend(self, state: SeveralState, key: Array) -> SeveralState:
        """A state of this model, from one of the same model on the first part of its series."""
        return self.adopt(self.stretched(state, len(state.y)), key)

    def stretched(self, state: SeveralState, seen: int | Array) -> SeveralState:
        """Its first `seen` times, with the last of them repeated up to this model's length."""
        length, old = len(self.response), state.model

        def stretch(leaf: Array, axis: int = 0) -> Array:
            if jnp.shape(leaf)[axis : axis + 1] != state.y.shape[:1]:
                return leaf
            return jnp.take(leaf, jnp.minimum(jnp.arange(length), seen - 1), axis)

        rows = jax.vmap(lambda row: adoption.stretched(row, seen, length))(state.regressions)
        model = map_along_time(lambda _, leaf, fill: stretch(leaf), old.replace(rows=None))
        factors = state.factors and state.factors.replace(
            paths=stretch(state.factors.paths),
            noise=jax.tree.map(lambda leaf: stretch(leaf, 1), state.factors.noise),
        )
        longer = state.replace(
            model=model.replace(rows=rows.model), y=stretch(state.y), factors=factors
        )
        return longer.with_regressions(rows)

    def simulate(self, key: Array) -> SeveralState:
        """Parameters and data from the prior. Missing values stay missing."""
        if self.members:  # Under a transformation the numbers cannot be looked at.
            self.members[0].noise.check_proper()
        prior_key, data_key = jax.random.split(fast_key(key))
        return self.redraw_data(self.from_the_prior(prior_key), data_key)

    def from_the_prior(self, key: Array) -> SeveralState:
        return self._state(Model.simulate, key)

    def redraw_data(self, state: SeveralState, key: Array) -> SeveralState:
        """New data given the parameters."""
        raise NotImplementedError

    def errors(self, state: SeveralState, key: Array) -> Array:
        """A new draw of each series' noise, of shape (time, series)."""

        def draw(noise: Noise, row: State, key: Array) -> Array:
            return noise.draw(row.noise, jnp.zeros_like(row.signal), key)

        return self.across(draw, key, self.noise, state.rows).T

    def log_likelihoods(self, state: SeveralState) -> Array:
        """The log density of each value given the columns, of shape (time, series)."""

        def fit(row: State) -> Array:
            values = row.model.noise.log_likelihood(row.noise, row.y, row.signal)
            return jnp.where(jnp.isnan(row.y), 0, values)

        return jax.vmap(fit)(state.regressions).T

    def variances(self, state: SeveralState) -> Array:
        """sigma^2, of shape (time, series)."""
        logs = jax.vmap(lambda noise, own: noise.log_variance(own))(self.noise, state.rows.noise)
        return jnp.broadcast_to(jnp.exp(logs.T), state.y.shape)

    # Forecasts.

    @property
    def predictors(self) -> list[str]:
        """The columns of X that a forecast needs."""
        return []

    def ahead(self, index: pd.Index, inputs: dict[str, Any]) -> Self:
        """The model over the future times `index`; see `Model.ahead`."""
        if inputs.get("X") is not None and not self.predictors:
            raise ValueError(f"This {type(self).__name__} has no predictors. Leave X out.")
        y = inputs.get("y", np.full((len(index), len(self.members)), np.nan))
        own = {name: given for name, given in inputs.items() if name != "y"}
        rows = [
            member.ahead(index, own | {"X": np.zeros((len(index), len(member.predictors)))})
            for member in self.members
        ]
        return self.replace(response=self.standardised(y), rows=stacked(rows))

    def forecast(self, draw: dict[str, Array], key: Array) -> SeveralState:
        """On a model from `ahead`: a state that goes on from a recorded draw."""
        ends = {name.removeprefix(_END): draw[name] for name in self._ends if name in draw}
        rows = jax.vmap(Model.forecast)(self.rows, ends, jax.random.split(key, len(self.weights)))
        return SeveralState(model=self, y=self.response, rows=rows.replace(model=None), extra={})

    # The draws.

    def record(self, state: SeveralState, key: Array) -> dict[str, Array]:
        """One draw on the standardised scale; `variables` leads to the user's units."""
        own_key, row_key = jax.random.split(key)
        values, ends = self.own_record(state, own_key), self._ends
        rows = jax.vmap(lambda row: row.model.record(row, row_key))(state.regressions)
        for name, value in rows.items():
            if name in self._of_the_noise:
                values[name] = jnp.moveaxis(value, 0, -1)
            if variable := ends.get(_END + name):
                values[_END + name] = value[:, -1:] if "end" in variable.dims else value
        return (
            values | {"total_log_likelihood": values["log_likelihood"].sum()} | state.extra_by_name
        )

    def acceptance(self, state: SeveralState) -> dict[str, Array]:
        """The share of its proposals that each Metropolis move last accepted, over all series."""
        shares = jax.vmap(lambda row: row.model.acceptance(row))(state.regressions)
        return jax.tree.map(jnp.mean, shares)

    @property
    def variables(self) -> dict[str, Variable]:
        scale, centre, each = self.rows.scale, self.rows.centre, ("time", "series")
        jacobians = -(self.is_modelled(self.response) * log_unit(scale)).sum(axis=1) / 2
        return (
            self._ends
            | self._of_the_noise
            | {
                "signal": Variable(each, scale, centre),
                "y": Variable(each, scale, centre, "posterior_predictive"),
                "log_likelihood": Variable(("time",), 1.0, jacobians, "log_likelihood"),
                "total_log_likelihood": Variable((), 1.0, jacobians.sum(), "sample_stats"),
                "covariance_probes": Variable(("covariance_element",), group="sample_stats"),
                "correlation_probes": Variable(("correlation_element",), group="sample_stats"),
            }
        )

    def coefficients(self, units: Numbers) -> Variable:
        """`beta`, whose first is the intercept, on columns that have these units."""
        is_first = np.arange(units.shape[-1]) == 0
        scale, centre = self.rows.scale[:, None], self.rows.centre[:, None]
        return Variable(("time", "series", "coef"), scale / units, centre * is_first)

    @property
    def attrs(self) -> dict[str, Any]:
        return self._first.attrs | {"model": type(self).__name__}

    @property
    def default_thin(self) -> int:
        return max(self._first.default_thin // 2, 1)

    @property
    def default_warmup(self) -> int:
        return self._first.default_warmup

    def padded(self, length: int) -> NoReturn:
        raise NotImplementedError("Running it costs more than compiling it.")

    def __repr__(self) -> str:
        length, count = np.shape(self.response)[-2:]
        settings = ", ".join(f"{name}={value}" for name, value in list(self.attrs.items())[2:])
        return f"{type(self).__name__}(length={length}, series={count}, {settings})"

    @property
    def _first(self) -> Model:
        return jax.tree.map(lambda leaf: leaf[0], self.rows)

    @property
    def _of_the_noise(self) -> dict[str, Variable]:
        own = self.noise.variables("time", self.rows.scale)
        return {name: entry._replace(dims=(*entry.dims, "series")) for name, entry in own.items()}

    @property
    def _ends(self) -> dict[str, Variable]:
        own = self._first.variables
        names = own.keys() - {"signal", "y", "log_likelihood", "total_log_likelihood", "shock"}
        return ends_of({name: own[name] for name in sorted(names)}, _END, "series")

    def _state(self, start: Callable[[Model, Array], State], key: Array) -> SeveralState:
        model = strongly_typed(self)
        rows = model.across(lambda *own: start(*own).replace(model=None), fast_key(key), model.rows)
        return SeveralState(model=model, y=model.response, rows=rows, extra=model.extra)


def ends_of(variables: dict[str, Variable], prefix: str, first: str) -> dict[str, Variable]:
    """The same variables for each label of the axis `first`, at the last time alone."""
    return {
        prefix + name: Variable(
            (first, *("end" if dim == "time" else _END + dim for dim in entry.dims)),
            group="sample_stats",
        )
        for name, entry in variables.items()
    }


def probes(roots: Array, own: Array, seen: Numbers) -> dict[str, Array]:
    """Some entries of roots roots' + diag(own), spread over times and pairs, to judge chains by.

    Each is at a time when both series are `seen`, if there is one.
    """
    length, count = own.shape
    picks = np.arange(64)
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
