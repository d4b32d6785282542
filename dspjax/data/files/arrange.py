"""From the converted rows of a file to a row for each time and a column for each series.

A time may be split over columns, its parts, such as a year and a month. To widen is to pivot a long
table, which has a row for each series and time. To unfold is to flatten one of years by months, or
the like, into a single column.
"""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.columns import time_candidates
from dspjax.data.files.folded import unfold_months, unfold_years
from dspjax.data.files.long import widened, with_time
from dspjax.data.files.totals import without_totals
from dspjax.data.names import is_unnamed, name_key, names_time, part_of_time
from dspjax.data.notes import left_out_columns, listed, note
from dspjax.data.times.order import note_sorted, repeated_hour, runs_backwards
from dspjax.data.times.parts import JOINED, Parts, find_parts, holds_years, join_parts
from dspjax.errors import OptionError

_PLAIN_PARTS = {"year", "quarter", "month", "day", "hour"}


def arranged(table: pd.DataFrame, written: pd.DataFrame, frequency: str | None) -> pd.DataFrame:
    """Reshape a table, unless `index_by_time` can take it as it is.

    `written` holds the cells as the file has them, and `frequency` is the option of `read_table`.
    """
    if (unfolded := unfold_years(table, written, frequency)) is not None:
        return unfolded
    time = _likely_time(table)
    if parts := _parts(table, time):
        return _joined(table, written, parts, frequency)
    if time is None:
        return table
    table = without_totals(table, time)
    rows, result = table.dropna(how="all"), None
    if not rows[time].hasnans:
        result = _by_series(rows, time, written)
    elif table[time].isna().mean() >= 1 / 3 and pd.notna(table[time].iloc[0]):
        # A long table may write each time only once.
        result = widened(table.assign(**{str(time): table[time].ffill()}), time, written)
    return table if result is None else result


def _likely_time(table: pd.DataFrame) -> Hashable | None:
    found = time_candidates(table)
    if not found and table.shape[1] > 2:
        found = [name for name, column in table.iloc[:, :-1].items() if _repeats_times(column)]
    found = [name for name in found if table[name].dtype.kind in "iufMm"]
    return max(found, key=lambda name: table[name].nunique(), default=None)


def _repeats_times(column: pd.Series) -> bool:
    """Return whether a column counts through the same years or times once for each series."""
    if column.dtype.kind not in "iuf" or not (holds_years(column) or names_time(column.name)):
        return False
    gaps = np.diff(np.unique(column.dropna()))
    return 2 <= len(gaps) < 0.75 * len(column) and np.isclose(gaps, gaps.min()).mean() > 0.5


def _parts(table: pd.DataFrame, time: Hashable | None) -> Parts:
    """Find the columns over which the time is split, if `time` does not hold the whole of it."""
    if time is None or table[time].dtype.kind != "M":
        in_digits = time is not None and table[time].dtype.kind in "iu" and table[time].min() > 9999
        return {} if in_digits else find_parts(table)
    parts = find_parts(table)
    # A year and a code such as M01 are the time, and the date beside them is only its label.
    is_coded = "period" in parts and part_of_time(parts["period"]) == "period"
    return parts if is_coded else find_parts(table, time)


def _joined(
    table: pd.DataFrame, written: pd.DataFrame, parts: Parts, frequency: str | None
) -> pd.DataFrame:
    """Join the parts into one time, unless `index_by_time` can and nothing else needs reshaping."""
    try:
        times, rest, remarks = join_parts(table, parts, frequency)
    except OptionError:
        raise
    except ValueError:
        return table  # `index_by_time` says why, unless the user does without these times.
    sources = list(parts.values())
    is_named = set(map(name_key, sources)) <= _PLAIN_PARTS or set(parts) == {"date", "clock"}
    is_plain = is_named and not remarks and table[sources].notna().all(axis=None)
    repeats = [name for name, column in rest.items() if _repeats(column, times)]
    flags = [name for name, column in rest.items() if is_unnamed(name) and _holds_flags(column)]
    joined = with_time(rest.drop(columns=repeats + flags), times.rename(parts.get("date", JOINED)))
    if not is_plain:
        is_iso = "week" in parts and (times.dt.day_of_week == 0).all()
        note(
            f"Joined the columns {listed(sources)} into one time, {joined.columns[0]!r}.",
            " Each week is dated by its ISO Monday." if is_iso else "",
            left_out_columns(repeats, "repeat it"),
        )
    for remark in remarks:
        note(remark)
    if (result := _by_series(joined, joined.columns[0], written)) is not None:
        return result
    return table if is_plain else joined


def _by_series(table: pd.DataFrame, time: Hashable, written: pd.DataFrame) -> pd.DataFrame | None:
    """Unfold, widen or sort a table whose rows all have a time, or return None if it is fine."""
    if table.columns[0] == time and (daily := unfold_months(table)) is not None:
        return daily
    stamps = table[time]
    repeats = [name for name, column in table.items() if name != time and _repeats(column, stamps)]
    if (wide := widened(table.drop(columns=repeats), time, written)) is not None:
        return wide
    times = pd.Index(stamps)
    if times.dtype.kind != "M" or not times.is_unique:
        return None
    onward = times[::-1] if runs_backwards(times) else times
    is_ordered = onward.is_monotonic_increasing or repeated_hour(onward) is not None
    if is_ordered or len(time_candidates(table)) > 1:
        return None
    note_sorted(times)
    return table.sort_values(time)


def _repeats(column: pd.Series, times: pd.Series) -> bool:
    """Return whether a column only says the time again: as a date, a part, or a decimal year."""
    if times.dtype.kind != "M" or column.dtype.kind not in "iufM":
        return column.equals(times)
    if column.dtype.kind == "M":
        return column.nunique() in (1, times.nunique())
    if (part := part_of_time(column.name)) in _PLAIN_PARTS:
        return (column == getattr(times.dt, str(part))).all()
    if part == "week":
        return True
    values = column.to_numpy(float, na_value=np.nan)
    if not ((values >= 1000) & (values <= 2200)).all():
        return False
    return (values - times.dt.year - times.dt.day_of_year / 366).abs().max() < 0.2


def _holds_flags(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and all(
        re.fullmatch("[a-z()]{1,2}", str(cell)) for cell in column.dropna().unique()
    )
