"""A time that is split over columns: a year beside its month or week, a date beside its hour."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole, known_numbers
from dspjax.data.names import is_unnamed, name_key, names_time, part_of_time
from dspjax.data.notes import rows_that
from dspjax.data.times.periods import IN_A_YEAR, choose_frequency, parts_of_year, period_starts

JOINED = "date"
"""`read_table` gives this name to the column that it makes of the parts."""

Parts = dict[str, Hashable]
"""This maps each part of the time, from the coarsest to the finest, to the column that holds it.

The parts are "date", "clock", "year", those of `_HIGHEST`, and "period" for text such as "Q1".
"""

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_OF_A_YEAR = {"half-year": 2, "quarter": 4, "month": 12, "week": 53, "day of year": 366, "day": 31}
_HIGHEST = _OF_A_YEAR | {"hour": 24, "minute": 59, "second": 59}
_UNNAMED_SCHEMES = (
    ["month", "day", "hour", "minute"],
    ["quarter"],
    ["week"],
    ["day of year", "hour", "minute"],
)


class Joined(NamedTuple):
    """The time of each row that has one, the other columns of those rows, and what was assumed."""

    times: pd.Series
    rest: pd.DataFrame
    remarks: list[str]


def holds_years(column: pd.Series) -> bool:
    """Return whether a column holds only whole numbers from 1000 to 2200."""
    return _is_within(column, 1000, 2200)


def find_parts(frame: pd.DataFrame, base: Hashable | None = None) -> Parts:
    """Find the columns that complete a date or year which repeats over rows, or return {}.

    `base` is the column of that date or year. By default it is sought as well.
    """
    for label in frame.columns[:30] if base is None else [base]:
        column = frame[label]
        if column.is_unique and not column.hasnans:
            continue
        if column.dtype.kind == "M" and (clock := _clock_parts(frame, [label])):
            return {"date": label} | clock
        if holds_years(column) and (parts := _year_parts(frame, label)):
            return parts
    return {}


def join_parts(frame: pd.DataFrame, parts: Parts, frequency: str | None = None) -> Joined:
    """Join the parts into one time, for the rows of the given or else the finest frequency.

    A blank part repeats the one above it, but a rare blank in the finest part marks a total, whose
    row is left out. A frequency is the length of a period, such as "month".
    """
    columns = list(parts.values())
    rest, finest = frame.drop(columns=columns), frame[columns[-1]]
    fields = frame[columns].ffill().set_axis(list(parts), axis=1)
    remarks: list[str] = []
    has_time = (finest.ffill() if finest.isna().mean() > 0.4 else finest).notna()
    if (totals := ~has_time & rest.select_dtypes("number").notna().any(axis=1)).any():
        rows = rows_that(frame.index[totals], "has", "have")
        remarks.append(
            f"{rows} no {finest.name!r}. Such a row was taken for a total, and left out."
        )
    fields = fields[has_time]
    _refuse(frame[columns], fields.isna().any(axis=1))
    if "date" in parts:
        times = fields["date"]
    else:
        periods = _periods(fields)
        _refuse(frame[columns], periods["frequency"].isna())
        wanted = None if "day of year" in parts else frequency
        chosen, left_out = choose_frequency(periods["frequency"], wanted)
        fields = fields[periods["frequency"] == chosen]
        sunday = any(word in str(columns).lower() for word in ("mmwr", "epi"))
        numbers = periods["number"][fields.index]
        starts, assumed = dated_periods(fields["year"], numbers, chosen, sunday=sunday)
        times, remarks = pd.Series(starts, fields.index), [*remarks, *left_out, *assumed]
    times = _add_finer_parts(times, fields)
    _refuse(frame[columns], times.isna())
    return Joined(times, rest.loc[times.index], remarks)


def dated_periods(
    years: pd.Series | np.ndarray,
    numbers: pd.Series | np.ndarray,
    frequency: str,
    *,
    sunday: bool = False,
) -> tuple[np.ndarray, list[str]]:
    """Return the start of each numbered period of a calendar or fiscal year, and any remarks.

    `sunday` prefers epidemiological weeks to ISO weeks, where both fit.
    """
    year, number = np.asarray(years, np.int64), np.asarray(numbers, np.int64)
    remarks = []
    if first := _fiscal_start(year, number):
        year = year + (number < first)
        remarks.append(fiscal_remark(f"{frequency} {first}"))
    starts = period_starts(year, number, frequency, sunday=sunday)
    if frequency == "week" and (pd.DatetimeIndex(starts).day_of_week == 6).any():
        remarks.append("The weeks are epidemiological, so each is dated by its Sunday.")
    return starts, remarks


def fiscal_remark(opening: str) -> str:
    """Write the warning for a fiscal year, whose first period `opening` names."""
    return (
        f"Each year runs from {opening}, and was taken to be named for its start. If it is named "
        "for its end, the dates are a year late."
    )


def _fiscal_start(year: np.ndarray, number: np.ndarray) -> int | None:
    """Find a fiscal year's first period, if the periods wrap round to 1 within a year."""
    for years, numbers in ((year, number), (year[::-1], number[::-1])):
        gaps, same = np.diff(numbers), np.diff(years) == 0
        wraps = same & (numbers[1:] == 1) & np.isin(numbers[:-1], (4, 12, 52, 53))
        opening = np.unique(numbers[1:][(np.diff(years) == 1) & (gaps == 1)])
        if wraps.any() and len(opening) == 1 and np.isin(gaps[same & ~wraps], (0, 1)).mean() > 0.9:
            return int(opening[0])
    return None


