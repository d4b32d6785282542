"""Proposals for a prior's mean mu or persistence phi that carry all its log variances h along.

h is an autoregression about mu with the coefficient phi. Where the data say little of h, only the
prior ties it to mu and phi, and a Gibbs draw of either given h hardly moves. These proposals are
non-centred: they keep the innovations of h as they are.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from dspjax.moves.target import Position, Target
from dspjax.priors.state import PriorState
from dspjax.random.variates import uniform

_WIDEST_SHIFT, _WIDEST_TURN = 8.0, 1.5
"""The largest step sizes, in mu and in artanh(phi)."""
_CHANCE_OF_ALL = 0.3


@dataclasses.dataclass(frozen=True)
class Shift:
    """A proposal that adds one amount to h and mu, in one of a prior's series or in all of them."""

    source: int
    """The index of the prior's state in the position."""

    def __call__(self, key: Array, target: Target, at: Position) -> tuple[Position, float]:
        state, (direction, width, scope, which) = at.priors[self.source], uniform(key, (4,))
        amount = _WIDEST_SHIFT * (2 * direction - 1) * width**2
        # A lone series may be a column of several, whose shared mean mu_0 must then stay.
        together = (scope < _CHANCE_OF_ALL) & (state.mu.ndim > 0)
        shifts = jnp.where(together | _one_series(state, which), amount, 0)
        mu_0 = state.mu_0 if state.mu_0 is None else state.mu_0 + together * amount
        return at.with_prior(self.source, h=state.h + shifts, mu=state.mu + shifts, mu_0=mu_0), 0.0


@dataclasses.dataclass(frozen=True)
class TurnPhi:
    """A random walk in artanh(phi) of one series, with the h that has the same innovations."""

    source: int
    """The index of the prior's state in the position."""

    def __call__(self, key: Array, target: Target, at: Position) -> tuple[Position, Array]:
        state, (direction, width, which) = at.priors[self.source], uniform(key, (3,))
        change = _WIDEST_TURN * (2 * direction - 1) * width**0.5
        old = state.persistence
        phi, log_jacobian = moved_phi(old, jnp.where(_one_series(state, which), change, 0))
        changes = target.filters.recurrence(phi, (phi - old) * (state.previous - state.mu))
        return at.with_prior(self.source, h=state.h + changes, phi=phi), log_jacobian


def moved_phi(phi: Array, change: Array) -> tuple[Array, Array]:
    """Return tanh(artanh(phi) + change), and the log Jacobian of that map."""
    new = (phi + jnp.tanh(change)) / (1 + phi * jnp.tanh(change))
    return new, jnp.sum(jnp.log((1 - new**2) / (1 - phi**2)))


def _one_series(state: PriorState, mark: Array) -> Array:
    """Return a mask of the one series that a uniform `mark` picks."""
    count = state.mu.size
    return (jnp.arange(count) == jnp.floor(mark * count)).reshape(state.mu.shape)
