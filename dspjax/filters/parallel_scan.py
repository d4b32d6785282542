"""Prefix scans of an associative operation, in log2(T) rounds (Hillis and Steele, 1986).

Round k joins every element to the one 2^k places away. That is log2(T) times the work of a tree,
but all rounds have one shape, so the operation is compiled once whatever the length.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.devices import platform

Elements = TypeVar("Elements")
_BLOCK = 8
"""The number of elements that `running_in_blocks` joins in sequence."""


def running(
    join: Callable[[Elements, Elements], Elements],
    elements: Elements,
    *,
    reverse: bool = False,
    inline: bool = False,
) -> Elements:
    """Return for each t the join of the elements up to t, or with `reverse` of those from t on.

    Time is the first axis of every leaf, and `join(earlier, later)` works on all times at once.
    With `inline`, an accelerator unrolls the rounds, which is faster inside another loop.
    """
    length = len(jax.tree.leaves(elements)[0])

    def double(own: Elements, reach: Array) -> tuple[Elements, None]:
        def unless_done(new: Array, old: Array) -> Array:
            times = lax.broadcasted_iota(jnp.int32, old.shape, 0)
            return jnp.where(times < length - reach if reverse else times >= reach, new, old)

        other = jax.tree.map(lambda leaf: jnp.roll(leaf, -reach if reverse else reach, axis=0), own)
        joined = join(own, other) if reverse else join(other, own)
        return jax.tree.map(unless_done, joined, own), None

    reaches = 1 << jnp.arange((length - 1).bit_length(), dtype="int32")
    if not inline or platform() == "cpu":
        return lax.scan(double, elements, reaches)[0]

    # If XLA fused the rounds, each would repeat the work of those before, exponentially often.
    def apart(own: Elements, reach: Array) -> tuple[Elements, None]:
        return double(*lax.optimization_barrier((own, reach)))

    return lax.optimization_barrier(lax.scan(apart, elements, reaches, unroll=True)[0])


def running_in_blocks(
    join: Callable[[Elements, Elements], Elements], elements: Elements, *, reverse: bool = False
) -> Elements:
    """Return the result of `running`, for a costly `join` that takes two single elements.

    Only the totals of short blocks go through `running`. So there are about 2 T joins, but the
    operation is compiled three times.
    """
    length = len(jax.tree.leaves(elements)[0])
    extend = jax.vmap((lambda near, far: join(far, near)) if reverse else join)
    direction = -1 if reverse else 1

    def cut(leaf: Array) -> Array:
        """Return the leaf with the axes (position, block, ...), in the order of the scan."""
        padding = [(0, -length % _BLOCK)] + [(0, 0)] * (leaf.ndim - 1)
        leaf = jnp.pad(leaf[::direction], padding, "edge")
        return leaf.reshape(-1, _BLOCK, *leaf.shape[1:]).swapaxes(0, 1)

    def uncut(first: Array, rest: Array) -> Array:
        leaf = jnp.concatenate([first[:, :1], rest], axis=1).swapaxes(0, 1)
        return leaf.reshape(-1, *leaf.shape[2:])[:length][::direction]

    def part(tree: Elements, *index: int | slice) -> Elements:
        return jax.tree.map(lambda leaf: leaf[index], tree)

    def forward(total: Elements, element: Elements) -> tuple[Elements, Elements]:
        return extend(total, element), total

    blocks = jax.tree.map(cut, elements)
    totals, within = lax.scan(forward, part(blocks, 0), part(blocks, slice(1, None)))
    within = jax.tree.map(lambda rows, last: jnp.concatenate([rows, last[None]]), within, totals)
    before = part(running(extend, totals), slice(-1))
    rest = jax.vmap(extend, (None, 0))(before, part(within, slice(None), slice(1, None)))
    return jax.tree.map(uncut, within, rest)
