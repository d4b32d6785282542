"""Choosing the columns of a table: one by name, and the one that holds the time."""

import re
from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from dspjax.data.dates import TEXT, dates_from_digits, is_date, parse_dates
from dspjax.data.files.batches import batches
from dspjax.data.names import (
    COUNTER_NAMES,
    DATE_NAMES,
    TIME_NAMES,
    name_key,
    part_of_time,
)
from dspjax.data.notes import listed, note
from dspjax.data.order import oldest_first
from dspjax.data.parts import JOINED, find_parts, holds_years, join_parts
from dspjax.errors import Option, OptionError

_SPREADSHEET_1970 = 25_569
_YEAR_NAMES = {"time", "timeperiod", "zeit", "refdate"}


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """The label of the column that `name` means, whatever its case, spaces and underscores.

    A dashboard's series, such as `load{host="a"}`, also answers to the value of a tag.
    """
    if frame.columns.inferred_type == "string" and frame.columns.is_unique and name in frame:
        return name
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
    """The table with its time column as the index, oldest row first.

    `time` names the column; None finds it, if there is one; False keeps the rows as they are.
    A column of dates is joined by a time of day, and a year by its quarter, month, week or day.
    """
    if time is False:
        return frame
    label = _only_time(frame) if time is None else _named_time(frame, time)
    return frame if label is None else oldest_first(_indexed_by(frame, label))


def index_rows_by_time(frame: pd.DataFrame, time: str | None) -> pd.DataFrame:
    """The same for a long table that has a time, whose rows keep their order and may share one."""
    return _indexed_by(frame, _only_time(frame) if time is None else _named_time(frame, time))


def _indexed_by(frame: pd.DataFrame, label: Hashable) -> pd.DataFrame:
    frame = frame.dropna(how="all")
    if frame[label].notna().all():
        frame = frame.copy()
        frame[label] = _as_times(frame[label])
    if parts := find_parts(frame, label):
        joined = join_parts(frame, parts)
        for remark in joined.remarks:
            note(remark)
        frame = joined.rest
        frame.insert(0, label, joined.times)
    if frame[label].hasnans:
        row = frame[label].isna().to_numpy().argmax()
        raise ValueError(
            f"Column {label!r} has no time in data row {row + 1}. Fill it in, or remove the row."
        )
    return frame.drop(columns=label).set_axis(pd.Index(frame[label]))


def time_candidates(frame: pd.DataFrame) -> list[Hashable]:
    """The columns with the best claim to be the time."""
    if frame.shape[1] < 2 or frame.empty:
        return []
    dates = _date_columns(frame)
    # A constant date is the day of a log of clock times, or else says when the file was made.
    if varying := [label for label in dates if frame[label].nunique() > 1]:
        return varying
    if dates and any(dtype.kind == "m" for dtype in frame.dtypes):
        return dates
    known = {label: column for label, column in frame.items() if label not in dates}
    first = frame.columns[0]
    return (
        [label for label in frame if name_key(label) in DATE_NAMES]
        or [label for label, column in known.items() if _is_named_time(label, column)]
        or [label for label, column in known.items() if _is_named_year(label, column)]
        or dates
        or ([first] if _counts_time(known[first].dropna()) else [])
    )


def _only_time(frame: pd.DataFrame) -> Hashable | None:
    candidates = time_candidates(frame)
    if len(candidates) > 1:
        raise OptionError(
            f"The columns {listed(candidates, 30)} may each be the time. Choose one, for example ",
            Option("time", candidates[0]),
            ".",
        )
    return candidates[0] if candidates else None


def _named_time(frame: pd.DataFrame, name: str) -> Hashable:
    try:
        return find_column(frame, name)
    except ValueError:
        if part_of_time(name) and JOINED in frame:  # read_table has joined it with the other parts
            return JOINED
        raise


def _date_columns(frame: pd.DataFrame) -> list[Hashable]:
    frame = frame.loc[:, [dtype.kind not in "biuf" for dtype in frame.dtypes]]
    dated = np.array([t.kind == "M" or isinstance(t, pd.PeriodDtype) for t in frame.dtypes], bool)
    kinds = [pd.api.types.infer_dtype(column) for _, column in frame.items()]
    worded = np.isin(kinds, ["string", "date", "datetime"]) & ~dated
    verdicts: list[bool] = []
    for batch, cells in batches(frame.loc[:, worded]):
        lower = cells.dropna().str.lower()
        verdicts += list(2 * batch.count(lower, is_date(lower)) > batch.count(lower))
    dated[worded] = verdicts
    return list(frame.columns[dated])


def _is_named_time(label: Hashable, column: pd.Series) -> bool:
    if column.dtype.kind not in "iufm":
        return name_key(label) in TIME_NAMES - {"index", "t"}  # to be refused, and not passed over
    words = re.split(r"[\W_]+", str(label).casefold())
    named = name_key(label) in TIME_NAMES or bool({"time", *DATE_NAMES}.intersection(words))
    return (named or column.dtype.kind == "m") and _is_mostly_ordered(column.dropna().to_numpy())


def _is_named_year(label: Hashable, column: pd.Series) -> bool:
    named = part_of_time(label) in ("year", "period") or name_key(label) in _YEAR_NAMES
    if not (named and holds_years(column)):
        return False
    gaps = np.diff(np.unique(column.dropna()))
    return bool(gaps.size and np.mean(gaps == gaps.min()) > 0.5)


def _is_mostly_ordered(values: np.ndarray) -> bool:
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return bool(max(rises, falls) > 9 * min(rises, falls))


def _counts_time(column: pd.Series) -> bool:
    """Whether a first column with no telling name holds dates, years or a row count."""
    if column.dtype.kind not in "iuf" or len(column) < 3:
        return False
    values = column.to_numpy()
    if (column % 1).any():
        steps = np.diff(values)
        is_even = len(steps) > 9 and np.allclose(steps, steps.mean(), rtol=0.05, atol=0)
        return bool(is_even and 0 < steps[0] <= 1 and column.between(1500, 2200).all())
    gaps = np.abs(np.diff(values))
    even = np.mean(gaps == gaps.min()) > 0.5
    years = even and column.between(1000, 2200).all()
    counter = even and name_key(column.name) in COUNTER_NAMES
    dated = dates_from_digits(values) is not None
    return _is_mostly_ordered(values) and gaps.min() > 0 and (years or counter or dated)


def _as_times(column: pd.Series) -> pd.Index:
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
        return pd.Index(column)
    if column.dtype.kind in "iuf":
        return _from_numbers(column.to_numpy(), name_key(column.name))
    text = column.astype(str).astype(TEXT).str.strip().set_axis(range(1, len(column) + 1))
    if not _date_columns(text.to_frame()):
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
    if not values.size or not np.isfinite(values).all():
        return pd.Index(values)
    dates = dates_from_digits(values, trusted=key in {"month", *DATE_NAMES})
    if dates is None and values.dtype.kind == "f":
        # 1871.01 to 1871.12 are months, and 1871.1 to 1871.4 are quarters.
        digits = np.round(values * 100, 6)
        if values.min() > 1500 and values.max() < 2200:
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
    whole = values.dtype.kind == "f" and not (values % 1).any() and np.abs(values).max() < 2**53
    return pd.Index(values.astype(np.int64) if whole else values)
