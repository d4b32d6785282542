"""A time that is split over columns: a year with its month or week, a date with its hour."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole, known_numbers
from dspjax.data.frequencies import choose_frequency
from dspjax.data.names import folded, is_unnamed, name_key, names_time, part_of_time
from dspjax.data.notes import rows_that
from dspjax.data.periods import parts_of_year
from dspjax.data.weeks import week_starts

JOINED = "date"
"""The name of the column that `read_table` makes of the parts."""
IN_A_YEAR = {"month": 12, "quarter": 4, "week": 52, "half-year": 2, "year": 1}

Parts = dict[str, Hashable]
"""The column of each part. "period" is a column of text, such as March or Q1."""

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_HIGHEST = {"half-year": 2, "quarter": 4, "month": 12, "week": 53, "day of year": 366, "day": 31}
_HIGHEST |= {"hour": 24, "minute": 59, "second": 59}


class Joined(NamedTuple):
    times: pd.Series
    rest: pd.DataFrame
    """The other columns, in the rows that have a time."""
    remarks: list[str]


def holds_years(column: pd.Series) -> bool:
    return _is_within(column, 1000, 2200)


def find_parts(frame: pd.DataFrame, base: Hashable | None = None) -> Parts:
    """The columns that complete a date or a year that repeats. None finds the year as well."""
    for label in list(frame.columns[:30]) if base is None else [base]:
        column = frame[label]
        if not (column.hasnans or column.duplicated().any()):
            continue
        if column.dtype.kind == "M" and (clock := _clock_parts(frame, [label])):
            return {"date": label} | clock
        if holds_years(column) and (parts := _year_parts(frame, label)):
            return parts
    return {}


def join_parts(frame: pd.DataFrame, parts: Parts, frequency: str | None = None) -> Joined:
    """A blank part repeats the one above it, but a rare blank in the finest marks a total."""
    *coarse, finest = parts.values()
    rest = frame.drop(columns=list(parts.values()))
    fields = {part: frame[label].ffill() for part, label in parts.items() if label in coarse}
    is_sparse = frame[finest].isna().mean() > 0.4
    fields[list(parts)[-1]] = frame[finest].ffill() if is_sparse else frame[finest]
    remarks: list[str] = []
    keep = fields[list(parts)[-1]].notna()
    if (blank := (~keep & rest.select_dtypes("number").notna().any(axis=1))).any():
        rows = rows_that(frame.index[blank], "has", "have")
        remarks.append(f"{rows} no {finest!r}. Such a row was taken for a total, and left out.")
    periods = None if "date" in parts else _periods(fields).set_axis(frame.index)
    if periods is not None and "day of year" not in parts:
        _refuse(frame, parts, keep & periods["frequency"].isna())
        chosen, said = choose_frequency(periods["frequency"][keep], frequency)
        keep, remarks = keep & (periods["frequency"] == chosen), remarks + said
    fields = {part: column[keep] for part, column in fields.items()}
    _refuse(frame, parts, pd.DataFrame(fields).isna().any(axis=1))
    if periods is None:
        times = fields["date"]
    elif "day of year" in parts:
        times = _day_of_year(fields["year"], fields["day of year"])
    else:
        sunday = any(word in folded(str(list(parts.values()))) for word in ("mmwr", "epi"))
        times, said = period_starts(fields["year"], periods["number"][keep], chosen, sunday=sunday)
        remarks += said
    times = _add_finer_parts(times, fields)
    _refuse(frame, parts, times.isna())
    return Joined(times, rest[keep], remarks)


def period_starts(
    years: pd.Series, numbers: pd.Series, frequency: str, *, sunday: bool = False
) -> tuple[pd.Series, list]:
    """The first day of each numbered month, quarter or week, and remarks on what was assumed."""
    year, number = years.to_numpy(dtype=np.int64), numbers.to_numpy(dtype=np.int64)
    remarks = []
    if first := _fiscal_start(year, number):
        year = year + (number < first)
        remarks.append(
            f"Each year runs from {frequency} {first}, and was taken to be named for its start. "
            "If it is named for its end, the dates are a year late."
        )
    if frequency == "week":
        days = week_starts(year, number, sunday=sunday)
        if (pd.DatetimeIndex(days).day_of_week == 6).any():
            remarks.append("The weeks are epidemiological, so each is dated by its Sunday.")
    else:
        months = 12 * (year - 1970) + (number - 1) * (12 // IN_A_YEAR[frequency])
        days = months.astype("M8[M]")
        days[(number < 1) | (number > IN_A_YEAR[frequency])] = np.datetime64("NaT", "M")
    return pd.Series(days.astype("M8[us]"), index=years.index), remarks


def _fiscal_start(year: np.ndarray, number: np.ndarray) -> int | None:
    """The period that opens each year, if the periods run on past December under the same year."""
    for order in (slice(None), slice(None, None, -1)):
        years, numbers = year[order], number[order]
        steps, same = np.diff(numbers), np.diff(years) == 0
        wraps = same & (numbers[1:] == 1) & np.isin(numbers[:-1], (4, 12, 52, 53))
        opening = np.unique(numbers[1:][(np.diff(years) == 1) & (steps == 1)])
        if wraps.any() and len(opening) == 1 and np.isin(steps[same & ~wraps], (0, 1)).mean() > 0.9:
            return int(opening[0])
    return None


def _is_within(column: pd.Series, low: int, high: int) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    known = known_numbers(column)
    return bool(len(known) and low <= known.min() and known.max() <= high and are_whole(known))


def _named(frame: pd.DataFrame, part: str, taken: list[Hashable]) -> Hashable | None:
    """The first column of whole numbers that is named for this part."""
    # MM is a month, but after an hour it is a minute. A "date" under 32 is a day.
    aliases = {"minute": ("mm", "mn"), "day": ("date",)}.get(part, ())
    for j, label in enumerate(frame.columns):
        named = part_of_time(label) == part or name_key(label) in aliases
        if named and label not in taken and _is_within(frame.iloc[:, j], 0, 366):
            return label
    return None


def _clock_parts(frame: pd.DataFrame, taken: list[Hashable]) -> Parts:
    clocks = [label for label, dtype in frame.dtypes.items() if dtype.kind == "m"]
    if len(clocks) == 1:
        return {"clock": clocks[0]}
    parts: Parts = {}
    for part in _SECONDS:
        label = _named(frame, part, [*taken, *parts.values()])
        if label is None or not _is_within(frame[label], 0, _HIGHEST[part]):
            break
        # Once the rows are told apart, a column named min is more likely a minimum.
        is_done = parts and not frame[[*taken, *parts.values()]].duplicated().any()
        if is_done and name_key(label) == "min" and frame[label].nunique() > 1:
            break
        parts[part] = label
    return parts


def _year_parts(frame: pd.DataFrame, year: Hashable) -> Parts:
    parts: Parts = {"year": year}
    is_named = part_of_time(year) == "year" or names_time(year) or is_unnamed(year)
    found = {part: _named(frame, part, [year]) for part in list(_HIGHEST)[:6]} if is_named else {}
    found = {part: label for part, label in found.items() if label is not None}
    text = _column_of_periods(frame)
    if "month" in found or text is not None:
        parts |= {"month": found["month"]} if "month" in found else {"period": text}
        if "day" in found and frame[list(parts.values())].ffill().duplicated().any():
            parts["day"] = found["day"]
        elif "week" in found and frame[list(parts.values())].ffill().duplicated().any():
            parts = {"year": year, "week": found["week"]}
    elif "day of year" in found or ("day" in found and frame[found["day"]].max() > 31):
        parts["day of year"] = found.get("day of year", found.get("day"))
    elif part := next((part for part in ("week", "quarter", "half-year") if part in found), None):
        parts[part] = found[part]
    else:
        return _unnamed_parts(frame, year) if is_named else {}
    if {"day", "day of year"} & set(parts):
        clock = _clock_parts(frame, list(parts.values()))
        is_needed = "hour" in clock or frame[list(parts.values())].ffill().duplicated().any()
        parts |= clock if is_needed else {}
    return parts


def _column_of_periods(frame: pd.DataFrame) -> Hashable | None:
    for label, column in frame.iloc[:, :30].items():
        if column.dtype.kind != "O" or (cells := column.dropna().astype(str)).nunique() > 100:
            continue
        periods = parts_of_year(cells.unique())
        finer = {cell: period for cell, period in periods.items() if period.frequency != "year"}
        if not finer or cells.isin(periods).mean() < 0.8:
            continue
        # M1, M2 and M3 may be three series, so codes need a telling name or a whole year.
        is_whole = len(set(finer.values())) >= max(4, IN_A_YEAR[next(iter(finer.values()))[0]])
        is_worded = sum(len(cell) > 2 and not cell[1:].isdigit() for cell in finer) > 1
        if part_of_time(label) or is_unnamed(label) or is_whole or is_worded:
            return label
    return None


def _unnamed_parts(frame: pd.DataFrame, year: Hashable) -> Parts:
    """Columns beside the year that count as months and days do, until no two rows are tied."""
    at = frame.columns.get_loc(year)
    for beside in (frame.columns[at + 1 :], frame.columns[:at][::-1]):
        for scheme in (
            ["month", "day", "hour", "minute"],
            ["quarter"],
            ["week"],
            ["day of year", "hour", "minute"],
        ):
            parts: Parts = {"year": year}
            for part, label in zip(scheme, beside, strict=False):
                anonymous = (
                    is_unnamed(label) or part_of_time(label) == "period" or len(str(label)) < 2
                )
                if not (
                    anonymous and _is_within(frame[label], part not in _SECONDS, _HIGHEST[part])
                ):
                    break
                parts[part] = label
                if _counts_on(frame[list(parts.values())].ffill().dropna(), part):
                    return parts
    return {}


def _counts_on(fields: pd.DataFrame, finest: str) -> bool:
    """Whether the rows are in strict order, and the finest part counts to its end in even steps."""
    order = pd.MultiIndex.from_frame(fields)
    if len(order) < 3 or not order.is_unique:
        return False
    last = fields.iloc[:, -1]
    steps = last.diff().abs().dropna()
    is_even = (steps == (1 if finest in ("quarter", "week") else steps.median())).mean() > 0.6
    wraps = fields.iloc[:, -2].nunique() > 1
    # A count that starts again well short of 12 is not of months.
    reaches_end = not wraps or finest in _SECONDS or last.max() > 0.75 * _HIGHEST[finest]
    is_sorted = order.is_monotonic_increasing or order.is_monotonic_decreasing
    return bool(is_sorted and is_even and reaches_end)


def _periods(fields: dict[str, pd.Series]) -> pd.DataFrame:
    """The frequency of each row, and its number within the year."""
    part, column = list(fields.items())[1]
    if part == "period":
        known = parts_of_year(map(str, column.dropna().unique()))
        rows = [known.get(str(cell), (None, None)) for cell in column]
        return pd.DataFrame(rows, columns=["frequency", "number"])
    # Statistical offices number the whole year as month 13.
    whole = (column == 13) & (part == "month") & (column.max() == 13)
    return pd.DataFrame(
        {"frequency": np.where(whole, "year", part), "number": column.mask(whole, 1)}
    )


def _day_of_year(years: pd.Series, days: pd.Series) -> pd.Series:
    starts = (years.to_numpy(dtype=np.int64) - 1970).astype("M8[Y]").astype("M8[us]")
    times = pd.Series(starts, index=years.index) + pd.to_timedelta(days - 1, unit="D")
    return times.where(times.dt.year == years)


def _add_finer_parts(times: pd.Series, fields: dict[str, pd.Series]) -> pd.Series:
    if "day" in fields:
        days = times + pd.to_timedelta(fields["day"] - 1, unit="D")
        times = days.where(days.dt.month == times.dt.month)
    for part, seconds in _SECONDS.items():
        if part in fields:
            times = times + pd.to_timedelta(fields[part].astype(np.int64) * seconds, unit="s")
    return times + fields["clock"] if "clock" in fields else times


def _refuse(frame: pd.DataFrame, parts: Parts, wrong: pd.Series) -> None:
    if wrong.any():
        row = frame.loc[[wrong.idxmax()], list(parts.values())].astype(object).iloc[0]
        named = (f"{label} {'blank' if pd.isna(cell) else cell}" for label, cell in row.items())
        cells = ", ".join(cell.removesuffix(".0") for cell in named)
        raise ValueError(f"The calendar has no {cells}. Correct or remove that row.")
