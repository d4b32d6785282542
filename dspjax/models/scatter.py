"""Points (x, y) in any order, where x may be uneven and tied, and their B-spline basis."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.data import Series, as_numbers, as_series
from dspjax.data.arrays import is_polars, is_tracer
from dspjax.data.labels import kind_of
from dspjax.filters.spline import WINDOW, Basis


def as_positions(given: ArrayLike, name: str) -> pd.Index:
    """Check one column of numbers, dates or durations, and return it as a named index.

    No value may be missing. A period stands for its first instant.
    """
    if is_tracer(given):
        raise TypeError(f"{name} decides the knots, so it cannot be traced. Pass a NumPy array.")
    x: pd.Series = given
    x = x.to_pandas() if is_polars(x) else x
    if not isinstance(x, pd.Series | pd.Index) and not np.ma.isMaskedArray(x):
        x = np.atleast_1d(x)
    if x.size == 0 or x.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be one column of numbers or dates; its shape is {x.shape}.")
    x = x[:, 0] if x.ndim == 2 else x
    index = pd.Index(list(x) if x.dtype == object else x) if x.dtype.kind in "OMm" else None
    if index is not None and index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index is None or index.dtype.kind not in "Mm":
        index = pd.Index(as_numbers(x, name=name))
    if index.hasnans:
        raise ValueError(f"{name} is missing at position {index.isna().argmax()}. Drop that point.")
    label = getattr(x, "name", None)
    return index.rename(label if isinstance(label, str) and label else "x")


def by_position(values: ArrayLike, y: ArrayLike, name: str) -> ArrayLike:
    """Drop the index of a column, after putting it in the order of y's rows if y has one too."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    column: pd.Series | pd.DataFrame = values
    if isinstance(y, pd.Series | pd.DataFrame) and not column.index.equals(y.index):
        if not (column.index.is_unique and y.index.is_unique and y.index.isin(column.index).all()):
            raise ValueError(
                f"{name} and y have different indexes, so their rows cannot be matched. Give both "
                f"the same index, or pass {name}.to_numpy() to match the rows by position."
            )
        column = column.loc[y.index]
    return column.reset_index(drop=True)


def sorted_series(y: ArrayLike, x: pd.Index) -> Series:
    """Return y in ascending order of x, with the index of its input row as each value's label."""
    if isinstance(y, xr.DataArray | xr.Dataset):
        y = y.to_pandas()
    given = as_series(by_position(y, y, "y"))
    values = given.values[given.rows]  # A column of dates has sorted them, and x is as it came.
    if len(values) != len(x):
        raise ValueError(f"x has {len(x):,} values and y has {len(values):,}. Give each y one x.")
    order = x.argsort(kind="stable")
    return Series(values[order], pd.Index(order), given.name, order.argsort(), False, "1")


def fractions(x: pd.Index, limits: pd.Index) -> np.ndarray:
    """Return the share of the way from one limit to the other at which each x lies."""
    if kind_of(x) != kind_of(limits):
        raise ValueError(
            f"x holds {kind_of(x)}, and the spline is over {kind_of(limits)}. Convert x."
        )
    if (outside := (x < limits[0]) | (x > limits[1])).any():
        raise ValueError(
            f"x has {x[outside][0]}, outside the spline's range of {limits[0]} to "
            f"{limits[1]}. Build the Spline with limits=(lowest, highest) that take it in."
        )
    return np.asarray((x - limits[0]) / (limits[1] - limits[0]), float)


def at_fractions(shares: np.ndarray, limits: pd.Index) -> pd.Index:
    """Return the x that lie at these shares of the way from one limit to the other."""
    width = limits[1] - limits[0]
    return pd.Index([limits[0] + width * share for share in shares], name=limits.name)


def basis_at(shares: np.ndarray, knots: int) -> Basis:
    """Evaluate the cubic B-splines of `knots` evenly spaced knots from 0 to 1, at these points.

    There are two more splines than knots, and spline k peaks at knot k - 1.
    """
    from scipy.interpolate import BSpline  # slow to import

    grid = np.arange(-3, knots + 3) / (knots - 1)
    design = BSpline.design_matrix(np.clip(shares, 0, 1), grid, WINDOW - 1)
    return Basis(design.indices[::WINDOW].astype(int), design.data.reshape(-1, WINDOW))
