"""Proposals that change all of one prior's h, to carry it along with mu or phi.

Where h is free of the data, only the prior ties it to these two, and it pins them.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from dspjax.moves.shocks import one_series
from dspjax.moves.target import Position, Target
from dspjax.random.variates import uniform

_WIDEST_SHIFT, _WIDEST_TURN = 8.0, 1.5


@dataclasses.dataclass(frozen=True)
class Shift:
    """h and mu together, of one series or of all."""

    source: int

    def __call__(self, key: Array, target: Target, at: Position) -> tuple[Position, float]:
        state, (direction, width, scope, which) = at.priors[self.source], uniform(key, (4,))
        amount = _WIDEST_SHIFT * (2 * direction - 1) * width**2
        # One series alone may be a column of several, which share its mu_0.
        together = (scope < 0.3) & (state.mu.ndim > 0)
        shifts = jnp.where(together | one_series(state, which), amount, 0)
        mu_0 = state.mu_0 if state.mu_0 is None else state.mu_0 + together * amount
        return at.with_prior(self.source, h=state.h + shifts, mu=state.mu + shifts, mu_0=mu_0), 0.0


@dataclasses.dataclass(frozen=True)
class TurnPhi:
    """A step in artanh(phi), with the change of h that leaves its innovations as they are."""

    source: int

    def __call__(self, key: Array, target: Target, at: Position) -> tuple[Position, Array]:
        state, (direction, width, which) = at.priors[self.source], uniform(key, (3,))
        step = _WIDEST_TURN * (2 * direction - 1) * width**0.5
        phi, log_jacobian = turned(state.phi, jnp.where(one_series(state, which), step, 0))
        changes = target.filters.recurrence(phi, (phi - state.phi) * (state.previous - state.mu))
        return at.with_prior(self.source, h=state.h + changes, phi=phi), log_jacobian


def turned(phi: Array, step: Array) -> tuple[Array, Array]:
    """phi after a step in its artanh, and the log Jacobian."""
    new = (phi + jnp.tanh(step)) / (1 + phi * jnp.tanh(step))
    return new, jnp.sum(jnp.log((1 - new**2) / (1 - phi**2)))
