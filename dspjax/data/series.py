"""The response: one series of numbers on an even grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dspjax.data.arrays import as_numbers, is_tracer
from dspjax.data.grid import place_on_grid
from dspjax.data.labels import dated, unwrap


@dataclass(frozen=True, eq=False)
class Series:
    """A checked series on its grid of T points."""

    values: np.ndarray
    """Float64 of shape (T,), NaN where missing; a tracer under jit or vmap."""
    index: pd.Index
    """The T labels: 0 to T - 1 if the input had none."""
    name: str
    rows: np.ndarray
    """The grid position of each input row."""
    labelled: bool
    """Whether the input had an index. Every pandas object has one."""
    step: str
    """The grid's step, such as "1 business day", for `future_index`."""


def as_series(y: Any) -> Series:
    """Check y and place it on the grid of its index. Of a JAX tracer only the shape is checked."""
    if isinstance(y, Series):
        return y
    data, labels = unwrap(dated(y), "y")
    values = _one_column(as_numbers(data, name="y"))
    if not is_tracer(values) and np.isnan(values).all():
        raise ValueError("Every value of y is missing (NaN). Pass a series with observations.")
    if labels is None:
        length = len(values)
        return Series(values, pd.RangeIndex(length), _name_of(data), np.arange(length), False, "1")
    index, rows, step = place_on_grid(labels, "y")
    on_grid = np.full(len(index), np.nan)
    on_grid[rows] = values
    return Series(on_grid, index, _name_of(data), rows, True, step)


def _one_column(values: np.ndarray) -> np.ndarray:
    if values.size == 0:
        raise ValueError("y is empty. Pass a series with observations.")
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"y must be one series, of shape (T,) or (T, 1), but its shape is {values.shape}. "
            "Select one column, or fit several series with dspjax.sample_many."
        )
    return values.reshape(-1)


def _name_of(data: Any) -> str:
    name = data.columns[0] if isinstance(data, pd.DataFrame) else getattr(data, "name", None)
    return name if isinstance(name, str) and name else "y"
