"""What later data say about the state, as a sum of squares: sum_i d_i (u_i . x - m_i)^2.

The rows u_i form a unit upper triangle. They are updated by square-root-free Givens rotations
(Gentleman, 1973), which never subtract two variances, so innovation variances of 1e-40 and 1e4 can
share a series. Matrices are Python lists of scalars: the loops unroll into straight-line code.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dspjax.statespace.small import Entry


class Information(NamedTuple):
    """`rows[i]` holds u_i to the right of its unit diagonal, and then m_i."""

    weights: list[Array]
    rows: list[list[Array]]


class InnovationLaw(NamedTuple):
    """omega given the previous state x is N(v (offset - slopes . x), v * keep)."""

    keep: Array
    offset: Array
    slopes: list[Array]


def no_information(size: int, like: Array) -> Information:
    """A vanishing weight in place of zero spares every rotation a test for 0 / 0."""
    zero = jnp.zeros_like(like)
    weight = zero + jnp.finfo(like.dtype).tiny ** 0.5
    return Information([weight] * size, [[zero] * (size - i) for i in range(size)])


def absorb(
    information: Information, row: Sequence[Entry], weight: Array
) -> tuple[Information, Array]:
    """Add weight * (row[:-1] . x - row[-1])^2. Also returns the part that no state can explain."""
    weights, rows = [], []
    for held, theirs in zip(*information, strict=True):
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
    row: list[Entry] = [1.0, *[0.0] * (len(rows) - entry - 1), value]
    rest, _ = absorb(Information(weights[entry:], rows[entry:]), row, precision)
    return Information(weights[:entry] + rest.weights, rows[:entry] + rest.rows)


def before_summing(information: Information) -> list[list[Any]]:
    """The full rows (u_i, m_i) as they bear on the previous state with omega added to its end."""
    return [
        [0.0] * i + list(accumulate([1.0, *row[:-1]])) + [row[-1]]
        for i, row in enumerate(information.rows)
    ]


def step_back(information: Information, variance: Array) -> tuple[Information, InnovationLaw]:
    """Integrate out one innovation."""
    size = len(information.rows)
    weights, rows = list(information.weights), list(information.rows)
    keep: Any = 1.0
    law: list[Any] = [0.0] * (size + 1)
    for i, row in reversed(list(enumerate(before_summing(information)))):
        lead = row[size - 1]
        left = [mine - lead * variance * theirs for mine, theirs in zip(row, law, strict=True)]
        left[size - 1] = lead * keep  # the same number, without its cancellation
        shrink = 1 / (1 + variance * keep * weights[i] * lead * lead)
        keep = keep * shrink
        gain = keep * weights[i] * lead
        law = law[:i] + [law[k] + gain * left[k] for k in range(i, size + 1)]
        weights[i], rows[i] = weights[i] * shrink, left[i + 1 :]
    return Information(weights, rows), InnovationLaw(keep, law[-1], law[:-1])
