"""Draws and marginal likelihoods for one path, and for an autoregression, in O(log T) depth.

Joining segments backward gives what later data say about every state, and with it the law of each
innovation given the state before. The forward pass is then a running composition of affine maps.
Each draw is the same function of its noise as the sequential one.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.statespace import covariance, sequential
from dspjax.statespace.autoregression import Series
from dspjax.statespace.covariance import Belief, Spread, independent
from dspjax.statespace.information import Information, before_summing, step_back
from dspjax.statespace.parallel_scan import running
from dspjax.statespace.parallel_segments import Segment, compose, join
from dspjax.statespace.path import Evidence, PathDraw, PathProblem


@one_kernel
def path_from_noise(noise: Array, problem: PathProblem) -> PathDraw:
    """The posterior mean plus a linear map of T + order standard normals."""
    order, sds = problem.order, jnp.sqrt(problem.variances)
    if order == 0:
        return sequential.path_from_noise(noise, problem)  # which has no scan at this order
    steps = _steps(problem.values, problem.precisions, _next(problem.variances), order)
    later = running(join, steps, reverse=True).information
    earlier, laws = step_back(later, problem.variances)
    at_start = jax.tree.map(lambda leaf: leaf[0], earlier)
    initial = sequential.draw_initial(noise[:order], at_start, problem.initial_variances)

    free_shocks = sds * laws.offset + jnp.sqrt(laws.keep) * noise[order:]
    slopes = [sds * slope for slope in laws.slopes]
    # omega reaches every entry of the state.
    maps = [
        [*((k >= i) - sds * slope for k, slope in enumerate(slopes)), sds * free_shocks]
        for i in range(order)
    ]
    states = [state for (state,) in compose([[x] for x in initial], running(compose, maps))]
    shocks = free_shocks
    for slope, start, state in zip(slopes, initial, states, strict=True):
        shocks -= slope * jnp.append(start, state[:-1])
    return PathDraw(states[0], shocks, jnp.stack(initial))


@one_kernel
def log_marginal(problem: PathProblem) -> Array:
    """The log density of the observed values, with the path integrated out. Differentiable."""
    values, precisions, order = problem.values, problem.precisions, problem.order
    if order == 0:
        precisions = precisions / (1 + precisions * problem.variances)
        height = -jnp.sum(precisions * values**2)
    else:
        steps = _from_the_start(problem)._replace(height=jnp.zeros(len(values) + 2, values.dtype))
        height = running(join, steps, reverse=True).height[0]  # type: ignore[index]
    return (height + jnp.sum(log(jnp.where(precisions > 0, precisions / (2 * math.pi), 1)))) / 2


@one_kernel
def evidence(problem: PathProblem) -> Evidence:
    """At every time at once, what the earlier data say meets what the rest say."""
    if problem.order == 0:
        return sequential.evidence(problem)
    steps = _from_the_start(problem)
    earlier = jax.tree.map(lambda leaf: leaf[:-1], running(join, steps, inline=True))
    later = running(join, steps, reverse=True, inline=True).information
    predicted = Belief([row[-1] for row in earlier.mean], earlier.spread)
    seen = jnp.pad(problem.values, (1, 0)), jnp.pad(problem.precisions, (1, 0))
    filtered, keeps, surprises = covariance.observe(predicted, *seen)
    weights, pulls, spreads = _meet(
        jax.tree.map(lambda leaf: leaf[:-1], filtered),
        jax.tree.map(lambda leaf: leaf[2:], later),
        problem.order,
    )
    shrink = 1 + weights * (spreads + problem.variances)
    return Evidence(pulls / shrink, weights / shrink, surprises[1:], keeps[1:])


@one_kernel
def autoregression_from_noise(
    noise: Series, values: Series, precisions: Series, phi: Array, drift: Series, xi: Series
) -> Series:
    """x_t = phi x_(t-1) + N(drift_t, 1 / xi_t): its posterior mean plus a linear map of `noise`."""
    steps = Segment(
        mean=[[phi + jnp.zeros_like(values), _next(drift)]],
        spread=Spread([_next(1 / xi)], [[]]),
        information=Information([precisions], [[values]]),
    )
    (weights,), ((means,),) = running(join, steps, reverse=True).information
    variances = 1 / (weights + xi)
    offsets = variances * (weights * means + xi * drift) + jnp.sqrt(variances) * noise
    return running(compose, [[phi * xi * variances, offsets]])[0][1]


def _steps(values: Array, precisions: Array, variances: Array, order: int) -> Segment:
    """Segments that observe the level, and then move on by an innovation of this variance."""
    zero, one = jnp.zeros_like(values), jnp.ones_like(values)
    rest = [zero] * (order - 1)
    return Segment(
        mean=[[zero] * i + [one] * (order - i) + [zero] for i in range(order)],
        spread=Spread([variances, *rest], [[one] * (order - 1 - i) for i in range(order)]),
        information=Information(
            [precisions, *rest], [[*rest, values], *(rest[i:] for i in range(order - 1))]
        ),
    )


def _from_the_start(problem: PathProblem) -> Segment:
    """Two segments come first: one makes the initial state from nothing, and one moves it on."""
    values, precisions = jnp.pad(problem.values, (2, 0)), jnp.pad(problem.precisions, (2, 0))
    steps = _steps(values, precisions, jnp.pad(problem.variances, 1), problem.order)
    start = jax.tree.map(lambda leaf: jnp.zeros((), leaf.dtype), steps)
    start = start._replace(spread=independent(list(problem.initial_variances)))
    is_start = jnp.arange(len(values)) == 0
    return jax.tree.map(lambda first, rest: jnp.where(is_start, first, rest), start, steps)


def _meet(belief: Belief, future: Information, order: int) -> tuple[Any, Any, Any]:
    """Integrate out all of the previous state but the part u ~ N(0, spread) that adds to omega.

    That leaves a likelihood exp(pull x - weight x^2 / 2) for x = u + omega (Gerlach, Carter and
    Kohn, 2000). Returns weight, pull and spread.
    """
    columns = [[1.0, *rest] for rest in belief.spread.columns]
    weights, rows = list(future.weights), []
    for i, row in enumerate(before_summing(future)):
        loadings = [
            sum(row[k] * column[k - j] for k in range(max(i, j), order))
            for j, column in enumerate(columns)
        ]
        rows.append([*loadings, row[-1] - sum(row[k] * belief.mean[k] for k in range(i, order))])
    for variance in belief.spread.variances[:-1]:
        known: list[Any] = [0.0] * (len(rows[0]) - 1)
        for i in reversed(range(order)):
            lead, *rest = rows[i]
            rows[i] = [mine - lead * theirs for mine, theirs in zip(rest, known, strict=True)]
            weights[i] = weights[i] / (shrink := 1 + variance * weights[i] * lead * lead)
            gain = variance * weights[i] * lead
            known = [theirs + gain * mine for mine, theirs in zip(rows[i], known, strict=True)]
            variance = variance / shrink
    pairs = list(zip(weights, rows, strict=True))
    weight = sum(d * lead * lead for d, (lead, _) in pairs)
    return weight, sum(d * lead * value for d, (lead, value) in pairs), belief.spread.variances[-1]


def _next(series: Array) -> Array:
    """Each entry's successor. Nothing is observed after the last, so any value will do there."""
    return jnp.roll(series, -1, axis=0)
