"""The Kalman filter, the likelihood and the simulation smoother of a `System`, by scans over time.

The state of n entries is x_t = s_t + intercept + innovations, where s_t = transition x_(t-1). It is
held in parts, which are scalars or short arrays. The m series are observed one at a time (Koopman
and Durbin, 2000), so no matrix is inverted and a gap needs no special care. A time costs O(m n^2),
and O(n^3) more if the transition is dense.

The draw is that of Durbin and Koopman (2002): simulate from the prior, and add the smoothed
innovations of what the simulation leaves unexplained. A system's columns are predictors whose
coefficients are constant, and its shocks are the innovations over their sds.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.filters import small
from dspjax.filters.small import Entry, Matrix, Vector, apply, dot, outer, plus, times
from dspjax.filters.system import Draw, Dynamics, Observation, System, integrate

Carry = TypeVar("Carry")
Point = TypeVar("Point")

FINEST = 1e13
"""The largest precision. The filter subtracts variances, so finer noise is lost in rounding."""
_MARGIN = 1 + 1e-14
"""Each predicted variance is widened by this factor, so that no variance rounds below zero."""
_MANY_COLUMNS = 32
"""With more columns than this, the normal equations are much faster than a QR factorisation."""
_RIDGE = 1e-13
"""This share of their diagonal is added to the normal equations, to keep them positive definite."""


class Belief(NamedTuple):
    """A normal distribution of the state."""

    mean: Vector
    """Its parts have a further last axis if several columns of data are filtered together."""
    covariance: Matrix
    """The upper triangle of the covariance."""


class Prediction(NamedTuple):
    """The prediction of an observation from all those before it."""

    error: Entry
    """The observed value less its predicted mean."""
    precision: Entry
    """The inverse of the error's variance. It is 0 for a missing value."""
    variance: Entry
    """The predicted variance of the signal, without the noise."""
    covariances: Vector
    """The predicted covariance of the signal with each part of the state."""

    @property
    def standardised_errors(self) -> Float[Array, "observation column"]:
        """The errors of several columns of data, each divided by its standard deviation."""
        errors = self.error * jnp.sqrt(self.precision)[..., None]
        return errors.reshape(-1, errors.shape[-1])


class Noise(NamedTuple):
    """The independent standard normals from which one draw is made."""

    initial: Float[Array, " state"]
    shocks: Float[Array, "time innovation"]
    errors: Float[Array, "time *series"]
    coefficients: Float[Array, " column"]


# One time


def add_innovation(belief: Belief, dynamics: Dynamics) -> Belief:
    """Return the distribution of x_t from that of s_t, by adding the intercept and innovation."""
    covariance = small.plus_symmetric(belief.covariance, dynamics.covariance)
    return Belief(plus(belief.mean, dynamics.intercept), covariance)


def observe(belief: Belief, observation: Observation) -> tuple[Belief, Prediction]:
    """Condition the state on one scalar observation, and return its prediction too."""
    zeros: Vector = [0] * len(belief.mean)
    identity = small.identity(len(zeros))
    return _filter_one_value(belief, observation, Dynamics(zeros, identity, zeros, identity))


def filter_one_time(
    belief: Belief, observation: Observation, dynamics: Dynamics
) -> tuple[Belief, Prediction]:
    """Go from the distribution of s_t to that of s_(t+1), and predict each value of time t."""
    if not np.ndim(observation.precision):
        return _filter_one_value(belief, observation, dynamics)
    belief, found = small.scan(observe, add_innovation(belief, dynamics), observation)
    covariance = small.sandwich(dynamics.next_transition, belief.covariance)
    return Belief(apply(dynamics.next_transition, belief.mean), covariance), found


def _filter_one_value(
    belief: Belief, observation: Observation, dynamics: Dynamics
) -> tuple[Belief, Prediction]:
    """Add the innovation, observe one value and apply the transition, in one fused update."""
    loadings, value, precision = observation
    intercept, selection, variances, transition = dynamics
    mean, covariance = plus(belief.mean, intercept), belief.covariance
    # The innovations' share is found apart, which spares a large block one pass over its entries.
    of_innovations = list(map(times, variances, apply(small.transposed(selection), loadings)))
    of_state = [dot(loadings, column) for column in zip(*small.from_upper(covariance), strict=True)]
    covariances = plus(of_state, apply(selection, of_innovations))
    variance, error = dot(loadings, covariances), value - dot(loadings, mean)
    precision = precision / (1 + _MARGIN * precision * jnp.maximum(variance, 0))

    # The transition is applied before the correction, so that it need not wait for that division.
    gains, score = apply(transition, covariances), error * precision
    mean = plus(apply(transition, mean), [outer(gain, score) for gain in gains])
    covariance = small.sandwich(transition, small.plus_symmetric(covariance, dynamics.covariance))
    covariance = small.downdate(covariance, gains, precision)
    return Belief(mean, covariance), Prediction(error, precision, variance, covariances)


