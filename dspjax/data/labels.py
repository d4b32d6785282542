"""Row labels: finding them in pandas, polars and xarray objects, and matching two sets.

The forecasting libraries Prophet and Nixtla keep the time in a column `ds` and the response in `y`.
"""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from dspjax.data.arrays import Data, is_frame, is_polars
from dspjax.data.notes import listed, note
from dspjax.data.times.dates import dates_from_digits, parse_dates
from dspjax.errors import Either, Message

if TYPE_CHECKING:  # xarray is slow to import.
    import xarray as xr

JITTER = pd.Timedelta(seconds=10)
"""The gap between two timestamps of a logger may be this far from a multiple of its interval."""

SERIES_ID = "unique_id"
"""In Nixtla's long frames, this column names the series of each row."""


def unwrap(data: Data, name: str) -> tuple[Data, pd.Index | None]:
    """Return the values, as pandas if they have names, and their checked row labels, if any.

    `name` is what error messages call the input.
    """
    if is_frame(data):
        frame = as_frame(data)
        if (time := _time_column(frame)) is not None:
            frame = _one_id(frame, name).drop(columns=time).set_axis(ds_labels(frame[time]))
        elif is_polars(data):
            return frame, None
        return frame, as_labels(frame.index, name)
    if type(data).__module__.partition(".")[0] == "xarray":
        return _from_xarray(cast("xr.DataArray", data), name)
    if isinstance(data, Mapping) and data and all(np.ndim(v) == 1 for v in data.values()):
        return _from_columns(data, name)
    if isinstance(data, pd.Series):
        return data, as_labels(data.index, name)
    return data, None


def dated(y: Data) -> Data:
    """Return the column y of a frame of ds and y, indexed by ds. Any other input is unchanged."""
    if is_frame(y):
        frame = as_frame(y)
        if _time_column(frame) == "ds" and "y" in frame:
            return only_y(unwrap(frame, "y")[0])
    return y


def as_frame(data: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Return a pandas or a polars object as pandas, with Nixtla's ids as a column."""
    if is_polars(data):
        return (data.collect() if hasattr(data, "collect") else data).to_pandas()
    return data.reset_index() if SERIES_ID in data.index.names else data


def only_y(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame of only the column y, with a warning if there are others."""
    if others := [label for label in frame.columns if label != "y"]:
        note(f"Only the column y was taken, and not {listed(others)}. Pass predictors as X.")
    return frame[["y"]]


def ds_labels(column: pd.Series) -> pd.Index:
    """Return a time column as an index, with text read as ISO 8601 dates."""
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


def _time_column(frame: pd.DataFrame | pd.Series) -> Hashable | None:
    """Find the column that stands for the index, in a frame that has only row numbers."""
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


def _from_xarray(data: "xr.DataArray | xr.Dataset", name: str) -> tuple[Data, pd.Index | None]:
    if len(data.dims) > (1 if hasattr(data, "data_vars") else 2) or not data.dims:
        raise ValueError(
            f"{name} has the dimensions {tuple(data.dims)}. Select one series with .sel(...)."
        )
    if "time" in data.dims:
        data = data.transpose("time", ...)
    table = data.reset_coords(drop=True).to_pandas()
    labelled = next(iter(data.dims)) in data.indexes
    return table, as_labels(table.index, name) if labelled else None


def _from_columns(columns: Mapping, name: str) -> tuple[pd.DataFrame, pd.Index | None]:
    parts = {label: unwrap(column, name) for label, column in columns.items()}
    labelled = {labels is not None for _, labels in parts.values()}
    if len(labelled) > 1:
        raise ValueError(f"Only some columns of {name} have an index. Pass one DataFrame.")
    if labelled == {False} and len(set(map(len, columns.values()))) > 1:
        raise ValueError(f"The columns of {name} differ in length. Give each one value per row.")
    table = pd.DataFrame({label: values for label, (values, _) in parts.items()})
    return table, as_labels(table.index, name) if labelled == {True} else None


def as_labels(index: pd.Index, name: str) -> pd.Index:
    """Return an index as dates, periods, durations or numbers, none missing or repeated."""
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


def distinct_names(labels: Iterable[Hashable], name: str) -> tuple[str, ...]:
    """Return the labels of the columns of the input `name` as text, and refuse any that repeats."""
    names = pd.Index(map(str, labels))
    for repeated in names[names.duplicated()][:1]:
        raise ValueError(f"{name} has two columns named {repeated!r}. Give each its own name.")
    return tuple(names)


def _typed(index: pd.Index, name: str) -> pd.Index:
    """Convert an index of any type to one of times or of 64-bit numbers."""
    ready = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex | pd.RangeIndex
    is_numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"
    if not (is_numeric or isinstance(index, ready)):
        index = pd.Index(index.to_list(), name=index.name)  # pandas infers the type afresh.
    if isinstance(index, ready):
        return index
    if index.dtype.kind in "iu":
        # Read as numbers, 202012 and 202101 would have 88 skipped times between them.
        dates = dates_from_digits(index.to_numpy())
        return index.astype(np.int64) if dates is None else dates.rename(index.name)
    if index.dtype.kind == "f" and np.isfinite(index).all():
        return index.astype(np.float64)
    if index.inferred_type in ("string", "date", "datetime"):
        text = pd.Series(index.astype(str))
        with suppress(ValueError):
            return pd.DatetimeIndex(parse_dates(text, name), name=index.name)
    raise TypeError(
        f"The index of {name} holds neither clear dates nor finite numbers (it starts "
        f"{index[0]!r}). Convert it with pd.to_datetime, or drop it with .to_numpy()."
    )


def kind_of(labels: pd.Index) -> str:
    """Say what the labels are, such as "dates". Only labels of one kind can be matched."""
    if isinstance(labels, pd.DatetimeIndex):
        return "dates" if labels.tz is None else "dates with a time zone"
    if isinstance(labels, pd.PeriodIndex):
        return f"periods ({labels.freqstr})"
    return "durations" if isinstance(labels, pd.TimedeltaIndex) else "numbers"


def locate(labels: pd.Index, wanted: pd.Index, name: str) -> np.ndarray:
    """Return the position in `labels` of each wanted label, or -1, allowing for slight errors."""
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
        unit = "ns" if "ns" in (ordered.unit, wanted.unit) else "us"
        ordered, wanted = ordered.as_unit(unit), wanted.as_unit(unit)
        tolerance = min([JITTER, *(0.4 * gap for gap in gaps)])
    near = ordered.get_indexer(wanted, method="nearest", tolerance=tolerance)
    return np.where(near >= 0, order[near], -1)
