"""Turning columns of text into numbers, dates, durations or names."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np
import pandas as pd

from dspjax.data.files.cells import Kind, kind_of
from dspjax.data.files.identifiers import written_identifiers
from dspjax.data.files.numbers import PLAIN, Numbers, place_of
from dspjax.data.files.sentinels import is_declared
from dspjax.data.notes import counted, listed, note
from dspjax.data.times.clocks import parse_elapsed
from dspjax.data.times.dates import in_zone, parse_dates
from dspjax.errors import Option, Part

_MOST_CODE_WORDS = 5
"""A column with more different words than this does not use them as codes for a missing value."""


@dataclass(frozen=True)
class Spelling:
    """How one file writes its values. Undescribed fields are as in `read_table`."""

    absent: Collection[str]
    """The spellings of a missing value, in lower case."""
    codes: list[float]
    """The numbers that the user calls missing."""
    decimal: str | None
    date_order: str | None
    timezone: str | None
    delimiter: str = ""
    notes: str = ""
    """The text around the table."""


@dataclass(frozen=True)
class _NumericColumn:
    """A column of text that is mostly numbers, and its distinct cells by kind.

    A placeholder, such as ***, is read as missing. Any other text is stray.
    """

    text: pd.Series
    numbers: Numbers
    placeholders: list[str]
    stray: list[str]


def convert(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Convert each column of text to the kind of value that most of its cells are.

    The index holds the row numbers that messages cite. A column that names series stays text.
    """
    names = written_identifiers(table)
    columns: dict[Hashable, pd.Series] = {}
    numeric: dict[Hashable, _NumericColumn] = {}
    for name, column in table.items():
        if name in names:
            column = column.mask(column == "").infer_objects()
        elif pd.api.types.infer_dtype(column) == "string":
            kinds = _kinds_in(column, spelling.absent)
            if found := _as_numeric(column, kinds, spelling.notes):
                numeric[name] = found
            else:
                column = _other_values(column, kinds, spelling.date_order)
        columns[name] = column
    settled = {own.numbers.marks[0] for own in numeric.values() if len(own.numbers.marks) == 1}
    for name, own in numeric.items():
        mark = spelling.decimal or own.numbers.decimal_mark(settled, spelling.delimiter)
        columns[name] = _numbers_in(own, mark)
    _note_marks(numeric.values())
    return pd.DataFrame({name: _finish(column, spelling) for name, column in columns.items()})


def _kinds_in(column: pd.Series, absent: Collection[str]) -> dict[str, Kind]:
    """Return the kind of each distinct cell that is not missing. A plain year is a mere number."""
    present = (cell for cell in column.tolist() if cell.lower() not in absent)
    kinds = dict.fromkeys(present, Kind.NUMBER)
    return kinds | {cell: kind_of(cell) for cell in filterfalse(PLAIN.fullmatch, kinds)}


def _as_numeric(column: pd.Series, kinds: dict[str, Kind], notes: str) -> _NumericColumn | None:
    """Sort the cells of a column into numbers and others, or return None if most are others."""
    others = {cell: kind for cell, kind in kinds.items() if kind > Kind.YEAR}
    numbers = [cell for cell in kinds if cell not in others]
    # Cells such as 12e are labels among their like, and so are EUR1 and USD1 together.
    if kinds and all(re.fullmatch(r"\d+[eprEPR]", cell) for cell in numbers):
        return None
    if all(re.fullmatch(r"[A-Z]{3}\d", c) for c in kinds) and len({c[:3] for c in kinds}) > 1:
        return None
    stray = [cell for cell, kind in others.items() if kind != Kind.PLACEHOLDER]
    if len(stray) <= _MOST_CODE_WORDS:
        stray = [cell for cell in stray if not is_declared(cell, notes)]
    if stray and column.isin(stray).sum() > column.isin(numbers).sum():
        return None
    stray_cells = set(stray)
    placeholders = [cell for cell in others if cell not in stray_cells]
    return _NumericColumn(column, Numbers(column, numbers), placeholders, stray)


def _numbers_in(own: _NumericColumn, mark: str) -> pd.Series:
    column = own.text
    # Stray text stays, so that the column is refused if it is used, and harmless if it is not.
    values = own.numbers.parse(mark) | {cell: cell for cell in own.stray}
    cells = [values.get(cell, np.nan) for cell in column.tolist()]
    if own.stray:
        cure: list[Part] = ["Correct it"]
        # A cell with a digit may be a true value, which must not be thrown away.
        if len(own.stray) <= _MOST_CODE_WORDS and not re.search(r"\d", "".join(own.stray)):
            missing = Option("missing", own.stray if len(own.stray) > 1 else own.stray[0])
            cure += [", or if it stands for a missing value, pass ", missing]
        note(
            f"{place_of(own.stray[0], column)}: {own.stray[0]!r} is not a number, so the column "
            f"cannot be fitted ({counted(column.isin(own.stray).sum(), 'such cell')}). ",
            *cure,
            ".",
        )
    return pd.Series(np.array(cells, object if own.stray else None), column.index, name=column.name)


def _other_values(column: pd.Series, kinds: dict[str, Kind], date_order: str | None) -> pd.Series:
    """Read a column that is not numbers as dates, elapsed times, booleans, or else text."""
    text = column[column.isin(kinds)]
    if (text.map(kinds) == Kind.DATE).mean() >= 0.5:
        values = parse_dates(text, f"Column {column.name!r}", date_order)
    elif set(kinds.values()) == {Kind.CLOCK}:
        values = parse_elapsed(text)
    elif set(map(str.lower, kinds)) <= {"true", "false"}:
        values = (text.str.lower() == "true").astype(int)
    else:
        values = text.infer_objects()
    return values.reindex(column.index).rename(column.name)


def _note_marks(columns: Collection[_NumericColumn]) -> None:
    """Say, once for the file, how placeholders, flags ("12 p") and bounds ("<1") were read."""
    found: dict[str, list[str]] = {}
    for own in columns:
        marked = dict.fromkeys(own.placeholders, "as missing")
        for cell, match in own.numbers.fancy.items():
            if match["bound"]:
                marked[cell] = "as numbers: <x as half of x, and >x as x"
            elif match["flag"]:
                marked[cell] = "without the flag after the number"
        for cell in filter(marked.get, own.text.tolist() if marked else []):
            found.setdefault(marked[cell], []).append(cell)
    for how, cells in found.items():
        examples = listed(list(dict.fromkeys(cells))[:3])
        note(f"Read {counted(len(cells), 'cell')} such as {examples} {how}.")


def _finish(column: pd.Series, spelling: Spelling) -> pd.Series:
    """Apply the user's time zone and codes for missing, to Parquet's own types as well."""
    if column.dtype.kind == "M" and spelling.timezone:
        return in_zone(column, f"Column {column.name!r}", spelling.timezone)
    if pd.api.types.infer_dtype(column) == "decimal":
        column = column.astype(float)
    may_hold_codes = spelling.codes and column.dtype.kind in "iuf"
    return column.mask(column.isin(spelling.codes)) if may_hold_codes else column
