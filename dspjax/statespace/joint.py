"""The Kalman filter and the simulation smoother of a `System`, by scans over time, in O(T n^2).

The draw is that of Durbin and Koopman (2002): simulate from the prior, and add the smoothed
innovations of what the simulation leaves unexplained.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.statespace import small
from dspjax.statespace.small import Entry, Matrix, Vector, dot, outer, times, total
from dspjax.statespace.system import Draw, System, integrate

FINEST = 1e13
"""The largest precision. The filter subtracts variances, so finer noise is lost in rounding."""
_MARGIN = 1 + 1e-14
"""An observation leaves this much of even the widest variance, so that none rounds below zero."""
_MANY_COLUMNS, _ROUNDING = 32, 1e-13
"""Normal equations are then much faster than QR. This share of their diagonal keeps them whole."""


class Belief(NamedTuple):
    """A normal law of the state. Its mean may have a last axis, for several series of data."""

    mean: Vector
    covariance: Matrix
    """Its upper triangle."""


class Point(NamedTuple):
    """One time of a system, or every time."""

    loadings: Vector
    variances: Vector
    value: Entry
    precision: Entry

    @classmethod
    def every(cls, system: System) -> "Point":
        precisions = jnp.minimum(system.precisions, FINEST)
        return cls(system.loadings, system.variances, system.values, precisions)


class Prediction(NamedTuple):
    """Of one observation, from those before it."""

    error: Entry
    precision: Entry
    """Of the error. It is 0 in a gap."""
    variance: Entry
    """Of the signal."""
    shared: Vector
    """Its covariance with the state."""


class Noise(NamedTuple):
    """The standard normals that make a draw."""

    initial: Float[Array, " entry"]
    shocks: Float[Array, "time entry"]
    errors: Float[Array, " time"]
    coefficients: Float[Array, " column"]


def first_belief(system: System, mean: Array | None = None) -> Belief:
    root = system.initial_root
    rows = system.parts(jnp.sum(root[:, None] * root, axis=2))
    blocks = [system.parts(jnp.asarray(row), jnp.ndim(row) - 1) for row in rows]
    return Belief(system.parts(jnp.zeros(len(root)) if mean is None else mean), small.upper(blocks))


def observe(belief: Belief, point: Point, transition: Matrix) -> tuple[Belief, Prediction]:
    """One step of the filter. The transition comes first, so that it waits for no division."""
    (loadings, variances, value, precision), covariance = point, small.from_upper(belief.covariance)
    # The innovations are added apart, which spares a large block one pass.
    shared = [
        total([dot(loadings, column), times(variance, loading)])
        for column, variance, loading in zip(
            zip(*covariance, strict=True), variances, loadings, strict=True
        )
    ]
    variance, error = dot(loadings, shared), value - dot(loadings, belief.mean)
    precision = precision / (1 + _MARGIN * precision * jnp.maximum(variance, 0))
    pushed, pull = [dot(row, shared) for row in transition], error * precision
    pairs = zip(transition, pushed, strict=True)
    mean = [total([dot(row, belief.mean), outer(push, pull)]) for row, push in pairs]
    covariance = small.sandwich(transition, small.plus_diagonal(covariance, variances))
    covariance = small.upper(small.downdate(covariance, pushed, precision))
    return Belief(mean, covariance), Prediction(error, precision, variance, shared)


@one_kernel
def kalman_filter(
    system: System, belief: Belief, pushes: Vector | None = None, unroll: int = 1
) -> tuple[Belief, Prediction]:
    """The last belief and every prediction. `pushes` are means of the first series' innovations."""
    first = cast(Entry, np.eye(system.values.shape[1])[0] if system.values.ndim > 1 else 1)

    def forward(belief: Belief, now: tuple[Point, Vector | None]) -> tuple[Belief, Prediction]:
        point, push = now
        if push:
            mean = [m + outer(p, first) for m, p in zip(belief.mean, push, strict=True)]
            belief = belief._replace(mean=mean)
        return observe(belief, point, system.transition)

    return small.scan(forward, belief, (Point.every(system), pushes), unroll=unroll)


def log_likelihood(system: System) -> Array:
    """Of a system that has no columns, up to a constant."""
    return log_density(kalman_filter(system, first_belief(system))[1])


def log_density(found: Prediction) -> Array:
    precisions = jnp.asarray(found.precision)
    return jnp.sum(log(jnp.where(precisions > 0, precisions, 1)) - precisions * found.error**2) / 2


