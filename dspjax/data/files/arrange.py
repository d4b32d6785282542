"""From the converted rows of a file to a row for each time and a column for each series.

A time may be split over columns, its parts, such as a year and a month. To widen is to pivot a long
table, which has a row for each series and time. To unfold is to flatten a table that has a row for
each year (`unfold_years`) or for each month (`unfold_months`) into a single column. A table goes on
to `data.columns.index_by_time`, which can join whole columns with plain names, such as "year".
"""

import re
from collections.abc import Hashable

import pandas as pd

from dspjax.data.columns import counts_evenly, time_candidates
from dspjax.data.files.folded import unfold_months, unfold_years
from dspjax.data.files.long import PLAIN_PARTS, repeating, widened, with_time
from dspjax.data.files.totals import without_totals
from dspjax.data.names import is_unnamed, name_key, names_time, part_of_time
from dspjax.data.notes import left_out_columns, listed, note
from dspjax.data.times.order import note_sorted, repeated_hour, runs_backwards
from dspjax.data.times.parts import JOINED, Parts, find_parts, holds_years, join_parts
from dspjax.errors import OptionError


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
    elif rows[time].isna().mean() >= 1 / 3 and pd.notna(rows[time].iloc[0]):
        # A long table may write each time only once.
        result = widened(rows.fillna({time: rows[time].ffill()}), time, written)
    return table if result is None else result


def _likely_time(table: pd.DataFrame) -> Hashable | None:
    found = time_candidates(table)
    if not found and table.shape[1] > 2:
        found = [name for name, column in table.iloc[:, :-1].items() if _repeats_times(column)]
    found = [name for name in found if table[name].dtype.kind in "iufMm"]
    return max(found, key=lambda name: table[name].nunique(), default=None)


def _repeats_times(column: pd.Series) -> bool:
    """Return whether a column counts through the same years or times once for each series."""
    is_time = holds_years(column) or (column.dtype.kind in "iuf" and names_time(column.name))
    return is_time and 2 < column.nunique() <= 0.75 * len(column) and counts_evenly(column)


def _parts(table: pd.DataFrame, time: Hashable | None) -> Parts:
    """Find the columns over which the time is split, if `time` does not hold the whole of it."""
    if time is None or table[time].dtype.kind != "M":
        in_digits = time is not None and table[time].dtype.kind in "iu" and table[time].min() > 9999
        return {} if in_digits else find_parts(table)
    parts = find_parts(table)
    # A year and a column named "period", of codes such as M01, are the time. A date beside them is
    # only a label.
    is_coded = "period" in parts and part_of_time(parts["period"]) == "period"
    return parts if is_coded else find_parts(table, time)


def _joined(
    table: pd.DataFrame, written: pd.DataFrame, parts: Parts, frequency: str | None
) -> pd.DataFrame:
    """Join the parts into one time, unless `index_by_time` can and nothing else needs reshaping."""
    try:
        times = join_parts(table, parts, frequency)
    except OptionError:
        raise
    except ValueError:
        return table  # `index_by_time` raises it again, unless the user names another time column.
    sources = list(parts.values())
    rest = table.drop(columns=sources).loc[times.index]
    repeats = repeating(rest, times)  # columns that only restate the time, such as a weekday
    flags = [name for name in rest if is_unnamed(name) and _holds_flags(rest[name])]
    joined = with_time(rest.drop(columns=repeats + flags), times.rename(parts.get("date", JOINED)))
    is_plain = (
        (set(map(name_key, sources)) <= PLAIN_PARTS or set(parts) == {"date", "clock"})
        and table[sources].count().min() == len(times) == len(table)
        and ("date" in parts or (times.dt.year == table[parts["year"]]).all())  # not a fiscal year
    )
    if not is_plain:
        is_iso = "week" in parts and (times.dt.day_of_week == 0).all()
        note(
            f"Joined the columns {listed(sources)} into one time, {joined.columns[0]!r}.",
            " Each week is dated by its ISO Monday." if is_iso else "",
            left_out_columns(repeats, "repeat it"),
        )
    if (result := _by_series(joined, joined.columns[0], written)) is not None:
        return result
    return table if is_plain else joined


def _by_series(table: pd.DataFrame, time: Hashable, written: pd.DataFrame) -> pd.DataFrame | None:
    """Unfold, widen or sort a table whose rows all have a time, or return None if it is fine."""
    for reshape in (unfold_months, widened):
        if (result := reshape(table, time, written)) is not None:
            return result
    times = pd.Index(table[time])
    if times.dtype.kind != "M" or not times.is_unique:
        return None
    onward = times[::-1] if runs_backwards(times) else times
    is_ordered = onward.is_monotonic_increasing or repeated_hour(onward) is not None
    if is_ordered or len(time_candidates(table)) > 1:
        return None
    note_sorted(times)
    return table.sort_values(time)


def _holds_flags(column: pd.Series) -> bool:
    """Return whether a column has only marks of quality, such as the "p" of a provisional value."""
    return column.dtype.kind == "O" and all(
        re.fullmatch("[a-z()]{1,2}", str(cell)) for cell in column.dropna().unique()
    )
