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
from dspjax.data.times.parts import JOINED, dated_periods, fiscal_remark, holds_years
from dspjax.data.times.periods import IN_A_YEAR, Period, choose_frequency, parts_of_year

_FEWEST_COLUMNS = {"week": 26, "month": 5, "quarter": 4}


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
    frequency = choose_frequency(pd.Series([p.frequency for p in periods.values()]), wanted)[0]
    columns = [name for name, period in periods.items() if period.frequency == frequency]
    numbers = np.array([periods[name].number for name in columns])
    rows = table[table[year].notna()]
    years_by_cell, remarks = np.add.outer(rows[year].to_numpy(), 0 * numbers), []
    if (np.diff(numbers) < 0).sum() == 1 and numbers[0] > numbers[-1]:
        years_by_cell += numbers < numbers[0]
        remarks.append(fiscal_remark(repr(columns[0])))
    times, assumed = dated_periods(years_by_cell.ravel(), np.tile(numbers, len(rows)), frequency)
    long = _cell_by_cell(rows[columns], times, JOINED)
    if long["value"][long[JOINED].isna()].count():
        return None
    # Labels stand before the values, and summaries after them.
    stub = table.columns[: table.columns.get_loc(next(iter(periods)))].difference([year], False)
    if rows[year].is_unique:
        result = long.dropna(subset=JOINED).sort_values(JOINED, ignore_index=True)
        result = result.loc[
            result["value"].first_valid_index() : result["value"].last_valid_index()
        ]
    else:
        labels = written.reindex(index=long.index, columns=stub).reset_index(drop=True)
        long = pd.concat([rows.loc[long.index, stub], long], axis=1).reset_index(drop=True)
        if (result := widened(long.dropna(subset=JOINED), JOINED, labels)) is None:
            return None
    others = [k for k in table if k not in (year, *columns, *stub) and holds_numbers(table[k])]
    others += [k for k in stub if table[k].dtype.kind == "f" and k not in result]
    note(
        f"Read {counted(len(rows), 'row')}, each a year of {counted(len(columns), frequency)}, as "
        f"{counted(len(result), frequency)} in a row.",
        left_out_columns(others, f"are no {frequency}s"),
    )
    note_left_out(table.index.difference(rows.index), "no year")
    for remark in remarks + assumed:
        note(remark)
    return result


def unfold_months(table: pd.DataFrame) -> pd.DataFrame | None:
    """Return the days and their values, or None if the table has no row for each month.

    The table's first column is its time.
    """
    months = table.iloc[:, 0]
    numbered = {name: re.fullmatch(r"(?i:d|day)?[ _]?(\d\d?)", str(name)) for name in table}
    days = {name: int(match[1]) for name, match in numbered.items() if match}
    if list(days.values()) != list(range(1, 32)) or not months.is_unique:
        return None
    if months.dtype.kind != "M" or not months.dt.is_month_start.all():
        return None
    starts = pd.DatetimeIndex(months).repeat(31)
    dates = starts + pd.to_timedelta(np.tile(np.arange(31), len(table)), unit="D")
    long, exists = _cell_by_cell(table[list(days)], dates, months.name), dates.month == starts.month
    others = [k for k in table.columns[1:] if k not in days and holds_numbers(table[k])]
    note(
        f"Read {counted(len(table), 'row')}, each a month, as {counted(exists.sum(), 'day')}.",
        left_out_columns(others, "are no days"),
    )
    if extra := long["value"][~exists].count():
        note(f"Left out {counted(extra, 'value')} after the end of a month.")
    return long[exists].sort_values(months.name)


def _cell_by_cell(grid: pd.DataFrame, times: np.ndarray | pd.Index, time: Hashable) -> pd.DataFrame:
    """Return each cell's time and value, row after row, indexed by the row that it stood in."""
    cells = {time: times, "value": grid.to_numpy().ravel()}
    return pd.DataFrame(cells, grid.index.repeat(grid.shape[1])).infer_objects()


def _period_columns(table: pd.DataFrame, year: Hashable) -> dict[Hashable, Period]:
    """Return the period of each column that is a part of the year, if enough of them are."""
    names = list(table.columns[table.columns.get_loc(year) + 1 :]) or list(table.columns[:-1])
    if not 4 <= len(names) <= 80:
        return {}
    digits = [str(name).lstrip("0") for name in names]
    is_numbered = digits[:12] == [str(number) for number in range(1, 13)] and "13" not in digits
    if is_numbered or (table[year].is_unique and _are_bare_months(table[names])):
        return {name: Period("month", number) for number, name in enumerate(names[:12], start=1)}
    periods: dict[Hashable, Period] = {}
    found = parts_of_year(map(str, names))
    for name in filter(found.get, names):
        if found[name] not in periods.values():
            periods[name] = found[name]
        elif found[name].frequency != "year":
            return {}
    counts = Counter(period.frequency for period in periods.values())
    fewest = _FEWEST_COLUMNS
    # M1 to M5 may be five series, so numbered months must fill the year.
    if all(re.search(r"\d", str(name)) for name, p in periods.items() if p.frequency != "year"):
        fewest = fewest | {"month": IN_A_YEAR["month"]}
    return periods if any(counts[frequency] >= n for frequency, n in fewest.items()) else {}


def _are_bare_months(table: pd.DataFrame) -> bool:
    """Return whether the table is twelve columns without names, and perhaps their mean or sum."""
    if table.shape[1] not in (12, 13) or not all(map(is_unnamed, table)):
        return False
    numbers = table.apply(pd.to_numeric, errors="coerce")
    months, last = numbers.iloc[:, :12], numbers.iloc[:, -1]
    close = 0.1 * months.std(axis=1)
    summaries = (months.mean(axis=1), months.sum(axis=1))
    return table.shape[1] == 12 or any(((s - last).abs() <= close).mean() > 0.7 for s in summaries)
