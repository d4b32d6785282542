"""The functions of the modules `sequential` and `autoregression`, in O(log T) depth.

They suit an accelerator. A path's differences of a given order are its innovations omega, and a
`Segment` sums up a stretch of time. Joining segments forward gives the Kalman filter's predictions.
Joining them backward gives what later data say about every state, and with it the distribution of
each innovation given the state before. A draw is then a running composition of affine maps. Given
the same standard normals `noise`, each draw equals the sequential one.

A path of order 0 has no memory, so the sequential functions need no scan for it, and serve here.
"""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.compilation import one_kernel
from dspjax.filters import covariance, sequential
from dspjax.filters.autoregression import Series
from dspjax.filters.covariance import Belief, Covariance
from dspjax.filters.information import Information, integrate_innovation, no_information
from dspjax.filters.parallel_scan import running
from dspjax.filters.parallel_segments import Segment, compose, condition, join
from dspjax.filters.path import PathDraw, PathProblem, Smoothed
from dspjax.filters.small import Matrix, Tree, first_time


@one_kernel
def path_from_noise(noise: Array, problem: PathProblem) -> PathDraw:
    """Return a draw, which is the posterior mean plus a linear map of order + T normals."""
    order, sds = problem.order, jnp.sqrt(problem.variances)
    if order == 0:
        return sequential.path_from_noise(noise, problem)
    earlier, laws = integrate_innovation(_information(problem), problem.variances)
    # With fewer observed values than the order, a weight of zero would lead to 0 / 0.
    nothing = no_information(order, sds[0])
    at_start = jax.tree.map(lambda leaf, least: leaf[0] + least, earlier, nothing)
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
    if problem.order == 0:
        *_, errors, shares = sequential.smooth(problem)
    else:
        _, errors, shares = covariance.observe(
            _predictions(problem), problem.values, problem.precisions
        )
    return sequential.log_density(problem.precisions, errors, shares)


@one_kernel
def smooth(problem: PathProblem) -> Smoothed:
    """Run a two-filter smoother, in which what earlier data say meets what the rest say.

    If omega_t had the prior mean u, every entry of x_t would move by u. The score and the
    information are the derivatives of the log likelihood in u.
    """
    if problem.order == 0:
        return sequential.smooth(problem)
    predicted, zero = _predictions(problem, inline=True), jnp.zeros_like(problem.values)
    filtered, errors, shares = covariance.observe(predicted, problem.values, problem.precisions)
    # The variance along u is left out at first, since a large one would cancel in `condition`.
    before = _previous(covariance.initial_belief(problem), filtered)
    along_u = before.covariance.variances[-1]
    (means, spread), _ = covariance.predict(before, -along_u, problem.order)
    from_u = Segment([[1, mean] for mean in means], spread, Information([zero], [[zero]]))
    (weights,), ((best_u,),) = condition(from_u, _information(problem, inline=True)).information
    informations = weights / (1 + weights * (along_u + problem.variances))
    return Smoothed(informations * best_u, informations, errors, shares)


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


def _predictions(problem: PathProblem, inline: bool = False) -> Belief:
    """Return the distribution of each x_t given the data before t."""
    # A first segment leads from a state of zero to the prior of x_1. What it observes of that known
    # state does not matter.
    start, segments = covariance.initial_belief(problem), _segments(problem)
    (_, prior), _ = covariance.predict(start, problem.variances[0], problem.order)
    first = first_time(segments)._replace(covariance=prior)
    before = running(join, _previous(first, segments), inline=inline)
    return Belief([jnp.asarray(row[-1]) for row in before.mean], before.covariance)


def _information(problem: PathProblem, inline: bool = False) -> Information:
    """Return what the data from t on say about each x_t."""
    return running(join, _segments(problem), reverse=True, inline=inline).information


def _segments(problem: PathProblem) -> Segment:
    """Return a segment for each time t, which observes the level and then moves on to x_(t+1)."""
    order, zero, one = problem.order, jnp.zeros_like(problem.values), jnp.ones_like(problem.values)
    zeros = [zero] * (order - 1)
    unseen: Matrix = [[zero] * (order - i) for i in range(1, order)]
    columns: Matrix = [[one] * (order - 1 - i) for i in range(order)]
    return Segment(
        mean=[[*[zero] * i, *[one] * (order - i), zero] for i in range(order)],
        covariance=Covariance([_next(problem.variances), *zeros], columns),
        information=Information([problem.precisions, *zeros], [[*zeros, problem.values], *unseen]),
    )


def _previous(first: Tree, tree: Tree) -> Tree:
    """Return each leaf one time earlier, which at the first time is the leaf of `first`."""
    return jax.tree.map(lambda one, rest: jnp.append(one, rest[:-1]), first, tree)


def _next(series: Array) -> Array:
    """Return each entry's successor. Nothing is observed after the last, so any value will do."""
    return jnp.roll(series, -1, axis=0)
