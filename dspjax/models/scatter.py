"""Points (x, y) in any order, where x may be uneven and tied, and their B-spline basis."""

from typing import Any

import numpy as np
import pandas as pd

from dspjax.data import Series, as_numbers, as_series
from dspjax.data.arrays import is_polars, is_tracer
from dspjax.data.labels import kind_of
from dspjax.statespace.spline import WINDOW, Basis


def as_positions(x: Any, name: str) -> pd.Index:
    """Numbers, dates or durations, none of them missing. A period stands for its first instant."""
    if is_tracer(x):
        raise TypeError(f"{name} decides the knots, so it cannot be traced. Pass a NumPy array.")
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


def by_position(values: Any, y: Any, name: str) -> Any:
    """A column without its index, in the order of y's rows if both have one."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    if isinstance(y, pd.Series | pd.DataFrame) and not values.index.equals(y.index):
        if not (values.index.is_unique and y.index.is_unique and y.index.isin(values.index).all()):
            raise ValueError(
                f"{name} and y have different indexes, so their rows cannot be matched. Give both "
                f"the same index, or pass {name}.to_numpy() to match the rows by position."
            )
        values = values.loc[y.index]
    return values.reset_index(drop=True)


def sorted_series(y: Any, x: pd.Index) -> Series:
    """y in ascending order of x, each value labelled with the number of its input row."""
    if type(y).__module__.partition(".")[0] == "xarray":
        y = y.to_pandas()
    given = as_series(by_position(y, y, "y"))
    values = given.values[given.rows]  # A column of dates has sorted them, and x is as it came.
    if len(values) != len(x):
        raise ValueError(f"x has {len(x):,} values and y has {len(values):,}. Give each y one x.")
    order = x.argsort(kind="stable")
    return Series(values[order], pd.Index(order), given.name, order.argsort(), False, "1")


def fractions(x: pd.Index, limits: pd.Index, name: str = "x") -> np.ndarray:
    """How far each x lies along the way from one limit to the other."""
    if kind_of(x) != kind_of(limits):
        raise ValueError(
            f"{name} holds {kind_of(x)}, and the spline is over {kind_of(limits)}. Convert {name}."
        )
    if (outside := (x < limits[0]) | (x > limits[1])).any():
        raise ValueError(
            f"{name} has {x[outside][0]}, outside the spline's range of {limits[0]} to "
            f"{limits[1]}. Build the Spline with limits=(lowest, highest) that take it in."
        )
    return np.asarray((x - limits[0]) / (limits[1] - limits[0]), float)


def at_fractions(shares: np.ndarray, limits: pd.Index) -> pd.Index:
    """The inverse of `fractions`."""
    width = limits[1] - limits[0]
    return pd.Index([limits[0] + width * share for share in shares], name=limits.name)


def basis_at(shares: np.ndarray, knots: int) -> Basis:
    """Cubic B-splines on `knots` even knots from 0 to 1. Coefficient k peaks at knot k - 1."""
    from scipy.interpolate import BSpline  # slow to import

    grid = np.arange(-3, knots + 3) / (knots - 1)
    design = BSpline.design_matrix(np.clip(shares, 0, 1), grid, WINDOW - 1)
    return Basis(design.indices[::WINDOW].astype(int), design.data.reshape(-1, WINDOW))
