"""The one linear-Gaussian state space, which every term of a model adds a block to.

    x_t = s_t + e_t,   with independent e_ti ~ N(0, variances_ti)
    y_t = loadings_t . x_t + columns_t . coefficients + N(0, 1 / precisions_t)
    s_(t+1) = transition x_t,   from a normal s_1

The coefficients never change, so they stay out of the state: their columns pass through the filter
beside y, and one small regression gives them all.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.pytree import Frozen, host, static
from dspjax.statespace.small import Entry, Matrix, Vector, dot, is_exactly, scan

_FEW, _MOST_SCALARS = 4, 8
"""A block is held as scalars if it has `_FEW` entries, or its transition at most the second."""


class Block(Frozen):
    """One term's part of the state space. An array without the time axis holds at every time.

    Examples:
        >>> import numpy as np
        >>> random_walk = dsp.terms.Block(loadings=np.ones(1), variances=np.array([0.01]))
    """

    loadings: Any = ()
    """Of shape (n,) or (T, n), for a state of n entries."""
    transition: Any = None
    """(n, n); None for random walks. One of (m, m) moves each column of the state as (m, n / m).

    The filters skip each 0 or 1 that a list or a NumPy array holds.
    """
    variances: Any = 0.0
    """Of the innovations, (n,) or (T, n). The term's prior adds its own to them."""
    initial_variances: Any = 1.0
    """Of the first state, (n,)."""
    initial_root: Any = None
    """In their place, an (n, n) square root of its covariance."""
    columns: Any = None
    """(T, p): predictors whose coefficients are constant."""
    column_variances: Any = 1.0
    """Of those coefficients' normal priors, (p,)."""

    _rows: tuple[Array, Matrix] | None = host(init=False)

    def __post_init__(self) -> None:
        if isinstance(rows := self.transition, list):  # An array would hide its zeros.
            vars(self).update(transition=(array := jnp.asarray(rows, float)), _rows=(array, rows))

    def over(self, length: int) -> "Block":
        """The same with every array at its full shape. Constants stay on the host."""
        is_constant = _is_on_host(self.loadings) and np.ndim(self.loadings) == 1
        xp = np if is_constant else jnp
        loadings = xp.asarray(self.loadings, float)
        size, root = loadings.shape[-1], self.initial_root
        columns = jnp.zeros((length, 0)) if self.columns is None else self.columns
        if root is None:
            root = jnp.diag(jnp.sqrt(_filled(self.initial_variances, size)))
        return self.replace(
            loadings=xp.broadcast_to(loadings, (length, size)),
            variances=_filled(self.variances, length, size),
            initial_root=jnp.asarray(root, float),
            columns=jnp.asarray(columns, float),
            column_variances=_filled(self.column_variances, columns.shape[1]),
        )


class Draw(NamedTuple):
    """The innovations are `shocks` times their standard deviations."""

    states: Float[Array, "time entry"]
    shocks: Float[Array, "time entry"]
    initial: Float[Array, " entry"]
    coefficients: Float[Array, " column"]


class System(Frozen):
    """Blocks side by side, with their data. The state is a list of parts: scalars, or vectors."""

    values: Float[Array, " time"]
    precisions: Float[Array, " time"]
    loadings: Vector
    variances: Vector
    """Like the loadings, a number or an array along time for each part."""
    links: list[list[Entry | None]]
    """The transition, with None for 0, which no transformation can turn into a number."""
    initial_root: Float[Array, "entry entry"]
    columns: Float[Array, "time column"]
    column_sds: Float[Array, " column"]
    shapes: tuple[tuple[int, ...], ...] = static()

    @property
    def transition(self) -> Matrix:
        return [[0 if entry is None else entry for entry in row] for row in self.links]

    @property
    def dense_transition(self) -> Array:
        rows = [dot(row, self.parts(jnp.eye(len(self.initial_root)))) for row in self.transition]
        return self.joined([jnp.transpose(row) for row in rows], len(self.initial_root)).T

    def parts(self, state: Array, axis: int = 0) -> Vector:
        spans = _spans([int(np.prod(shape)) for shape in self.shapes])
        picks = (
            span if shape else span.start for span, shape in zip(spans, self.shapes, strict=True)
        )
        return [state[(*[slice(None)] * axis, pick)] for pick in picks]

    def joined(self, parts: Vector, *leading: int) -> Array:
        """The inverse of `parts`, along a last axis after these."""
        pairs = zip(parts, self.shapes, strict=True)
        pieces = [_filled(part, *leading, *shape).reshape(*leading, -1) for part, shape in pairs]
        return jnp.concatenate([jnp.zeros((*leading, 0)), *pieces], axis=-1)

    def advance(self, state: Vector) -> Vector:
        return [dot(row, state) for row in self.transition]


