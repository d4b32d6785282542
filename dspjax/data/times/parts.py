"""A time that is split over columns: a year beside its month or week, a date beside its hour."""

from collections.abc import Hashable
from itertools import takewhile

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole, known_numbers
from dspjax.data.names import is_unnamed, name_key, names_time, part_of_time
from dspjax.data.notes import note, note_left_out
from dspjax.data.times.periods import IN_A_YEAR, Period, kept_periods, parts_of_year, period_starts

JOINED = "date"
"""`read_table` gives this name to the column that it makes of the parts."""
RARE_BLANKS = 0.4
"""A time that is blank in more than this share of the rows is written only where it changes."""

Parts = dict[str, Hashable]
"""This maps each part of the time, from the coarsest to the finest, to the column that holds it.

The parts are those of `_FINER`. A "period" is text such as "Q1", and a "clock" is a time of day.
"""

_FINER = {
    "year": ("month", "period", "day of year", "week", "quarter", "half-year"),
    **dict.fromkeys(("month", "period"), ("day", "week")),
    **dict.fromkeys(("date", "day", "day of year"), ("clock", "hour")),
    "hour": ("minute",),
    "minute": ("second",),
}
"""Each part may be followed by one of these, of which the first is preferred."""
_HIGHEST = {"quarter": 4, "month": 12, "week": 53, "day of year": 366, "day": 31}
_HIGHEST |= {"hour": 24, "minute": 59, "second": 59}
_CLOCK_PARTS = ("hour", "minute", "second")
_OTHER_NAMES = {"minute": ("mm", "mn"), "day": ("date",)}
"""MM is a month, but after an hour it is a minute. A "date" of small numbers is a day."""
_UNNAMED_SCHEMES = (
    ["month", "day", "hour", "minute"],
    ["quarter"],
    ["week"],
    ["day of year", "hour", "minute"],
)


def holds_years(column: pd.Series) -> bool:
    """Return whether a column holds only whole numbers from 1000 to 2200."""
    return _is_within(column, 1000, 2200)


def find_parts(frame: pd.DataFrame, base: Hashable | None = None) -> Parts:
    """Find the columns that complete a date or year which repeats over rows, or return {}.

    `base` is the column of that date or year. By default it is sought as well.
    """
    for label in frame.columns[:30] if base is None else [base]:
        column = frame[label]
        is_date = column.dtype.kind == "M"
        if not (is_date or holds_years(column)) or (column.is_unique and not column.hasnans):
            continue
        parts: Parts = {"date" if is_date else "year": label}
        is_named = part_of_time(label) == "year" or names_time(label) or is_unnamed(label)
        if not (is_date or is_named):  # Such numbers are years only beside words such as "March".
            if not (periods := _columns_for("period", frame)):
                continue
            parts["period"] = periods[0]
        if len(parts := _completed(frame, parts)) > 1:
            return parts
        if is_named and not is_date and (parts := _unnamed_parts(frame, label)):
            return parts
    return {}


def join_parts(frame: pd.DataFrame, parts: Parts, frequency: str | None = None) -> pd.Series:
    """Return the time of each row that has the given frequency, such as "month", or the finest.

    A blank part repeats the one above it, but a rare blank in the finest part marks a total, whose
    row is left out.
    """
    written = frame[list(parts.values())]
    is_blank = written.iloc[:, -1].isna()
    is_total = is_blank & (is_blank.mean() <= RARE_BLANKS)
    has_numbers = frame.drop(columns=list(written)).select_dtypes("number").notna().any(axis=1)
    why = f"no {written.columns[-1]!r}, as in a total"
    note_left_out(frame.index[is_total & has_numbers], why)
    fields = written.ffill().set_axis(list(parts), axis=1)[~is_total]
    _refuse(written, fields.isna().any(axis=1))
    times = fields["date"] if "date" in parts else _starts_of_periods(fields, written, frequency)
    fields = fields.loc[times.index]
    for part, within in (("day", "month"), ("day of year", "year")):
        if part in parts:  # A day past the end of its month or year gives NaT.
            days = times + pd.to_timedelta(fields[part] - 1, unit="D")
            times = days.where(getattr(days.dt, within) == getattr(times.dt, within))
    for part in fields.columns.intersection(["clock", *_CLOCK_PARTS]):
        times = times + (fields[part] if part == "clock" else pd.to_timedelta(fields[part], part))
    _refuse(written, times.isna())
    return times


