"""Linear algebra on small matrices that are held as Python lists of their entries.

XLA compiles these functions to straight-line arithmetic, and an entry that is the Python integer 0
or 1 costs nothing. The same lists hold partitioned vectors and matrices: a part of a vector may be
an array of shape (k,), and an entry of a matrix an array of shape (k, l). A scalar entry between
two such parts stands for that multiple of the identity matrix.

A symmetric matrix is held as its upper triangle, whose row i starts at the diagonal. That is all
that a scan need carry of it.

Entries for all times at once have time as a further first axis. A plain number holds at every time,
and so does an array whose time axis has length 1.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax import scans

Entry: TypeAlias = Array | float
Vector: TypeAlias = list[Entry]
Matrix: TypeAlias = list[Vector]
Shapes: TypeAlias = tuple[tuple[int, ...], ...]
"""The shape of each part of a vector: () for a scalar, and (k,) for k entries."""
Carry = TypeVar("Carry")
Tree = TypeVar("Tree")
Output = TypeVar("Output")


# Entries


def _is_exactly(entry: Entry, value: int) -> bool:
    """Return whether the entry is this Python integer, and so is known before any data are."""
    return isinstance(entry, int) and entry == value


def times(a: Entry, b: Entry) -> Entry:
    """Return the elementwise product a * b."""
    if _is_exactly(a, 0) or _is_exactly(b, 0):
        return 0
    if _is_exactly(a, 1):
        return b
    return a if _is_exactly(b, 1) else a * b


def total(terms: Iterable[Entry]) -> Entry:
    """Return the sum of the terms."""
    return functools.reduce(operator.add, [x for x in terms if not _is_exactly(x, 0)] or [0])


def less(a: Entry, b: Entry) -> Entry:
    """Return a - b."""
    return a if _is_exactly(b, 0) else a - b


def outer(a: Entry, b: Entry) -> Entry:
    """Return the outer product of two parts, either of which may be a scalar."""
    return times(jnp.asarray(a)[:, None] if np.ndim(a) and np.ndim(b) else a, b)


def _product(a: Entry, b: Entry) -> Entry:
    """Return a @ b as a sum, since XLA would leave a scan's kernel for a matrix product."""
    if not (np.ndim(a) and np.ndim(b)):
        return times(a, b)
    new_axes = range(np.ndim(a), np.ndim(a) + np.ndim(b) - 1)
    return jnp.sum(jnp.expand_dims(a, new_axes) * b, np.ndim(a) - 1)


def _transposed_entry(entry: Entry) -> Entry:
    return jnp.swapaxes(entry, -1, -2) if np.ndim(entry) > 1 else entry


# Vectors and matrices


def dot(a: Iterable[Entry], b: Iterable[Entry]) -> Entry:
    """Return the inner product of two vectors, over the length of the shorter."""
    return total(map(_product, a, b))


def apply(matrix: Matrix, vector: Sequence[Entry]) -> Vector:
    """Return matrix @ vector."""
    return [dot(row, vector) for row in matrix]


def plus(a: Vector, b: Vector) -> Vector:
    """Return the sum of two vectors."""
    return [total(pair) for pair in zip(a, b, strict=True)]


def diagonal(vector: Vector) -> Matrix:
    """Return the matrix that has this diagonal, and zeros elsewhere."""
    blocks = [x * jnp.asarray(np.eye(np.size(x)), float) if np.ndim(x) else x for x in vector]
    return block_diagonal([[block]] for block in blocks)


def identity(size: int) -> Matrix:
    """Return the identity matrix for a vector of this many parts."""
    return diagonal([1] * size)


def block_diagonal(matrices: Iterable[Matrix]) -> Matrix:
    """Return the matrix that has `matrices` along its diagonal, and zeros elsewhere."""
    rows: Matrix = []
    for matrix in filter(None, matrices):
        left: Vector = [0] * (len(rows[0]) if rows else 0)
        right: Vector = [0] * len(matrix[0])
        rows = [row + right for row in rows] + [left + row for row in matrix]
    return rows


def transposed(matrix: Matrix) -> Matrix:
    """Return the transpose of a matrix, whose entries may have a time axis."""
    return [list(map(_transposed_entry, column)) for column in zip(*matrix, strict=True)]


def unit_triangle(rows: Matrix) -> Matrix:
    """Return the upper triangular matrix that has ones on its diagonal, and then these rows."""
    return [[*[0] * i, 1, *row] for i, row in enumerate(rows)]


# Symmetric matrices


def upper(matrix: Matrix) -> Matrix:
    """Return the upper triangle of a matrix."""
    return [row[i:] for i, row in enumerate(matrix)]


def from_upper(rows: Matrix) -> Matrix:
    """Return the whole rows of a symmetric matrix."""
    return [
        [_transposed_entry(rows[j][i - j]) for j in range(i)] + row for i, row in enumerate(rows)
    ]


def plus_symmetric(a: Matrix, b: Matrix) -> Matrix:
    """Return the sum of two symmetric matrices."""
    return list(map(plus, a, b))


