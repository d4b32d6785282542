"""How the models of several series read their table Y, and which tables they refuse."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from jax.core import Tracer
from numpy.typing import ArrayLike

from dspjax.checks import check_part
from dspjax.data import Series, as_series
from dspjax.data.arrays import is_tracer
from dspjax.data.frames import side_by_side
from dspjax.data.grid import time_order
from dspjax.errors import Message, OptionError, message_of
from dspjax.models.rows import Tree, stacked
from dspjax.noise.base import Noise
from dspjax.variables import Numbers

_ALIKE = 1e-10
"""A series counts as an exact function of others if they leave less than this of its variance."""


def as_several(Y: ArrayLike, alone: str) -> list[Series]:
    """Return each column of Y as a series, all on one grid of times.

    `alone` names the model that an error recommends if Y has only one column.
    """
    if isinstance(Y, Tracer) or (isinstance(Y, np.ndarray) and Y.ndim == 2):
        columns = {f"y{j}": column for j, column in enumerate(Y.T)} if Y.ndim == 2 else {"y": Y}
        order = np.arange(len(Y))
    else:
        frame = side_by_side(Y)
        order = time_order(frame.index, "Y")
        if len(names := pd.Index(map(str, frame.columns))) > len(set(names)):
            raise ValueError(
                f"Y has two columns named {names[names.duplicated()][0]!r}. "
                "Give each series its own name."
            )
        columns = {name: frame.iloc[order, j] for j, name in enumerate(names)}
    if len(columns) < 2:
        raise ValueError(f"Y must have a column for each of several series. For one, use {alone}.")
    each = []
    for name, column in columns.items():
        series = naming(name, as_series, column)
        each.append(dataclasses.replace(series, name=name, rows=series.rows[order.argsort()]))
    if not is_tracer(Y):
        _check_distinct(each)
    return each


def naming(name: str, function: Callable[..., Tree], *arguments: object, **options: object) -> Tree:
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


def table_of(each: Sequence[Series]) -> Series:
    """Join series that lie on one grid into one whose values have a column for each."""
    values = stacked([series.values for series in each]).T
    return dataclasses.replace(each[0], values=values, name="y")


def _check_distinct(each: Sequence[Series]) -> None:
    """Refuse two series that are perfectly correlated, which would leave no noise to estimate."""
    correlations = pd.DataFrame(table_of(each).values).corr(min_periods=8).to_numpy()
    for later, first in np.argwhere(np.tril(correlations**2 > 1 - _ALIKE, -1)).tolist():
        raise ValueError(
            f"The series {each[later].name!r} of Y duplicates {each[first].name!r}, up to its "
            "units, so it has no noise of its own. Drop one of the two."
        )


def check_unexplained(series: Series, residuals: Numbers, by: str) -> None:
    """Refuse a series whose least-squares `residuals` vanish. `by` names the regressors."""
    if not is_tracer(residuals) and np.nanvar(residuals) < _ALIKE * np.nanvar(series.values):
        raise ValueError(
            f"The series {series.name!r} of Y is an exact combination of {by}, so it has no noise "
            "of its own. Drop it."
        )
