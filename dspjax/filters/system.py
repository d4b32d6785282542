"""The linear-Gaussian state space of a whole model: its terms' `Block`s joined, with the data.

    x_t = s_t + intercept_t + selection_t e_t,   with independent e_ti ~ N(0, variances_ti)
    y_t = loadings_t x_t + columns_t coefficients + N(0, diag(1 / precisions_t))
    s_t = transition_t x_(t-1),   from an s_1 that is normal about zero

There is one series y, or m of them. A missing value has the precision 0. The first row of the
intercept is the mean of the first state. For speed, x and e are held in parts: lists whose items
are scalars or short arrays. A shock is an innovation e over its sd.

The coefficients never change, so they stay out of the state: their columns pass through the filter
beside y, and one small regression gives them all (de Jong, 1991).
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.filters import small
from dspjax.filters.block import Block, Values, as_array, shape_of
from dspjax.filters.small import Entry, Matrix, Shapes, Vector
from dspjax.pytree import Frozen, static

_FEW_STATES = 4
"""Up to this many entries, a block's state is always held as scalars."""
_MOST_SCALARS = 8
"""A transition with more rows is held as one array, since its scalars would compile slowly."""


class Draw(NamedTuple):
    """A draw of all that is unknown in a `System`."""

    states: Float[Array, "time state"]
    shocks: Float[Array, "time innovation"]
    """The innovations e_t, each divided by its standard deviation."""
    initial: Float[Array, " state"]
    """s_1, which is the first state less its mean and its innovation."""
    coefficients: Float[Array, " column"]


class Observation(NamedTuple):
    """The observation equation value = loadings . x + N(0, 1 / precision)."""

    loadings: Vector
    value: Entry
    precision: Entry


class Dynamics(NamedTuple):
    """What happens to the state at time t, in the order in which a filter needs it.

    First x_t = s_t + intercept + selection N(0, diag(variances)). Then x_t is observed. Last,
    s_(t+1) = next_transition x_t.
    """

    intercept: Vector
    selection: Matrix
    variances: Vector
    next_transition: Matrix

    @property
    def covariance(self) -> Matrix:
        """The covariance that the innovations of one time add to the state."""
        return small.sandwich(self.selection, small.upper(small.diagonal(self.variances)))


class System(Frozen):
    """A state space with its data, in the form that the filters read. `stack` makes one.

    Its vectors and matrices are lists of parts (the module `small`), with time as a first axis.
    """

    values: Float[Array, "time *series"]
    precisions: Float[Array, "time *series"]
    loadings: Vector
    """A number, or an array whose first axes are those of the precisions, for each part of x."""
    transition: Matrix
    intercept: Vector
    selection: Matrix
    variances: Vector
    initial_root: Float[Array, "state state"]
    """A square root of the covariance of s_1."""
    columns: Float[Array, "time *series column"]
    column_sds: Float[Array, " column"]
    shapes: Shapes = static()
    """The shapes of the parts of x."""
    shock_shapes: Shapes = static()
    """The shapes of the parts of e."""

    @property
    def has_one_series(self) -> bool:
        """Whether the data have no axis for the series."""
        return self.precisions.ndim == 1

    @property
    def dynamics(self) -> Dynamics:
        """The state equation at every time. The last time leads on by the first's transition."""
        following = small.map_varying(lambda entry: jnp.roll(entry, -1, axis=0), self.transition)
        return Dynamics(self.intercept, self.selection, self.variances, following)

    @property
    def shock_count(self) -> int:
        """The number k of innovations at each time."""
        return sum(map(math.prod, self.shock_shapes))

    @property
    def shock_sds(self) -> Float[Array, "time innovation"]:
        """The standard deviations of the innovations."""
        return jnp.sqrt(small.from_parts(self.variances, self.shock_shapes, len(self.values)))

    def parts(self, state: Array, axis: int = 0) -> Vector:
        """Cut an array's axis of state entries into the parts of x."""
        return small.to_parts(state, self.shapes, axis)

    def joined(self, parts: Vector, *leading: int) -> Array:
        """Join the parts of x into an array of shape (*leading, n)."""
        return small.from_parts(parts, self.shapes, *leading)


def stack(
    blocks: Sequence[Block], values: Array, precisions: Array, *, scalars: bool = False
) -> System:
    """Return the system whose state joins those of the blocks, and whose signal is their sum.

    `values` and `precisions` have the shape (T,) or (T, m), and each block comes from `Block.over`
    for that shape. With `scalars`, every part of the state is a scalar, as the modules `sites` and
    `windows` require.
    """
    parts = (_in_parts(block, scalars) for block in blocks)
    loadings, transition, intercept, selection, variances, shapes, shock_shapes = zip(
        *parts, strict=True
    )
    return System(
        values=values,
        precisions=precisions,
        loadings=list(chain(*loadings)),
        transition=small.block_diagonal(transition),
        intercept=list(chain(*intercept)),
        selection=small.block_diagonal(selection),
        variances=list(chain(*variances)),
        initial_root=block_diag(*(block.initial_root for block in blocks)),
        columns=jnp.concatenate([block.columns for block in blocks], axis=-1),
        column_sds=jnp.sqrt(jnp.hstack([block.column_variances for block in blocks])),
        shapes=tuple(chain(*shapes)),
        shock_shapes=tuple(chain(*shock_shapes)),
    )


