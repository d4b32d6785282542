"""Several measurements at each time: Y of shape (T, m), and a design X of shape (T, m, p).

There are T times, m measurements and p predictors. Y's grid is its evenly spaced times, including
any that its rows skip.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.data.arrays import as_numbers, is_tracer
from dspjax.data.labels import distinct_names, unwrap
from dspjax.data.series import Series, as_series, at_rows, gridded


def is_design(X: ArrayLike) -> bool:
    """Return whether X has a row of predictors for each measurement of each time."""
    if isinstance(X, list | tuple) and X:
        return np.ndim(X[0]) == 2
    return getattr(X, "ndim", 0) == 3


def as_measurements(Y: ArrayLike) -> tuple[Series, pd.Index]:
    """Return Y on the grid of its index, and the labels of its columns."""
    data, labels = unwrap(Y.to_pandas() if isinstance(Y, xr.DataArray) and Y.ndim < 3 else Y, "Y")
    values = as_numbers(data, name="Y")
    if values.ndim != 2 or not values.size:
        raise ValueError(
            f"With X of shape (T, m, p), Y must have the shape (T, m), not {values.shape}. For one "
            "measurement at each time, pass X of shape (T, p)."
        )
    if not is_tracer(values) and np.isnan(values).all():
        raise ValueError("Every value of Y is missing (NaN). Pass a table with observations.")
    columns = pd.RangeIndex(values.shape[1])
    if isinstance(data, pd.DataFrame) and list(data.columns) != list(columns):
        columns = pd.Index(map(str, data.columns))  # type: ignore[assignment]
    return gridded(values, labels, "y", "Y"), columns


def as_design(X: ArrayLike, series: Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return X, given with a row for each of Y's, on Y's grid, and the names of its predictors.

    The names are xarray's coordinate on the last axis, or else x0, x1 and so on.
    """
    values = for_each_measurement(X, series, "X", predictors=True)
    times = _coordinate(X, 0)
    if series.labelled and times is not None and not times.equals(series.index[series.rows]):
        raise ValueError("X has other times than Y, or another order. Give both the same.")
    names = _coordinate(X, 2)
    numbered = (f"x{j}" for j in range(values.shape[2]))
    return values, distinct_names(numbered if names is None else names, "X")


def as_future_design(X: ArrayLike | None, names: Sequence[str], future: Series) -> np.ndarray:
    """Return the X of a forecast, with the predictors in the order of `names` if it names them."""
    shape = (*future.values.shape, len(names))
    if X is None or not is_design(X) or np.shape(X) != shape:
        raise ValueError(
            f"A forecast needs the future X, of shape {shape}: for each time and measurement, the "
            "values of all the predictors."
        )
    values, given = as_design(X, future)
    if _coordinate(X, 2) is None:
        return values
    if absent := [name for name in names if name not in given]:
        raise ValueError(f"X has no predictor {absent[0]!r}. Name them as in the fit.")
    return values[..., [given.index(name) for name in names]]


def for_each_measurement(
    given: ArrayLike, series: Series, name: str, *, predictors: bool = False
) -> np.ndarray:
    """Place an input that has the rows of Y, as they were given, on Y's grid.

    Its shape is (T, m), or with `predictors` (T, m, p). It may be NaN only where Y is.
    """
    values, shape = as_numbers(given, name=name), (len(series.rows), series.values.shape[1])
    if values.ndim == 0 and not predictors:
        values = values + np.zeros(shape)
    if values.shape[:2] != shape or values.ndim != (3 if predictors else 2) or not values.size:
        wanted = f"({shape[0]}, {shape[1]}, p)" if predictors else shape
        raise ValueError(
            f"{name} must have the shape {wanted}, with an entry for each of Y's, not "
            f"{values.shape}. Pad a time that has fewer measurements with NaN."
        )
    values = at_rows(values, series.rows, len(series.index))
    if not (is_tracer(values) or is_tracer(series.values)):
        lacks = np.isnan(values).reshape(*series.values.shape, -1).any(axis=2)
        for row, column in np.argwhere(lacks & ~np.isnan(series.values))[:1]:
            raise ValueError(
                f"{name} is missing (NaN) at row {series.index[row]}, measurement {column}, where "
                "Y is observed. Fill it in, or set Y to NaN there too."
            )
    return values


def in_one_row(series: Series) -> Series:
    """Return all the measurements as one series of length T * m, indexed by (time, column)."""
    flat = as_series(series.values.ravel())
    pairs = pd.MultiIndex.from_product([series.index, range(series.values.shape[1])])
    return dataclasses.replace(flat, index=pairs)


def _coordinate(X: ArrayLike, axis: int) -> pd.Index | None:
    return X.indexes.get(X.dims[axis]) if isinstance(X, xr.DataArray) else None