def stack(
    blocks: Sequence[Block], values: Array, precisions: Array, *, scalars: bool = False
) -> System:
    """The blocks are at their full shapes. With `scalars`, no part is a vector."""
    loadings: Vector = []
    variances: Vector = []
    transition: Matrix = []
    shapes: list[tuple[int, ...]] = []
    for block in blocks:
        own, shape = _in_parts(block, scalars)
        spans = _spans([*shape] * len(own)) if shape else range(len(own))
        is_constant = isinstance(block.loadings, np.ndarray) and not block.loadings.strides[0]
        for span in spans:
            is_number = is_constant and not shape
            loadings.append(
                _entry(block.loadings[0, span]) if is_number else block.loadings[:, span]
            )
            variances.append(block.variances[:, span])
        transition = [row + [0] * len(own) for row in transition]
        transition += [[*[0] * len(shapes), *row] for row in own]
        shapes += [shape] * len(own)
    return System(
        values=values,
        precisions=precisions,
        loadings=loadings,
        variances=variances,
        links=[[None if is_exactly(x, 0) else x for x in row] for row in transition],
        initial_root=block_diag(*(block.initial_root for block in blocks)),
        columns=jnp.hstack([block.columns for block in blocks]),
        column_sds=jnp.sqrt(jnp.hstack([block.column_variances for block in blocks])),
        shapes=tuple(shapes),
    )


def entries(blocks: Sequence[Block]) -> list[slice]:
    """Where each block lies in the stacked state."""
    return _spans([block.loadings.shape[1] for block in blocks])


def split(draw: Draw, blocks: Sequence[Block]) -> list[Draw]:
    """Each block's part of a draw."""
    columns = _spans([block.columns.shape[1] for block in blocks])
    return [
        Draw(draw.states[:, own], draw.shocks[:, own], draw.initial[own], draw.coefficients[fixed])
        for own, fixed in zip(entries(blocks), columns, strict=True)
    ]


@one_kernel
def integrate(system: System, initial: Array, innovations: Array) -> Array:
    """The states that these innovations lead to."""

    def forward(state: Vector, innovation: Vector) -> tuple[Vector, Vector]:
        state = [x + e for x, e in zip(state, innovation, strict=True)]
        return system.advance(state), state

    states = scan(
        forward, system.parts(initial), system.parts(innovations, 1), length=len(innovations)
    )
    return system.joined(states[1], len(innovations))


def _in_parts(block: Block, scalars: bool) -> tuple[Matrix, tuple[int, ...]]:
    """A block's transition between its parts, and their shape."""
    size, given = block.loadings.shape[1], [[1]] if block.transition is None else block.transition
    given = block._rows[1] if block._rows and block._rows[0] is given else given
    order, copies = len(given), size // len(given)
    if order > _MOST_SCALARS and not scalars:
        return [[jnp.kron(jnp.asarray(given, float), np.eye(copies))]], (size,)
    matrix = [list(map(_entry, row)) for row in given]
    if copies > 1 and size > _FEW and not scalars:
        return matrix, (copies,)
    places = [divmod(i, copies) for i in range(size)]
    return [[matrix[i][j] if a == b else 0 for j, b in places] for i, a in places], ()


def _entry(value: Entry) -> Entry:
    if isinstance(value, Array):
        return value
    return int(value) if value in (0, 1) else float(value)


def _is_on_host(values: object) -> bool:
    return not any(isinstance(leaf, Array) for leaf in jax.tree.leaves(values))


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(stop - size, stop) for size, stop in zip(sizes, accumulate(sizes), strict=True)]


def _filled(values: Entry, *shape: int) -> Array:
    return jnp.broadcast_to(jnp.asarray(values, float), shape)
