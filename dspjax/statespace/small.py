"""Small matrices as lists of their entries, in which a Python 0 or 1 costs nothing.

XLA compiles these to straight-line arithmetic. An entry may itself be a vector or a matrix, so the
same lists hold block matrices.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax import scans

Entry: TypeAlias = Array | float
Vector: TypeAlias = list[Entry]
Matrix: TypeAlias = list[Vector]
Carry = TypeVar("Carry")
Point = TypeVar("Point")
Output = TypeVar("Output")


def is_exactly(entry: Entry, value: int) -> bool:
    return isinstance(entry, int) and entry == value


def times(a: Entry, b: Entry) -> Entry:
    if is_exactly(a, 0) or is_exactly(b, 0):
        return 0
    return b if is_exactly(a, 1) else a if is_exactly(b, 1) else a * b


def total(terms: Iterable[Entry]) -> Entry:
    return functools.reduce(operator.add, [x for x in terms if not is_exactly(x, 0)] or [0])


def less(a: Entry, b: Entry) -> Entry:
    return a if is_exactly(b, 0) else a - b


def outer(a: Entry, b: Entry) -> Entry:
    return times(jnp.asarray(a)[:, None] if jnp.ndim(a) and jnp.ndim(b) else a, b)


def product(a: Entry, b: Entry) -> Entry:
    """a @ b, in a form that stays inside a scan's kernel."""
    if not jnp.ndim(a):
        return times(a, b)
    return jnp.sum(
        jnp.expand_dims(a, range(jnp.ndim(a), jnp.ndim(a) + jnp.ndim(b) - 1)) * b, jnp.ndim(a) - 1
    )


def dot(a: Iterable[Entry], b: Iterable[Entry]) -> Entry:
    return total(map(product, a, b))


def flipped(entry: Entry) -> Entry:
    return jnp.transpose(entry) if jnp.ndim(entry) > 1 else entry


def transposed(matrix: Matrix) -> Matrix:
    return [list(map(flipped, column)) for column in zip(*matrix, strict=True)]


def symmetric(size: int, entry: Callable[[int, int], Entry]) -> Matrix:
    """From its entries with i <= j."""
    return from_upper([[entry(i, j) for j in range(i, size)] for i in range(size)])


def upper(matrix: Matrix) -> Matrix:
    """All that a scan need carry of a symmetric matrix."""
    return [row[i:] for i, row in enumerate(matrix)]


def from_upper(rows: Matrix) -> Matrix:
    return [[flipped(rows[j][i - j]) for j in range(i)] + row for i, row in enumerate(rows)]


def sandwich(matrix: Matrix, middle: Matrix) -> Matrix:
    """matrix @ middle @ matrix.T, for a symmetric `middle`."""
    half = [[dot(row, column) for column in zip(*middle, strict=True)] for row in matrix]
    return symmetric(len(matrix), lambda i, j: flipped(dot(matrix[j], map(flipped, half[i]))))


def plus_diagonal(matrix: Matrix, diagonal: Vector) -> Matrix:
    def add(entry: Entry, more: Entry) -> Entry:
        is_block = jnp.ndim(entry) > 1 and not is_exactly(more, 0)
        return total(
            [entry, more * jnp.asarray(np.eye(np.shape(entry)[0]), float) if is_block else more]
        )

    return [[*row[:i], add(row[i], diagonal[i]), *row[i + 1 :]] for i, row in enumerate(matrix)]


def downdate(matrix: Matrix, vector: Vector, weight: Entry) -> Matrix:
    """matrix - weight vector vector'. Scaled last, a block stays symmetric under rounding."""
    return symmetric(
        len(matrix), lambda i, j: less(matrix[i][j], times(outer(vector[i], vector[j]), weight))
    )


def scan(
    step: Callable[[Carry, Point], tuple[Carry, Output]],
    carry: Carry,
    points: Point,
    *,
    length: int | None = None,
    reverse: bool = False,
    unroll: int = 1,
) -> tuple[Carry, Output]:
    """`lax.scan`, in which a point's leaf without a time axis holds at every time."""
    leaves, structure = jax.tree.flatten(points)

    def filled(carry: Carry, now: dict[int, Array]) -> tuple[Carry, Output]:
        new, outputs = step(
            carry, jax.tree.unflatten(structure, [now.get(i, x) for i, x in enumerate(leaves)])
        )
        return jax.tree.map(_shaped_like, new, carry), outputs

    timed = {i: x for i, x in enumerate(leaves) if jnp.ndim(x)}
    return scans.scan(filled, carry, timed, length, reverse=reverse, unroll=unroll)


def _shaped_like(new: Entry, old: Array) -> Entry:
    return jnp.full_like(old, new) if isinstance(new, int) else new
