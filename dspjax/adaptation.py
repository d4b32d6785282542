"""Learns the step sizes of Metropolis proposals in the first sweeps of a warm-up.

A sweep is one MCMC iteration, and a move is one Metropolis update in it. A move only reports how
its step size should change, so each sweep is exact. The sampling loop makes the change, with a
falling gain (Robbins and Monro, 1951), and later freezes it.
"""

from typing import Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dspjax.pytree import Frozen

State = TypeVar("State")

SWEEPS = 250
"""The most sweeps in which step sizes adapt.

No default warm-up is shorter, so a run that is made longer keeps the step sizes that it had.
"""


class Tuning(Frozen):
    """The step size of one move, with feedback from its last run. It may be anywhere in a state."""

    scale: Array
    """A factor on the move's default step size: a number, or a matrix for the move of a vector."""
    correction: Array
    """The change of `scale` that the last run asks for. Its mean is zero at the target rate."""
    acceptance: Array
    """The mean probability of acceptance in that run."""

    @classmethod
    def start(cls, scale: ArrayLike = 1.0, shape: tuple[int, ...] = ()) -> Self:
        """Return the tuning of a move that has not run yet, or an array of `shape` such tunings."""
        scale = jnp.broadcast_to(jnp.asarray(scale, float), (*shape, *jnp.shape(scale)))
        return cls(scale=scale, correction=jnp.zeros_like(scale), acceptance=jnp.zeros(shape))


def adapt(state: State, sweep: Array, warmup: Array) -> State:
    """Correct every step size in a state, after the sweep of index `sweep` out of `warmup`."""
    gain = jnp.where(sweep < jnp.minimum(warmup, SWEEPS), (sweep + 4.0) ** -0.5, 0)

    def adapted(node: object) -> object:
        if not isinstance(node, Tuning):
            return node
        return node.replace(scale=node.scale + gain * node.correction)

    return jax.tree.map(adapted, state, is_leaf=lambda node: isinstance(node, Tuning))
