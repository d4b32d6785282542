"""Proposals that move a shock to a nearby time, in all of a term's paths at once.

A path is a time-varying coefficient, and a shock is a jump in it. Where several paths jump
together, the jump cannot move in one of them alone. Nor can it readily move by changes to one log
variance h_t at a time, since the path would have two jumps or none on the way.
"""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.moves.shocks import choose, presence, typical_h
from dspjax.moves.target import Position, Target
from dspjax.random.variates import uniform

_FARTHEST = 16
"""The greatest distance in time by which a shock moves."""
_SMALLER = 3.0
"""On a long series, shocks whose h is this far below `typical_h` are still plain to see."""


def slide(key: Array, target: Target, position: Position) -> tuple[Position, float]:
    """Propose to exchange the innovations of h at a likely shock with those at a nearby time.

    That leaves the prior density of h as it is. The proposal is symmetric, since a time's chance to
    be picked moves with its innovations.
    """
    (state,), (of_time, of_gap, of_side) = position.priors, uniform(key, (3,))
    phi = state.persistence
    innovations, length = state.h - phi * (state.previous - state.mu), len(state.h)
    shocks = presence(innovations, typical_h(state) - _SMALLER).reshape(length, -1)
    weights = shocks.max(axis=1) + 0.1 / length
    here = choose(weights / weights.sum(), of_time)
    gap = jnp.where(of_side < 0.5, -1, 1) * ((_FARTHEST + 1) ** of_gap).astype(int)
    there = (here + gap) % length
    difference = innovations[there] - innovations[here]
    changes = jnp.zeros_like(innovations).at[here].add(difference).at[there].add(-difference)
    return position.with_prior(0, h=state.h + target.filters.recurrence(phi, changes)), 0.0


def nudge(key: Array, target: Target, position: Position) -> tuple[Position, float]:
    """Propose to exchange the first prior's h at a large shock with its h at an adjacent time.

    No other time changes, so this can run in a window. It is symmetric, as `slide` is.
    """
    h, (of_time, of_side) = position.priors[target.local[0]].h, uniform(key, (2,))
    here = choose(jax.nn.softmax(h.reshape(len(h), -1).max(axis=1)), of_time)
    there = jnp.clip(here + jnp.where(of_side < 0.5, -1, 1), 0, len(h) - 1)
    free = jnp.asarray(target.free)
    exchanged = jnp.where(
        free[here] & free[there], h.at[here].set(h[there]).at[there].set(h[here]), h
    )
    return position.with_prior(target.local[0], h=exchanged), 0.0