def sandwich(matrix: Matrix, middle: Matrix) -> Matrix:
    """Return the symmetric matrix @ middle @ matrix.T, for a symmetric `middle`."""
    columns = list(zip(*from_upper(middle), strict=True))
    halves = [[_transposed_entry(dot(row, column)) for column in columns] for row in matrix]
    return [list(map(_transposed_entry, apply(matrix[i:], half))) for i, half in enumerate(halves)]


def downdate(rows: Matrix, vector: Vector, weight: Entry) -> Matrix:
    """Subtract weight * outer(vector, vector) from a symmetric matrix, or from its first rows."""
    # The weight is applied last, so that a block stays symmetric under rounding.
    return [
        list(map(less, row, (times(outer(vector[i], x), weight) for x in vector[i:])))
        for i, row in enumerate(rows)
    ]


def eliminate(rows: Matrix, inverse_pivot: Entry) -> Matrix:
    """Return the Schur complement of a symmetric matrix's first entry, given that entry's inverse.

    All entries are scalars. The rows may go on into further columns, as in Gaussian elimination.
    """
    (_, *edge), *rest = rows
    slopes = [times(x, inverse_pivot) for x in edge[: len(rest)]]
    return [
        list(map(less, row, (times(slopes[i], x) for x in edge[i:]))) for i, row in enumerate(rest)
    ]


# Arrays in parts


def spans(sizes: Sequence[int]) -> list[slice]:
    """Return the slices that cut an axis into consecutive pieces of these sizes."""
    return [slice(stop - size, stop) for size, stop in zip(sizes, accumulate(sizes), strict=True)]


def to_parts(array: Array, shapes: Shapes, axis: int = 0) -> Vector:
    """Cut one axis of an array into parts of these shapes."""
    pieces, before = spans([math.prod(shape) for shape in shapes]), [slice(None)] * axis
    picks = [piece if shape else piece.start for piece, shape in zip(pieces, shapes, strict=True)]
    return [array[(*before, pick)] for pick in picks]


def from_parts(parts: Vector, shapes: Shapes, *leading: int) -> Array:
    """Join parts of these shapes along the last axis of an array of shape (*leading, size)."""
    pieces = [
        jnp.broadcast_to(jnp.asarray(part, float), (*leading, *shape)).reshape(*leading, -1)
        for part, shape in zip(parts, shapes, strict=True)
    ]
    return jnp.concatenate([jnp.zeros((*leading, 0)), *pieces], axis=-1)


# Entries along time


def map_varying(function: Callable[[Array], Array], tree: Tree) -> Tree:
    """Apply a function to each leaf that varies over time, and keep the other leaves."""
    return jax.tree.map(lambda leaf: function(leaf) if _varies(leaf) else leaf, tree)


def first_time(tree: Tree) -> Tree:
    """Return the value of each leaf at the first time."""
    return jax.tree.map(lambda leaf: leaf[0] if np.ndim(leaf) else leaf, tree)


def scan(
    body: Callable[[Carry, Tree], tuple[Carry, Output]],
    carry: Carry,
    points: Tree,
    *,
    length: int | None = None,
    reverse: bool = False,
    unroll: int = 1,
) -> tuple[Carry, Output]:
    """Run `lax.scan` along time over the pytree `points`, some of whose leaves are constant.

    `unroll` is that of `scans.scan`.
    """
    varying, point_from = _separate(points)

    def trip(carry: Carry, now: dict[int, Array]) -> tuple[Carry, Output]:
        new, outputs = body(carry, point_from(now))
        return jax.tree.map(_as_array_like, new, carry), outputs

    length = length or max(len(leaf) for leaf in jax.tree.leaves(points) if np.ndim(leaf))
    return scans.scan(trip, carry, varying, length, reverse=reverse, unroll=unroll)


def at_each_time(function: Callable[[Tree], Output], points: Tree, length: int) -> Output:
    """Run `jax.vmap` along time over the pytree `points`, some of whose leaves are constant."""
    varying, point_from = _separate(points)
    return jax.vmap(lambda now: function(point_from(now)), axis_size=length)(varying)


def _varies(leaf: Entry) -> bool:
    return np.ndim(leaf) > 0 and np.shape(leaf)[0] > 1


def _separate(points: Tree) -> tuple[dict[int, Array], Callable[[dict[int, Array]], Tree]]:
    """Return the leaves that vary, and a function from their values at one time to that point."""
    leaves, structure = jax.tree.flatten(points)
    varying = {i: leaf for i, leaf in enumerate(leaves) if _varies(leaf)}
    constant = first_time({i: leaf for i, leaf in enumerate(leaves) if i not in varying})

    def point_from(now: dict[int, Array]) -> Tree:
        values = constant | now
        return jax.tree.unflatten(structure, [values[i] for i in range(len(leaves))])

    return varying, point_from


def _as_array_like(new: Entry, old: Array) -> Entry:
    return jnp.full_like(old, new) if isinstance(new, int) else new