def split(draw: Draw, blocks: Sequence[Block]) -> list[Draw]:
    """Return each block's share of a draw of the system that `stack` made from them."""
    states = small.spans([block.loadings.shape[-1] for block in blocks])
    shocks = small.spans([block.variances.shape[-1] for block in blocks])
    columns = small.spans([block.columns.shape[-1] for block in blocks])
    return [
        Draw(draw.states[:, i], draw.shocks[:, j], draw.initial[i], draw.coefficients[k])
        for i, j, k in zip(states, shocks, columns, strict=True)
    ]


@one_kernel
def integrate(system: System, initial: Array, innovations: Array) -> Float[Array, "time state"]:
    """Return the states that follow from s_1 = `initial` and these innovations, of shape (T, k)."""

    def forward(state: Vector, point: tuple[Dynamics, Vector]) -> tuple[Vector, Vector]:
        dynamics, innovation = point
        push = small.plus(dynamics.intercept, small.apply(dynamics.selection, innovation))
        state = small.plus(state, push)
        return small.apply(dynamics.next_transition, state), state

    points = system.dynamics, small.to_parts(innovations, system.shock_shapes, 1)
    _, states = small.scan(forward, system.parts(initial), points, length=len(innovations))
    return system.joined(states, len(innovations))


def initial_after(block: Block, state: Array) -> Float[Array, " state"]:
    """Return the s_1 with which a block of future times continues from the past's last `state`."""
    nothing = jnp.zeros(len(block.variances))
    system = stack([block], nothing, nothing)
    initial = system.joined(small.apply(small.first_time(system.transition), system.parts(state)))
    if block.intercept is None or block.initial_mean is None:
        return initial
    return initial + block.intercept[0] - block.initial_mean


def _in_parts(
    block: Block, scalars: bool
) -> tuple[Vector, Matrix, Vector, Matrix, Vector, Shapes, Shapes]:
    """Return one block's share of the lists and shapes of a `System`, in their order there."""
    transition, shape = _transition_in_parts(block, scalars)
    shapes, count = (shape,) * len(transition), block.variances.shape[1]
    if block.selection is None:
        selection, shock_shapes = small.identity(len(shapes)), shapes
    elif shape:
        selection, shock_shapes = [[_as_one_entry(block.selection)]], ((count,),)
    else:
        selection, shock_shapes = _as_scalars(block.selection), ((),) * count

    loadings = small.to_parts(block.loadings, shapes, block.loadings.ndim - 1)
    intercept: Vector = [0] * len(shapes)
    if block.intercept is not None:
        intercept = small.to_parts(block.intercept.at[0].set(block.initial_mean), shapes, 1)
    loadings = loadings if shape else list(map(_as_scalar, loadings))
    variances = small.to_parts(block.variances, shock_shapes, 1)
    return loadings, transition, intercept, selection, variances, shapes, shock_shapes


def _transition_in_parts(block: Block, scalars: bool) -> tuple[Matrix, tuple[int, ...]]:
    """Choose the shape that all parts of a block's state have, and return their transition too."""
    given = [[1]] if block.transition is None else block.transition
    size, order = block.loadings.shape[-1], shape_of(given)[-1]
    copies = size // order
    # A small transition acts on `copies` substates. A selection matrix needs them all in one part.
    can_group = copies > 1 and order <= _MOST_SCALARS and (block.selection is None or order == 1)
    if not scalars and can_group and size > _FEW_STATES:
        return _as_scalars(given), (copies,)
    if not scalars and size > _MOST_SCALARS:
        return [[jnp.kron(_as_one_entry(given), np.eye(copies))]], (size,)
    matrix, places = _as_scalars(given), [divmod(i, copies) for i in range(size)]
    return [[matrix[i][j] if a == b else 0 for j, b in places] for i, a in places], ()


def _as_one_entry(matrix: Values) -> Array:
    """Return a matrix with a time axis, whose length is 1 if the matrix is constant."""
    array = jnp.asarray(matrix, float)
    return array.reshape(-1, *array.shape[-2:])


def _as_scalars(matrix: Values) -> Matrix:
    """Return the entries of a matrix. A list is read as it is, since an array hides its zeros."""
    if len(shape_of(matrix)) == 3:
        matrix = as_array(matrix).transpose(1, 2, 0)
    return [list(map(_as_scalar, row)) for row in cast(Matrix, matrix)]


def _as_scalar(entry: Entry) -> Entry:
    """Return a constant on the host as a Python number, which is an integer if it is 0 or 1."""
    if isinstance(entry, Array) or np.ptp(np.asarray(entry, float)) > 0:
        return jnp.asarray(entry, float)
    value = float(np.ravel(entry)[0])
    return int(value) if value in (0, 1) else value
