"""Sparse levels: beta_t = gate_t * b_t, where b is a path as ever and the gate is on or off.

Each gate is a Markov chain, whose two switching rates are Beta(1, T): about one switch in all,
before the data are seen. Given the gates, b has loadings that are zero wherever they are off.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from dspjax.elementary import softplus
from dspjax.moves.gates import Gating
from dspjax.noise.base import PseudoObservations
from dspjax.pytree import Frozen, static
from dspjax.random.slice import slice_step
from dspjax.random.variates import uniform
from dspjax.statespace.filters import Filters
from dspjax.statespace.switching import run_switches
from dspjax.variables import Variable

_RATES = "switch_on_rate", "switch_off_rate"


class GateState(Frozen):
    on: Bool[Array, "time *gated"]
    rates: Float[Array, "2 *gated"]
    """The chance in one step of switching on, and of switching off."""


class Gates(Frozen):
    """The gates of one component."""

    patience: Any
    """The T of the rates' prior."""
    columns: tuple[int, ...] | None = static(default=None)
    """The paths that have a gate; None for a component that is a single path."""

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.columns is None else (len(self.columns),)

    def only_gated(self, values: Any) -> Any:
        return values if self.columns is None else values[..., np.array(self.columns)]

    def apply(self, state: GateState, values: Array) -> Array:
        """`values`, which have the shape of beta, with zeros wherever a gate is off."""
        return self.put(values, jnp.where(state.on, self.only_gated(values), 0))

    def put(self, values: Array, gated: Array) -> Array:
        if self.columns is None:
            return gated
        return jnp.asarray(values).at[:, np.array(self.columns)].set(gated, unique_indices=True)

    def of_every_path(self, state: GateState, shape: tuple[int, ...]) -> Gating:
        """For paths of this shape, of which those with no gate are always on."""
        on = self.put(jnp.ones(shape, bool), state.on)
        rates = self.put(jnp.full((2, *shape[1:]), 0.5), state.rates)
        has_gate = self.put(jnp.zeros((1, *shape[1:]), bool), jnp.ones((1, *self.shape), bool))
        return Gating(on, rates, has_gate[0])

    def init(self, length: int) -> GateState:
        rates = jnp.full((2, *self.shape), 1 / (1 + self.patience))
        return GateState(on=jnp.ones((length, *self.shape), bool), rates=rates)

    def update(
        self,
        state: GateState,
        terms: Array,
        signal: Array,
        data: PseudoObservations,
        key: Array,
        filters: Filters = Filters(),
    ) -> GateState:
        """Each gate in turn, and then the rates.

        `terms` are what the paths add when on, of shape (time, measurement, *paths).
        """
        (gate_key, rate_key), rows = jax.random.split(key), (len(terms), len(signal) // len(terms))
        values, precisions = (table.reshape(rows) for table in data)

        def redraw(residuals: Array, column: tuple[Array, ...]) -> tuple[Array, Array]:
            term, was_on, uniforms, rates = column
            without = residuals + jnp.where(was_on[:, None], term, 0)
            evidence = jnp.sum(precisions * term * (without - term / 2), axis=1)
            on = filters.switches(uniforms, evidence, rates)
            return without - jnp.where(on[:, None], term, 0), on

        parts = jnp.moveaxis(self.only_gated(terms).reshape(*rows, -1), -1, 0)
        tables = state.on, uniform(gate_key, state.on.shape), state.rates
        columns = parts, *(table.reshape(len(table), -1).T for table in tables)
        _, on = lax.scan(redraw, values - signal.reshape(rows), columns)
        return self.draw_rates(state.replace(on=on.T.reshape(state.on.shape)), rate_key)

    def draw_rates(self, state: GateState, key: Array) -> GateState:
        """The rates given the gates, which are Beta. They are drawn as log odds."""
        chances = jnp.stack([~state.on[:-1], state.on[:-1]])
        switches = 1 + jnp.sum(chances & (state.on[1:] != state.on[:-1]), axis=1)
        total = 1 + self.patience + jnp.sum(chances, axis=1)
        odds = jax.scipy.special.logit(state.rates)
        odds = slice_step(key, lambda x: switches * x - total * softplus(x), odds, width=10.0)
        return state.replace(rates=jax.nn.sigmoid(odds))

    def simulate(self, key: Array, length: int) -> GateState:
        rate_key, gate_key = jax.random.split(key)
        rates = -jnp.expm1(jnp.log(uniform(rate_key, (2, *self.shape))) / self.patience)
        uniforms = uniform(gate_key, (length, *self.shape))
        first = uniforms[:1] < 0.5
        on = jnp.concatenate([first, run_switches(uniforms[1:], first[0], rates)])
        return GateState(on=on, rates=rates)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> GateState:
        rates, last = jnp.stack([draw[name] for name in _RATES]), draw["gate"][-1] > 0.5
        on = run_switches(uniform(key, (horizon, *self.shape)), last, rates)
        return GateState(on=on, rates=rates)

    def record(self, state: GateState, paths: Array) -> dict[str, Array]:
        own = {"beta": self.apply(state, paths), "ungated": self.only_gated(paths)}
        return own | {"gate": state.on} | dict(zip(_RATES, state.rates, strict=True))

    def variables(self, prefix: str, scale: Any) -> dict[str, Variable]:
        dims = () if self.columns is None else (f"{prefix}sparse_coef",)
        return {
            "gate": Variable(("time", *dims)),
            "ungated": Variable(("time", *dims), self.only_gated(scale)),
        } | dict.fromkeys(_RATES, Variable(dims))
