"""A row for each year, and a column for each month, quarter or week."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.files.long import holds_numbers, widened
from dspjax.data.frequencies import choose_frequency
from dspjax.data.names import is_unnamed, names_time
from dspjax.data.notes import counted, listed, note
from dspjax.data.parts import IN_A_YEAR, JOINED, holds_years, period_starts
from dspjax.data.periods import Period, parts_of_year

_FEWEST = {"week": 26, "month": 5, "quarter": 4}


def unfolded(table: pd.DataFrame, written: pd.DataFrame, wanted: str | None) -> pd.DataFrame | None:
    """The dates and their values, year after year, or None if the table is not of this layout."""
    years = [name for name, column in table.iloc[:, :80].items() if holds_years(column)]
    years.sort(key=lambda name: not names_time(name))
    if not years or not (periods := _period_columns(table, years[0])):
        return None
    year = years[0]
    frequencies = pd.Series([period.frequency for period in periods.values()])
    frequency = choose_frequency(frequencies, wanted)[0]
    columns = [name for name, period in periods.items() if period.frequency == frequency]
    # Labels stand before the values, and summaries after them.
    stub = list(
        table.columns[: table.columns.get_loc(next(iter(periods)))].difference([year], False)
    )
    has_year = table[year].notna()
    rows = np.repeat(np.flatnonzero(has_year), len(columns))
    numbers = np.array([periods[name].number for name in columns])
    remarks = []
    if (np.diff(numbers) < 0).sum() == 1 and numbers[0] > numbers[-1]:
        remarks.append(
            f"Each row runs from {columns[0]!r}, and was taken to be named for the year of its "
            "start. If it is named for its end, the dates are a year late."
        )
    later = np.tile((numbers < numbers[0]) * len(remarks), has_year.sum())
    starts = pd.Series(table[year].to_numpy()[rows] + later)
    times, said = period_starts(starts, pd.Series(np.tile(numbers, has_year.sum())), frequency)
    values = pd.Series(table.loc[has_year, columns].to_numpy().ravel()).infer_objects()
    if (times.isna() & values.notna()).any():
        return None
    long = table[stub].iloc[rows].reset_index(drop=True).assign(**{JOINED: times, "value": values})
    long = long[times.notna()]
    if table[year].dropna().is_unique:
        result = long[[JOINED, "value"]].sort_values(JOINED)
        known = np.flatnonzero(result["value"].notna())
        result = result.iloc[known[0] : known[-1] + 1] if known.size else result
    else:
        labels = written.reindex(index=table.index, columns=stub).iloc[rows]
        result = widened(long, JOINED, labels.reset_index(drop=True))
        if result is None:
            return None
    others = [k for k in table if k not in (year, *columns, *stub) and holds_numbers(table[k])]
    others += [k for k in stub if table[k].dtype.kind == "f" and k not in result]
    note(
        f"Read {counted(has_year.sum(), 'row')}, each a year of {counted(len(columns), frequency)}"
        f", as {counted(len(result), frequency)} in a row."
        + f" Left out the columns {listed(others)}, which are no {frequency}s." * bool(others)
        + f" Left out {counted((~has_year).sum(), 'row')} with no year." * (not has_year.all())
    )
    for remark in remarks + said:
        note(remark)
    return result


def _period_columns(table: pd.DataFrame, year: Hashable) -> dict[Hashable, Period]:
    names = list(table.columns[table.columns.get_loc(year) + 1 :])
    names = names or list(table.columns[:-1])
    if len(names) < 4 or len(names) > 80:
        return {}
    months = [Period("month", number) for number in range(1, 13)]
    digits = [str(name).lstrip("0") for name in names]
    if digits[:12] == [str(number) for number in range(1, 13)] and "13" not in digits:
        return dict(zip(names, months, strict=False))
    if all(map(is_unnamed, names)):
        return dict(zip(names, months, strict=False)) if _is_bare_year(table, year, names) else {}
    periods: dict[Hashable, Period] = {}
    found = parts_of_year(map(str, names))
    for name in names:
        period = found.get(str(name))
        if period and period in periods.values() and period.frequency != "year":
            return {}
        if period and period not in periods.values():
            periods[name] = period
    counts = pd.Series([period.frequency for period in periods.values()]).value_counts()
    # M1 to M5 may be five series, so codes must fill the year.
    is_coded = all(any(map(str.isdigit, str(k))) for k, v in periods.items() if v[0] != "year")
    fewest = {k: IN_A_YEAR[k] if is_coded and k != "week" else n for k, n in _FEWEST.items()}
    return periods if any(counts.get(k, 0) >= n for k, n in fewest.items()) else {}


def _is_bare_year(table: pd.DataFrame, year: Hashable, names: list[Hashable]) -> bool:
    """Twelve columns without names, and perhaps their mean or their sum."""
    if len(names) not in (12, 13) or not table[year].is_unique:
        return False
    numbers = table[names].apply(pd.to_numeric, errors="coerce")
    if len(names) == 12:
        return True
    months, last = numbers.iloc[:, :12], numbers.iloc[:, 12]
    close = 0.1 * months.std(axis=1)
    summaries = (months.mean(axis=1), months.sum(axis=1))
    return any(((summary - last).abs() <= close).mean() > 0.7 for summary in summaries)