def for_each_series(
    system: System, update: Callable[[Carry, Point], Carry], carry: Carry, point: Point
) -> Carry:
    """Fold `update` over the series in `point`, which holds one time, from the last series."""
    if system.has_one_series:
        return update(carry, point)
    return small.scan(lambda own, one: (update(own, one), None), carry, point, reverse=True)[0]


# All times


def observations(system: System) -> Observation:
    """Return the observation equations of every time, with no precision above `FINEST`."""
    return Observation(system.loadings, system.values, jnp.minimum(system.precisions, FINEST))


def first_belief(system: System, mean: Array | None = None) -> Belief:
    """Return the prior of s_1, whose mean is zero or `mean`, of shape (n,) or (n, columns)."""
    root = system.initial_root
    rows = system.parts(jnp.sum(root[:, None] * root, axis=2))
    blocks = [system.parts(jnp.asarray(row), np.ndim(row) - 1) for row in rows]
    return Belief(system.parts(jnp.zeros(len(root)) if mean is None else mean), small.upper(blocks))


@one_kernel
def kalman_filter(
    system: System, belief: Belief, shock_means: Vector | None = None, unroll: int = 1
) -> tuple[Belief, Prediction]:
    """Filter from a prior of s_1, and return the distribution of s_(T+1) and every prediction.

    The system's columns are not read. Its values may have a further last axis, for columns of data
    that share one pass. The intercept then bears on the first column alone, and so do
    `shock_means`, which give the innovations a mean.
    """
    is_first: Entry = 1
    if system.values.ndim > system.precisions.ndim:
        is_first = cast(Entry, np.eye(system.values.shape[-1])[0])

    def forward(
        belief: Belief, point: tuple[Observation, Dynamics, Vector | None]
    ) -> tuple[Belief, Prediction]:
        observation, dynamics, means = point
        intercept = plus(dynamics.intercept, apply(dynamics.selection, means or []))
        dynamics = dynamics._replace(intercept=[outer(part, is_first) for part in intercept])
        return filter_one_time(belief, observation, dynamics)

    points = observations(system), system.dynamics, shock_means
    return small.scan(forward, belief, points, unroll=unroll)


def log_likelihood(system: System) -> Array:
    """Return the log density of the values of a system with no columns, less its terms in 2 pi."""
    return log_density(kalman_filter(system, first_belief(system))[1])


def whitened(system: System, table: Array) -> Array:
    """Return the standardised prediction errors of each column of a table, as the system's data."""
    start = first_belief(system, jnp.zeros((len(system.initial_root), table.shape[-1])))
    return kalman_filter(system.replace(values=table), start)[1].standardised_errors


def log_density(found: Prediction) -> Array:
    """Return the log density of prediction errors, less its terms in 2 pi."""
    precisions = jnp.asarray(found.precision)
    return jnp.sum(log(jnp.where(precisions > 0, precisions, 1)) - precisions * found.error**2) / 2


def log_marginal(system: System) -> Array:
    """Return the log density of the observed values, with states and coefficients integrated out.

    It is differentiable. The first state is integrated out as further columns, so its wide prior
    never enters the filter.
    """
    count, size, seen = len(system.column_sds), len(system.initial_root), system.precisions > 0
    data = jnp.concatenate([with_columns(system), jnp.zeros((*seen.shape, size))], axis=-1)
    start = jnp.hstack([jnp.zeros((size, 1 + count)), -system.initial_root])
    known = system.replace(values=data, initial_root=jnp.zeros((size, size)))
    _, found = kalman_filter(known, first_belief(known, start))
    # The square root of a gap's zero precision would have no derivative.
    roots = jnp.sqrt(jnp.where(seen, found.precision, 1))
    errors = (found.error * (seen * roots)[..., None]).reshape(seen.size, -1)
    pivots = jnp.diag(_regression_triangle(errors, jnp.zeros(count + size))) ** 2
    misfit = pivots[-1] - 1 + jnp.sum(jnp.log(pivots[:-1])) + jnp.sum(seen) * jnp.log(2 * jnp.pi)
    return jnp.sum(jnp.log(roots)) - misfit / 2


