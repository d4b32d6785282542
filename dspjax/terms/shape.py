"""A function of a position, under the paper's prior along that position in place of along time.

Its differences at some knots have a horseshoe prior, so it is flat or straight where the data are,
and sharp where they are. Each difference is the coefficient of one static column: a step for a
season, whose positions lie on a circle, and a bend for the function of a predictor.
"""

from typing import Any, ClassVar

import numpy as np
from jax import Array

from dspjax.priors.horseshoe import Horseshoe
from dspjax.pytree import along_time
from dspjax.statespace.system import Block
from dspjax.terms.base import Term
from dspjax.variables import Numbers, Variable, array_library


class Shape(Term):
    """A subclass fills `loadings` with `steps` or `bends`."""

    loadings: Any = along_time(fill=0.0, default=None, init=False)

    start_prior: ClassVar[Horseshoe | None] = Horseshoe()

    def block(self, values: dict[str, Array]) -> Block:
        return Block(columns=self.loadings)

    @property
    def rough_columns(self) -> Numbers | None:
        return self.loadings

    @property
    def is_wide(self) -> bool:
        return True

    @property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {"effect_size": Variable((self.column_dim,), self.scale)}

    @property
    def column_dim(self) -> str:
        return f"{self.prefix}knot"


def steps(phases: np.ndarray, count: int, width: float) -> np.ndarray:
    """At each of `count` even knots, a fall of 1 that is made up evenly over the rest of the cycle.

    The columns are means over `width` from each phase on, or over the knots' spacing if that is
    more, so the shape runs straight from one knot to the next.
    """

    def integral(ends: np.ndarray) -> np.ndarray:
        since = (ends[:, None] - np.arange(count) / count) % 1
        return since * (since - 1) / 2

    width = max(width, 1 / max(count, 1))
    return (integral(phases + width) - integral(phases)) / width


def bends(x: Numbers, knots: Numbers) -> Numbers:
    """A line through the middle knot, and a change of slope at each, outward from that one.

    The unit of x is the distance from the first knot to the last.
    """
    xp, middle = array_library(x, knots), len(knots) // 2
    beyond = (x[:, None] - knots) / (knots[-1] - knots[0])
    outward = np.where(np.arange(1, len(knots) - 1) < middle, -1, 1)
    return xp.column_stack([beyond[:, middle], xp.maximum(outward * beyond[:, 1:-1], 0)])
