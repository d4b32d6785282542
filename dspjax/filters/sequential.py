"""The posterior draw, marginal likelihood and smoother of one path, in O(T), by scans over time.

A path is observed with normal noise at T times, and its differences of a given order are
independent innovations omega_t ~ N(0, v_t). Its state x_t holds the level and its lower
differences. A "shock" is omega_t / sd_t, where sd_t = sqrt(v_t). The module `path` defines the
model and the results' fields.

For a draw, a backward information filter gives the distribution of each innovation given the state
before it, and a forward pass draws them in turn. The likelihood and the smoother use the Kalman
filter of the module `covariance`.
"""

import math

import jax.numpy as jnp
from jax import Array

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.filters import covariance
from dspjax.filters.covariance import Belief, Rotation
from dspjax.filters.information import (
    Information,
    InnovationLaw,
    integrate_innovation,
    no_information,
    observe,
    state_from_noise,
)
from dspjax.filters.path import PathDraw, PathProblem, Smoothed, advance
from dspjax.filters.small import Matrix, Vector, from_upper, upper
from dspjax.scans import scan

Pair = tuple[Array, Array]
Point = tuple[Array, Array, Array]
Filtered = tuple[Array, Array, list[Rotation]]
Derivatives = tuple[Vector, Matrix]


@one_kernel
def path_from_noise(noise: Array, problem: PathProblem) -> PathDraw:
    """Return a posterior draw of the path, as its mean plus a linear map of `noise`.

    `noise` holds standard normals (order + T,), of which the first `order` draw the initial state.
    """
    order, sds = problem.order, jnp.sqrt(problem.variances)
    if order == 0:
        ratios = 1 / (1 + problem.variances * problem.precisions)
        shocks = sds * ratios * problem.precisions * problem.values + jnp.sqrt(ratios) * noise
        return PathDraw(sds * shocks, shocks, noise[:0])

    def backward(information: Information, point: Point) -> tuple[Information, InnovationLaw]:
        value, precision, variance = point
        return integrate_innovation(observe(information, value, precision), variance)

    points: Point = problem.values, problem.precisions, problem.variances
    information, laws = scan(backward, no_information(order, sds[0]), points, reverse=True)
    initial = draw_initial(noise[:order], information, problem.initial_variances)

    def forward(
        state: list[Array], point: tuple[Array, Array, list[Array]]
    ) -> tuple[list[Array], Pair]:
        sd, shock, slopes = point
        for slope, entry in zip(slopes, state, strict=True):
            shock -= slope * entry
        state = advance(state, sd * shock, order)
        return state, (state[0], shock)

    at_zero, slopes = shocks_given_states(noise[order:], laws, sds)
    levels, shocks = scan(forward, initial, (sds, at_zero, slopes))[1]
    return PathDraw(levels, shocks, jnp.stack(initial))


def draw_initial(noise: Array, information: Information, variances: Array) -> list[Array]:
    """Draw the state before the first time, from the standard normals `noise` (order,).

    `information` is the state's likelihood under all the data, and its prior is N(0, `variances`).
    """
    for entry, variance in enumerate(variances):
        information = observe(information, 0.0, 1 / variance, entry)
    return state_from_noise(noise, information)


def shocks_given_states(noise: Array, laws: InnovationLaw, sds: Array) -> tuple[Array, list[Array]]:
    """Draw each shock as a function a_t - b_t . x_(t-1) of the state before it, and return a and b.

    `noise` holds T standard normals. a has the shape (T,), and b is a list of `order` such arrays.
    """
    at_zero = sds * laws.offset + jnp.sqrt(laws.variance_ratio) * noise
    return at_zero, [sds * slope for slope in laws.slopes]


def log_marginal(problem: PathProblem) -> Array:
    """Return the log density of the observed values, with the path integrated out."""
    return filter_path(problem)[0]


@one_kernel
def filter_path(problem: PathProblem) -> Pair:
    """Return the log marginal likelihood, and each innovation's share (T,) in the state's variance.

    The share is v_t / (v_t + D), where D is the filtered variance of the state's last entry given
    its other entries, just before the innovation is added. It is near 1 where v_t is large, which
    is where `moves.persistence` prefers to hold the log variance fixed.
    """

    def forward(belief: Belief, point: Point) -> tuple[Belief, Point]:
        value, precision, variance = point
        before = belief.covariance.variances[-1]
        belief, _ = covariance.predict(belief, variance, problem.order)
        belief, error, noise_share = covariance.observe(belief, value, precision)
        return belief, (noise_share, error, before)

    points: Point = problem.values, problem.precisions, problem.variances
    noise_shares, errors, befores = scan(forward, covariance.initial_belief(problem), points)[1]
    shares = problem.variances / (problem.variances + befores)
    return log_density(problem.precisions, errors, noise_shares), shares


def log_density(precisions: Array, errors: Array, noise_shares: Array) -> Array:
    """Return the log marginal likelihood, from a filter's prediction errors, of shape (T,).

    `noise_shares` is the observation variance, 1 / `precisions`, over the variance of each error.
    A time whose precision is 0 is missing, and adds nothing.
    """
    constants = log(jnp.where(precisions > 0, precisions * noise_shares / (2 * math.pi), 1))
    return jnp.sum(constants - precisions * noise_shares * errors**2) / 2


@one_kernel
def smooth(problem: PathProblem) -> Smoothed:
    """Return the r_t and N_t of the disturbance smoother (Koopman, 1993), and the filter's errors.

    It works in the independent coordinates c of the state x = mean + L c, whose covariance the
    filter keeps as L D L'.
    """
    order = problem.order
    if order == 0:
        noise_shares = 1 / (1 + problem.precisions * problem.variances)
        informations = problem.precisions * noise_shares
        return Smoothed(informations * problem.values, informations, problem.values, noise_shares)

    def forward(belief: Belief, point: Point) -> tuple[Belief, Filtered]:
        value, precision, variance = point
        belief, rotations = covariance.predict(belief, variance, order)
        belief, error, noise_share = covariance.observe(belief, value, precision)
        return belief, (error, noise_share, rotations)

    # `later` holds the gradient of the later data's log likelihood in the mean of c, and the upper
    # triangle of minus its Hessian.
    def backward(later: Derivatives, point: tuple[Array, Filtered]) -> tuple[Derivatives, Vector]:
        (gradient, triangle), (precision, (error, share, rotations)) = later, point
        gradient = [share * (gradient[0] + precision * error), *gradient[1:]]
        matrix = from_upper(triangle)
        matrix[0] = [share * entry for entry in matrix[0]]
        for row in matrix:
            row[0] = share * row[0]
        matrix[0][0] += share * precision
        for i, rotation in enumerate(reversed(rotations)):
            gradient = rotation.undo(gradient, i)
            columns = zip(*(rotation.undo(row, i) for row in matrix), strict=True)
            matrix = [rotation.undo(list(column), i) for column in columns]
        return (gradient, upper(matrix)), [gradient[-1], matrix[-1][-1]]

    points: Point = problem.values, problem.precisions, problem.variances
    filtered = scan(forward, covariance.initial_belief(problem), points)[1]
    errors, noise_shares, _ = filtered
    zeros: Vector = [jnp.zeros_like(errors[0])] * order
    nothing = zeros, upper([zeros] * order)
    _, found = scan(backward, nothing, (problem.precisions, filtered), reverse=True)
    scores, informations = map(jnp.asarray, found)
    return Smoothed(scores, informations, errors, noise_shares)
