"""The backward information filter of one path, whose differences are normal innovations.

The state x holds the level and its lower differences, as the module `filters.path` describes. What
later data say about x is a log likelihood of -sum_i d_i (u_i . x - m_i)^2 / 2, in which the rows
u_i form a unit upper triangle. They are updated by square-root-free Givens rotations (Gentleman,
1973), which never subtract two variances, so innovation variances of 1e-40 and 1e4 can share a
series. Matrices are Python lists of scalars, whose loops unroll into straight-line code.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dspjax.filters.small import Entry, Matrix, Vector, unit_triangle


class Information(NamedTuple):
    """The weighted sum of squares sum_i d_i (u_i . x - m_i)^2."""

    weights: list[Array]
    """Each d_i."""
    rows: Matrix
    """Row i holds u_i to the right of its unit diagonal, and then m_i."""


class InnovationLaw(NamedTuple):
    """The posterior of an innovation whose prior is N(0, v), given the state x before it.

    It is normal, with the mean v (offset - slopes . x) and the variance v * variance_ratio.
    """

    variance_ratio: Entry
    offset: Entry
    slopes: Vector


def no_information(size: int, like: Array) -> Information:
    """Return the information of no data, in arrays of the shape and type of `like`."""
    zero = jnp.zeros_like(like)
    # A vanishing weight in place of zero spares every rotation a test for 0 / 0.
    weight = zero + jnp.finfo(like.dtype).tiny ** 0.5
    return Information([weight] * size, [[zero] * (size - i) for i in range(size)])


def absorb(
    information: Information, row: Sequence[Entry], weight: Array
) -> tuple[Information, Array]:
    """Add weight * (row[:-1] . x - row[-1])^2, and return also the part that no x can explain."""
    weights: list[Array] = []
    rows: Matrix = []
    for held, theirs in zip(information.weights, information.rows, strict=True):
        lead, pairs = row[0], list(zip(row[1:], theirs, strict=True))
        total = held + weight * lead * lead
        old, new = held / total, weight * lead / total
        weights.append(total)
        rows.append([old * b + new * a for a, b in pairs])
        row, weight = [a - lead * b for a, b in pairs], weight * old
    return Information(weights, rows), weight * row[0] ** 2


def observe(
    information: Information, value: Entry, precision: Array, entry: int = 0
) -> Information:
    """Add precision * (x[entry] - value)^2."""
    weights, rows = information
    row: Vector = [1.0, *[0.0] * (len(rows) - entry - 1), value]
    rest, _ = absorb(Information(weights[entry:], rows[entry:]), row, precision)
    return Information(weights[:entry] + rest.weights, rows[:entry] + rest.rows)


def integrate_innovation(
    information: Information, variance: Array
) -> tuple[Information, InnovationLaw]:
    """Go back one time, by integrating out an innovation of this variance.

    Return the information on the previous state, and the innovation's posterior given that state.
    """
    size = len(information.rows)
    weights, rows = list(information.weights), list(information.rows)
    ratio: Entry = 1.0
    law: Vector = [0.0] * (size + 1)
    for i, (*slopes, mean) in reversed(list(enumerate(unit_triangle(information.rows)))):
        # The transition sums the entries, so this is the row on the previous state plus omega.
        row = [*accumulate(slopes), mean]
        lead = row[size - 1]
        left: Vector = [a - lead * variance * b for a, b in zip(row, law, strict=True)]
        left[size - 1] = lead * ratio  # This is the same number, without its cancellation.
        shrink = 1 / (1 + variance * ratio * weights[i] * lead * lead)
        ratio = ratio * shrink
        gain = ratio * weights[i] * lead
        law[i:] = [law[k] + gain * left[k] for k in range(i, size + 1)]
        weights[i], rows[i] = weights[i] * shrink, left[i + 1 :]
    return Information(weights, rows), InnovationLaw(ratio, law[-1], law[:-1])


def state_from_noise(noise: Array, information: Information) -> list[Array]:
    """Draw the first `len(noise)` entries of x, with any others held at zero.

    `information` is taken as x's posterior, and `noise` holds standard normals.
    """
    state: list[Array] = []
    for i in reversed(range(len(noise))):
        *slopes, mean = information.rows[i]
        known = sum(u * x for u, x in zip(slopes, state, strict=False))
        state.insert(0, mean - known + noise[i] * lax.rsqrt(information.weights[i]))
    return state