def _is_within(column: pd.Series, low: int, high: int) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    known = known_numbers(column)
    return bool(len(known) and low <= known.min() and known.max() <= high and are_whole(known))


def _has_ties(frame: pd.DataFrame, columns: list[Hashable]) -> bool:
    return frame[columns].ffill().duplicated().any()


def _named_column(frame: pd.DataFrame, part: str, taken: list[Hashable]) -> Hashable | None:
    """Find the first column of small whole numbers that is named for this part."""
    # MM is a month, but after an hour it is a minute. A "date" under 32 is a day.
    aliases = {"minute": ("mm", "mn"), "day": ("date",)}.get(part, ())
    for label in frame:
        named = part_of_time(label) == part or name_key(label) in aliases
        if named and label not in taken and _is_within(frame[label], 0, 366):
            return label
    return None


def _clock_parts(frame: pd.DataFrame, taken: list[Hashable]) -> Parts:
    """Find the time of day: one column of clock times, or an hour, a minute and a second."""
    clocks = [label for label, dtype in frame.dtypes.items() if dtype.kind == "m"]
    if len(clocks) == 1:
        return {"clock": clocks[0]}
    parts: Parts = {}
    for part in _SECONDS:
        known = [*taken, *parts.values()]
        label = _named_column(frame, part, known)
        if label is None or not _is_within(frame[label], 0, _HIGHEST[part]):
            break
        # Once the rows are told apart, a column named min is more likely a minimum.
        if name_key(label) == "min" and frame[label].nunique() > 1 and not _has_ties(frame, known):
            break
        parts[part] = label
    return parts


def _year_parts(frame: pd.DataFrame, year: Hashable) -> Parts:
    """Find the parts that go with a column of years, the year included."""
    is_named = part_of_time(year) == "year" or names_time(year) or is_unnamed(year)
    found = {
        part: label
        for part in _OF_A_YEAR
        if is_named and (label := _named_column(frame, part, [year])) is not None
    }
    if (period := _column_of_periods(frame)) is not None:
        found["period"] = period
    if "day" in found and frame[found["day"]].max() > 31:
        found.setdefault("day of year", found.pop("day"))
    preferred = ("month", "period", "day of year", "week", "quarter", "half-year")
    part = next((part for part in preferred if part in found), None)
    if part is None:
        return _unnamed_parts(frame, year) if is_named else {}
    parts: Parts = {"year": year, part: found[part]}
    if part in ("month", "period") and _has_ties(frame, [year, found[part]]):
        if "day" in found:
            parts["day"] = found["day"]
        elif "week" in found:
            return {"year": year, "week": found["week"]}
    if "day" in parts or "day of year" in parts:
        clock = _clock_parts(frame, list(parts.values()))
        if "hour" in clock or _has_ties(frame, list(parts.values())):
            parts |= clock
    return parts