def dated_periods(
    years: np.ndarray, numbers: np.ndarray, frequency: str, first: int, *, sunday: bool = False
) -> np.ndarray:
    """Return the start of each numbered period, in years that open with the period `first`.

    `sunday` prefers epidemiological weeks to ISO weeks, where both fit.
    """
    if first > 1:
        note(
            f"Each year runs from {frequency} {first}, and was taken to be named for its start. If "
            "it is named for its end, the dates are a year late."
        )
    starts = period_starts(years + (numbers < first), numbers, frequency, sunday=sunday)
    if frequency == "week" and (pd.DatetimeIndex(starts).day_of_week == 6).any():
        note("The weeks are epidemiological, so each is dated by its Sunday.")
    return starts


def _starts_of_periods(
    fields: pd.DataFrame, written: pd.DataFrame, wanted: str | None
) -> pd.Series:
    """Return the start of each row's week, month or other period, for the rows that are kept."""
    part = fields.columns[1]
    codes, cells = pd.factorize(fields[part])
    if part == "day of year":
        labels = ["year"] * len(cells)
    else:  # A number is read as its code, such as m3. The code m13 stands for the whole year.
        labels = [str(cell) if part == "period" else f"{part[0]}{cell:.0f}" for cell in cells]
    known = parts_of_year(labels)
    rows = [known.get(label, (None, 0)) for label in labels]
    periods = pd.DataFrame(rows, columns=Period._fields).take(codes).set_axis(fields.index)
    _refuse(written, periods["frequency"].isna())
    has_days = {"day", "day of year"} & set(fields)
    kept = kept_periods(periods["frequency"], None if has_days else wanted)
    frequency = periods["frequency"][kept].iloc[0]
    year, number = np.array([fields["year"][kept], periods["number"][kept]], np.int64)
    sunday = any(word in str(list(written)).lower() for word in ("mmwr", "epi"))
    starts = dated_periods(year, number, frequency, _fiscal_start(year, number), sunday=sunday)
    return pd.Series(starts, fields.index[kept])


def _fiscal_start(year: np.ndarray, number: np.ndarray) -> int:
    """Find the period that opens each year, which is 1 unless they wrap round within a year."""
    for years, numbers in ((year, number), (year[::-1], number[::-1])):
        gaps, same = np.diff(numbers), np.diff(years) == 0
        wraps = same & (numbers[1:] == 1) & np.isin(numbers[:-1], (4, 12, 52, 53))
        opening = np.unique(numbers[1:][(np.diff(years) == 1) & (gaps == 1)])
        if wraps.any() and len(opening) == 1 and np.isin(gaps[same & ~wraps], (0, 1)).mean() > 0.9:
            return int(opening[0])
    return 1


def _is_within(column: pd.Series, low: int, high: int) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    known = known_numbers(column)
    return bool(len(known) and low <= known.min() and known.max() <= high and are_whole(known))


def _completed(frame: pd.DataFrame, parts: Parts) -> Parts:
    """Add finer parts to a time for as long as it is the same in some rows.

    Once the rows are told apart, a column named "day" is more likely a measurement. An hour, a
    minute or a second is still added, except that a "min" which varies is taken for a minimum.
    """
    taken = list(parts.values())
    has_ties = frame[taken].ffill().duplicated().any()
    for part in _FINER.get(list(parts)[-1], ()):
        for label in _columns_for(part, frame.drop(columns=taken)):
            is_minimum = name_key(label) == "min" and frame[label].nunique() > 1
            if has_ties and part == "week":  # It counts from the start of the year, not the month.
                return {"year": parts["year"], "week": label}
            if has_ties or (part in _CLOCK_PARTS and not is_minimum):
                return _completed(frame, parts | {part: label})
    return parts