def moments(system: System, initial: Array) -> tuple[Array, Array]:
    """Return the mean and variance of loadings_t x_t for each value, given s_1 and no data."""
    zeros = jnp.zeros_like(system.values)
    blind = system.replace(values=zeros, precisions=zeros, initial_root=0 * system.initial_root)
    _, found = kalman_filter(blind, first_belief(blind, initial))
    return -jnp.asarray(found.error), jnp.asarray(found.variance)


def no_noise(system: System) -> Noise:
    """Return a `Noise` of zeros, whose draw is the posterior mean."""
    states, columns = len(system.initial_root), len(system.column_sds)
    return Noise(*map(jnp.zeros, (states, system.shock_sds.shape, system.values.shape, columns)))


def draw_from_noise(noise: Noise, system: System) -> Draw:
    """Return a posterior draw, which is the posterior mean plus a linear map of the noise."""
    length, count, sds = len(system.values), len(system.column_sds), system.shock_sds
    precisions = jnp.minimum(jnp.where(system.precisions > 0, system.precisions, 1), FINEST)
    initial = jnp.sum(system.initial_root * noise.initial, axis=1)
    # The simulated states are taken out of the data by giving the filter their means.
    rest = system.replace(values=system.values - noise.errors / jnp.sqrt(precisions))
    start = initial
    if count:
        rest = rest.replace(values=with_columns(rest))
        start = jnp.pad(initial[:, None], ((0, 0), (0, count)))
    simulated = small.to_parts(sds * noise.shocks, system.shock_shapes, 1)
    _, found = kalman_filter(rest, first_belief(system, start), simulated)
    weights = noise.coefficients
    if count:
        weights = regress(found.standardised_errors, weights)
        found = found._replace(error=jnp.sum(found.error * jnp.append(1, -weights), axis=-1))

    scores = _smooth(system, found)
    pairs = small.transposed(system.selection), scores
    of_shocks = small.at_each_time(lambda pair: apply(*pair), pairs, length)
    shocks = noise.shocks + sds * small.from_parts(of_shocks, system.shock_shapes, length)
    of_initial = jnp.sum(system.initial_root * system.joined(scores, length)[0][:, None], axis=0)
    initial = initial + jnp.sum(system.initial_root * of_initial, axis=1)
    states = integrate(system, initial, sds * shocks)
    return Draw(states, shocks, initial, system.column_sds * weights)


@one_kernel
def _smooth(system: System, found: Prediction) -> Vector:
    """Return the disturbance smoother's r_t: the log likelihood's gradient in the mean of x_t."""

    def add_value(score: Vector, point: tuple[Vector, Prediction]) -> Vector:
        loadings, here = point
        of_value = here.precision * (here.error - dot(here.covariances, score))
        return plus(score, [times(loading, of_value) for loading in loadings])

    def backward(
        score: Vector, point: tuple[tuple[Vector, Prediction], Matrix]
    ) -> tuple[Vector, Vector]:
        observed, transposed_transition = point
        score = for_each_series(system, add_value, score, observed)
        return apply(transposed_transition, score), score

    start: Vector = [jnp.zeros(shape) for shape in system.shapes]
    points = (system.loadings, found), small.transposed(system.transition)
    return small.scan(backward, start, points, reverse=True)[1]


# Constant coefficients


def with_columns(system: System) -> Float[Array, "time *series column"]:
    """Return the values, and beside them the columns, scaled for coefficients of variance 1."""
    return jnp.concatenate([system.values[..., None], system.columns * system.column_sds], axis=-1)


def regress(errors: Array, prior_means: Array) -> Array:
    """Return the posterior mean in a regression of the first column of `errors` on the others.

    The noise has variance 1, and so has each coefficient's normal prior.
    """
    if errors.shape[1] > _MANY_COLUMNS and errors.dtype == jnp.float64:
        gram = errors.T @ errors
        precision = gram[1:, 1:] + jnp.diag(1 + _RIDGE * jnp.diag(gram)[1:])
        return cho_solve(cho_factor(precision), gram[1:, 0] + prior_means)
    triangle = _regression_triangle(errors, prior_means)
    return solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])


def _regression_triangle(errors: Array, prior_means: Array) -> Array:
    """Return R from the QR factorisation of `regress`'s problem, with the response last."""
    # The prior's last row adds 1 to the misfit, which keeps the rank full.
    prior = jnp.eye(len(prior_means) + 1).at[:-1, -1].set(prior_means)
    return jnp.linalg.qr(jnp.vstack([jnp.roll(errors, -1, axis=1), prior]), mode="r")
