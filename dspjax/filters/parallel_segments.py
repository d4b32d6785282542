"""A stretch of one path as an element of an associative scan (Sarkka and Garcia-Fernandez, 2021).

A path's state holds its level and lower differences. Given the state x at its start, a segment's
data have a likelihood proportional to exp(-sum_i d_i (u_i . x - m_i)^2 / 2), and the state at its
end is then N(A x + b, sum_k D_k L_k L_k'). Both sums are held as unit triangles with weights. They
are updated by Bierman's and Gentleman's recurrences, which never subtract two variances.

Matrices are Python lists whose entries are arrays along time. So all the arithmetic is elementwise,
and an accelerator can fuse it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dspjax.filters.covariance import Covariance
from dspjax.filters.information import Information
from dspjax.filters.small import Entry, Matrix, Vector, times, total, unit_triangle


class Segment(NamedTuple):
    """A stretch of time, as a function of the state at its start."""

    mean: Matrix
    """The rows of (A, b)."""
    covariance: Covariance
    information: Information


def join(first: Segment, second: Segment) -> Segment:
    """Join two segments, by integrating out the state at which they meet."""
    mean, (variances, columns), information = condition(first, second.information)
    covariance = second.covariance
    for variance, column in zip(variances, unit_triangle(columns), strict=True):
        carried = [_dot(line, column) for line in second.mean]
        covariance = Covariance(*_absorb(*covariance, variance, carried))
    return Segment(compose(mean, second.mean), covariance, information)


def condition(segment: Segment, later: Information) -> Segment:
    """Return the segment given further data, which have this information on its last state."""
    mean, covariance, information = segment
    for weight, (*loadings, value) in zip(later.weights, unit_triangle(later.rows), strict=True):
        covariance, gains, precision = _observe(covariance, loadings, weight)
        # The prediction of this value, less the value, is an affine function of the first state.
        (error,) = compose(mean, [[*loadings, -value]])
        mean = [
            [entry - gain * part for entry, part in zip(line, error, strict=True)]
            for line, gain in zip(mean, gains, strict=True)
        ]
        information = Information(*_absorb(*information, precision, [*error[:-1], -error[-1]]))
    return Segment(mean, covariance, information)


def compose(first: Matrix, second: Matrix) -> Matrix:
    """Return the rows (A, b) of the affine map that applies `first` and then `second`."""
    *columns, offsets = zip(*first, strict=True)
    return [
        [*(_dot(line, column) for column in columns), _dot(line, offsets) + line[-1]]
        for line in second
    ]


def _observe(
    covariance: Covariance, loadings: Vector, precision: Array
) -> tuple[Covariance, Vector, Array]:
    """Observe loadings . x with this precision, by Bierman's update.

    Return the new covariance, the Kalman gains, and the precision of the prediction error.
    """
    variances, columns = list(covariance.variances), list(covariance.columns)
    with_signal: Vector = []  # The covariance of the signal with the entries after k, so far.
    for k in reversed(range(len(variances))):
        lead = _dot(loadings[k:], [1, *columns[k]])
        slope, own = precision * lead, variances[k] * lead
        pairs = list(zip(columns[k], with_signal, strict=True))
        columns[k] = [a - slope * b for a, b in pairs]
        with_signal = [own, *(b + own * a for a, b in pairs)]
        shrink = 1 / (1 + slope * own)
        variances[k], precision = variances[k] * shrink, precision * shrink
    return Covariance(variances, columns), [precision * x for x in with_signal], precision


def _absorb(
    weights: list[Array], rows: Matrix, weight: Array, row: Vector
) -> tuple[list[Array], Matrix]:
    """Add a weighted row to a weighted unit triangle, by Gentleman's rotations.

    Unlike `information.absorb`, this allows weights of exactly zero. They arise in a gap, and where
    a segment is shorter than the order.
    """
    weights, rows = list(weights), list(rows)
    for i in range(len(rows)):
        lead, pairs = row[0], list(zip(row[1:], rows[i], strict=True))
        both = weights[i] + weight * lead * lead
        is_empty = both < jnp.finfo(both.dtype).tiny
        divisor = jnp.where(is_empty, 1, both)
        old, new = jnp.where(is_empty, 1, weights[i] / divisor), weight * lead / divisor
        row, rows[i] = [a - lead * b for a, b in pairs], [old * b + new * a for a, b in pairs]
        weights[i], weight = both, weight * old
    return weights, rows


def _dot(left: Sequence[Entry], right: Sequence[Entry]) -> Entry:
    """Return the inner product at each time, over the length of the shorter vector."""
    return total(map(times, left, right))
