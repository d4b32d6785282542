"""The scales of proposals, which are learned in the first sweeps of a warm-up and then frozen.

A move only says how it would have its scale changed, so each sweep is exact. The sampling loop
makes the change, with a falling gain (Robbins and Monro, 1951).
"""

from typing import Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dspjax.pytree import Frozen

State = TypeVar("State")

SWEEPS = 250
"""No default warm-up is shorter, so a run that is made longer keeps the scales that it had."""


class Tuning(Frozen):
    """One move's. It may lie anywhere in a state."""

    scale: Array
    """A factor on the move's default step: a number, or a matrix for a vector."""
    correction: Array
    """To the scale, from the move's last run. Its mean is zero at the right acceptance rate."""
    acceptance: Array
    """The mean chance of acceptance in that run."""

    @classmethod
    def start(cls, scale: ArrayLike = 1.0, shape: tuple[int, ...] = ()) -> Self:
        """`shape` is that of several, side by side."""
        scale = jnp.broadcast_to(jnp.asarray(scale, float), (*shape, *jnp.shape(scale)))
        return cls(scale=scale, correction=jnp.zeros_like(scale), acceptance=jnp.zeros(shape))


def adapt(state: State, sweep: Array, warmup: Array) -> State:
    """After the sweep of this number."""
    gain = jnp.where(sweep < jnp.minimum(warmup, SWEEPS), (sweep + 4.0) ** -0.5, 0)

    def adapted(node: object) -> object:
        if not isinstance(node, Tuning):
            return node
        return node.replace(scale=node.scale + gain * node.correction)

    return jax.tree.map(adapted, state, is_leaf=lambda node: isinstance(node, Tuning))
