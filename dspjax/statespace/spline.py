"""Draws and marginal likelihoods for the coefficients c of a cubic B-spline, in O(data + knots).

c is a path as in `path`, but an observation bears on four neighbours, c_(k-3) to c_k. These are a
linear map of (omega_k, x_(k-1)), where x is a coefficient and its first two backward differences.
One scan reduces each interval's data to four rows in those coordinates. A second goes backward over
the intervals, and takes omega_k out by the rotations of `information`, so omega is drawn directly.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.scans import scan
from dspjax.statespace.information import Information, absorb, no_information
from dspjax.statespace.path import PathDraw
from dspjax.statespace.small import Entry
from dspjax.variables import AnyArray

WINDOW = 4
_DEPTH = WINDOW - 1

Gathered = tuple[Information, Array]
Gather = Callable[[Array, Array, Array, Array], Gathered]


class Basis(NamedTuple):
    """Point i is `weights[i]` times the four coefficients from `first[i]` on."""

    first: Int[Array, " points"]
    weights: Float[Array, "points 4"]

    def curve(self, coefficients: AnyArray) -> AnyArray:
        """Along the last axis, for NumPy and JAX arrays alike."""
        first, *rest = (
            coefficients[..., self.first + j] * self.weights[:, j] for j in range(WINDOW)
        )
        return cast(AnyArray, sum(rest, first))


class Reduced(NamedTuple):
    """All that the data say: the rows of the interval that ends in each coefficient."""

    rows: Information
    misfit: Array
    """The weighted squares that no spline explains."""
    observed: Array
    log_precisions: Array

    def with_noise_change(self, change: Array) -> "Reduced":
        """The same data, with `change` added to every log noise variance."""
        factor = jnp.exp(-change)
        rows = self.rows._replace(weights=[weight * factor for weight in self.rows.weights])
        log_precisions = self.log_precisions - self.observed * change
        return Reduced(rows, self.misfit * factor, self.observed, log_precisions)


class SplineProblem(NamedTuple):
    data: Reduced
    variances: Array
    initial_variances: Array


def reduce_data(
    basis: Basis,
    values: Array,
    precisions: Array,
    size: int,
    order: int,
    gather: Gather | None = None,
) -> Reduced:
    """For points in ascending order of x, and `size` coefficients. `gather` is an `accumulate`."""
    first = jnp.asarray(basis.first)
    opens = jnp.diff(first, prepend=-1) > 0
    # An accelerator would round float32 factors to 10 bits.
    loadings = jnp.matmul(basis.weights, _window_map(order), precision="highest")
    running, misfits = (gather or accumulate)(loadings, values, precisions, opens)
    points = jnp.arange(len(first))
    last = jnp.full(size, -1).at[first + _DEPTH].max(points, indices_are_sorted=True)
    nothing = no_information(WINDOW, values[0])
    rows = jax.tree.map(lambda some, none: jnp.where(last < 0, none, some[last]), running, nothing)
    seen = precisions > 0
    return Reduced(
        rows, jnp.sum(misfits), jnp.sum(seen), jnp.sum(log(jnp.where(seen, precisions, 1)))
    )


@one_kernel
def spline_from_noise(
    noise: Array, data: Reduced, variances: Array, initial_variances: Array
) -> PathDraw:
    """The posterior mean plus a linear map of order + size standard normals."""
    order = len(initial_variances)
    start, (weights, laws), _ = _backward(data, variances, initial_variances)
    initial: list[Array] = []
    for i in reversed(range(order)):
        known = sum(u * x for u, x in zip(start.rows[i], initial, strict=False))
        initial.insert(0, start.rows[i][-1] - known + noise[i] * lax.rsqrt(start.weights[i]))

    def forward(
        state: list[Array], point: tuple[Array, list[Array]]
    ) -> tuple[list[Array], tuple[Array, Array]]:
        free, slopes = point
        omega = free - sum(slope * entry for slope, entry in zip(slopes, state, strict=True))
        state = _times(step_map(order), [omega, *state])
        return state, (state[0], omega)

    free = laws[-1] + noise[order:] * lax.rsqrt(weights)
    unused = [jnp.zeros_like(free[0])] * (_DEPTH - order)
    levels, omega = scan(forward, initial + unused, (free, laws[:-1]))[1]
    return PathDraw(levels, omega * lax.rsqrt(variances), jnp.stack(initial))


@one_kernel
def spline_log_marginal(data: Reduced, variances: Array, initial_variances: Array) -> Array:
    """The log density of the observed values, with the coefficients integrated out."""
    start, (weights, _), misfit = _backward(data, variances, initial_variances)
    pivots = jnp.stack(start.weights[: len(initial_variances)]) * initial_variances
    log_determinant = jnp.sum(log(weights * variances)) + jnp.sum(log(pivots))
    heights = data.log_precisions - data.observed * math.log(2 * math.pi)
    return (heights - log_determinant - data.misfit - misfit) / 2


@one_kernel
def accumulate(
    loadings: Array, values: Array, precisions: Array, opens: Array
) -> tuple[Information, Array]:
    nothing = no_information(WINDOW, values[0])

    def forward(so_far: Information, point: tuple) -> tuple[Information, tuple]:
        row, precision, is_new = point
        so_far = jax.tree.map(lambda none, some: jnp.where(is_new, none, some), nothing, so_far)
        so_far, misfit = absorb(so_far, row, precision)
        return so_far, (so_far, misfit)

    return scan(forward, nothing, ([*loadings.T, values], precisions, opens))[1]


def _backward(
    data: Reduced, variances: Array, initial_variances: Array
) -> tuple[Information, tuple[Array, list[Array]], Array]:
    """The posterior of the initial state, each omega's precision and row, and the total misfit."""
    step = step_map(len(initial_variances))

    def backward(carry: Gathered, point: Gathered) -> tuple[Gathered, tuple[Array, list[Array]]]:
        (later, total), (here, variance) = carry, point
        for i, (weight, row) in enumerate(zip(*later, strict=True)):
            earlier = _times(step[i:].T, [1.0, *row[:-1]])
            here, misfit = absorb(here, [*earlier, row[-1]], weight)
            total += misfit
        here, misfit = absorb(here, [1.0] + [0.0] * WINDOW, 1 / variance)
        rest = Information(here.weights[1:], here.rows[1:])
        return (rest, total + misfit), (here.weights[0], here.rows[0])

    nothing = no_information(_DEPTH, variances[0]), jnp.zeros_like(variances[0])
    (start, total), laws = scan(backward, nothing, (data.rows, variances), reverse=True)
    for row, variance in zip(np.eye(WINDOW).tolist(), initial_variances, strict=False):
        start, misfit = absorb(start, row, 1 / variance)
        total += misfit
    return start, laws, total


def step_map(order: int) -> np.ndarray:
    """From (omega_k, x_(k-1)) to x_k."""
    coefficient = np.array([1, *(np.arange(_DEPTH) < order)])
    slope = coefficient - [0, 1, 0, 0]
    return np.array([coefficient, slope, slope - [0, 0, 1, 0]])


def _window_map(order: int) -> np.ndarray:
    """From (omega_k, x_(k-1)) to c_(k-3), ..., c_k."""
    return np.array([[0, 1, -2, 1], [0, 1, -1, 0], [0, 1, 0, 0], step_map(order)[0]], float)


def _times(matrix: np.ndarray, vector: Sequence[Entry]) -> list:
    """A product with a fixed matrix, unrolled without its zeros."""
    return [sum(a * x for a, x in zip(row, vector, strict=True) if a) for row in matrix.tolist()]
