"""A row for each month, and a column for each of its days."""

import re

import numpy as np
import pandas as pd

from dspjax.data.files.long import holds_numbers
from dspjax.data.notes import counted, listed, note


def day_by_day(table: pd.DataFrame) -> pd.DataFrame | None:
    """The days and their values, or None if the table is not of this layout. Time comes first."""
    months = table.iloc[:, 0]
    numbered = {name: re.fullmatch(r"(?i:d|day)?[ _]?(\d\d?)", str(name)) for name in table}
    days = {name: int(match[1]) for name, match in numbered.items() if match}
    if list(days.values()) != list(range(1, 32)) or not months.is_unique:
        return None
    if months.dtype.kind != "M" or not months.dt.is_month_start.all():
        return None
    starts = pd.DatetimeIndex(months).repeat(31)
    dates = starts + pd.to_timedelta(np.tile(np.arange(31), len(table)), unit="D")
    values = pd.Series(table[list(days)].to_numpy().ravel()).infer_objects()
    exists = dates.month == starts.month
    result = pd.DataFrame({months.name: dates, "value": values})[exists]
    others = [k for k in table.columns[1:] if k not in days and holds_numbers(table[k])]
    extra = values[~exists].count()
    note(
        f"Read {counted(len(table), 'row')}, each a month, as {counted(len(result), 'day')}."
        + f" Left out the columns {listed(others)}, which are no days." * bool(others)
        + f" Left out {counted(extra, 'value')} after the end of a month." * bool(extra)
    )
    return result.sort_values(months.name)
