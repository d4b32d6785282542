"""The Metropolis-Hastings rule, and a run of proposals under a density that is compiled once."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.adaptation import Tuning
from dspjax.compilation import switch
from dspjax.elementary import log
from dspjax.moves import parameters
from dspjax.moves.target import Position, Target
from dspjax.random.variates import uniform

Tree = TypeVar("Tree")

Proposal = Callable[[Array, Target, Position], tuple[Position, Array | float]]
"""From a key to a new position, and the log of its Jacobian times the odds of the way back."""


def accept(key: Array, log_ratio: Array, new: Tree, old: Tree) -> tuple[Tree, Array]:
    """One of the two, and the chance that it would be the new. A NaN ratio rejects."""
    p_accept = jnp.where(log_ratio < 0, jnp.exp(log_ratio), 1.0 * (log_ratio >= 0))
    return select(log(uniform(key)) < log_ratio, new, old), p_accept


@dataclasses.dataclass(frozen=True)
class Metropolis:
    """A kernel: each proposal in turn, and then `walks` steps of the parameters' random walk."""

    proposals: tuple[Proposal, ...] = ()
    walks: int = 0

    def __call__(
        self, key: Array, target: Target, position: Position, tuning: Tuning
    ) -> tuple[Position, Tuning]:
        walk_key, run_key = jax.random.split(key)
        kinds, first_walk = list(dict.fromkeys(self.proposals)), 1 + len(self.proposals)
        order = [*map(kinds.index, self.proposals), *[len(kinds)] * self.walks]
        if self.walks:
            steps = parameters.Steps.drawn(walk_key, self.walks, target, position, tuning.scale)

        # The first turn stays where it is, and finds the density there.
        def transition(carry: tuple[Position, Array], entry: tuple) -> tuple[tuple, Array]:
            (position, log_density), (turn, kind) = carry, entry
            proposal_key, accept_key = jax.random.split(jax.random.fold_in(run_key, turn))
            proposals: list[Callable] = [functools.partial(each, proposal_key) for each in kinds]
            proposals += [functools.partial(steps.take, turn - first_walk)] if self.walks else []
            branches = [functools.partial(_propose, each, target) for each in proposals]
            proposed, log_ratio = switch(kind, branches, (position, jnp.zeros(())))
            proposed = select(turn > 0, proposed, position)
            new_density = target.log_density(proposed)
            log_ratio = jnp.where(turn > 0, new_density - log_density + log_ratio, 0)
            return accept(accept_key, log_ratio, (proposed, new_density), carry)

        turns = np.arange(len(order) + 1), np.array([order[-1], *order])
        (position, _), p_accept = lax.scan(transition, (position, jnp.zeros(())), turns)
        if self.walks:
            tuning = tuning.replace(correction=steps.correction(p_accept[first_walk:]))
        return position, tuning.replace(acceptance=jnp.mean(p_accept[1:]))


def _propose(
    proposal: Callable, target: Target, at: tuple[Position, Array]
) -> tuple[Position, Array]:
    position, log_ratio = proposal(target, at[0])
    return position, at[1] + log_ratio


def select(condition: Array, new: Tree, old: Tree) -> Tree:
    """What a proposal leaves alone costs nothing."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)
