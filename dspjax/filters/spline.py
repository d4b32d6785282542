"""Draws and marginal likelihoods for the coefficients c of a cubic B-spline, in O(data + knots).

The differences of c of a given order are independent normal innovations omega. An
observation bears on four neighbours, c_(k-3) to c_k. These are a linear map of (omega_k, x_(k-1)),
where x is a coefficient and its first two backward differences. One scan reduces the data between
two knots to four rows in those coordinates. A second goes backward over the intervals, and takes
omega_k out by Givens rotations (the module `information`), so omega is drawn directly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.filters import small
from dspjax.filters.information import Information, absorb, no_information, state_from_noise
from dspjax.filters.path import PathDraw
from dspjax.filters.small import Entry, Vector
from dspjax.scans import scan
from dspjax.variables import AnyArray

WINDOW = 4
"""The number of coefficients on which one point of the curve depends."""
_STATE = WINDOW - 1

Squares = tuple[Information, Array]
"""A sum of squares: the part that depends on the state, and the constant rest."""
Accumulate = Callable[[Array, Array, Array, Array], Squares]


class Basis(NamedTuple):
    """A banded design matrix: point i is `weights[i]` times the coefficients from `first[i]` on."""

    first: Int[Array, " points"]
    weights: Float[Array, "points 4"]

    def curve(self, coefficients: AnyArray) -> AnyArray:
        """Return the curve at the points. Coefficients lie along the last axis, in NumPy or JAX."""
        terms = (coefficients[..., self.first + j] * self.weights[:, j] for j in range(WINDOW))
        return cast(AnyArray, sum(terms))


class Reduced(NamedTuple):
    """The sufficient statistics of the data, given their precisions."""

    rows: Information
    """For each k, what the interval whose last coefficient is c_k says of (omega_k, x_(k-1))."""
    misfit: Array
    """The weighted sum of squares that no cubic in each interval can explain."""
    observed: Array
    """The number of observed points."""
    log_precisions: Array
    """The sum of the logs of their precisions."""

    @property
    def log_constant(self) -> Array:
        """The part of the log likelihood that does not depend on the coefficients."""
        return (self.log_precisions - self.observed * math.log(2 * math.pi) - self.misfit) / 2

    def with_noise_change(self, change: Array) -> "Reduced":
        """Return the same data, with `change` added to every log noise variance."""
        factor = jnp.exp(-change)
        rows = self.rows._replace(weights=[weight * factor for weight in self.rows.weights])
        log_precisions = self.log_precisions - self.observed * change
        return Reduced(rows, self.misfit * factor, self.observed, log_precisions)


class SplineProblem(NamedTuple):
    """The data and the prior variances of a spline, which decide its posterior."""

    data: Reduced
    variances: Float[Array, " coefficient"]
    initial_variances: Float[Array, " order"]

    @property
    def order(self) -> int:
        """The order of the coefficients' differences that are the innovations."""
        return len(self.initial_variances)


@one_kernel
def accumulate(loadings: Array, values: Array, precisions: Array, opens: Array) -> Squares:
    """Return for each point the rows of its interval so far, and its unexplained square.

    `opens` marks the first point of each interval.
    """
    nothing = no_information(WINDOW, values[0])

    def forward(
        so_far: Information, point: tuple[list[Array], Array, Array]
    ) -> tuple[Information, Squares]:
        row, precision, is_new = point
        so_far = jax.tree.map(lambda none, some: jnp.where(is_new, none, some), nothing, so_far)
        so_far, misfit = absorb(so_far, row, precision)
        return so_far, (so_far, misfit)

    return scan(forward, nothing, ([*loadings.T, values], precisions, opens))[1]


