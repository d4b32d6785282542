"""A run of Metropolis moves of several kinds under one likelihood, which is compiled only once."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.elementary import log
from dspjax.random.variates import uniform

_UNIFORMS = 24

Proposal = Callable[[Any, Array], tuple[Any, Array]]
"""From a point and some uniforms to a trial, and its log odds apart from the likelihood.

The last uniform is for choosing what to move: it is spread evenly over the turns of its proposal.
"""


def metropolis(
    key: Array, point: Any, turns: Sequence[Proposal], log_likelihood: Callable[[Any], Array]
) -> tuple[Any, Array]:
    """The point after each proposal has had its turn, and which were accepted."""
    # The first turn stays where it is, and finds the likelihood there.
    turns = [lambda point, uniforms: (point, jnp.zeros(())), *turns]
    kinds = list(dict.fromkeys(turns))

    def attempt(carry: tuple[Any, Array], entry: tuple[Array, Array]) -> tuple[tuple, Array]:
        (point, fit), (kind, uniforms) = carry, entry
        trial, log_odds = lax.switch(kind, kinds, point, uniforms[1:])
        new_fit = log_likelihood(trial)
        accepted = log(uniforms[0]) < new_fit - fit + log_odds
        kept = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), (trial, new_fit), carry)
        return kept, accepted

    uniforms = uniform(key, (len(turns), 1 + _UNIFORMS))
    ranks = np.array([turns[:i].count(turn) for i, turn in enumerate(turns)])
    choices = (ranks + uniforms[:, -1]) / np.array(list(map(turns.count, turns)))
    entries = jnp.array(list(map(kinds.index, turns))), uniforms.at[:, -1].set(choices)
    (point, _), accepted = lax.scan(attempt, (point, jnp.full((), -jnp.inf)), entries)
    return point, accepted[1:]
