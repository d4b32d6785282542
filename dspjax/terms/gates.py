"""Paths that can be exactly zero for a period: beta_t = gate_t * b_t, with gate_t either 0 or 1.

b is an ordinary path: a time-varying level or coefficient with a shrinkage prior. Each gate is a
two-state Markov chain, whose two switching probabilities have Beta(1, T) priors, so that about one
switch is expected in T times. Given the gates, b is a path whose loadings (its weights in the
signal) are zero wherever its gate is off.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from dspjax.elementary import softplus
from dspjax.filters.filters import Filters
from dspjax.filters.switching import run_switches
from dspjax.moves.gates import Gating
from dspjax.noise.base import PseudoObservations
from dspjax.pytree import Frozen, static
from dspjax.random.slice import slice_step
from dspjax.random.variates import uniform
from dspjax.variables import Scale, Variable, array_library

_RATES = "switch_on_rate", "switch_off_rate"


class GateState(Frozen):
    """The present values of the gates of one term."""

    on: Bool[Array, "time *gated"]
    """Whether each gate is on at each time."""
    rates: Float[Array, "2 *gated"]
    """The probabilities of switching on, and of switching off, from one time to the next."""


class Gates(Frozen):
    """The prior of one term's gates, and the operations on their state."""

    patience: float | Array
    """The second shape, T, of the Beta(1, T) prior on each switching probability."""
    columns: tuple[int, ...] | None = static(default=None)
    """The indices of the paths that have a gate, or None if the term is a single path."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the gates at one time."""
        return () if self.columns is None else (len(self.columns),)

    def only_gated(self, values: Array) -> Array:
        """Keep the paths that have a gate, along the last axis of an array."""
        return values if self.columns is None else values[..., np.array(self.columns)]

    def apply(self, state: GateState, values: Array) -> Array:
        """Return `values`, which have the shape of beta, with zeros wherever a gate is off."""
        return self.put(values, jnp.where(state.on, self.only_gated(values), 0))

    def put(self, values: Array, gated: Array) -> Array:
        """Return `values`, of shape (row, *paths), with the gated paths set to `gated`."""
        if self.columns is None:
            return gated
        return jnp.asarray(values).at[:, np.array(self.columns)].set(gated, unique_indices=True)

    def of_every_path(self, state: GateState, shape: tuple[int, ...]) -> Gating:
        """Return gates for all paths, of `shape` (time, *paths). An ungated path is always on."""
        on = self.put(jnp.ones(shape, bool), state.on)
        rates = self.put(jnp.full((2, *shape[1:]), 0.5), state.rates)
        has_gate = self.put(jnp.zeros((1, *shape[1:]), bool), jnp.ones((1, *self.shape), bool))
        return Gating(on, rates, has_gate[0])

    def init(self, length: int) -> GateState:
        """Return gates that are always on, with their switching probabilities at the prior mean."""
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
        """Draw each gate in turn by forward filtering and backward sampling, and then the rates.

        Args:
            state: The present gates.
            terms: What each path adds to the signal when on, of shape (time, measurement, *paths).
            signal: The present signal of the whole model.
            data: The values that are normal around the signal, and their precisions.
            key: A random key.
            filters: The filters, which are sequential or parallel in time.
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
        """Update the switching probabilities, which are Beta given the gates, by slice sampling."""
        chances = jnp.stack([~state.on[:-1], state.on[:-1]])
        switches = 1 + jnp.sum(chances & (state.on[1:] != state.on[:-1]), axis=1)
        total = 1 + self.patience + jnp.sum(chances, axis=1)
        odds = jax.scipy.special.logit(state.rates)
        odds = slice_step(key, lambda x: switches * x - total * softplus(x), odds, width=10.0)
        return state.replace(rates=jax.nn.sigmoid(odds))

    def simulate(self, key: Array, length: int) -> GateState:
        """Draw the gates and their rates from the prior, under which half of the gates start on."""
        rate_key, gate_key = jax.random.split(key)
        rates = -jnp.expm1(jnp.log(uniform(rate_key, (2, *self.shape))) / self.patience)
        uniforms = uniform(gate_key, (length, *self.shape))
        first = uniforms[:1] < 0.5
        on = jnp.concatenate([first, run_switches(uniforms[1:], first[0], rates)])
        return GateState(on=on, rates=rates)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> GateState:
        """Simulate the gates over the `horizon` times that follow a recorded draw."""
        rates, last = jnp.stack([draw[name] for name in _RATES]), draw["gate"][-1] > 0.5
        on = run_switches(uniform(key, (horizon, *self.shape)), last, rates)
        return GateState(on=on, rates=rates)

    def record(self, state: GateState, paths: Array) -> dict[str, Array]:
        """Return one draw of the gates, of their rates, and of the paths gated and ungated."""
        own = {"beta": self.apply(state, paths), "ungated": self.only_gated(paths)}
        return own | {"gate": state.on} | dict(zip(_RATES, state.rates, strict=True))

    def variables(self, prefix: str, scale: Scale) -> dict[str, Variable]:
        """Describe what `record` returns beside beta, for paths whose units are `scale`."""
        dims: tuple[str, ...] = ()
        if self.columns is not None:
            dims = (f"{prefix}sparse_coef",)
            scale = self.only_gated(array_library(scale).asarray(scale))
        return {
            "gate": Variable(("time", *dims)),
            "ungated": Variable(("time", *dims), scale),
        } | dict.fromkeys(_RATES, Variable(dims))
