"""How the models of several series read their table Y, and which tables they refuse."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.checks import check_part
from dspjax.data import Series, as_numbers
from dspjax.data.arrays import is_tracer
from dspjax.data.frames import side_by_side
from dspjax.data.panels import as_panel
from dspjax.data.series import gridded
from dspjax.errors import Message, OptionError, message_of
from dspjax.noise.base import Noise
from dspjax.variables import Numbers, array_library, root_mean_square

Result = TypeVar("Result")

_ALIKE = 1e-10
"""A series counts as an exact function of others if they leave less than this of its variance."""


def as_several(Y: ArrayLike, alone: str) -> tuple[Series, list[str]]:
    """Return Y on its grid of times, with values of shape (time, series), and the series' names.

    `alone` names the model that an error recommends if Y has only one column.
    """
    is_array = is_tracer(Y) or isinstance(Y, np.ndarray)
    table = as_numbers(Y, name="Y") if is_array else side_by_side(Y)
    if table.ndim != 2 or min(table.shape) < 2:
        raise ValueError(
            f"Y must have a row for each time and a column for each of several series, but its "
            f"shape is {table.shape}. For one, use {alone}."
        )
    if is_array:
        series, names = gridded(table, None, "y"), [f"y{j}" for j in range(table.shape[1])]
    else:
        series, names = as_panel(table)
    if not is_tracer(Y):
        _check_distinct(pd.DataFrame(series.values, columns=names))
    return series, names


def naming(
    name: str, function: Callable[..., Result], *arguments: object, **options: object
) -> Result:
    """Return the result of `function`. A ValueError from it gains the series' `name`."""
    try:
        return function(*arguments, **options)
    except ValueError as error:
        message = Message(f"In the series {name!r} of Y: ", message_of(error))
        raise (OptionError if isinstance(error, OptionError) else ValueError)(message) from None


def check_additive(name: str, noise: Noise) -> None:
    """Refuse an option `name` that is not a noise, or is one for counts."""
    check_part(name, noise, Noise, "StochasticVolatility")
    if not noise.standardises:
        raise ValueError(
            f"This model adds its noise to the signal, which {type(noise).__name__} does not do. "
            "Transform the counts, as by np.log1p, or fit each series by itself."
        )


def checked_residuals(name: str, y: Numbers, columns: Numbers, regressors: str) -> Numbers:
    """Return the least-squares residuals of y on `columns`, in sds of y, and refuse an exact fit.

    The first column is the intercept's. An error calls the series `name`, and the others
    `regressors`.
    """
    xp = array_library(y, columns)
    seen, y = ~xp.isnan(y), y - xp.nanmean(y)
    design = columns * seen[:, None]
    residuals = (y - design @ xp.linalg.lstsq(design, xp.nan_to_num(y))[0]) / root_mean_square(y)
    if xp is np and seen.sum() > columns.shape[1] and np.nanvar(residuals) < _ALIKE:
        raise ValueError(
            f"The series {name!r} of Y is an exact combination of {regressors}, so it has no noise "
            "of its own. Drop it."
        )
    return residuals


def _check_distinct(Y: pd.DataFrame) -> None:
    """Refuse a series that does not vary or that copies another, since it would have no noise."""
    for name in Y.columns[Y.nunique() < 2]:
        raise ValueError(f"The series {name!r} of Y is constant or empty. Drop it.")
    for later, first in np.argwhere(np.tril(Y.corr(min_periods=8) ** 2 > 1 - _ALIKE, -1)):
        raise ValueError(
            f"The series {Y.columns[later]!r} of Y duplicates {Y.columns[first]!r}, up to its "
            "units, so it has no noise of its own. Drop one of the two."
        )
