"""The files of Kenneth French's data library: a preamble, titled tables and a footer."""

import os
import re
from itertools import count, groupby, takewhile
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data import as_numbers
from dspjax.data.files.source import read_bytes, read_sheet
from dspjax.errors import Option, OptionError

_MISSING = (-99.99, -999)
_DATA = re.compile(r"\d{4,8}(?:;|$)|[^;]*;(?:-?\d+[.,]\d+|-999)(?:;|$)")
"""A row of data, with semicolons between its cells, starts with a date or has a return next."""
_DATE_FORMATS = {8: "%Y%m%d", 6: "%Y%m", 4: "%Y"}


Rows = dict[int, list[str]]
"""This maps the number of each line that is not empty to its cells."""


class _Table(NamedTuple):
    title: str
    names: list[str]
    rows: Rows


def read_french(path: str | os.PathLike, *, table: int | str = 0) -> pd.DataFrame:
    """Read one table of a file from Kenneth French's data library.

    The file is the library's CSV or zip, or what a spreadsheet saved of it. `table` is a position
    from 0, or a part of the title such as "equal weighted" or "annual".

    Returns:
        A DataFrame in the library's units (percent), with NaN for missing. The index holds each
        day, or the last day of each month or year.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "factors.csv")
        ...     _ = path.write_text(",Mkt-RF,SMB\\n202401,0.5,-99.99\\n202402,1.5,2.0\\n")
        ...     factors = dsp.datasets.read_french(path)
        >>> factors.loc["2024-01-31"].to_dict()
        {'Mkt-RF': 0.5, 'SMB': nan}
    """
    chosen = _choose(_find_tables(_rows(read_bytes(path))), table)
    mark = "." if any("." in cell for row in chosen.rows.values() for cell in row) else ","
    values = np.array([_numbers(line, row, chosen, mark) for line, row in chosen.rows.items()])
    values[np.isin(values, _MISSING)] = np.nan
    return pd.DataFrame(values, index=_dates(chosen), columns=chosen.names)


def to_weekly(daily_percent_returns: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Compound daily percent returns into weeks, labelled by their Friday.

    A Saturday or Sunday joins the Friday before it. A week is NaN if it has a missing return or
    no trading day. The first and last weeks hold whatever days the data have.

    Returns:
        Percent returns with a row for each week, as a Series or DataFrame like the input.

    Examples:
        >>> import pandas as pd
        >>> daily = pd.Series([10, 10], index=pd.to_datetime(["2024-01-02", "2024-01-03"]))
        >>> dsp.datasets.to_weekly(daily).round(2).to_dict()
        {Timestamp('2024-01-05 00:00:00'): 21.0}
    """
    daily = daily_percent_returns
    if not isinstance(getattr(daily, "index", None), pd.DatetimeIndex):
        raise TypeError("to_weekly needs a Series or DataFrame indexed by dates, as read_french's.")
    days = daily.index.tz_localize(None).normalize()
    if days.hasnans or not days.is_unique:
        raise ValueError("to_weekly needs one row a day. Remove repeated and missing dates.")
    if len(days) > 1 and days.sort_values().diff().min() > pd.Timedelta(days=7):
        raise ValueError("These returns are over a week apart. Pass a daily table to to_weekly.")
    growth = pd.DataFrame(1 + as_numbers(daily, name="The returns") / 100, index=days)
    weeks = growth.resample("W-SUN")
    weekly = (100 * (weeks.prod(min_count=1) - 1)).where(weeks.count().eq(weeks.size(), axis=0))
    weekly.index = (weekly.index - pd.Timedelta(days=2)).rename("week_ending")
    if isinstance(daily, pd.Series):
        return weekly[0].rename(daily.name)
    return weekly.set_axis(daily.columns, axis=1)


def _rows(content: bytes) -> Rows:
    cells, rows = read_sheet(content, decimal=".").text, {}
    # A spreadsheet that expected semicolons keeps each whole line in its first column.
    is_unsplit = not (cells[:, 1:] != "").any()
    for line, row in enumerate(cells.tolist(), start=1):
        row = [cell.strip() for cell in row[0].split(",")] if is_unsplit else row
        while row and not row[-1]:
            row.pop()
        if row:
            # A sheet that is formatted with decimals gives them to the dates too.
            rows[line] = [re.sub(r"^(\d{4,8})[.,]0+$", r"\1", row[0]), *row[1:]]
    return rows


def _find_tables(rows: Rows) -> list[_Table]:
    """Find each run of rows of data. Its names are just above it, and its title above those."""
    tables = []
    text: list[int] = []  # the lines since the last row of data
    for is_data, run in groupby(rows, lambda line: bool(_DATA.match(";".join(rows[line])))):
        lines = list(run)
        if is_data and text:
            corner, *names = rows[text[-1]]
            if corner.lower() not in ("", "date") or not 0 < len(names) == len(set(names)):
                raise ValueError(
                    f"Line {text[-1]} is neither a row of data nor column names such as "
                    "',Mkt-RF,SMB'. Pass the file as the library serves it."
                )
            above = takewhile(text.__contains__, count(text[-1] - 1, -1))
            title = " ".join(", ".join(rows[line]) for line in sorted(above))
            tables.append(_Table(" ".join(title.split()), names, {i: rows[i] for i in lines}))
        text = lines
    if not tables:
        raise ValueError(
            "The file has no table of the French library: names, then rows such as "
            "'192607, 2.96, -2.38'. Pass its CSV or CSV zip file, or use dspjax.read_table."
        )
    return tables


def _choose(tables: list[_Table], table: int | str) -> _Table:
    if isinstance(table, Integral):
        found = [tables[int(table)]] if -len(tables) <= int(table) < len(tables) else []
    else:
        key = " ".join(str(table).casefold().split())
        found = [each for each in tables if key == each.title.casefold()]
        found = found or [each for each in tables if key in each.title.casefold()]
    if len(found) != 1:
        titles = "; ".join(f"{i}: {each.title or 'untitled'}" for i, each in enumerate(tables))
        raise OptionError(
            Option("table", table), f" matches {len(found)} tables. Choose from {titles}."
        )
    return found[0]


def _numbers(line: int, row: list[str], table: _Table, mark: str) -> list[float]:
    try:
        return [
            float(cell.replace(mark, ".")) for cell, _ in zip(row[1:], table.names, strict=True)
        ]
    except ValueError:
        raise ValueError(
            f"Line {line} ({','.join(row)[:60]!r}) is not a date and {len(table.names)} numbers. "
            "The file may be cut short or edited: download it again."
        ) from None


def _dates(table: _Table) -> pd.DatetimeIndex:
    stamps = pd.Index([row[0] for row in table.rows.values()])
    digits = len(stamps[0])
    dates = pd.to_datetime(stamps, format=_DATE_FORMATS.get(digits, "%Y"), errors="coerce")
    wrong = dates.isna() | (stamps.str.len() != digits) | stamps.duplicated()
    if wrong.any():
        raise ValueError(
            f"Line {list(table.rows)[wrong.argmax()]}: {stamps[wrong.argmax()]!r} is repeated or "
            "is not a date like the others. Download the file again."
        )
    if digits < 8:
        dates += pd.offsets.MonthEnd(0) if digits == 6 else pd.offsets.YearEnd(0)
    return dates.rename("date")
