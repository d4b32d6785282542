"""Several series as one frame, with a row for each time and a column for each series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dspjax.data.arrays import Data, as_numbers, is_frame
from dspjax.data.columns import index_by_time
from dspjax.data.grid import time_order
from dspjax.data.labels import SERIES_ID, as_frame, as_labels, ds_labels, only_y, unwrap
from dspjax.data.limits import check_shape


def wide(table: Data) -> pd.DataFrame:
    """Return several series side by side, as one pandas frame.

    `table` is a pandas or polars frame with a time index or a time column, Nixtla's long frame of
    `unique_id, ds, y`, or an array of shape (T, k).

    Returns:
        Floats with a column for each series and a row for each time, oldest first. A series is
        NaN at the times that it lacks.

    Examples:
        >>> import pandas as pd
        >>> from dspjax.data import wide
        >>> long = pd.DataFrame({"unique_id": ["a", "a", "b"], "ds": [1, 2, 2], "y": [5, 6, 7]})
        >>> wide(long).to_dict("list")
        {'a': [5.0, 6.0], 'b': [nan, 7.0]}
    """
    frame = side_by_side(table)
    return frame.iloc[time_order(frame.index, "the table")]


def side_by_side(table: Data) -> pd.DataFrame:
    """Return what `wide` does, but unsorted, so that other inputs can match it by position."""
    frame = as_frame(table) if is_frame(table) else table
    if isinstance(frame, pd.DataFrame) and {SERIES_ID, "ds", "y"} <= set(frame.columns):
        return _by_id(frame)
    data, labels = unwrap(frame, "The table")
    if data is frame and isinstance(data, pd.DataFrame) and _has_row_numbers(data):
        data, labels = unwrap(index_by_time(data), "The table")
    values = as_numbers(data, name="the table")
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            f"The table must have a row for each time and a column for each series, but its "
            f"shape is {values.shape}."
        )
    names = pd.DataFrame(data).columns if isinstance(data, pd.Series | pd.DataFrame) else None
    return pd.DataFrame(values, index=labels, columns=names)


def _has_row_numbers(frame: pd.DataFrame) -> bool:
    return frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))


def _by_id(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each id of Nixtla's long frame a column, in the order in which they first appear."""
    series, names = pd.factorize(frame[SERIES_ID])
    y = only_y(frame.drop(columns=[SERIES_ID, "ds"]))
    values, times = by_time_and_series(y, frame["ds"], series, names, "the table")
    return pd.DataFrame(values[..., 0], times, list(names))


def by_time_and_series(
    table: pd.DataFrame, ds: pd.Series, series: np.ndarray, names: Sequence | pd.Index, what: str
) -> tuple[np.ndarray, pd.Index]:
    """Return the rows of a long table as an array (time, series, column), and its sorted times.

    `ds` is each row's time, and `series` is the position in `names` of its series, or -1 for none.
    """
    if ds.hasnans or (series < 0).any():
        raise ValueError(f"Some rows of {what} lack their {SERIES_ID} or ds. Fill them in.")
    rows, times = pd.factorize(ds_labels(ds), sort=True)
    for i in np.flatnonzero(pd.Index(rows * len(names) + series).duplicated())[:1]:
        raise ValueError(
            f"There is more than one row for the series {str(names[series[i]])!r} at "
            f"{times[rows[i]]} in {what}. Keep one, or merge them with .groupby(...).mean()."
        )
    check_shape(shape := (len(times), len(names), table.shape[1]), what)
    values = np.full(shape, np.nan)
    values[rows, series] = as_numbers(table, name=what)
    return values, as_labels(times.rename("ds"), what)