def _columns_for(part: str, frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that may hold a part of the time, judged by their names and values."""
    if part == "period":
        return [label for label, column in frame.iloc[:, :30].items() if _names_periods(column)]
    if part == "clock":
        clocks = list(frame.select_dtypes("timedelta"))
        return clocks if len(clocks) == 1 else []
    # An impossible month or day is let through, so that its row is refused by name.
    highest = _HIGHEST[part] if part in _CLOCK_PARTS else 366
    found = [
        label
        for label in frame
        if part_of_time(label) == part or name_key(label) in _OTHER_NAMES.get(part, ())
        if _is_within(frame[label], 0, highest)
    ]
    if part == "day of year":
        found += [label for label in _columns_for("day", frame) if frame[label].max() > 31]
    return found


def _names_periods(column: pd.Series) -> bool:
    """Return whether a column is text that names parts of a year, such as "March" or "Q1"."""
    if column.dtype.kind != "O" or (cells := column.dropna().astype(str)).nunique() > 100:
        return False
    periods = parts_of_year(cells.unique())
    finer = {cell: period for cell, period in periods.items() if period.frequency != "year"}
    if not finer or cells.isin(periods).mean() < 0.8:
        return False
    # M1, M2 and M3 may be three series, so codes need a telling name or a whole year.
    is_whole = len(finer) >= max(4, IN_A_YEAR[min(finer.values()).frequency])
    is_worded = sum(len(cell) > 2 and not cell[1:].isdigit() for cell in finer) > 1
    return bool(part_of_time(column.name) or is_unnamed(column.name) or is_whole or is_worded)


def _unnamed_parts(frame: pd.DataFrame, year: Hashable) -> Parts:
    """Find nameless columns beside the year that count as months and days do."""
    at = frame.columns.get_loc(year)
    for beside in (frame.columns[at + 1 :], frame.columns[:at][::-1]):
        for scheme in _UNNAMED_SCHEMES:
            parts: Parts = {"year": year}
            for part, label in zip(scheme, takewhile(_is_vague, beside), strict=False):
                if not _is_within(frame[label], 0 if part in _CLOCK_PARTS else 1, _HIGHEST[part]):
                    break
                parts[part] = label
                if _counts_on(frame[list(parts.values())].ffill().dropna(), part):
                    return parts
    return {}


def _is_vague(name: Hashable) -> bool:
    return is_unnamed(name) or part_of_time(name) == "period" or len(str(name)) < 2


def _counts_on(fields: pd.DataFrame, finest: str) -> bool:
    """Return whether the rows are in strict order, and the finest part counts evenly to its end."""
    order, last = pd.MultiIndex.from_frame(fields), fields.iloc[:, -1]
    is_sorted = order.is_monotonic_increasing or order.is_monotonic_decreasing
    if len(order) < 3 or not (is_sorted and order.is_unique):
        return False
    gaps = last.diff().abs().dropna()
    is_even = (gaps == (1 if finest in ("quarter", "week") else gaps.median())).mean() > 0.6
    # A count that starts again well short of 12 is not of months.
    wraps = fields.iloc[:, -2].nunique() > 1 and finest not in _CLOCK_PARTS
    return is_even and not (wraps and last.max() <= 0.75 * _HIGHEST[finest])


def _refuse(written: pd.DataFrame, wrong: pd.Series) -> None:
    if wrong.any():
        row = written.loc[[wrong.idxmax()]].astype(object).iloc[0]
        named = (f"{label} {'blank' if pd.isna(cell) else cell}" for label, cell in row.items())
        cells = ", ".join(cell.removesuffix(".0") for cell in named)
        raise ValueError(f"The calendar has no {cells}. Correct or remove that row.")
