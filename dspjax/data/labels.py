"""Row labels: finding them in pandas, polars and xarray objects, and matching two sets."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dspjax.data.arrays import is_polars
from dspjax.data.dates import TEXT, dates_from_digits, parse_dates
from dspjax.data.notes import listed, note
from dspjax.errors import Either, Message

JITTER = pd.Timedelta(seconds=10)
"""How far the gap between two timestamps of a logger may be from a whole number of steps."""

SERIES_ID = "unique_id"
"""The column that names each row's series in Nixtla's frames."""


def unwrap(data: Any, name: str) -> tuple[Any, pd.Index | None]:
    """The values (as pandas, where they have names) and their row labels, if they have any."""
    if is_polars(data) or isinstance(data, pd.DataFrame):
        frame = as_frame(data)
        if (time := _time_column(frame)) is not None:
            frame = _one_id(frame, name).drop(columns=time).set_axis(ds_labels(frame[time]))
        elif is_polars(data):
            return frame, None
        return frame, as_labels(frame.index, name)
    if type(data).__module__.partition(".")[0] == "xarray":
        return _from_xarray(data, name)
    if isinstance(data, Mapping) and data and all(np.ndim(v) == 1 for v in data.values()):
        return _from_columns(data, name)
    if isinstance(data, pd.Series):
        return data, as_labels(data.index, name)
    return data, None


def dated(y: Any) -> Any:
    """Prophet's or Nixtla's frame as its column y, indexed by ds. Anything else is unchanged."""
    if is_polars(y) or isinstance(y, pd.DataFrame):
        frame = as_frame(y)
        if _time_column(frame) == "ds" and "y" in frame:
            return only_y(unwrap(frame, "y")[0])
    return y


def as_frame(data: Any) -> Any:
    """A polars or pandas object as pandas, with Nixtla's ids as a column."""
    if is_polars(data):
        return (data.collect() if hasattr(data, "collect") else data).to_pandas()
    return data.reset_index() if SERIES_ID in data.index.names else data


def only_y(frame: pd.DataFrame) -> pd.DataFrame:
    if others := [label for label in frame.columns if label != "y"]:
        note(f"Only the column y was taken, and not {listed(others)}. Pass predictors as X.")
    return frame[["y"]]


def ds_labels(column: pd.Series) -> pd.Index:
    """A time column as an index, with text read as dates."""
    times = pd.Index(column)
    if times.dtype.kind != "O" or isinstance(times, pd.PeriodIndex):
        return times
    try:
        return pd.to_datetime(times.astype(object), format="ISO8601")
    except ValueError:
        raise ValueError(
            f"The column {column.name} holds {times[0]!r} and the like, which are not dates such "
            "as '2024-03-01'. Convert it with pandas.to_datetime, or use dspjax.read_table."
        ) from None


