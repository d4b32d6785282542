"""Stretches of a `System` that are independent, since the states at their ends are held fixed."""

import jax.numpy as jnp
from jax import Array, lax

from dspjax.elementary import log
from dspjax.pytree import Frozen, static
from dspjax.random.variates import normal, uniform
from dspjax.statespace import joint
from dspjax.statespace.system import System

_SLACK = 1e-5
"""In typical steps, the sd to which an end is held. A state with no innovations needs some."""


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

    def cut(self, series: Array) -> Array:
        """From (time,) to (window, time)."""
        covered = lax.dynamic_slice_in_dim(series, self.offset, self.count * self.length)
        return covered.reshape(self.count, self.length)

    def paste(self, series: Array, pieces: Array) -> Array:
        covered = pieces.reshape(self.count * self.length, *series.shape[1:])
        return lax.dynamic_update_slice_in_dim(series, covered, self.offset, 0)


class Ends(Frozen):
    """The states s before a window's first innovation, and after its last transition."""

    start: Array
    end: Array
    precision: Array
    """With which `end` is seen: 0 if the window reaches the end of the series."""


def held_ends(key: Array, grid: Grid, states: Array, step: Array) -> Ends:
    """Those of each window, from a draw of s at every time."""
    stops, slack = grid.starts + grid.length, _SLACK * step
    ends = states[jnp.minimum(stops, len(states) - 1)]
    return Ends(
        start=states[grid.starts],
        end=ends + slack * normal(key, ends.shape),
        precision=jnp.where(stops < len(states), slack**-2, 0),
    )


def log_likelihood(window: System, ends: Ends) -> Array:
    """Of its data and its end, given its start, up to a constant."""
    terms, mean, spread = joint.filter_from(window, ends.start)
    misses = jnp.sqrt(ends.precision) * (ends.end - mean)
    spread = ends.precision * spread + jnp.eye(len(mean))
    misfit = jnp.zeros(())
    for _ in range(len(mean)):
        pivot = jnp.maximum(spread[0, 0], 1)
        misfit += misses[0] ** 2 / pivot + log(pivot)
        gains = spread[0, 1:] / pivot
        misses, spread = misses[1:] - gains * misses[0], spread[1:, 1:] - spread[1:, :1] * gains
    return terms.sum() - misfit / 2
