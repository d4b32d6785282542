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

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.pytree import Frozen, static

_SMALL = 8
"""Up to this many entries, one dense transition is faster than several blocks."""


class Block(Frozen):
    """One term's part of the state space. An array without the time axis holds at every time.

    Examples:
        >>> import numpy as np
        >>> random_walk = dsp.terms.Block(loadings=np.ones(1), variances=np.array([0.01]))
    """

    loadings: Any = ()
    """Of shape (n,) or (T, n), for a state of n entries."""
    transition: Any = None
    """(n, n); None for random walks. One of (m, m) moves each column of the state as (m, n / m)."""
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

    def over(self, length: int) -> "Block":
        """The same with every array at its full shape."""
        loadings = jnp.asarray(self.loadings, float)
        size = loadings.shape[-1]
        columns = jnp.zeros((length, 0)) if self.columns is None else self.columns
        root = self.initial_root
        if root is None:
            root = jnp.diag(jnp.sqrt(_filled(self.initial_variances, size)))
        return self.replace(
            loadings=_filled(loadings, length, size),
            transition=None if self.transition is None else jnp.asarray(self.transition, float),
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
    """Blocks side by side, with their data. Those that have a transition come first."""

    values: Float[Array, " time"]
    precisions: Float[Array, " time"]
    loadings: Float[Array, "time entry"]
    variances: Float[Array, "time entry"]
    initial_root: Float[Array, "entry entry"]
    columns: Float[Array, "time column"]
    column_sds: Float[Array, " column"]
    transitions: tuple[Array, ...]
    sizes: tuple[int, ...] = static()
    """The number of entries that each transition moves."""

    @property
    def moving(self) -> int:
        return sum(self.sizes)

    @property
    def dense_transition(self) -> Array:
        return self.advance(jnp.eye(self.loadings.shape[1]))

    def advance(self, state: Array, *, transposed: bool = False, axis: int = 0) -> Array:
        """The transition, along one axis. No data are transposed, which would stall a filter."""
        pieces, start = [], 0
        for matrix, size in zip(self.transitions, self.sizes, strict=True):
            rows = lax.slice_in_dim(state, start, start + size, axis=axis)
            lead, rest = rows.shape[:axis], rows.shape[axis + 1 :]
            copies = () if size == len(matrix) else (size // len(matrix),)
            grouped = jnp.expand_dims(rows.reshape(*lead, len(matrix), *copies, *rest), axis + 1)
            weights = jnp.expand_dims(
                matrix if transposed else matrix.T, range(2, grouped.ndim - axis)
            )
            pieces.append(jnp.sum(weights * grouped, axis=axis).reshape(rows.shape))
            start += size
        return jnp.concatenate([*pieces, lax.slice_in_dim(state, start, None, axis=axis)], axis)


def stack(blocks: Sequence[Block], values: Array, precisions: Array) -> System:
    """The blocks are at their full shapes."""
    ordered = [blocks[i] for i in stacking_order(blocks)]
    moving = [block for block in ordered if block.transition is not None]
    system = System(
        values=values,
        precisions=precisions,
        loadings=jnp.hstack([block.loadings for block in ordered]),
        variances=jnp.hstack([block.variances for block in ordered]),
        initial_root=block_diag(*(block.initial_root for block in ordered)),
        columns=jnp.hstack([block.columns for block in blocks]),
        column_sds=jnp.sqrt(jnp.hstack([block.column_variances for block in blocks])),
        transitions=tuple(block.transition for block in moving),
        sizes=tuple(block.loadings.shape[1] for block in moving),
    )
    if len(moving) < 2 or system.moving > _SMALL:
        return system
    dense = system.advance(jnp.eye(system.moving))
    return system.replace(transitions=(dense,), sizes=(system.moving,))


def entries(blocks: Sequence[Block]) -> list[slice]:
    """Where each block lies in the stacked state."""
    order = stacking_order(blocks)
    spans = _spans([blocks[i].loadings.shape[1] for i in order])
    return [spans[order.index(i)] for i in range(len(blocks))]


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

    def forward(state: Array, innovation: Array) -> tuple[Array, Array]:
        return system.advance(state + innovation), state + innovation

    return lax.scan(forward, initial, innovations)[1]


def stacking_order(blocks: Sequence[Block]) -> list[int]:
    return sorted(range(len(blocks)), key=lambda i: blocks[i].transition is None)


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(stop - size, stop) for size, stop in zip(sizes, accumulate(sizes), strict=True)]


def _filled(values: Any, *shape: int) -> Array:
    return jnp.broadcast_to(jnp.asarray(values, float), shape)


def diagonal(values: Array) -> Array:
    """`jnp.diag`, in a form that fuses with what it is added to."""
    return jnp.where(np.eye(len(values), dtype=bool), values, 0)