def _time_column(frame: Any) -> Hashable | None:
    """The column that stands for the index, in a frame that has only row numbers."""
    if not isinstance(frame, pd.DataFrame) or frame.shape[1] < 2 or frame.index.dtype.kind != "i":
        return None
    # Alone, a numeric ds may be a predictor of that name.
    if "ds" in frame and (frame["ds"].dtype.kind in "MO" or "y" in frame or SERIES_ID in frame):
        return "ds"
    dates = [label for label, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return dates[0] if len(dates) == 1 else None


def _one_id(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if SERIES_ID not in frame:
        return frame
    ids = frame[SERIES_ID].unique()
    if len(ids) > 1:
        raise ValueError(
            f"{name} holds {len(ids):,} series ({listed(ids)}), where one belongs. Select the rows "
            f"of one {SERIES_ID}, or fit them all: together by dspjax.auto(frame), or apart by "
            "dspjax.sample_many({name: dspjax.auto(y.dropna()) for name, y in "
            "dspjax.data.wide(frame).items()})."
        )
    return frame.drop(columns=SERIES_ID)


def _from_xarray(data: Any, name: str) -> tuple[Any, pd.Index | None]:
    if len(data.dims) > (1 if hasattr(data, "data_vars") else 2) or not data.dims:
        raise ValueError(
            f"{name} has the dimensions {tuple(data.dims)}. Select one series with .sel(...)."
        )
    if "time" in data.dims:
        data = data.transpose("time", ...)
    table = data.reset_coords(drop=True).to_pandas()
    labelled = next(iter(data.dims)) in data.indexes
    return table, as_labels(table.index, name) if labelled else None


def _from_columns(columns: Mapping, name: str) -> tuple[Any, pd.Index | None]:
    parts = {label: unwrap(column, name) for label, column in columns.items()}
    labelled = {labels is not None for _, labels in parts.values()}
    if len(labelled) > 1:
        raise ValueError(f"Only some columns of {name} have an index. Pass one DataFrame.")
    if labelled == {False} and len({len(values) for values, _ in parts.values()}) > 1:
        raise ValueError(f"The columns of {name} differ in length. Give each one value per row.")
    table = pd.DataFrame({label: values for label, (values, _) in parts.items()})
    return table, as_labels(table.index, name) if labelled == {True} else None


def as_labels(index: pd.Index, name: str) -> pd.Index:
    """The index as dates, periods, durations or numbers, with no label missing or repeated."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{name} has a MultiIndex. Select one series, and index it by time alone.")
    if index.hasnans:
        raise ValueError(
            f"The index of {name} is missing at position {index.isna().argmax()}. "
            "Drop that row, or give it a time."
        )
    labels = _typed(index, name) if len(index) else index
    if not labels.is_unique:
        raise ValueError(
            Message(
                f"The index of {name} has {labels[labels.duplicated()][0]} more than once. ",
                Either(
                    "Merge the duplicates with .groupby(level=0).mean(), or fit tied x with "
                    "dspjax.Spline(y, x).",
                    "Keep one row for each time, or add a column that names each row's series. "
                    "If the rows are one series, in order, --no-time spaces them evenly. "
                    "In Python, dspjax.Spline fits any times.",
                ),
            )
        )
    return labels


def _typed(index: pd.Index, name: str) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex | pd.RangeIndex):
        return index
    if not (isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"):
        index = pd.Index(index.to_list(), name=index.name)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "iu":
        # Read as numbers, 202012 and 202101 would have 88 skipped steps between them.
        dates = dates_from_digits(index.to_numpy())
        return index.astype(np.int64) if dates is None else dates.rename(index.name)
    if index.dtype.kind == "f" and np.isfinite(index).all():
        return index.astype(np.float64)
    if index.inferred_type in ("string", "date", "datetime"):
        text = pd.Series(index.astype(str), dtype=TEXT)
        with suppress(ValueError):
            return pd.DatetimeIndex(parse_dates(text, name), name=index.name)
    raise TypeError(
        f"The index of {name} holds neither clear dates nor finite numbers (it starts "
        f"{index[0]!r}). Convert it with pd.to_datetime, or drop it with .to_numpy()."
    )


def kind_of(labels: pd.Index) -> str:
    """What the labels are, in words. Only labels of one kind can be matched."""
    if isinstance(labels, pd.DatetimeIndex):
        return "dates" if labels.tz is None else "dates with a time zone"
    if isinstance(labels, pd.PeriodIndex):
        return f"periods ({labels.freqstr})"
    return "durations" if isinstance(labels, pd.TimedeltaIndex) else "numbers"


def locate(labels: pd.Index, wanted: pd.Index, name: str) -> np.ndarray:
    """The position in `labels` of each wanted label, or -1. Allows for rounding and jitter."""
    if kind_of(labels) != kind_of(wanted):
        raise ValueError(
            f"{name} is indexed by {kind_of(labels)} and y by {kind_of(wanted)}. Give both the "
            f"same index, or pass {name}.to_numpy() to match the rows by position."
        )
    found = labels.get_indexer(wanted)
    exact = isinstance(labels, pd.PeriodIndex) or labels.dtype.kind == wanted.dtype.kind == "i"
    if exact or (found >= 0).all() or len(labels) == 0:
        return found
    order = labels.argsort()
    ordered = labels[order]
    gaps = [(side[1:] - side[:-1]).min() for side in (ordered, wanted) if len(side) > 1]
    if kind_of(labels) == "numbers":
        tolerance = 1e-3 * min(gaps, default=1e-6)
    else:
        ordered, wanted = _in_common_unit(ordered, wanted)
        tolerance = min([JITTER, *(0.4 * gap for gap in gaps)])
    near = ordered.get_indexer(wanted, method="nearest", tolerance=tolerance)
    return np.where(near >= 0, order[near], -1)


def _in_common_unit(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index]:
    unit = "ns" if "ns" in (first.unit, second.unit) else "us"
    return first.as_unit(unit), second.as_unit(unit)
