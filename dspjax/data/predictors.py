"""Predictors and other side inputs, matched to the rows of a series or of a forecast.

The grid of the response y is its T evenly spaced times. Labels are the entries of a pandas index.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dspjax.data.arrays import Data, as_numbers, is_tracer
from dspjax.data.labels import distinct_names, locate, unwrap
from dspjax.data.limits import MAX_PREDICTORS, check_shape
from dspjax.data.series import Series, at_rows, rows_at
from dspjax.errors import Either, Message

_WHERE_OBSERVED = Message(
    ", where y is observed. Fill it in, or ", Either("set y to NaN", "leave y empty"), " there too."
)


def as_predictors(X: Data, series: Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return X on the grid of y, of shape (T, p), and its names. It may be NaN only where y is."""
    data, labels = unwrap(X, "X")
    values = _as_matrix(as_numbers(data, name="X"))
    names = _given_names(data) or tuple(f"x{j}" for j in range(values.shape[1]))
    return _match(values, labels, series, "X", names), names


def align(values: Data, series: Series, *, name: str) -> np.ndarray:
    """Return a side input, such as an exposure, on the grid of y, of shape (T,) or (T, k).

    Rows are matched as for X, and may be NaN only where y is.
    A single number stands for every row.
    """
    data, labels = unwrap(values, name)
    numbers = as_numbers(data, name=name)
    if numbers.ndim == 0:
        numbers = numbers.repeat(len(series.rows))
    if numbers.ndim > 2:
        raise ValueError(f"{name} must have the shape (T,) or (T, k), not {numbers.shape}.")
    return _match(numbers, labels, series, name, _given_names(data))


def as_future_predictors(X: Data | None, names: Sequence[str], index: pd.Index) -> np.ndarray:
    """Return X at the forecast times `index`, of shape (horizon, p), with the columns `names`.

    Rows match by label, unless X has no index or has the default one and exactly `horizon` rows.
    """
    if X is None:
        raise ValueError(
            f"A forecast needs the future values of {', '.join(names)}. "
            f"Pass X with {len(index)} rows."
        )
    data, labels = unwrap(X, "X")
    values = as_numbers(_select_columns(data, names), name="X")
    is_one_row = values.ndim == 1 and len(index) == 1 and labels is None
    values = _as_matrix(values[None, :] if is_one_row else values)
    if labels is not None and not labels.equals(pd.RangeIndex(len(index))):
        found = locate(labels, index, "X")
        if (found < 0).any():
            raise ValueError(
                f"X has no row for {index[found.argmin()]}. "
                f"Give it a row for every forecast time, from {index[0]} to {index[-1]}."
            )
        values = values[found]
    if values.shape != (len(index), len(names)):
        raise ValueError(
            f"X has the shape {values.shape}, but the forecast needs {(len(index), len(names))}: "
            f"a row for each time, and the columns {', '.join(names)}."
        )
    cure = ". A forecast needs every future value: fill it in, or shorten the horizon."
    _check_present(values, np.ones(len(index), bool), index, "X", names, cure)
    return values


def _as_matrix(values: np.ndarray) -> np.ndarray:
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(
            f"X must have the shape (T,) or (T, p) and not be empty; its shape is {values.shape}."
        )
    values = values.reshape(len(values), -1)
    if values.shape[1] > MAX_PREDICTORS:
        raise ValueError(
            Message(
                f"X has {values.shape[1]:,} columns, over the limit of {MAX_PREDICTORS:,}. "
                "Use fewer predictors",
                Either(", or transpose X if time runs along its columns"),
                ".",
            )
        )
    return values


def _given_names(data: Data) -> tuple[str, ...]:
    """Return the column names, or () where the columns are only numbered."""
    if isinstance(data, pd.Series) and isinstance(data.name, str) and data.name:
        return (data.name,)
    if isinstance(data, pd.DataFrame) and list(data) != list(range(data.shape[1])):
        return distinct_names(data, "The frame")
    return ()


def _select_columns(data: Data, names: Sequence[str]) -> Data:
    given = _given_names(data)
    if not given:
        return data
    if absent := [name for name in names if name not in given]:
        raise ValueError(
            f"X has no column {absent[0]!r}. It has {', '.join(given)}, and the fit used "
            f"{', '.join(names)}. Rename the columns, or pass X.to_numpy() in the fit's order."
        )
    return pd.DataFrame(data).iloc[:, [given.index(name) for name in names]]


def _match(
    values: np.ndarray, labels: pd.Index | None, series: Series, name: str, columns: Sequence[str]
) -> np.ndarray:
    """Place the rows on the grid of y: by label if both have labels, and else by position."""
    check_shape((len(series.index), *values.shape[1:]), name)
    # Under jit or vmap the values of y are unknown, so every row is needed.
    needed = (
        np.ones(len(series.index), bool) if is_tracer(series.values) else ~np.isnan(series.values)
    )
    if labels is not None and series.labelled:
        found = locate(labels, series.index, name)
        if (absent := series.index[needed & (found < 0)]).size:
            raise ValueError(
                f"The index of {name} lacks {len(absent):,} of the times at which y is observed, "
                f"first {absent[0]}. Give both the same index, or keep the times they share with "
                f"y.align({name}, join='inner')."
            )
        values = rows_at(values, found)
    elif len(values) != len(series.rows):
        raise ValueError(
            f"{name} has {len(values):,} rows and y has {len(series.rows):,}. "
            f"Give {name} one row for each row of y."
        )
    elif labels is not None and not labels.equals(pd.RangeIndex(len(values))):
        raise ValueError(
            f"{name} has an index and y has none, so their rows cannot be matched. Pass "
            f"pd.Series(y, index={name}.index), or {name}.to_numpy() to match them by position."
        )
    else:
        values = at_rows(values, series.rows, len(series.index))
    _check_present(values, needed, series.index, name, columns, _WHERE_OBSERVED)
    return values


def _check_present(
    values: np.ndarray,
    needed: np.ndarray,
    index: pd.Index,
    name: str,
    columns: Sequence[str],
    cure: str,
) -> None:
    """Refuse values that are NaN in a row that is `needed`. A tracer cannot be checked."""
    if is_tracer(values):
        return
    gaps = np.isnan(values).reshape(len(values), -1) & needed[:, None]
    for row, j in np.argwhere(gaps)[:1].tolist():
        column = f", column {columns[j] if columns else j!r}" if values.ndim == 2 else ""
        raise ValueError(Message(f"{name} is missing (NaN) at row {index[row]}{column}", cure))