def _column_of_periods(frame: pd.DataFrame) -> Hashable | None:
    """Find a column of text that names parts of a year, such as "March" or "Q1"."""
    for label, column in frame.iloc[:, :30].items():
        if column.dtype.kind != "O" or (cells := column.dropna().astype(str)).nunique() > 100:
            continue
        periods = parts_of_year(cells.unique())
        finer = {cell: period for cell, period in periods.items() if period.frequency != "year"}
        if not finer or cells.isin(periods).mean() < 0.8:
            continue
        # M1, M2 and M3 may be three series, so codes need a telling name or a whole year.
        frequency = next(iter(finer.values())).frequency
        is_whole = len(set(finer.values())) >= max(4, IN_A_YEAR[frequency])
        is_worded = sum(len(cell) > 2 and not cell[1:].isdigit() for cell in finer) > 1
        if part_of_time(label) or is_unnamed(label) or is_whole or is_worded:
            return label
    return None


def _unnamed_parts(frame: pd.DataFrame, year: Hashable) -> Parts:
    """Find nameless columns beside the year that count as months and days do."""
    at = frame.columns.get_loc(year)
    for beside in (frame.columns[at + 1 :], frame.columns[:at][::-1]):
        for scheme in _UNNAMED_SCHEMES:
            parts: Parts = {"year": year}
            for part, label in zip(scheme, beside, strict=False):
                is_vague = (
                    is_unnamed(label) or part_of_time(label) == "period" or len(str(label)) < 2
                )
                lowest = 0 if part in _SECONDS else 1
                if not (is_vague and _is_within(frame[label], lowest, _HIGHEST[part])):
                    break
                parts[part] = label
                if _counts_on(frame[list(parts.values())].ffill().dropna(), part):
                    return parts
    return {}


def _counts_on(fields: pd.DataFrame, finest: str) -> bool:
    """Return whether the rows are in strict order, and the finest part counts evenly to its end."""
    order = pd.MultiIndex.from_frame(fields)
    if len(order) < 3 or not order.is_unique:
        return False
    last = fields.iloc[:, -1]
    gaps = last.diff().abs().dropna()
    is_even = (gaps == (1 if finest in ("quarter", "week") else gaps.median())).mean() > 0.6
    wraps = fields.iloc[:, -2].nunique() > 1
    # A count that starts again well short of 12 is not of months.
    reaches_end = not wraps or finest in _SECONDS or last.max() > 0.75 * _HIGHEST[finest]
    is_sorted = order.is_monotonic_increasing or order.is_monotonic_decreasing
    return is_sorted and is_even and reaches_end


def _periods(fields: pd.DataFrame) -> pd.DataFrame:
    """Return each row's frequency and its number within the year, from the part after the year."""
    part, column = fields.columns[1], fields.iloc[:, 1]
    if part == "period":
        known = parts_of_year(map(str, column.unique()))
        rows = [known.get(str(cell), (None, None)) for cell in column]
        return pd.DataFrame(rows, fields.index, ["frequency", "number"])
    periods = pd.DataFrame({"frequency": part, "number": column})
    if part == "day of year":  # Its days are added to the start of the year.
        return periods.assign(frequency="year", number=1)
    if part == "month" and column.max() == 13:  # Month 13 is a code for the whole year.
        periods.loc[column == 13] = ["year", 1]
    return periods


def _add_finer_parts(times: pd.Series, fields: pd.DataFrame) -> pd.Series:
    """Add the days and the time of day. A day past the end of its month or year gives NaT."""
    for part, within in (("day", "month"), ("day of year", "year")):
        if part in fields:
            days = times + pd.to_timedelta(fields[part] - 1, unit="D")
            times = days.where(getattr(days.dt, within) == getattr(times.dt, within))
    for part, seconds in _SECONDS.items():
        if part in fields:
            times = times + pd.to_timedelta(fields[part].astype(np.int64) * seconds, unit="s")
    return times + fields["clock"] if "clock" in fields else times


def _refuse(written: pd.DataFrame, wrong: pd.Series) -> None:
    if wrong.any():
        row = written.loc[[wrong.idxmax()]].astype(object).iloc[0]
        named = (f"{label} {'blank' if pd.isna(cell) else cell}" for label, cell in row.items())
        cells = ", ".join(cell.removesuffix(".0") for cell in named)
        raise ValueError(f"The calendar has no {cells}. Correct or remove that row.")
