"""The Kalman filter of one path, with the state's covariance factored as L D L' (Bierman, 1977).

The state x holds a level and its lower differences, as the module `filters.path` describes. Given
the earlier data it is x = mean + sum_i c_i L_i, with independent c_i ~ N(0, D_i). The columns L_i
form a unit lower triangle, so an observation of the level bears on c_0 alone, and an innovation on
the last c alone. No update subtracts two variances, so they may differ by any number of orders of
magnitude.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dspjax.filters.path import PathProblem, advance
from dspjax.filters.small import Matrix, Vector, unit_triangle


class Covariance(NamedTuple):
    """A covariance matrix L D L'."""

    variances: list[Array]
    """The diagonal of D."""
    columns: Matrix
    """Each column of L, below its unit diagonal."""


class Belief(NamedTuple):
    """A normal distribution of the state."""

    mean: list[Array]
    covariance: Covariance


class Rotation(NamedTuple):
    """The change from (c_i, c_(i+1)) to (lead c_i + c_(i+1), first c_(i+1) - second c_i).

    The new pair is independent too, and makes L triangular again.
    """

    lead: Array
    first: Array
    second: Array

    def undo(self, gradient: Vector, i: int) -> Vector:
        """Return a gradient in the old coordinates, given that in the new."""
        upper, lower = gradient[i : i + 2]
        turned = self.lead * upper - self.second * lower, upper + self.first * lower
        return [*gradient[:i], *turned, *gradient[i + 2 :]]


def initial_belief(problem: PathProblem) -> Belief:
    """Return the prior of the state before the first time."""
    variances = list(problem.initial_variances) or [jnp.zeros_like(problem.variances[0])]
    zeros = [jnp.zeros_like(variance) for variance in variances]
    return Belief(zeros, Covariance(variances, [[*zeros[i + 1 :]] for i in range(len(zeros))]))


def predict(belief: Belief, variance: Array, order: int) -> tuple[Belief, list[Rotation]]:
    """Move the state on by one time, with an innovation of this variance.

    `order` is that of the path's differences. Also return the rotations that kept L triangular,
    from the last i down to 0.
    """
    *others, last = belief.covariance.variances
    variances, rotations = [*others, last + variance if order else variance], []
    columns = unit_triangle(belief.covariance.columns)
    for i in reversed(range(len(others))):
        for column in columns[: i + 1]:
            column[i] = column[i] + column[i + 1]
        lead = columns[i][i]
        total = variances[i] * lead * lead + variances[i + 1]
        first, second = variances[i] * lead / total, variances[i + 1] / total
        pairs = list(zip(columns[i], columns[i + 1], strict=True))
        columns[i][i:] = [1.0, *(first * a + second * b for a, b in pairs[i + 1 :])]
        columns[i + 1][i + 2 :] = [lead * b - a for a, b in pairs[i + 2 :]]
        variances[i], variances[i + 1] = total, variances[i] * second
        rotations.append(Rotation(jnp.asarray(lead, total.dtype), first, second))
    covariance = Covariance(variances, [column[i + 1 :] for i, column in enumerate(columns)])
    return Belief(advance(belief.mean, 0.0, order), covariance), rotations


def observe(belief: Belief, value: Array, precision: Array) -> tuple[Belief, Array, Array]:
    """Condition the state on an observation of the level.

    Also return the prediction error, and the noise's share in that error's variance.
    """
    (of_level, *others), columns = belief.covariance
    noise_share, error = 1 / (1 + precision * of_level), value - belief.mean[0]
    of_level = of_level * noise_share
    change = of_level * precision * error
    loadings: Vector = [1.0, *columns[0]]
    mean = [entry + change * loading for entry, loading in zip(belief.mean, loadings, strict=True)]
    return Belief(mean, Covariance([of_level, *others], columns)), error, noise_share
