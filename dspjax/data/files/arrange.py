"""From the rows of a file to a row for each time and a column for each series."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.arrays import known_numbers
from dspjax.data.columns import time_candidates
from dspjax.data.files.long import widened, with_time
from dspjax.data.files.monthly_rows import day_by_day
from dspjax.data.files.totals import without_totals
from dspjax.data.files.yearly_rows import unfolded
from dspjax.data.names import is_unnamed, name_key, names_time, part_of_time
from dspjax.data.notes import listed, note
from dspjax.data.order import note_sorted, repeated_hour, runs_backwards
from dspjax.data.parts import JOINED, Parts, find_parts, holds_years, join_parts
from dspjax.errors import OptionError

_PLAIN_PARTS = {"year", "quarter", "month", "day", "hour"}


def arranged(table: pd.DataFrame, written: pd.DataFrame, frequency: str | None) -> pd.DataFrame:
    """A table that `index_by_time` can take as it is stays as it is."""
    if (result := unfolded(table, written, frequency)) is not None:
        return result
    time = _likely_time(table)
    if parts := _parts(table, time):
        return _joined(table, written, parts, frequency)
    if time is None:
        return table
    table = without_totals(table, time)
    if not (rows := table.dropna(how="all"))[time].hasnans:
        result = _by_series(rows, time, written)
        return table if result is rows else result
    filled = table.assign(**{str(time): table[time].ffill()})
    if table[time].isna().mean() < 1 / 3 or filled[time].hasnans:
        return table
    wide = widened(filled, time, written)
    return table if wide is None else wide


def _likely_time(table: pd.DataFrame) -> Hashable | None:
    found = time_candidates(table)
    if not found and table.shape[1] > 2:
        found = [name for name, column in table.iloc[:, :-1].items() if _repeats_times(column)]
    found = [name for name in found if table[name].dtype.kind in "iufMm"]
    return max(found, key=lambda name: table[name].nunique(), default=None)


def _repeats_times(column: pd.Series) -> bool:
    """Whether the column counts the same years or steps once for each series."""
    if column.dtype.kind not in "iuf" or not (holds_years(column) or names_time(column.name)):
        return False
    gaps = np.diff(np.unique(column.dropna()))
    return 2 <= len(gaps) < 0.75 * len(column) and np.isclose(gaps, gaps.min()).mean() > 0.5


def _parts(table: pd.DataFrame, time: Hashable | None) -> Parts:
    if time is None or table[time].dtype.kind != "M":
        is_dated = time is not None and table[time].dtype.kind in "iu" and table[time].min() > 9999
        return {} if is_dated else find_parts(table)
    parts = find_parts(table)
    # A year and a code such as M01 are the time, and the date beside them is only its label.
    is_coded = "period" in parts and part_of_time(parts["period"]) == "period"
    return parts if is_coded else find_parts(table, time)


def _joined(
    table: pd.DataFrame, written: pd.DataFrame, parts: Parts, frequency: str | None
) -> pd.DataFrame:
    try:
        times, rest, remarks = join_parts(table, parts, frequency)
    except OptionError:
        raise
    except ValueError:
        return table  # index_by_time says why, unless the user does without these times
    sources = list(parts.values())
    is_named = set(map(name_key, sources)) <= _PLAIN_PARTS or set(parts) == {"date", "clock"}
    is_plain = is_named and not remarks and table[sources].notna().all(axis=None)
    echoes = [name for name, column in rest.items() if _echoes(column, times)]
    flags = [name for name, column in rest.items() if is_unnamed(name) and _holds_flags(column)]
    name = parts.get("date", JOINED)
    joined = with_time(rest.drop(columns=echoes + flags), times.rename(name)).set_axis(rest.index)
    if is_plain:
        result = _by_series(joined, joined.columns[0], written)
        return table if result is joined else result
    weeks = "week" in parts and (times.dt.day_of_week == 0).all()
    note(
        f"Joined the columns {listed(sources)} into one time, {joined.columns[0]!r}."
        + " Each week is dated by its ISO Monday." * bool(weeks)
        + f" Left out the columns {listed(echoes)}, which repeat it." * bool(echoes)
    )
    for remark in remarks:
        note(remark)
    return _by_series(joined, joined.columns[0], written)


def _by_series(table: pd.DataFrame, time: Hashable, written: pd.DataFrame) -> pd.DataFrame:
    if table.columns[0] == time and (daily := day_by_day(table)) is not None:
        return daily
    stamps = table[time]
    echoes = [k for k, column in table.items() if k != time and _echoes(column, stamps)]
    if (wide := widened(table.drop(columns=echoes), time, written)) is not None:
        return wide
    times = pd.Index(stamps)
    if times.dtype.kind != "M" or not times.is_unique or len(time_candidates(table)) > 1:
        return table
    onward = times[::-1] if runs_backwards(times) else times
    if onward.is_monotonic_increasing or repeated_hour(onward) is not None:
        return table
    note_sorted(times)
    return table.sort_values(time)


def _echoes(column: pd.Series, times: pd.Series) -> bool:
    """Whether a column only says the time again: as a date, a part of it, or a decimal year."""
    if times.dtype.kind != "M" or column.dtype.kind not in "iufM":
        return column.equals(times)
    if column.dtype.kind == "M":
        return column.nunique() in (1, times.nunique())
    if (part := part_of_time(column.name)) in ("year", "quarter", "month", "day", "hour"):
        return bool((column == getattr(times.dt, str(part))).all())
    known = known_numbers(column)
    if part == "week" or np.sum((known >= 1000) & (known <= 2200)) < len(column):
        return part == "week"
    return bool((column - times.dt.year - times.dt.day_of_year / 366).abs().max() < 0.2)


def _holds_flags(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and all(
        re.fullmatch("[a-z()]{1,2}", str(cell)) for cell in column.dropna().unique()
    )
