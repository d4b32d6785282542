"""A panel: related series on one grid of evenly spaced times, and their inputs at each time.

A long frame has a row for each series (column `unique_id`) and time (column `ds`), as in Nixtla.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.data.arrays import Data, as_numbers, is_frame, is_tracer
from dspjax.data.frames import by_time_and_series, side_by_side
from dspjax.data.intervals import future_index
from dspjax.data.labels import SERIES_ID, as_frame, as_labels, distinct_names, locate, unwrap
from dspjax.data.notes import listed
from dspjax.data.series import Series, gridded, rows_at


def holds_several(Y: Data) -> bool:
    """Return whether Y has several columns of numbers, or is a long frame with several ids."""
    if is_frame(Y):
        frame = pd.DataFrame(as_frame(Y))
        if SERIES_ID in frame:
            return bool(frame[SERIES_ID].nunique() > 1)
        if {"ds", "y"} <= set(frame.columns):
            return False
        Y = frame.select_dtypes(["number", "bool"])
    shape = getattr(Y, "shape", ())
    return len(shape) == 2 and min(shape) > 1


def as_panel(Y: Data) -> tuple[Series, list[str]]:
    """Return Y on its grid, with values of shape (time, series), and the names of the series."""
    if is_tracer(Y):
        raise TypeError(
            "A Panel looks at its data, so it cannot be built under jit or vmap. Build it outside, "
            "and pass it in."
        )
    frame = side_by_side(Y)
    names = distinct_names(frame.columns, "Y")
    if len(names) < 2:
        raise ValueError("Y must hold several series. For one, use dspjax.Additive.")
    return gridded(frame.to_numpy(copy=True), as_labels(frame.index, "Y"), "y", "Y"), list(names)


def by_series(
    table: Data, index: pd.Index, names: Sequence[str], what: str = "X"
) -> tuple[np.ndarray, list[str]]:
    """Return an input's values, of shape (time, series, column), and the names of its columns.

    The input is a long frame with `unique_id` and `ds`, or has a row for each series, or a row for
    each time, or is laid out by `as_table`. The values are NaN where it has none. `index` and
    `names` are the panel's times and series, and `what` is what error messages call the input.
    """
    if is_frame(table) or isinstance(table, pd.Series):
        table = frame = pd.DataFrame(as_frame(table))
        if SERIES_ID in frame:
            return _from_long(frame.drop(columns="y", errors="ignore"), index, names, what)
        if frame.index.dtype.kind == "O" and set(frame.index) & set(names):
            return _from_long(frame.rename_axis(SERIES_ID).reset_index(), index, names, what)
        if frame.shape[1] and all(isinstance(label, tuple) for label in frame.columns):
            return _from_pairs(frame, index, names, what)
    data, labels = unwrap(table, what)
    values = as_numbers(data, name=what)
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    if values.ndim == 3 and values.shape[1] != len(names):
        raise ValueError(
            f"{what} has the shape {values.shape}, and Y has {len(names)} series. Give it the axes "
            "(time, series, column)."
        )
    columns = [f"x{j}" for j in range(values.shape[-1])]
    if isinstance(data, pd.DataFrame) and not all(isinstance(c, int) for c in data.columns):
        columns = list(map(str, data.columns))
    values = _at_times(values, labels, index, what)
    values = values if values.ndim == 3 else values[:, None]
    return np.broadcast_to(values, (len(index), len(names), len(columns))), columns


def as_table(
    values: np.ndarray, index: pd.Index, names: Sequence[str], columns: Sequence[str]
) -> pd.DataFrame:
    """Lay values (time, series, column) out with a column for each pair (column, series)."""
    pairs = pd.Index([(column, name) for name in names for column in columns], tupleize_cols=False)
    return pd.DataFrame(values.reshape(len(index), -1), index, pairs)


def rows_after(table: Data, series: Series, names: Sequence[str]) -> pd.DataFrame | None:
    """Return a frame's values after the series' last time, laid out by `as_table`, or None."""
    if not (is_frame(table) or isinstance(table, pd.Series)):
        return None
    frame = pd.DataFrame(as_frame(table))
    if SERIES_ID in frame:
        count = frame["ds"].nunique() if "ds" in frame else 0
    else:
        count = 0 if set(frame.index) & set(names) else len(frame)
    # The frame covers every observed time, so only its surplus of times can lie ahead.
    if (most := count - int((~np.isnan(series.values)).any(axis=1).sum())) <= 0:
        return None
    try:
        index = future_index(series.index, series.interval, most)
        values, columns = by_series(table, index, names)
    except ValueError:  # Its rows are matched by position, or none of them lies ahead.
        return None
    found = as_table(values, index, names, columns).dropna(how="all")
    return found if len(found) else None


def one_by_series(given: Data, index: pd.Index, names: Sequence[str], what: str) -> np.ndarray:
    """Return an array (time, series) from a number, one column, or a table as wide as Y."""
    if np.ndim(cast(ArrayLike, given)) == 0:
        return np.full((len(index), len(names)), as_numbers(given, name=what))
    values, columns = by_series(given, index, names, what)
    if len(columns) == 1:
        return values[..., 0]
    if set(columns) == set(names):
        return values[:, 0, [columns.index(name) for name in names]]
    if columns == [f"x{j}" for j in range(len(names))]:
        return values[:, 0]
    raise ValueError(
        f"{what} has the columns {listed(columns)}. Give it one, or one for each series of Y."
    )


def is_trait(values: np.ndarray) -> np.ndarray:
    """Flag each column of values (time, series, column) that is constant in every series."""
    return ~(np.fmin.reduce(values) < np.fmax.reduce(values)).any(axis=0)


def check_known(
    values: np.ndarray, needed: np.ndarray, labels: Sequence[Sequence], what: str, cure: str
) -> None:
    """Refuse values (time, series, column) that are NaN where `needed` (time, series) is true.

    `labels` holds the labels of those three axes, `what` names the input, and `cure` is advice.
    """
    for time, series, column in np.argwhere(np.isnan(values) & needed[..., None])[:1].tolist():
        times, names, columns = labels
        raise ValueError(
            f"{what} has no {columns[column]!r} for the series {names[series]!r} at {times[time]}. "
            f"{cure}"
        )


def _from_long(
    table: pd.DataFrame, index: pd.Index, names: Sequence[str], what: str
) -> tuple[np.ndarray, list[str]]:
    """Read a frame with `unique_id`. Without `ds`, each row holds for all times."""
    series = _positions(table[SERIES_ID], names, what)
    rest = table.drop(columns=[SERIES_ID, "ds"], errors="ignore")
    if not rest.shape[1]:
        raise ValueError(f"{what} has no column besides {SERIES_ID} and ds. Leave it out.")
    ds = table["ds"] if "ds" in table else pd.Series(index[0], table.index)
    values, times = by_time_and_series(rest, ds, series, names, what)
    values = (
        _at_times(values, times, index, what) if "ds" in table else values.repeat(len(index), 0)
    )
    return values, list(map(str, rest.columns))


def _from_pairs(
    table: pd.DataFrame, index: pd.Index, names: Sequence[str], what: str
) -> tuple[np.ndarray, list[str]]:
    """Read a table that `as_table` laid out."""
    places, columns = pd.factorize(pd.Index([str(label[0]) for label in table.columns]))
    series = _positions(pd.Series([label[-1] for label in table.columns]), names, what)
    values = np.full((len(table), len(names), len(columns)), np.nan)
    values[:, series, places] = as_numbers(table.to_numpy(), name=what)
    return _at_times(values, as_labels(table.index, what), index, what), list(columns)


def _positions(ids: pd.Series, names: Sequence[str], what: str) -> np.ndarray:
    found = pd.Index(names).get_indexer(pd.Index(ids.astype(str)))
    if (found < 0).any():
        raise ValueError(
            f"{what} has rows for {listed(ids[found < 0].unique())}, which the panel has no series "
            "for. Correct the name or drop the rows. A new series needs a row in Y, with y empty."
        )
    return found


def _at_times(
    values: np.ndarray, labels: pd.Index | None, index: pd.Index, what: str
) -> np.ndarray:
    """Match the rows to the times in `index`: by label, unless they are only numbered."""
    is_numbered = labels is None or (labels.name is None and isinstance(labels, pd.RangeIndex))
    if is_numbered and len(values) == len(index) and (labels is None or labels[0] == 0):
        return values
    if labels is None:
        raise ValueError(
            f"{what} has {len(values):,} rows, for {len(index):,} times. Give it a row for each, "
            f"or the columns {SERIES_ID} and ds."
        )
    return rows_at(values, locate(labels, index, what))
