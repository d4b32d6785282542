"""The Metropolis-Hastings rule, and a kernel that tries a list of proposals in turn.

A `Position` holds the variables that may change, and a `Target` is their posterior.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.adaptation import Tuning
from dspjax.compilation import switch
from dspjax.elementary import log
from dspjax.moves.parameters import RandomWalk
from dspjax.moves.target import Position, Target
from dspjax.random.variates import uniform

Tree = TypeVar("Tree")
Scored = tuple[Position, Array]
"""A position with a scalar: its log density, or the log Hastings ratio of its proposal."""

Proposal = Callable[[Array, Target, Position], tuple[Position, Array | float]]
"""A function from a key to a new position and the log Hastings ratio, with any Jacobian in it."""


def accept(key: Array, log_ratio: Array, new: Tree, old: Tree) -> tuple[Tree, Array]:
    """Return the new value or the old, and the probability of accepting. A NaN ratio rejects."""
    p_accept = jnp.where(log_ratio < 0, jnp.exp(log_ratio), 1.0 * (log_ratio >= 0))
    return select(log(uniform(key)) < log_ratio, new, old), p_accept


def select(condition: Array, new: Tree, old: Tree) -> Tree:
    """Return `new` if the condition holds and otherwise `old`, at no cost for a shared leaf."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)


@dataclasses.dataclass(frozen=True)
class Metropolis:
    """A kernel that tries each of its proposals in turn, and then a random walk on the parameters.

    All run in one loop, so that the target's density is compiled only once.
    """

    proposals: tuple[Proposal, ...] = ()
    walks: int = 0
    """The number of proposals of the random walk, whose matrix is the tuning's `scale`."""

    def __call__(
        self, key: Array, target: Target, position: Position, tuning: Tuning
    ) -> tuple[Position, Tuning]:
        walk_key, run_key = jax.random.split(key)
        distinct, first_walk = list(dict.fromkeys(self.proposals)), 1 + len(self.proposals)
        kinds = [*map(distinct.index, self.proposals), *[len(distinct)] * self.walks]
        if self.walks:
            walk = RandomWalk.drawn(walk_key, self.walks, target, position, tuning.scale)

        # Turn 0 stays where it is, and only finds the density there.
        def take_turn(carry: Scored, point: tuple[Array, Array]) -> tuple[Scored, Array]:
            (position, log_density), (turn, kind) = carry, point
            proposal_key, accept_key = jax.random.split(jax.random.fold_in(run_key, turn))
            branches = [
                functools.partial(_propose, each, proposal_key, target) for each in distinct
            ]
            if self.walks:
                branches.append(functools.partial(_propose, walk.take, turn - first_walk, target))
            proposed, log_ratio = switch(kind, branches, (position, jnp.zeros(())))
            proposed = select(turn > 0, proposed, position)
            new_density = target.log_density(proposed)
            log_ratio = jnp.where(turn > 0, new_density - log_density + log_ratio, 0)
            return accept(accept_key, log_ratio, (proposed, new_density), carry)

        turns = jnp.arange(len(kinds) + 1), jnp.asarray([kinds[-1], *kinds])
        (position, _), p_accept = lax.scan(take_turn, (position, jnp.zeros(())), turns)
        if self.walks:
            tuning = tuning.replace(correction=walk.correction(p_accept[first_walk:]))
        return position, tuning.replace(acceptance=jnp.mean(p_accept[1:]))


def _propose(proposal: Proposal, key: Array, target: Target, at: Scored) -> Scored:
    """Run a proposal as a branch of `switch`, which must keep the type of its argument."""
    position, log_ratio = proposal(key, target, at[0])
    return position, at[1] + log_ratio
