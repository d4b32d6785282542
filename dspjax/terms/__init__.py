"""The terms of `dspjax.Additive`, and the bases for a term of your own."""

from dspjax.filters.system import Block
from dspjax.terms.autocorrelation import Autocorrelation
from dspjax.terms.base import Term
from dspjax.terms.events import Events
from dspjax.terms.parameters import Beta, HalfNormal
from dspjax.terms.regression import Regression
from dspjax.terms.season import Season
from dspjax.terms.smooth import Smooth
from dspjax.terms.trend import Trend

__all__ = [
    "Autocorrelation",
    "Beta",
    "Block",
    "Events",
    "HalfNormal",
    "Regression",
    "Season",
    "Smooth",
    "Term",
    "Trend",
]