def reduce_data(
    basis: Basis,
    values: Array,
    precisions: Array,
    size: int,
    order: int,
    accumulate: Accumulate,
) -> Reduced:
    """Reduce points, sorted along the curve, to four rows for each of `size` coefficients."""
    first = jnp.asarray(basis.first)
    opens = jnp.diff(first, prepend=-1) > 0
    # An accelerator would round float32 factors to 10 bits.
    loadings = jnp.matmul(basis.weights, _window_map(order), precision="highest")
    running, misfits = accumulate(loadings, values, precisions, opens)
    points = jnp.arange(len(first))
    last = jnp.full(size, -1).at[first + _STATE].max(points, indices_are_sorted=True)
    nothing = no_information(WINDOW, values[0])
    rows = jax.tree.map(lambda some, none: jnp.where(last < 0, none, some[last]), running, nothing)
    seen = precisions > 0
    return Reduced(
        rows, jnp.sum(misfits), jnp.sum(seen), jnp.sum(log(jnp.where(seen, precisions, 1)))
    )


@one_kernel
def path_from_noise(noise: Array, problem: SplineProblem) -> PathDraw:
    """Return a draw, which is the posterior mean plus a linear map of `noise`.

    `noise` holds standard normals: `order` for the initial state, then one for each coefficient.
    """
    order = problem.order
    start, (precisions, laws), _ = _backward(problem)
    initial = state_from_noise(noise[:order], start)

    def forward(state: Vector, point: tuple[Array, Vector]) -> tuple[Vector, tuple[Entry, Array]]:
        at_zero, slopes = point
        omega = at_zero - small.dot(slopes, state)
        state = small.apply(transition(order).tolist(), [omega, *state])
        return state, (state[0], omega)

    at_zero = laws[-1] + noise[order:] * lax.rsqrt(precisions)
    first: Vector = [*initial, *[jnp.zeros_like(at_zero[0])] * (_STATE - order)]
    levels, omega = scan(forward, first, (at_zero, laws[:-1]))[1]
    return PathDraw(jnp.asarray(levels), omega * lax.rsqrt(problem.variances), jnp.stack(initial))


@one_kernel
def log_marginal(problem: SplineProblem) -> Array:
    """Return the log density of the observed values, with the coefficients integrated out."""
    data, variances, initial_variances = problem
    start, (precisions, _), misfit = _backward(problem)
    pivots = jnp.stack(start.weights[: problem.order]) * initial_variances
    log_determinant = jnp.sum(log(precisions * variances)) + jnp.sum(log(pivots))
    return data.log_constant - (log_determinant + misfit) / 2


def _backward(problem: SplineProblem) -> tuple[Information, tuple[Array, Vector], Array]:
    """Run the information filter backward over the intervals.

    Return the posterior of the initial state, that of each omega_k given x_(k-1) as a precision and
    a row (slopes, mean), and the sum of squares that is left.
    """
    (data, variances, initial_variances), matrix = problem, transition(problem.order)

    def backward(carry: Squares, point: Squares) -> tuple[Squares, tuple[Array, Vector]]:
        (later, total), (here, variance) = carry, point
        for i, (*slopes, mean) in enumerate(later.rows):
            earlier = small.apply(matrix[i:].T.tolist(), [1.0, *slopes])
            here, misfit = absorb(here, [*earlier, mean], later.weights[i])
            total += misfit
        here, misfit = absorb(here, [1.0] + [0.0] * WINDOW, 1 / variance)
        rest = Information(here.weights[1:], here.rows[1:])
        return (rest, total + misfit), (here.weights[0], here.rows[0])

    nothing = no_information(_STATE, variances[0]), jnp.zeros_like(variances[0])
    (start, total), laws = scan(backward, nothing, (data.rows, variances), reverse=True)
    for row, variance in zip(np.eye(WINDOW).tolist(), initial_variances, strict=False):
        start, misfit = absorb(start, row, 1 / variance)
        total += misfit
    return start, laws, total


def transition(order: int) -> np.ndarray:
    """Return the integer matrix that maps (omega_k, x_(k-1)) to x_k."""
    coefficient = np.array([1, *(np.arange(_STATE) < order)])
    slope = coefficient - [0, 1, 0, 0]
    return np.array([coefficient, slope, slope - [0, 0, 1, 0]])


def _window_map(order: int) -> np.ndarray:
    """Return the matrix that maps (omega_k, x_(k-1)) to c_(k-3), ..., c_k."""
    return np.array([[0, 1, -2, 1], [0, 1, -1, 0], [0, 1, 0, 0], transition(order)[0]], float)
