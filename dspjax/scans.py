"""A scan over time that XLA's CPU backend compiles to a native loop, however long the series is.

From JAX 0.12.2, XLA interprets a loop whose body has two independent operations on buffers of
256 KiB or more, in the hope of running them on two cores. It counts the whole of each scanned
array, although one iteration reads one row. So a Kalman filter of a long series would take up to
forty times as long. Here such a scan is packed: it reads one two-dimensional array and writes
another, so that nothing is independent.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from dspjax.devices import platform

Carry = TypeVar("Carry")
Point = TypeVar("Point")
Output = TypeVar("Output")
Body = Callable[[list[Array], PyTree, PyTree], tuple[PyTree, PyTree]]
"""The body of a scan, whose first argument is the arrays that it would otherwise enclose."""

_LARGE_BYTES = 2**18
_SHORT = 256
"""A scan of fewer iterations is left alone: if its arrays are large, each has enough work."""


def scan(
    body: Callable[[Carry, Point], tuple[Carry, Output]],
    carry: Carry,
    points: Point,
    length: int | None = None,
    *,
    reverse: bool = False,
    unroll: int = 1,
) -> tuple[Carry, Output]:
    """Return `lax.scan(body, carry, points)`. Integers in and out must be exact as floats.

    Only an accelerator heeds `unroll`, since it pays for each iteration and a CPU does not.
    """
    loop = functools.partial(lax.scan, length=length, reverse=reverse)
    if platform() != "cpu":
        return loop(body, carry, points, unroll=unroll)
    if jax.__version_info__ < (0, 12, 2) or _length(points) < _SHORT:
        return loop(body, carry, points)
    program, results = jax.make_jaxpr(body, return_shape=True)(carry, _rows_of(points))

    def closed(constants: list[Array], carry: Carry, point: Point) -> tuple[Carry, Output]:
        leaves = jax.core.eval_jaxpr(program.jaxpr, constants, *jax.tree.leaves((carry, point)))
        return jax.tree.unflatten(jax.tree.structure(results), leaves)

    return _sized_scan(loop, closed, results[1])(program.consts, carry, points)


def _sized_scan(loop: Callable, body: Body, output: PyTree) -> Body:
    """Make a scan that is packed if its arrays are large, counting any axes that `vmap` adds.

    `output` has the shapes of one iteration's output.
    """

    def plain(constants: list[Array], carry: PyTree, points: PyTree) -> tuple[PyTree, PyTree]:
        return loop(functools.partial(body, constants), carry, points)

    @jax.custom_batching.custom_vmap
    def sized(constants: list[Array], carry: PyTree, points: PyTree) -> tuple[PyTree, PyTree]:
        row = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves((_rows_of(points), output)))
        if row * _length(points) < _LARGE_BYTES:
            return plain(constants, carry, points)

        def packed(carry: PyTree, row: Array) -> tuple[PyTree, Array]:
            # Without the barrier, each operation would read its own entries from the whole table.
            point = _unpacker(_rows_of(points))(lax.optimization_barrier(row))
            carry, new = body(constants, carry, point)
            return carry, _pack(new)

        carry, table = loop(packed, carry, jax.vmap(_pack)(points))
        return carry, jax.vmap(_unpacker(output))(table)

    @sized.def_vmap
    def batched(size: int, mapped: list[PyTree], *arguments: PyTree) -> tuple[PyTree, PyTree]:
        constants, carry, points = arguments
        axes = jax.tree.map(lambda is_mapped: 0 if is_mapped else None, mapped)
        carry = jax.vmap(lambda own: own, (axes[1],), axis_size=size)(carry)
        points = jax.tree.map(lambda x, m: x.swapaxes(0, 1) if m else x, points, mapped[2])
        wide = jax.tree.map(lambda x: jax.ShapeDtypeStruct((size, *x.shape), x.dtype), output)
        together = _sized_scan(loop, jax.vmap(body, (axes[0], 0, axes[2])), wide)
        carry, outputs = together(constants, carry, points)
        results = carry, jax.tree.map(lambda x: x.swapaxes(0, 1), outputs)
        return results, jax.tree.map(lambda _: True, results)

    # Reverse-mode derivatives cannot pass through a rule for `vmap`.
    differentiable = jax.custom_jvp(lambda *arguments: sized(*arguments))
    differentiable.defjvp(functools.partial(jax.jvp, plain))
    return differentiable


def _length(points: PyTree) -> int:
    return max(map(len, jax.tree.leaves(points)), default=0)


def _rows_of(points: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), points)


def _pack(tree: PyTree) -> Array:
    return ravel_pytree(tree)[0]


def _unpacker(like: PyTree) -> Callable[[Array], PyTree]:
    """Return the inverse of `_pack`, for leaves of these shapes and types."""
    return ravel_pytree(jax.tree.map(jnp.zeros_like, like))[1]
