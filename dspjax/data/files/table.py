"""`read_table`, the one reader of CSV, TSV, xlsx and Parquet. It works in five stages.

1. `source.py` unpacks the file and splits it into cells of text.
2. `across.py` transposes a table whose time runs across the columns. Otherwise `body.py` cuts the
   table out from its titles and footers, under the names that `header.py` finds.
3. `convert.py` turns each column of text into numbers, dates or names.
4. `sentinels.py` blanks the codes that the file's notes declare for a missing value.
5. `arrange.py` makes a row for each time and a column for each series.

Parquet has names and types already, and so skips the stages 1, 2 and 4.
"""

import os
import zoneinfo
from collections.abc import Iterable

import pandas as pd

from dspjax.data.files.across import find_heading, turned
from dspjax.data.files.arrange import arranged
from dspjax.data.files.body import cut_table
from dspjax.data.files.convert import Spelling, convert
from dspjax.data.files.numbers import MISSING
from dspjax.data.files.parquet import read_parquet
from dspjax.data.files.sentinels import without_codes
from dspjax.data.files.sizes import PARQUET
from dspjax.data.files.source import read_bytes, read_sheet
from dspjax.data.times.dates import DATE_ORDERS
from dspjax.data.times.period_labels import one_frequency
from dspjax.data.times.periods import FREQUENCIES
from dspjax.errors import Option, OptionError


def read_table(
    path: str | os.PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    frequency: str | None = None,
    reshape: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file into columns of numbers, dates and text.

    The layout is detected, and a `UserWarning` says what was reshaped, sorted or left out. Where a
    file is ambiguous, the error names the option that settles it.

    Args:
        path: a local file, which may be packed with gzip or zip.
        sheet: a workbook's sheet, by name or by number from 1.
        encoding: the code page of a file that is not Unicode, such as "cp1251".
        delimiter: one character, "tab" or "space".
        header: the row of the column names, counted from 1, or 0 if there is none.
        decimal: the decimal mark, "." or ",".
        date_order: "day-first", "month-first" or "year-first".
        timezone: the zone of the times, such as "Europe/Berlin".
        missing: further spellings of a missing value, such as -999.
        frequency: which to keep of a file that has several: "year", "half-year", "quarter",
            "month", "week" or "day". None keeps the finest.
        reshape: False keeps the file's own rows and columns, in their order.

    Returns:
        A DataFrame with a row for each time and a column for each series, however the file lays
        them out. The time is in its columns: `dspjax.data.index_by_time` makes it the index.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "sales.csv")
        ...     _ = path.write_text("Jahr;Umsatz\\n2023;1.234,5\\n2024;987,5\\n")
        ...     table = dsp.read_table(path)
        >>> table.to_dict("list")
        {'Jahr': [2023, 2024], 'Umsatz': [1234.5, 987.5]}
    """
    _check_options(header, decimal, date_order, timezone, frequency)
    extra = [missing] if isinstance(missing, str | int | float) else list(missing)
    absent = MISSING | {str(token).strip().lower() for token in extra}
    codes = pd.to_numeric(pd.Series(extra, dtype=object), errors="coerce").dropna()
    spelling = Spelling(absent, list(codes), decimal, date_order, timezone)
    content = read_bytes(path)
    if content.startswith(PARQUET) and b"\0" in content:
        written = read_parquet(content)
        table = convert(written, spelling)
    else:
        cells = read_sheet(content, sheet, encoding, delimiter, decimal, header)
        spelling = spelling._replace(delimiter=cells.delimiter)
        if reshape and (heading := find_heading(cells.text, header, absent)):
            table, notes = turned(cells.text, heading, spelling, frequency)
            written, frequency = table, None
        else:
            written, notes = cut_table(cells, header, absent)
            written = one_frequency(written, frequency) if reshape else written
            table = convert(written, spelling._replace(notes=notes))
        table = without_codes(table, notes)
    return (arranged(table, written, frequency) if reshape else table).reset_index(drop=True)


def _check_options(
    header: int | None,
    decimal: str | None,
    date_order: str | None,
    timezone: str | None,
    frequency: str | None,
) -> None:
    if header is not None and (not isinstance(header, int) or header < 0):
        raise OptionError(
            Option("header"), f" must be a row number, or 0 for none, not {header!r}."
        )
    for name, given, choices in (
        ("decimal", decimal, (".", ",")),
        ("date_order", date_order, tuple(DATE_ORDERS)),
        ("frequency", frequency, FREQUENCIES),
    ):
        if given not in (None, *choices):
            allowed = " or ".join(map(repr, choices))
            raise OptionError(Option(name), f" must be {allowed}, not {given!r}.")
    try:
        zoneinfo.ZoneInfo("UTC" if timezone is None else timezone)
    except (KeyError, ValueError, OSError):
        raise OptionError(
            Option("timezone"), f" must be a name such as 'Europe/Berlin', not {timezone!r}."
        ) from None