def draw_from_noise(noise: Noise, system: System) -> Draw:
    """The posterior mean plus a linear map of the noise."""
    length, count = system.columns.shape
    sds, seen = jnp.sqrt(system.joined(system.variances, length)), system.precisions > 0
    precisions = jnp.minimum(jnp.where(seen, system.precisions, 1), FINEST)
    initial = jnp.sum(system.initial_root * noise.initial, axis=1)
    values, start = system.values - noise.errors / jnp.sqrt(precisions), initial
    if count:
        values = jnp.column_stack([values, system.columns * system.column_sds])
        start = jnp.pad(initial[:, None], ((0, 0), (0, count)))
    pushes = system.parts(sds * noise.shocks, 1)
    _, found = kalman_filter(system.replace(values=values), first_belief(system, start), pushes)
    weights = noise.coefficients
    if count:
        weights = regress(found.error * jnp.sqrt(found.precision)[:, None], weights)
        found = found._replace(error=jnp.sum(found.error * jnp.append(1, -weights), axis=1))
    scores = system.joined(_smooth(system, found), length)
    shocks = noise.shocks + sds * scores
    pull = jnp.sum(system.initial_root * scores[0][:, None], axis=0)
    initial = initial + jnp.sum(system.initial_root * pull, axis=1)
    states = integrate(system, initial, sds * shocks)
    return Draw(states, shocks, initial, system.column_sds * weights)


def regress(errors: Array, prior_means: Array) -> Array:
    """The first column of `errors` on the rest, under normal priors of variance 1."""
    if errors.shape[1] > _MANY_COLUMNS and errors.dtype == jnp.float64:
        gram = errors.T @ errors
        precision = gram[1:, 1:] + jnp.diag(1 + _ROUNDING * jnp.diag(gram)[1:])
        return cho_solve(cho_factor(precision), gram[1:, 0] + prior_means)
    triangle = _triangle(errors, prior_means)
    return solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])


def log_marginal(system: System) -> Array:
    """The log density of the observed values, with all else integrated out. Differentiable.

    The first state is integrated out as further columns, so its wide prior never enters the filter.
    """
    (length, count), size = system.columns.shape, len(system.initial_root)
    columns = [system.values, system.columns * system.column_sds, jnp.zeros((length, size))]
    start = jnp.hstack([jnp.zeros((size, 1 + count)), -system.initial_root])
    known = system.replace(values=jnp.column_stack(columns), initial_root=jnp.zeros((size, size)))
    found, seen = kalman_filter(known, first_belief(known, start))[1], system.precisions > 0
    roots = jnp.sqrt(jnp.where(seen, found.precision, 1))
    errors = found.error * (seen * roots)[:, None]
    pivots = jnp.diag(_triangle(errors, jnp.zeros(count + size))) ** 2
    misfit = pivots[-1] - 1 + jnp.sum(jnp.log(pivots[:-1])) + jnp.sum(seen) * jnp.log(2 * jnp.pi)
    return jnp.sum(jnp.log(roots)) - misfit / 2


def moments(system: System, initial: Array) -> tuple[Array, Array]:
    """The mean and the variance of each loadings_t . x_t, given the first state and no data."""
    zeros = jnp.zeros_like(system.values)
    blind = system.replace(values=zeros, precisions=zeros, initial_root=0 * system.initial_root)
    _, found = kalman_filter(blind, first_belief(blind, initial))
    return -jnp.asarray(found.error), jnp.asarray(found.variance)


def _triangle(errors: Array, prior_means: Array) -> Array:
    """R of the regression, with its target last. The last row, a 1, keeps the rank full."""
    prior = jnp.eye(len(prior_means) + 1).at[:-1, -1].set(prior_means)
    return jnp.linalg.qr(jnp.vstack([jnp.roll(errors, -1, axis=1), prior]), mode="r")


@one_kernel
def _smooth(system: System, found: Prediction) -> Vector:
    """The gradient of the log likelihood in the mean of each x_t."""
    back = small.transposed(system.transition)

    def backward(score: Vector, point: tuple[Vector, Prediction]) -> tuple[Vector, Vector]:
        loadings, here = point
        pull = here.precision * (here.error - dot(here.shared, score))
        score = [x + times(z, pull) for x, z in zip(score, loadings, strict=True)]
        return [dot(row, score) for row in back], score

    start: Vector = [jnp.zeros(shape) for shape in system.shapes]
    return small.scan(backward, start, (system.loadings, found), reverse=True)[1]
