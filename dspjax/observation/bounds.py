"""The option `bounds`, which gives the lowest and the highest value that y can have."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np

from dspjax.data import Series
from dspjax.errors import Either, OptionError
from dspjax.pytree import Number

Bounds: TypeAlias = Sequence[float | None]
"""The pair (lowest, highest), with None for an end that is open."""

_BOUNDS = Either("bounds", "--bounds")


def as_bounds(bounds: Bounds | None) -> tuple[float | None, float | None] | None:
    """Check the option `bounds`, and return it as a pair with None for an open end."""
    if bounds is None:
        return None
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and np.shape(bounds) == (2,)
    if not (is_pair and all(end is None or isinstance(end, Real) for end in bounds)):
        raise OptionError(
            _BOUNDS,
            f" must be the lowest y and the highest, not {bounds!r}. Write them as in ",
            Either("(0, 100) or (0, None).", "0,100, or 0, for no highest."),
        )
    lower, upper = limits_of(bounds)
    if not lower < upper:
        raise OptionError(
            _BOUNDS, f" must have the lowest y first, but {lower:g} is not under {upper:g}."
        )
    lowest, highest = (float(end) if math.isfinite(end) else None for end in (lower, upper))
    return lowest, highest


def limits_of(bounds: Bounds) -> tuple[float, float]:
    """Return the bounds as a pair of floats (the limits), with an infinity for an open end."""
    lower, upper = bounds
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def check_within(series: Series, limits: tuple[Number, Number]) -> None:
    """Refuse a series that has a value outside these limits."""
    y, (lower, upper) = series.values, limits
    if (wrong := (y < lower) | (y > upper)).any():
        first, others = wrong.argmax(), wrong.sum() - 1
        raise OptionError(
            f"y is {y[first]:.15g} at row {series.index[first]}, outside its ",
            _BOUNDS,
            f" of {lower:g} to {upper:g}",
            f", as it is at {others} more" if others else "",
            ". Correct the data, or widen the bounds.",
        )
