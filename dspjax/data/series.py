"""The response: one series of numbers on a grid, which is a run of evenly spaced times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dspjax.data.arrays import Data, as_numbers, is_tracer
from dspjax.data.grid import place_on_grid
from dspjax.data.labels import dated, unwrap
from dspjax.data.limits import check_shape


@dataclass(frozen=True, eq=False)
class Series:
    """A checked series on its grid of T evenly spaced times."""

    values: np.ndarray
    """The float64 values, of shape (T,) and NaN where missing. Under jit or vmap it is a tracer.

    Several series, or several measurements at each time, have a second axis.
    """
    index: pd.Index
    """The T labels, which are 0 to T - 1 if the input had none."""
    name: str
    rows: np.ndarray
    """The position on the grid of each row of the input."""
    labelled: bool
    """Whether the input had an index. Every pandas object has one."""
    interval: str
    """The time interval of the grid, such as "1 business day", which `future_index` takes."""


def as_series(y: Data | Series) -> Series:
    """Check y and place it on the grid of its index. Of a JAX tracer only the shape is checked."""
    if isinstance(y, Series):
        return y
    data, labels = unwrap(dated(y), "y")
    values = _one_column(as_numbers(data, name="y"))
    if not is_tracer(values) and np.isnan(values).all():
        raise ValueError("Every value of y is missing (NaN). Pass a series with observations.")
    return gridded(values, labels, _name_of(data))


def gridded(values: np.ndarray, labels: pd.Index | None, name: str, what: str = "y") -> Series:
    """Return a `Series` called `name`, from a row of values for each label. Errors say `what`."""
    if labels is None:
        return Series(values, pd.RangeIndex(len(values)), name, np.arange(len(values)), False, "1")
    index, rows, interval = place_on_grid(labels, what)
    check_shape((len(index), *values.shape[1:]), what)
    return Series(at_rows(values, rows, len(index)), index, name, rows, True, interval)


def at_rows(values: np.ndarray, rows: np.ndarray, length: int) -> np.ndarray:
    """Return an array of `length` rows with `values` at the positions `rows`, and NaN elsewhere."""
    if np.array_equal(rows, np.arange(length)):
        return values
    found = np.full(length, -1)
    found[rows] = np.arange(len(rows))
    return rows_at(values, found)


def rows_at(values: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the rows of `values` at the positions `found`, and NaN where a position is -1."""
    if is_tracer(values):
        import jax.numpy as jnp

        return jnp.where(found >= 0, values[found].T, jnp.nan).T  # type: ignore[return-value]
    rows = values[found]
    rows[found < 0] = np.nan
    return rows


def _one_column(values: np.ndarray) -> np.ndarray:
    if values.size == 0:
        raise ValueError("y is empty. Pass a series with observations.")
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"y must be one series, of shape (T,) or (T, 1), but its shape is {values.shape}. "
            "Select one column, or fit several series with dspjax.sample_many."
        )
    return values.reshape(-1)


def _name_of(data: Data) -> str:
    name = data.columns[0] if isinstance(data, pd.DataFrame) else getattr(data, "name", None)
    return name if isinstance(name, str) and name else "y"
