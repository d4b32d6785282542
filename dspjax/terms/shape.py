"""A locally adaptive function of a position, such as the phase in a season or a predictor's value.

This is trend filtering along that position in place of along time. The function's differences at
some knots have a horseshoe prior, so most are nearly zero and a few may be large. Each difference
is the coefficient of one static column. For a season the column is a sawtooth, since the phases lie
on a circle. For a predictor it is a hinge, which changes the slope.
"""

from typing import ClassVar

import numpy as np
from jax import Array

from dspjax.filters.system import Block
from dspjax.priors.horseshoe import Horseshoe
from dspjax.pytree import along_time
from dspjax.terms.base import Term
from dspjax.variables import Numbers, Variable, array_library


class Shape(Term):
    """A static regression on a basis, with a horseshoe prior across its coefficients."""

    loadings: Numbers = along_time(fill=0.0, default=None, init=False)
    """The basis, of shape (time, column), which a subclass makes from the data."""

    start_prior: ClassVar[Horseshoe | None] = Horseshoe()
    """The horseshoe that multiplies the prior variances of the coefficients and any first state."""
    is_wide = True

    def block(self, values: dict[str, Array]) -> Block:
        return Block(columns=self.loadings)

    @property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {"effect_size": Variable((self.column_dim,), self.scale)}

    @property
    def column_dim(self) -> str:
        """The name of the axis of the coefficients in a fit."""
        return f"{self.prefix}knot"


def sawtooths(phases: np.ndarray, count: int, width: float) -> np.ndarray:
    """Return a column of mean zero for each of `count` evenly spaced knots on a cycle of length 1.

    The shape is (len(phases), count). A column falls by 1 at its knot, and rises evenly over the
    rest of the cycle. Its value at a phase is its mean over the following `width`, or over the
    knots' spacing if that is more. So a sum of the columns runs straight from one knot to the next.
    """

    def integral(ends: np.ndarray) -> np.ndarray:
        since = (ends[:, None] - np.arange(count) / count) % 1
        return since * (since - 1) / 2

    width = max(width, 1 / max(count, 1))
    return (integral(phases + width) - integral(phases)) / width


def bends(x: Numbers, knots: Numbers) -> Numbers:
    """Return a basis of the piecewise linear functions of x that are zero at the middle knot.

    The first column is a line. Each inner knot adds a hinge, which is zero on the side that faces
    the middle knot. x is measured in units of the distance from the first knot to the last.
    """
    xp, middle = array_library(x, knots), len(knots) // 2
    beyond = (x[:, None] - knots) / (knots[-1] - knots[0])
    outward = np.where(np.arange(1, len(knots) - 1) < middle, -1, 1)
    return xp.column_stack([beyond[:, middle], xp.maximum(outward * beyond[:, 1:-1], 0)])
