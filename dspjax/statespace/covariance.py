"""What earlier data say of the state: x = mean + sum_i c_i L_i, with independent c_i ~ N(0, D_i).

The columns L_i form a unit lower triangle, so an observation of the level bears on c_0 alone, and
an innovation on the last c alone. As in `information`, no update subtracts two variances.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dspjax.statespace.path import PathProblem, advance


class Spread(NamedTuple):
    """The D_i, and each column L_i below its unit diagonal."""

    variances: list[Array]
    columns: list[list[Array]]


class Belief(NamedTuple):
    mean: list[Array]
    spread: Spread


class Rotation(NamedTuple):
    """(c_i, c_(i+1)) becomes (lead c_i + c_(i+1), first c_(i+1) - second c_i)."""

    lead: Array
    first: Array
    second: Array

    def undo(self, slopes: list[Array], i: int) -> list[Array]:
        """Slopes in the new coordinates, as slopes in the old."""
        upper, lower = slopes[i : i + 2]
        turned = self.lead * upper - self.second * lower, upper + self.first * lower
        return [*slopes[:i], *turned, *slopes[i + 2 :]]


def independent(variances: list[Array]) -> Spread:
    zero = jnp.zeros_like(variances[0])
    return Spread(variances, [[zero] * (len(variances) - 1 - i) for i in range(len(variances))])


def initial_belief(problem: PathProblem) -> Belief:
    variances = list(problem.initial_variances) or [jnp.zeros_like(problem.variances[0])]
    return Belief([jnp.zeros_like(variance) for variance in variances], independent(variances))


def widen(spread: Spread, variance: Array, order: int) -> tuple[Spread, list[Rotation]]:
    """The spread one step on, and the rotations that kept it triangular, from the last i down."""
    variances = [*spread.variances[:-1], spread.variances[-1] + variance if order else variance]
    size = len(variances)
    columns: list[list[Any]] = [[0.0] * i + [1.0, *rest] for i, rest in enumerate(spread.columns)]
    rotations = []
    for i in reversed(range(size - 1)):
        for column in columns[: i + 1]:
            column[i] = column[i] + column[i + 1]
        lead = columns[i][i]
        total = variances[i] * lead * lead + variances[i + 1]
        first, second = variances[i] * lead / total, variances[i + 1] / total
        pairs = list(zip(columns[i], columns[i + 1], strict=True))
        columns[i][i:] = [1.0] + [first * a + second * b for a, b in pairs[i + 1 :]]
        columns[i + 1][i + 2 :] = [lead * b - a for a, b in pairs[i + 2 :]]
        variances[i], variances[i + 1] = total, variances[i] * second
        rotations.append(Rotation(lead, first, second))
    return Spread(variances, [column[i + 1 :] for i, column in enumerate(columns)]), rotations


def narrow(spread: Spread, precision: Array) -> tuple[Spread, Array]:
    """The spread once the level is observed, and the share of its variance that is kept."""
    keep = 1 / (1 + precision * spread.variances[0])
    return spread._replace(variances=[spread.variances[0] * keep, *spread.variances[1:]]), keep


def predict(belief: Belief, variance: Array, order: int) -> Belief:
    return Belief(advance(belief.mean, 0.0, order), widen(belief.spread, variance, order)[0])


def observe(belief: Belief, value: Array, precision: Array) -> tuple[Belief, Array, Array]:
    """Also returns the kept share and the surprise, whose precision is `precision * keep`."""
    spread, keep = narrow(belief.spread, precision)
    surprise = value - belief.mean[0]
    step = spread.variances[0] * precision * surprise
    loadings: list[Any] = [1.0, *spread.columns[0]]
    mean = [entry + step * loading for entry, loading in zip(belief.mean, loadings, strict=True)]
    return Belief(mean, spread), keep, surprise
