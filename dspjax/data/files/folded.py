"""A series that is folded into a two-way table.

The rows are years and the columns months, quarters or weeks, or else they are months and days.
"""

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.files.long import holds_numbers, widened
from dspjax.data.names import is_unnamed, names_time
from dspjax.data.notes import counted, left_out_columns, note, note_left_out
from dspjax.data.times.parts import JOINED, dated_periods, holds_years
from dspjax.data.times.periods import Period, choose_frequency, parts_of_year


def unfold_years(
    table: pd.DataFrame, written: pd.DataFrame, wanted: str | None
) -> pd.DataFrame | None:
    """Return the dates and their values, or None if the table has no row for each year.

    `written` holds the cells before conversion. `wanted` is a frequency such as "month", or None.
    """
    years = [name for name, column in table.iloc[:, :80].items() if holds_years(column)]
    year = max(years, key=names_time, default=None)
    if year is None or not (periods := _period_columns(table, year)):
        return None
    frequency = choose_frequency({period.frequency for period in periods.values()}, wanted)
    columns = [name for name, period in periods.items() if period.frequency == frequency]
    columns = columns[:1] if frequency == "year" else columns  # A total may be followed by a mean.
    numbers = np.array([periods[name].number for name in columns])
    is_fiscal = (np.diff(numbers) < 0).sum() == 1 and numbers[0] > numbers[-1]
    rows = table.dropna(subset=year)
    first, by_cell = numbers[0] if is_fiscal else 1, rows[year].to_numpy(int).repeat(len(columns))
    times = dated_periods(by_cell, np.tile(numbers, len(rows)), frequency, first)
    if rows[columns].notna().to_numpy().ravel()[np.isnat(times)].any():
        return None  # A week that the calendar lacks has a value, so these are other weeks.
    stub = table.columns[: table.columns.get_loc(next(iter(periods)))]
    result = _unfolded(rows, year, stub, columns, pd.Series(times, name=JOINED), frequency, written)
    if result is not None:
        note_left_out(table.index[table[year].isna()], "no year")
    return result


def unfold_months(
    table: pd.DataFrame, time: Hashable, written: pd.DataFrame
) -> pd.DataFrame | None:
    """Return the days and their values, or None if the table has no row for each month."""
    numbered = {name: re.fullmatch(r"(?i:d|day)?[ _]?(\d\d?)", str(name)) for name in table}
    days = {name: int(match[1]) for name, match in numbered.items() if match}
    if list(days.values()) != list(range(1, 32)) or table[time].dtype.kind != "M":
        return None
    if not table[time].dt.is_month_start.all():
        return None
    starts = table[time].repeat(31)
    dates = starts + np.timedelta64(1, "D") * np.tile(np.arange(31), len(table))
    dates = dates.where(dates.dt.month == starts.dt.month)
    stub = table.columns[: table.columns.get_loc(next(iter(days)))]
    return _unfolded(table, time, stub, list(days), dates, "day", written)


def _unfolded(
    table: pd.DataFrame,
    time: Hashable,
    stub: pd.Index,
    columns: list[Hashable],
    times: pd.Series,
    frequency: str,
    written: pd.DataFrame,
) -> pd.DataFrame | None:
    """Read the cells of `columns` row after row, as the values at `times`.

    A time is NaT if the calendar has no such period. Where the column `time` repeats, there
    are several series, and the columns `stub`, which stand before the values, must name them.
    """
    is_one_series = table[time].is_unique
    labels = [] if is_one_series else stub.drop(time, errors="ignore")
    long = table.loc[table.index.repeat(len(columns)), labels]
    long[times.name], long["value"] = times.array, table[columns].to_numpy().ravel()
    if extra := long["value"][long[times.name].isna()].count():
        note(f"Left out {counted(extra, 'value')} whose {frequency} is not in the calendar.")
    long = long.dropna(subset=times.name).infer_objects()
    if is_one_series:
        result = long.sort_values(times.name, ignore_index=True)
        result = result.loc[
            result["value"].first_valid_index() : result["value"].last_valid_index()
        ]
    elif (result := widened(long, times.name, written)) is None:
        return None
    others = table.drop(columns=[time, *columns, *labels])
    note(
        f"Read {counted(len(table), 'row')} of {counted(len(columns), frequency)} as "
        f"{counted(len(result), frequency)} in a row.",
        left_out_columns([k for k in others if holds_numbers(others[k])], f"are no {frequency}s"),
    )
    return result


def _period_columns(table: pd.DataFrame, year: Hashable) -> dict[Hashable, Period]:
    """Return the period of each column that is a part of the year, if enough of them are."""
    names = list(table.columns[table.columns.get_loc(year) + 1 :]) or list(table.columns[:-1])
    if not 4 <= len(names) <= 80:
        return {}
    digits = [str(name).lstrip("0") for name in names]
    is_numbered = digits[:12] == [str(number) for number in range(1, 13)] and "13" not in digits
    if is_numbered or (table[year].is_unique and _are_bare_months(table[names])):
        return {name: Period("month", number) for number, name in enumerate(names[:12], start=1)}
    found = parts_of_year(map(str, names))
    periods = {name: found[name] for name in names if name in found}
    finer = {name: period for name, period in periods.items() if period.frequency != "year"}
    counts = Counter(period.frequency for period in finer.values())
    # M1 to M5 may be five series, so numbered months must fill the year.
    is_coded = all(re.search(r"\d", name) for name in finer)
    fewest = {"week": 26, "month": 12 if is_coded else 5, "quarter": 4}
    if len(set(finer.values())) < len(finer) or all(counts[f] < n for f, n in fewest.items()):
        return {}
    return periods


def _are_bare_months(table: pd.DataFrame) -> bool:
    """Return whether the table is twelve columns without names, and perhaps their mean or sum."""
    if table.shape[1] not in (12, 13) or not all(map(is_unnamed, table)):
        return False
    numbers = table.apply(pd.to_numeric, errors="coerce")
    months, last = numbers.iloc[:, :12], numbers.iloc[:, -1]
    close = 0.1 * months.std(axis=1)
    summaries = (months.mean(axis=1), months.sum(axis=1))
    return table.shape[1] == 12 or any(((s - last).abs() <= close).mean() > 0.7 for s in summaries)
