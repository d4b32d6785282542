"""Offers to change single variances, each judged by the whole likelihood in O(1).

At each time, what later data say is a few further observations of the state (Gerlach, Carter and
Kohn, 2000). Against them and y_t, a change d in the variance along one direction changes the log
likelihood by (d b^2 / (1 + d a) - log(1 + d a)) / 2, and one elimination gives every a and b.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.statespace import joint, small
from dspjax.statespace.joint import Belief, Point
from dspjax.statespace.small import Matrix, dot, times
from dspjax.statespace.system import System
from dspjax.statespace.windows import Window


class Offer(NamedTuple):
    """At each time, a change of variance, and the log likelihood ratio that it must exceed."""

    change: Array
    threshold: Array
    threshold_if_moved: Array
    """If the offer of the time before was taken."""


@one_kernel
def accept_offers(
    system: System, offers: list[Offer], entries: tuple[int, ...], unroll: int = 1
) -> list[Array]:
    """Which are taken. They are on these entries' innovations, and any last on the noise.

    That one's change is a multiple of the noise's variance. The system has scalar parts alone.
    """
    size, on_noise = len(system.shapes), len(offers) - len(entries)

    def forward(carry: tuple[Belief, list[Array]], point: tuple) -> tuple[tuple, list[Array]]:
        (belief, moved), ((loadings, variances, value, precision), later, offered) = carry, point
        covariance = small.plus_diagonal(small.from_upper(belief.covariance), variances)
        root = jnp.sqrt(precision)
        rows = [[times(root, x) for x in (*loadings, value)], *later]
        sides = [
            [*(row[k] for k in entries), *[int(i == 0)] * on_noise, row[-1] - dot(row, belief.mean)]
            for i, row in enumerate(rows)
        ]
        among = small.sandwich([row[:-1] for row in rows], covariance)
        among = small.upper(small.plus_diagonal(among, [1] * len(rows)))
        gram = [left + right for left, right in zip(among, sides, strict=True)]
        gram = small.from_upper(gram + [[0] * i for i in range(len(offers) + 1, 0, -1)])
        for _ in rows:
            gram = _eliminate(gram, 1 / gram[0][0])
        taken, changes = [], []
        for offer, after_a_move in zip(offered, moved, strict=True):
            growth = 1 - offer.change * gram[0][0]
            threshold = jnp.where(after_a_move, offer.threshold_if_moved, offer.threshold)
            gain = offer.change / growth
            taken.append(gain * gram[0][-1] ** 2 - jnp.log(growth) > 2 * threshold)
            changes.append(jnp.where(taken[-1], offer.change, 0))
            gram = _eliminate(gram, jnp.where(taken[-1], -gain, 0))
        by_entry = dict(zip(entries, changes, strict=False))
        precision = precision / (1 + changes[-1]) if on_noise else precision
        moved_point = Point(loadings, [by_entry.get(k, 0) for k in range(size)], value, precision)
        belief = Belief(belief.mean, small.upper(covariance))
        return (joint.observe(belief, moved_point, system.transition)[0], taken), taken

    first = joint.first_belief(system, system.start if isinstance(system, Window) else None)
    points = Point.every(system), _as_observations(_futures(system, unroll)), offers
    start = first, [jnp.zeros((), bool)] * len(offers)
    return small.scan(forward, start, points, unroll=unroll)[1]


def _futures(system: System, unroll: int) -> Matrix:
    """At each t, the quadratic form in (x_t, -1) that the data after t add to the misfit."""
    size = len(system.shapes)
    back: Matrix = [[*row, 0] for row in small.transposed(system.transition)]
    back.append([*[0] * size, 1])

    def backward(later: Matrix, point: Point) -> tuple[Matrix, Matrix]:
        form = small.downdate(_whole(later), [*point.loadings, point.value], -point.precision)
        for k, variance in enumerate(point.variances):
            form = small.downdate(form, form[k], variance / (1 + variance * form[k][k]))
        return small.upper(small.sandwich(back, form))[:-1], later

    zero = jnp.zeros(())
    last = small.symmetric(size + 1, lambda i, j: zero)
    if isinstance(system, Window):
        for row, end, precision in zip(
            system.transition, system.end, system.end_precisions, strict=True
        ):
            last = small.downdate(last, [*row, end], -precision)
    points = Point.every(system)
    return small.scan(backward, small.upper(last)[:-1], points, reverse=True, unroll=unroll)[1]


def _whole(upper: Matrix) -> Matrix:
    """A form's constant is of no use, and is not carried."""
    return small.from_upper([*upper, [0]])


def _as_observations(upper: Matrix) -> Matrix:
    """Rows (loadings, value) whose squares add up to the form. A pivot of rounding size is 0."""
    form, rows, limits = (
        _whole(upper),
        list[small.Vector](),
        jnp.finfo(jnp.result_type(upper[0][0])),
    )
    for i, (diagonal, *_) in enumerate(upper):
        is_real = form[0][0] > 100 * limits.eps * diagonal + limits.tiny**0.5
        scale = jnp.where(is_real, lax.rsqrt(jnp.where(is_real, form[0][0], 1)), 0)
        rows.append([*[0] * i, *(x * scale for x in form[0])])
        form = _eliminate(form, scale**2)
    return rows


def _eliminate(matrix: Matrix, weight: small.Entry) -> Matrix:
    """The Schur complement of the first entry, if `weight` is its inverse."""
    (_, *edge), *rest = matrix
    scaled = [times(x, weight) for x in edge]
    return small.symmetric(
        len(rest), lambda i, j: small.less(rest[i][j + 1], times(scaled[i], edge[j]))
    )
