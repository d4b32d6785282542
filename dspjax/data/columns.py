"""Choosing the columns of a table: one by name, and the one that holds the time."""

import re
from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole
from dspjax.data.names import COUNTER_NAMES, DATE_NAMES, TIME_NAMES, name_key, part_of_time
from dspjax.data.notes import listed
from dspjax.data.times.dates import dates_from_digits, is_date, parse_dates
from dspjax.data.times.order import oldest_first
from dspjax.data.times.parts import JOINED, find_parts, holds_years, join_parts
from dspjax.errors import Option, OptionError

_SPREADSHEET_1970 = 25_569  # the serial day of 1 January 1970
_YEAR_NAMES = {"time", "timeperiod", "zeit", "refdate"}


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """Return the label of the column that `name` means, whatever its case, spaces and underscores.

    A column with tags, such as `load{host="a"}`, is also found by a tag's value, here "a".
    """
    if frame.columns.inferred_type == "string" and frame.columns.is_unique and name in frame:
        return name  # This is quick, for a caller that looks up each of many columns.
    labels = frame.columns.tolist()
    found, key = [label for label in labels if label == name], name_key(name)
    found = found or [label for label in labels if name_key(label) == key]
    tag = re.compile(rf"""=["']?{re.escape(str(name))}["']?[,;)}}]""")
    found = found or [label for label in labels if tag.search(str(label))]
    if len(found) > 1:
        raise ValueError(f"{name!r} may mean the columns {listed(found, 30)}. Give the exact name.")
    if not found:
        raise ValueError(f"There is no column {name!r}. Choose from {listed(frame.columns, 30)}.")
    return found[0]


def index_by_time(frame: pd.DataFrame, time: str | Literal[False] | None = None) -> pd.DataFrame:
    """Return a table with its time column as the index, and the oldest row first.

    A column of dates is joined by a time of day, and a year by its quarter, month, week or day.

    Args:
        frame: a table such as `read_table` gives.
        time: the name of the time column. None finds it, and leaves a table that has none as it
            is. False leaves any table as it is.
    """
    if time is False:
        return frame
    label = _time_column(frame, time)
    return frame if label is None else oldest_first(_indexed_by(frame, label))


def index_rows_by_time(frame: pd.DataFrame, time: str | None) -> pd.DataFrame:
    """Index a table by its time column. Unlike `index_by_time`, keep the rows in their order."""
    return _indexed_by(frame, _time_column(frame, time))


def _indexed_by(frame: pd.DataFrame, label: Hashable) -> pd.DataFrame:
    frame = frame.dropna(how="all")
    if frame[label].notna().all():
        frame = frame.copy()
        frame[label] = _as_times(frame[label])
    if parts := find_parts(frame, label):
        times = join_parts(frame, parts)
        frame = frame.drop(columns=list(parts.values())).loc[times.index]
        frame.insert(0, label, times)
    if frame[label].hasnans:
        row = frame[label].isna().to_numpy().argmax()
        raise ValueError(
            f"Column {label!r} has no time in data row {row + 1}. Fill it in, or remove the row."
        )
    return frame.drop(columns=label).set_axis(pd.Index(frame[label]))


