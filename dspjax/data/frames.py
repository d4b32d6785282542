"""Several series as one frame, with a row for each time and a column for each series."""

import numpy as np
import pandas as pd

from dspjax.data.arrays import Data, as_numbers, is_frame
from dspjax.data.columns import index_by_time
from dspjax.data.grid import time_order
from dspjax.data.labels import SERIES_ID, as_frame, as_labels, ds_labels, only_y, unwrap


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
    if frame[[SERIES_ID, "ds"]].isna().to_numpy().any():
        raise ValueError(f"Some rows lack their {SERIES_ID} or ds. Fill them in, or drop them.")
    columns, names = pd.factorize(frame[SERIES_ID])
    rows, times = pd.factorize(ds_labels(frame["ds"]), sort=True)
    repeated = pd.Index(rows * len(names) + columns).duplicated()
    if repeated.any():
        i = repeated.argmax()
        raise ValueError(
            f"The series {names[columns[i]]} has {times[rows[i]]} more than once. Merge the "
            f"duplicates with .groupby(['{SERIES_ID}', 'ds'], as_index=False).mean()."
        )
    y = only_y(frame.drop(columns=[SERIES_ID, "ds"]))
    values = np.full((len(times), len(names)), np.nan)
    values[rows, columns] = as_numbers(y, name="the table")[:, 0]
    index = as_labels(times.rename("ds"), "the table")
    return pd.DataFrame(values, index=index, columns=list(names))
