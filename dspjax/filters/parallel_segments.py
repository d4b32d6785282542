"""A stretch of one path as an element of an associative scan (Sarkka and Garcia-Fernandez, 2021).

A path's state holds its level and lower differences. Given the state x at its start, a segment's
data have the likelihood exp((constant - sum_i d_i (u_i . x - m_i)^2) / 2), and the state at its end
is then N(A x + b, sum_k D_k L_k L_k'). Both sums are held as unit triangles with weights. They are
updated by Bierman's and Gentleman's recurrences, which never subtract two variances. Matrices are
Python lists whose entries are arrays along time, so all the arithmetic is elementwise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log
from dspjax.filters.covariance import Covariance
from dspjax.filters.information import Information
from dspjax.filters.small import Entry, Matrix, Vector


class Segment(NamedTuple):
    """A stretch of time, as a function of the state at its start."""

    mean: Matrix
    """The rows of (A, b)."""
    covariance: Covariance
    information: Information
    constant: Entry | None = None
    """The likelihood's constant. It is None where the marginal likelihood is not wanted."""


def join(first: Segment, second: Segment) -> Segment:
    """Join two segments, by integrating out the state at which they meet."""
    mean, covariance, (weights, rows) = first.mean, first.covariance, first.information
    constant = None
    if first.constant is not None and second.constant is not None:
        constant = first.constant + second.constant
    # Each square of the second segment is an observation of the state between the two.
    for i, weight in enumerate(second.information.weights):
        *loadings, value = second.information.rows[i]
        covariance, gains, noise_share = _observe(covariance, i, loadings, weight)
        seen = [column[i] + _dot(loadings, column[i + 1 :]) for column in zip(*mean, strict=True)]
        seen[-1] -= value
        mean = [
            [entry - gain * part for entry, part in zip(line, seen, strict=True)]
            for line, gain in zip(mean, gains, strict=True)
        ]
        weights, rows, weight, (unexplained,) = _absorb(
            weights, rows, weight * noise_share, [*seen[:-1], -seen[-1]]
        )
        if constant is not None:
            constant += log(noise_share) - weight * unexplained * unexplained

    variances, columns = second.covariance
    for k, variance in enumerate(covariance.variances):
        carried = [line[k] + _dot(covariance.columns[k], line[k + 1 : -1]) for line in second.mean]
        variances, columns, _, _ = _absorb(variances, columns, variance, carried)
    mean = compose(mean, second.mean)
    return Segment(mean, Covariance(variances, columns), Information(weights, rows), constant)


def compose(first: Matrix, second: Matrix) -> Matrix:
    """Return the rows (A, b) of the affine map that applies `first` and then `second`."""
    *columns, offsets = zip(*first, strict=True)
    return [
        [*(_dot(line[:-1], column) for column in columns), _dot(line[:-1], offsets) + line[-1]]
        for line in second
    ]


def _observe(
    covariance: Covariance, entry: int, loadings: Vector, precision: Array
) -> tuple[Covariance, Vector, Array]:
    """Observe x[entry] + loadings . x[entry + 1:] with this precision, by Bierman's update.

    Return the new covariance, the Kalman gains, and the noise's share in the error's variance.
    """
    variances, columns = list(covariance.variances), list(covariance.columns)
    row, noise_share = [1.0, *loadings], jnp.ones_like(precision)
    with_signal: Vector = []  # The covariance of the signal with the entries after k, so far.
    for k in reversed(range(len(variances))):
        column, overlap = [1.0, *columns[k]], len(variances) - max(k, entry)
        lead = _dot(row[-overlap:], column[-overlap:])
        slope, own = precision * noise_share * lead, variances[k] * lead
        pairs = list(zip(columns[k], with_signal, strict=True))
        columns[k] = [a - slope * b for a, b in pairs]
        with_signal = [own, *(b + own * a for a, b in pairs)]
        shrink = 1 / (1 + slope * own)
        variances[k], noise_share = variances[k] * shrink, noise_share * shrink
    of_error = precision * noise_share
    gains: Vector = [of_error * x for x in with_signal]
    return Covariance(variances, columns), gains, noise_share


def _absorb(
    weights: list[Array], rows: Matrix, weight: Array, row: Vector
) -> tuple[list[Array], Matrix, Array, Vector]:
    """Add a weighted row to a weighted unit triangle, and return also what is left of that row."""
    weights, rows = list(weights), list(rows)
    for i in range(len(rows)):
        lead, pairs = row[0], list(zip(row[1:], rows[i], strict=True))
        total = weights[i] + weight * lead * lead
        # Weights are exactly zero in a gap, and where a segment is shorter than the order.
        is_empty = total < jnp.finfo(total.dtype).tiny
        divisor = jnp.where(is_empty, 1, total)
        old, new = jnp.where(is_empty, 1, weights[i] / divisor), weight * lead / divisor
        row, rows[i] = [a - lead * b for a, b in pairs], [old * b + new * a for a, b in pairs]
        weights[i], weight = total, weight * old
    return weights, rows, weight, row


def _dot(left: Sequence[Entry], right: Sequence[Entry]) -> Entry:
    """Return the inner product at each time."""
    return sum(a * b for a, b in zip(left, right, strict=True))
