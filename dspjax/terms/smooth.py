"""A locally adaptive function of one predictor, as a term of an additive model.

Kowal, Matteson and Ruppert (2019) suggest such models in their last section.
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.checks import check_count
from dspjax.data import as_future_predictors, as_predictors
from dspjax.data.arrays import is_tracer
from dspjax.pytree import argument, static
from dspjax.terms.base import Term
from dspjax.terms.shape import Shape, bends
from dspjax.terms.state import Setting
from dspjax.variables import Numbers, array_library

USUAL_KNOTS = 17


class Smooth(Shape):
    """A piecewise linear function f(x_t) of one predictor, whose changes of slope are shrunk.

    It is 0 at its middle knot, which is near the median of x. Beyond the x that were seen it
    continues in a straight line.

    Examples:
        >>> macro = dsp.datasets.us_macro()
        >>> terms = [dsp.terms.Trend(), dsp.terms.Smooth(macro["unemp"])]
        >>> model = dsp.Additive(macro["infl"], terms)
    """

    x: ArrayLike | None = argument(kw_only=False)
    """The predictor, with a value for each time of y. A forecast finds it in X, by its name."""
    knots: int = static(default=USUAL_KNOTS)
    """The number of knots, both ends included. They lie closer together where x is common."""

    places: Numbers | None = dataclasses.field(default=None, init=False)
    """The values of x at the knots."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("knots", self.knots, least=3)
        if self.x is None:
            raise TypeError("Smooth needs the predictor: Smooth(x).")

    def place(self, setting: Setting[Term]) -> Self:
        x, names = as_predictors(self.x, setting.series)
        if len(names) > 1:
            raise ValueError(f"Smooth takes one predictor, not {len(names)}. Give each its own.")
        xp = array_library(x, setting.response)
        seen = xp.where(xp.isnan(setting.response), np.nan, x[:, 0])
        places = knots_of(seen, self.knots)
        if not is_tracer(places) and places[0] == places[-1]:
            raise ValueError(
                f"The predictor {names[0]!r} of Smooth is constant, so it cannot be told from the "
                "level. Leave the term out."
            )
        is_alone = sum(isinstance(term, Smooth) for term in setting.terms) == 1
        own = {"x": None, "places": places, "loadings": xp.nan_to_num(bends(x[:, 0], places))}
        name = self.name or ("smooth" if is_alone else f"smooth_{names[0].replace('/', '_')}")
        return super().place(setting).replace(name=name, predictors=list(names), **own)

    def ahead(self, setting: Setting[Term], index: pd.Index, X: pd.DataFrame | None) -> Self:
        x = as_future_predictors(X, self.predictors, index)[:, 0]
        return self.replace(loadings=bends(x, np.asarray(self.places)))

    def labels(self) -> dict[str, Sequence[str]]:
        return {f"{self.prefix}predictor": self.predictors}


def knots_of(x: Numbers, count: int) -> Numbers:
    """Return `count` knots, halfway between x's quantiles and an even grid, to cover its tails."""
    xp = array_library(x)
    quantiles = xp.nanquantile(x, np.linspace(0, 1, count))
    return (quantiles + xp.linspace(quantiles[0], quantiles[-1], count)) / 2
