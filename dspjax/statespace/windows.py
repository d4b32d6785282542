"""Stretches of a `System` that are independent, since the states at their ends are held fixed."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.pytree import Frozen, fields, static
from dspjax.random.variates import uniform
from dspjax.statespace import joint
from dspjax.statespace.system import System


class Grid(Frozen):
    """Windows side by side from a random offset. What lies before and after them stays put."""

    offset: Array
    count: int = static()
    length: int = static()

    @classmethod
    def drawn(cls, key: Array, size: int, length: int) -> "Grid":
        """It often reaches one end of the series, which must be at least two windows long."""
        count = (size - length // 2) // length
        share = jnp.clip(3 * uniform(key) - 1, 0, 1)
        offset = jnp.round(share * (size - count * length)).astype(jnp.int32)
        return cls(offset=offset, count=count, length=length)

    @property
    def starts(self) -> Array:
        return self.offset + self.length * jnp.arange(self.count, dtype=jnp.int32)

    def paste(self, series: Array, pieces: Array) -> Array:
        covered = pieces.reshape(self.count * self.length, *series.shape[1:])
        return lax.dynamic_update_slice_in_dim(series, covered, self.offset, 0)


class Window(System):
    """Its first x is known. So is the x after its last, which is that end plus an innovation."""

    start: Array
    end: Array
    end_precisions: Array
    """They are 0 if the window reaches the end of the series."""

    @classmethod
    def of(cls, system: System, first: Array, length: int, states: Array, step: Array) -> "Window":
        """`states` is a draw of every x_t, with s_1 as its first. `step` is a typical one."""
        stop = first + length
        # An entry with no innovations needs some slack, which rounding sets.
        slack = step * max(1e-5, 3 * jnp.finfo(states.dtype).eps ** 0.5)
        after = jnp.minimum(stop, len(states) - 1)
        spreads = jnp.maximum(system.joined(system.variances, len(states))[after], slack**2)
        own = {field.name: getattr(system, field.name) for field in fields(system)}
        for name in ("values", "precisions", "loadings", "variances", "columns"):
            own[name] = jax.tree.map(
                lambda x: cut(x, first, length) if jnp.ndim(x) else x, own[name]
            )
        is_held = (np.arange(length) == 0) & (first > 0)
        own["variances"] = [jnp.where(is_held, 0, part) for part in own["variances"]]
        own["initial_root"] = jnp.zeros_like(system.initial_root)
        precisions = jnp.where(stop < len(states), 1 / spreads, 0)
        return cls(**own, start=states[first], end=states[after], end_precisions=precisions)

    def log_likelihood(self, unroll: int = 1) -> Array:
        """Of its data and its end, given its start, up to a constant."""
        belief, found = joint.kalman_filter(
            self, joint.first_belief(self, self.start), None, unroll
        )
        total, identity = joint.log_density(found), np.eye(len(self.shapes), dtype=int).tolist()
        for row, end, precision in zip(identity, self.end, self.end_precisions, strict=True):
            belief, found = joint.observe(
                belief, joint.Point(row, [0] * len(row), end, precision), identity
            )
            total += joint.log_density(found)
        return total


def cut(series: Array, first: Array, length: int) -> Array:
    return lax.dynamic_slice_in_dim(series, first, length, allow_negative_indices=False)
