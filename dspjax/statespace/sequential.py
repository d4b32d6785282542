"""Draws and marginal likelihoods for one path, in O(T), by scans over time.

A backward information filter gives the law of each innovation given the state before it, and a
forward pass draws them in turn.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.scans import scan
from dspjax.statespace import covariance
from dspjax.statespace.covariance import Belief
from dspjax.statespace.information import (
    Information,
    InnovationLaw,
    no_information,
    observe,
    step_back,
)
from dspjax.statespace.path import Evidence, PathDraw, PathProblem, advance

Point = tuple[Array, Array, Array]
Step = tuple[Array, Array, list[Array]]


@one_kernel
def path_from_noise(noise: Array, problem: PathProblem) -> PathDraw:
    """The posterior mean plus a linear map of T + order standard normals."""
    order, sds = problem.order, jnp.sqrt(problem.variances)
    if order == 0:
        keep = 1 / (1 + problem.variances * problem.precisions)
        shocks = sds * keep * problem.precisions * problem.values + jnp.sqrt(keep) * noise
        return PathDraw(sds * shocks, shocks, noise[:0])

    def backward(information: Information, point: Point) -> tuple[Information, InnovationLaw]:
        value, precision, variance = point
        return step_back(observe(information, value, precision), variance)

    points: Point = problem.values, problem.precisions, problem.variances
    information, laws = scan(backward, no_information(order, sds[0]), points, reverse=True)
    initial = draw_initial(noise[:order], information, problem.initial_variances)

    def forward(state: list[Array], step: Step) -> tuple[list[Array], tuple[Array, Array]]:
        sd, shock, slopes = step
        for slope, entry in zip(slopes, state, strict=True):
            shock -= slope * entry
        state = advance(state, sd * shock, order)
        return state, (state[0], shock)

    free_shocks = sds * laws.offset + jnp.sqrt(laws.keep) * noise[order:]
    slopes = [sds * slope for slope in laws.slopes]
    levels, shocks = scan(forward, initial, (sds, free_shocks, slopes))[1]
    return PathDraw(levels, shocks, jnp.stack(initial))


def log_marginal(problem: PathProblem) -> Array:
    """The log density of the observed values, with the path integrated out. Differentiable."""
    return filter_path(problem)[0]


@one_kernel
def filter_path(problem: PathProblem) -> tuple[Array, Array]:
    """The log marginal, and each innovation's share in the variance of the entry it adds to."""

    def forward(belief: Belief, point: Point) -> tuple[Belief, Point]:
        value, precision, variance = point
        before = belief.spread.variances[-1]
        belief = covariance.predict(belief, variance, problem.order)
        belief, keep, surprise = covariance.observe(belief, value, precision)
        return belief, (keep, surprise, before)

    points: Point = problem.values, problem.precisions, problem.variances
    keeps, surprises, befores = scan(forward, covariance.initial_belief(problem), points)[1]
    shares = problem.variances / (problem.variances + befores)
    return log_density(problem.precisions, surprises, keeps), shares


@one_kernel
def evidence(problem: PathProblem) -> Evidence:
    """A disturbance smoother (Koopman, 1993), in the coordinates c_i of `covariance`."""
    order = problem.order
    if order == 0:
        keeps = 1 / (1 + problem.precisions * problem.variances)
        weights = problem.precisions * keeps
        return Evidence(weights * problem.values, weights, problem.values, keeps)

    def forward(belief: Belief, point: Point) -> tuple[Belief, tuple]:
        value, precision, variance = point
        spread, rotations = covariance.widen(belief.spread, variance, order)
        belief = Belief(advance(belief.mean, 0.0, order), spread)
        belief, keep, surprise = covariance.observe(belief, value, precision)
        return belief, (surprise, keep, rotations)

    # It carries the log marginal's slopes in the means of the c_i, and a triangle of its curvature.
    def backward(later: tuple[list, dict], point: tuple) -> tuple[tuple, tuple[Array, Array]]:
        precision, surprise, keep, rotations = point
        pulls = list(later[0])
        weights = [[later[1][min(i, j), max(i, j)] for j in range(order)] for i in range(order)]
        pulls[0] = keep * (pulls[0] + precision * surprise)
        weights[0] = [keep * weight for weight in weights[0]]
        for row in weights:
            row[0] = keep * row[0]
        weights[0][0] += keep * precision
        for i, rotation in enumerate(reversed(rotations)):
            pulls = rotation.undo(pulls, i)
            columns = zip(*(rotation.undo(row, i) for row in weights), strict=True)
            weights = [rotation.undo(list(column), i) for column in columns]
        return (pulls, {(i, j): weights[i][j] for i, j in later[1]}), (pulls[-1], weights[-1][-1])

    points: Point = problem.values, problem.precisions, problem.variances
    surprises, keeps, rotations = scan(forward, covariance.initial_belief(problem), points)[1]
    zero = jnp.zeros_like(keeps[0])
    nothing = [zero] * order, {(i, j): zero for j in range(order) for i in range(j + 1)}
    filtered = problem.precisions, surprises, keeps, rotations
    return Evidence(*scan(backward, nothing, filtered, reverse=True)[1], surprises, keeps)


def log_density(precisions: Array, surprises: Array, keeps: Array) -> Array:
    """The log marginal, from what a filter found."""
    heights = log(jnp.where(precisions > 0, precisions * keeps / (2 * math.pi), 1))
    return jnp.sum(heights - precisions * keeps * surprises**2) / 2


def draw_initial(noise: Array, information: Information, variances: Array) -> list[Array]:
    for entry, variance in enumerate(variances):
        information = observe(information, 0.0, 1 / variance, entry)
    state: list[Array] = []
    for draw, weight, row in reversed(list(zip(noise, *information, strict=True))):
        known = sum(u * x for u, x in zip(row, state, strict=False))
        state.insert(0, row[-1] - known + draw * lax.rsqrt(weight))
    return state