def time_candidates(frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that have the best claim to be the time."""
    if frame.shape[1] < 2 or frame.empty:
        return []
    dates = [label for label, column in frame.items() if _holds_dates(column)]
    # A constant date is the day of a log of clock times, or else says when the file was made.
    if varying := [label for label in dates if frame[label].nunique() > 1]:
        return varying
    if dates and any(dtype.kind == "m" for dtype in frame.dtypes):
        return dates
    first = frame.iloc[:, 0]
    others = frame.drop(columns=dates)
    return (
        [label for label in frame if name_key(label) in DATE_NAMES]
        or [label for label, column in others.items() if _is_named_time(label, column)]
        or [label for label, column in others.items() if _is_named_year(label, column)]
        or dates
        or ([first.name] if _counts_time(first.dropna()) else [])
    )


def counts_evenly(column: pd.Series) -> bool:
    """Return whether most gaps between the distinct numbers of a column equal the shortest."""
    gaps = np.diff(np.unique(column.dropna()))
    return bool(gaps.size and np.mean(gaps <= 1.05 * gaps.min()) > 0.5)


def _time_column(frame: pd.DataFrame, name: str | None) -> Hashable | None:
    """Return the column that the user named, or else the only one that may be the time."""
    if name is not None:
        try:
            return find_column(frame, name)
        except ValueError:
            if part_of_time(name) and JOINED in frame:  # `read_table` joined it with other parts.
                return JOINED
            raise
    candidates = time_candidates(frame)
    if len(candidates) > 1:
        raise OptionError(
            f"The columns {listed(candidates, 30)} may each be the time. Choose one, for example ",
            Option("time", candidates[0]),
            ".",
        )
    return candidates[0] if candidates else None


def _holds_dates(column: pd.Series) -> bool:
    """Return whether a column is of dates or periods, or is mostly text that reads as dates."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if pd.api.types.infer_dtype(column) not in ("string", "date", "datetime"):
        return False
    sample = column.dropna().iloc[:: 1 + len(column) // 1000]
    return 2 * sum(is_date(str(cell).strip()) for cell in sample) > len(sample)


def _is_named_time(label: Hashable, column: pd.Series) -> bool:
    if column.dtype.kind not in "iufm":
        return name_key(label) in TIME_NAMES - {"index", "t"}  # `_as_times` will refuse it.
    words = re.split(r"[\W_]+", str(label).casefold())
    named = name_key(label) in TIME_NAMES or bool({"time", *DATE_NAMES}.intersection(words))
    return (named or column.dtype.kind == "m") and _is_mostly_ordered(column.dropna().to_numpy())


def _is_named_year(label: Hashable, column: pd.Series) -> bool:
    named = part_of_time(label) in ("year", "period") or name_key(label) in _YEAR_NAMES
    return named and holds_years(column) and counts_evenly(column)


def _is_mostly_ordered(values: np.ndarray) -> bool:
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return bool(max(rises, falls) > 9 * min(rises, falls))


def _counts_time(column: pd.Series) -> bool:
    """Return whether a first column with no telling name holds dates, years or a row count."""
    values = column.to_numpy()
    if column.dtype.kind not in "iuf" or len(column) < 3 or not np.diff(values).all():
        return False
    if are_whole(values):
        is_count = name_key(column.name) in COUNTER_NAMES or column.between(1000, 2200).all()
    else:  # It may hold decimal years, but a short, coarse or uneven one is more likely a price.
        gaps = np.diff(values)
        is_count = 10 < len(values) > np.ptp(values) and column.between(1500, 2200).all()
        if is_count and not np.allclose(gaps, gaps.mean(), rtol=0.05):
            is_count = dates_from_digits(np.round(values * 100, 6)) is not None  # as in 1871.12
    is_count = is_count and counts_evenly(column)
    return _is_mostly_ordered(values) and (is_count or dates_from_digits(values) is not None)


def _as_times(column: pd.Series) -> pd.Index:
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
        return pd.Index(column)
    if column.dtype.kind in "iuf":
        return _from_numbers(column.to_numpy(), name_key(column.name))
    text = column.astype(str).str.strip().set_axis(range(1, len(column) + 1))
    if not _holds_dates(text):
        example = next((cell for cell in column if isinstance(cell, str)), text.iloc[0])
        raise OptionError(
            f"Column {column.name!r} holds {example!r}, which is not a date or a number. Write "
            "dates as 2020-01-31, or pass ",
            Option("time"),
            " for another column, or ",
            Option("time", False),
            " to take the rows as evenly spaced.",
        )
    return pd.Index(parse_dates(text, f"Column {column.name!r}"))


def _from_numbers(values: np.ndarray, key: str) -> pd.Index:
    """Read numbers as dates if their digits, or `key`, the name of their column, say so."""
    if not values.size or not np.isfinite(values).all():
        return pd.Index(values)
    dates = dates_from_digits(values, trusted=key in {"month", *DATE_NAMES})
    if values.min() > 1500 and values.max() < 2200:
        # 1871.01 to 1871.12 are months, and 1871.1 to 1871.4 are quarters.
        digits = np.round(values * 100, 6)
        dates = dates_from_digits(digits if (digits % 10).any() else digits / 10)
    if dates is not None:
        return dates
    if re.search("time|date|epoch|^ts$", key):
        for unit, scale in (("s", 1e9), ("ms", 1e12), ("us", 1e15), ("ns", 1e18)):
            if 0.5 * scale < values.min() and values.max() < 4 * scale:
                return pd.to_datetime(values, unit=unit)
    if "date" in key or key == "timestamp":
        days = values - _SPREADSHEET_1970
        if days.min() >= 0 and days.max() < 24_000:  # until 2035, short of modified Julian dates
            return pd.to_datetime(np.round(days * 86_400.0), unit="s")
    whole = are_whole(values) and np.abs(values).max() < 2**53
    return pd.Index(values.astype(np.int64) if whole else values)
