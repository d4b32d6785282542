"""Metropolis updates of one variance at a time, each judged by the whole likelihood in O(1).

This is the method of Gerlach, Carter and Kohn (2000). A site is one time t, and x_t is the state
there. A backward pass sums up what the data after time t say as a few further observations of x_t.
A forward pass then filters, and judges each time's proposals against those observations and y_t. A
change d in the variance along one direction changes the log likelihood by (d b^2 / (1 + d a) -
log(1 + d a)) / 2, and one elimination gives all a and b.

A quadratic form in (x, -1) is held as its upper triangle, less the last row, which is a constant.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.filters import kalman, small
from dspjax.filters.kalman import Belief
from dspjax.filters.small import Matrix, Vector, dot, times
from dspjax.filters.system import Dynamics, Observation, System
from dspjax.filters.windows import Window

_UNROLL = 4
"""An accelerator takes so many times in one iteration, as these scans have no parallel form."""


class Offer(NamedTuple):
    """A proposed change in one variance at each time, and the condition for accepting it."""

    change: Array
    threshold: Array
    """The log likelihood ratio that the change must exceed."""
    threshold_if_moved: Array
    """The threshold that applies if the same offer was accepted at the time before."""


@one_kernel
def accept_offers(system: System, offers: list[Offer], entries: tuple[int, ...]) -> list[Array]:
    """Return for each offer whether it is accepted at each time, given all earlier verdicts.

    The offers add to the variances of the innovations whose indices are `entries`. With one series
    there may be one more offer, which multiplies the noise's variance by 1 + change. The system
    must hold its state as scalars, as `stack(..., scalars=True)` makes it.
    """
    has_noise_offer = len(offers) > len(entries)
    if has_noise_offer and not system.has_one_series:
        raise ValueError("Only the noise of a single series can be offered a change.")

    def forward(
        carry: tuple[Belief, list[Array]], point: tuple[Observation, Dynamics, Matrix, list[Offer]]
    ) -> tuple[tuple[Belief, list[Array]], list[Array]]:
        (belief, moved), (observation, dynamics, rows, offered) = carry, point
        belief = kalman.add_innovation(belief, dynamics)
        if system.has_one_series:
            root = jnp.sqrt(observation.precision)
            rows = [[times(root, x) for x in (*observation.loadings, observation.value)], *rows]
        # Each offer adds variance to the rows along one direction.
        columns = small.transposed(dynamics.selection)
        directions = [small.apply(rows, columns[k]) for k in entries]
        if has_noise_offer:
            directions.append(small.identity(len(rows))[0])
        taken, changes = _judge(offered, moved, _negated_gram(belief, rows, directions))

        if has_noise_offer:
            observation = observation._replace(precision=observation.precision / (1 + changes[-1]))
        by_entry = dict(zip(entries, changes, strict=False))
        added: Vector = [by_entry.get(k, 0) for k in range(len(columns))]
        dynamics = dynamics._replace(intercept=[0] * len(belief.mean), variances=added)
        return (kalman.filter_one_time(belief, observation, dynamics)[0], taken), taken

    first = kalman.first_belief(system, system.start if isinstance(system, Window) else None)
    later = _as_rows(_later_misfits(system))
    points = kalman.observations(system), system.dynamics, later, offers
    start = first, [jnp.zeros((), bool)] * len(offers)
    return small.scan(forward, start, points, unroll=_UNROLL)[1]


def _negated_gram(belief: Belief, rows: Matrix, directions: Matrix) -> Matrix:
    """Return -U' F^-1 U, where U has the directions and then the prediction errors as columns.

    Each row (loadings, value) observes the state with a noise of variance 1, and F is the
    covariance of their prediction errors.
    """
    errors = [row[-1] - dot(row, belief.mean) for row in rows]
    sides = small.transposed([*directions, errors])
    covariance = small.sandwich([row[:-1] for row in rows], belief.covariance)
    covariance = small.plus_symmetric(covariance, small.upper(small.identity(len(rows))))
    gram = [left + right for left, right in zip(covariance, sides, strict=True)]
    gram += [[0] * i for i in range(len(directions) + 1, 0, -1)]
    for _ in rows:
        gram = small.eliminate(gram, 1 / gram[0][0])
    return gram


def _judge(offers: list[Offer], moved: list[Array], gram: Matrix) -> tuple[list[Array], Vector]:
    """Return whether each of one time's offers is accepted, and the change that is made."""
    taken: list[Array] = []
    changes: Vector = []
    for offer, after_a_move in zip(offers, moved, strict=True):
        growth = 1 - offer.change * gram[0][0]
        threshold = jnp.where(after_a_move, offer.threshold_if_moved, offer.threshold)
        gain = offer.change / growth
        taken.append(gain * gram[0][-1] ** 2 - jnp.log(growth) > 2 * threshold)
        changes.append(jnp.where(taken[-1], offer.change, 0))
        gram = small.eliminate(gram, jnp.where(taken[-1], -gain, 0))
    return taken, changes


def _later_misfits(system: System) -> Matrix:
    """Return for each t the quadratic form in (x_t, -1) that the data after t add to -2 log lik.

    With several series it includes the data at t, so that no later work grows with their number.
    """
    # This is the transpose of the map from (x_(t-1), -1) to (x_t less its innovation, -1).
    back: Matrix = [[*row, 0] for row in small.transposed(system.transition)]
    back.append([*(-entry for entry in system.intercept), 1])

    def backward(
        later: Matrix, point: tuple[Observation, Dynamics, Matrix]
    ) -> tuple[Matrix, Matrix]:
        observation, dynamics, back = point
        form = from_now = kalman.for_each_series(system, _with_square, later, observation)
        columns = small.transposed(dynamics.selection)
        for column, variance in zip(columns, dynamics.variances, strict=True):
            slopes = small.apply(small.transposed(small.from_upper(form)), column)
            form = small.downdate(form, slopes, variance / (1 + variance * dot(column, slopes)))
        earlier = small.sandwich(back, [*form, [0]])[:-1]
        return earlier, later if system.has_one_series else from_now

    last: Matrix = [[jnp.zeros(())] * size for size in range(len(back), 1, -1)]
    if isinstance(system, Window):
        for end in system.end:
            # The first time of a window's transition holds the one that leads out of it.
            loadings = small.apply(small.first_time(back[:-1]), end.loadings)
            last = _with_square(last, end._replace(loadings=loadings))
    points = kalman.observations(system), system.dynamics, back
    return small.scan(backward, last, points, reverse=True, unroll=_UNROLL)[1]


def _with_square(form: Matrix, observation: Observation) -> Matrix:
    """Add precision * (loadings . x - value)^2 to a quadratic form."""
    row = [*observation.loadings, observation.value]
    return small.downdate(form, row, -observation.precision)


def _as_rows(form: Matrix) -> Matrix:
    """Return rows (loadings, value) whose squares add up to a quadratic form, by Cholesky's method.

    A pivot of the size of rounding error gives a row of zeros.
    """
    rest, limits = form, jnp.finfo(jnp.result_type(form[0][0]))
    rows: Matrix = []
    for i, (diagonal, *_) in enumerate(form):
        is_real = rest[0][0] > 100 * limits.eps * diagonal + limits.tiny**0.5
        scale = jnp.where(is_real, lax.rsqrt(jnp.where(is_real, rest[0][0], 1)), 0)
        rows.append([*[0] * i, *(x * scale for x in rest[0])])
        rest = small.eliminate(rest, scale**2)
    return rows
