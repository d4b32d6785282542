"""The functions of the modules `sequential` and `autoregression`, in O(log T) depth.

They suit an accelerator. A path's differences of a given order are its innovations omega, and a
`Segment` sums up a stretch of time. Joining segments backward gives what later data say about every
state, and with it the distribution of each innovation given the state before. The forward pass is
then a running composition of affine maps. Given the same standard normals `noise`, each draw equals
the sequential one.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.filters import covariance, sequential
from dspjax.filters.autoregression import Series
from dspjax.filters.covariance import Belief, Covariance, independent
from dspjax.filters.information import Information, before_transition, integrate_innovation
from dspjax.filters.parallel_scan import running
from dspjax.filters.parallel_segments import Segment, compose, join
from dspjax.filters.path import PathDraw, PathProblem, Smoothed
from dspjax.filters.small import Entry, Matrix, Vector


@one_kernel
def path_from_noise(noise: Array, problem: PathProblem) -> PathDraw:
    """Return a draw, which is the posterior mean plus a linear map of order + T normals."""
    order, sds = problem.order, jnp.sqrt(problem.variances)
    if order == 0:
        return sequential.path_from_noise(noise, problem)  # It has no scan at this order.
    segments = _segments(problem.values, problem.precisions, _next(problem.variances), order)
    later = running(join, segments, reverse=True).information
    earlier, laws = integrate_innovation(later, problem.variances)
    at_start = jax.tree.map(lambda leaf: leaf[0], earlier)
    initial = sequential.draw_initial(noise[:order], at_start, problem.initial_variances)

    shocks, slopes = sequential.shocks_given_states(noise[order:], laws, sds)
    # The transition is an upper triangle of ones, and omega reaches every entry of the state.
    maps: Matrix = [
        [*((k >= i) - sds * slope for k, slope in enumerate(slopes)), sds * shocks]
        for i in range(order)
    ]
    columns = compose([[entry] for entry in initial], running(compose, maps))
    states = [jnp.asarray(entry) for (entry,) in columns]
    for slope, start, state in zip(slopes, initial, states, strict=True):
        shocks -= slope * jnp.append(start, state[:-1])
    return PathDraw(states[0], shocks, jnp.stack(initial))


@one_kernel
def log_marginal(problem: PathProblem) -> Array:
    """Return the log density of the observed values, with the path integrated out."""
    values, precisions = problem.values, problem.precisions
    if problem.order == 0:
        precisions = precisions / (1 + precisions * problem.variances)
        fit = -jnp.sum(precisions * values**2)
    else:
        segments = _segments_from_the_start(problem)
        segments = segments._replace(constant=jnp.zeros(len(values) + 2, values.dtype))
        fit = jnp.asarray(running(join, segments, reverse=True).constant)[0]
    return (fit + jnp.sum(log(jnp.where(precisions > 0, precisions / (2 * math.pi), 1)))) / 2


@one_kernel
def smooth(problem: PathProblem) -> Smoothed:
    """Run a two-filter smoother, in which what earlier data say meets what the rest say."""
    if problem.order == 0:
        return sequential.smooth(problem)
    segments = _segments_from_the_start(problem)
    earlier = jax.tree.map(lambda leaf: leaf[:-1], running(join, segments, inline=True))
    later = running(join, segments, reverse=True, inline=True).information
    predicted = Belief([row[-1] for row in earlier.mean], earlier.covariance)
    values, precisions = jnp.pad(problem.values, (1, 0)), jnp.pad(problem.precisions, (1, 0))
    filtered, errors, noise_shares = covariance.observe(predicted, values, precisions)
    filtered = jax.tree.map(lambda leaf: leaf[:-1], filtered)
    scores, informations = _meet(filtered, jax.tree.map(lambda leaf: leaf[2:], later))
    shrink = 1 + informations * (filtered.covariance.variances[-1] + problem.variances)
    return Smoothed(scores / shrink, informations / shrink, errors[1:], noise_shares[1:])


@one_kernel
def autoregression_from_noise(
    noise: Series, values: Series, precisions: Series, phi: Array, drift: Series, xi: Series
) -> Series:
    """Draw x_t = phi x_(t-1) + N(drift_t, 1 / xi_t) given noisy values of it, from the `noise`."""
    segments = Segment(
        mean=[[phi + jnp.zeros_like(values), _next(drift)]],
        covariance=Covariance([_next(1 / xi)], [[]]),
        information=Information([precisions], [[values]]),
    )
    (weights,), ((means,),) = running(join, segments, reverse=True).information
    variances = 1 / (weights + xi)
    offsets = variances * (weights * means + xi * drift) + jnp.sqrt(variances) * noise
    return recurrence(phi * xi * variances, offsets)


def recurrence(factors: Series, offsets: Series, *, inline: bool = False) -> Series:
    """Return x_t = factors_t x_(t-1) + offsets_t from x_0 = 0. `inline` is that of `running`."""
    maps: Matrix = [[factors, offsets]]
    return jnp.asarray(running(compose, maps, inline=inline)[0][1])


def _segments(values: Array, precisions: Array, variances: Array, order: int) -> Segment:
    """Return segments that observe the level, and then add an innovation of these variances."""
    zero, one = jnp.zeros_like(values), jnp.ones_like(values)
    zeros = [zero] * (order - 1)
    unseen: Matrix = [[zero] * (order - i) for i in range(1, order)]
    return Segment(
        mean=[[*[zero] * i, *[one] * (order - i), zero] for i in range(order)],
        covariance=Covariance([variances, *zeros], [[one] * (order - 1 - i) for i in range(order)]),
        information=Information([precisions, *zeros], [[*zeros, values], *unseen]),
    )


def _segments_from_the_start(problem: PathProblem) -> Segment:
    """Return a segment for each time, after two that make the initial state and move it on."""
    values, precisions = jnp.pad(problem.values, (2, 0)), jnp.pad(problem.precisions, (2, 0))
    segments = _segments(values, precisions, jnp.pad(problem.variances, 1), problem.order)
    start = jax.tree.map(lambda leaf: jnp.zeros((), leaf.dtype), segments)
    start = start._replace(covariance=independent(list(problem.initial_variances)))
    is_start = jnp.arange(len(values)) == 0
    return jax.tree.map(lambda first, rest: jnp.where(is_start, first, rest), start, segments)


def _meet(belief: Belief, future: Information) -> tuple[Entry, Entry]:
    """Combine the filtered previous state with what the data from the present on say.

    Of the previous state's independent coordinates c_i, all but the last are integrated out. That
    leaves a log likelihood of score u - information u^2 / 2 for u = c_last + omega (Gerlach, Carter
    and Kohn, 2000). Return the score and the information.
    """
    order, columns = len(belief.mean), [[1.0, *rest] for rest in belief.covariance.columns]
    weights = list(future.weights)
    rows: Matrix = []
    for i, row in enumerate(before_transition(future)):
        loadings = [
            sum(row[k] * column[k - j] for k in range(max(i, j), order))
            for j, column in enumerate(columns)
        ]
        rows.append([*loadings, row[-1] - sum(row[k] * belief.mean[k] for k in range(i, order))])
    for variance in belief.covariance.variances[:-1]:
        known: Vector = [0.0] * (len(rows[0]) - 1)
        for i in reversed(range(order)):
            lead, *rest = rows[i]
            rows[i] = [a - lead * b for a, b in zip(rest, known, strict=True)]
            shrink = 1 + variance * weights[i] * lead * lead
            weights[i] = weights[i] / shrink
            gain = variance * weights[i] * lead
            known = [b + gain * a for a, b in zip(rows[i], known, strict=True)]
            variance = variance / shrink
    pairs = list(zip(weights, rows, strict=True))
    score = sum(weight * lead * value for weight, (lead, value) in pairs)
    return score, sum(weight * lead * lead for weight, (lead, _) in pairs)


def _next(series: Array) -> Array:
    """Return each entry's successor. Nothing is observed after the last, so any value will do."""
    return jnp.roll(series, -1, axis=0)
