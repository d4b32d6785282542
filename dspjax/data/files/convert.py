"""Turning columns of text into numbers, dates, durations or names."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from itertools import filterfalse
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.files.cells import Kind, kind_of
from dspjax.data.files.identifiers import written_identifiers
from dspjax.data.files.numbers import PLACEHOLDER, PLAIN, Numbers
from dspjax.data.files.sentinels import is_declared
from dspjax.data.notes import counted, listed, note
from dspjax.data.times.clocks import parse_elapsed
from dspjax.data.times.dates import in_zone, is_date, parse_dates
from dspjax.errors import Option, Part

_SAMPLE = 50  # cells, which tell whether a column holds dates
_MOST_CODE_WORDS = 5
"""A column with more different words than this does not use them as codes for a missing value."""


class Spelling(NamedTuple):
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


def convert(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Convert each column of text to the kind of value that most of its cells are.

    The index holds the row numbers that messages cite. A column that names series stays text.
    """
    names = written_identifiers(table)
    columns = dict(table.items())
    numeric: dict[Hashable, tuple[Numbers, list[str]]] = {}
    for name, column in columns.items():
        if name in names:
            columns[name] = column.mask(column == "").infer_objects()
        elif pd.api.types.infer_dtype(column) == "string":
            cells = [cell for cell in column.tolist() if cell.lower() not in spelling.absent]
            if _are_dates(cells):
                text = column[column.isin(cells)]
                dates = parse_dates(text, f"Column {name!r}", spelling.date_order)
                columns[name] = dates.reindex(column.index).rename(name)
                continue
            numbers = Numbers(column, dict.fromkeys(cells))
            stray = _stray_text(numbers.others, spelling.notes)
            is_worded = stray and column.isin(stray).sum() > column.isin(numbers.digits).sum()
            if is_worded or (cells and _are_labels(numbers.digits)):
                columns[name] = _other_values(column[column.isin(cells)]).reindex(column.index)
            else:
                numeric[name] = numbers, stray
    settled = {own.marks[0] for own, _ in numeric.values() if len(own.marks) == 1}
    for name, (own, stray) in numeric.items():
        mark = spelling.decimal or own.decimal_mark(settled, spelling.delimiter)
        columns[name] = _numbers_in(own, stray, mark)
    _note_marks(numeric.values())
    return pd.DataFrame({name: _finish(column, spelling) for name, column in columns.items()})


def _are_dates(cells: list[str]) -> bool:
    sample = cells[:: 1 + len(cells) // _SAMPLE]
    return 2 * sum(map(is_date, filterfalse(PLAIN.fullmatch, sample))) >= len(sample) > 0


def _are_labels(numbers: Collection[str]) -> bool:
    """Return whether no cell is a true number: 12E among its like is none, nor EUR1 beside USD1."""
    if all(re.fullmatch(r"[A-Z]{3}\d", cell) for cell in numbers):
        return len({cell[:3] for cell in numbers}) != 1
    return all(re.fullmatch(r"\d+[eprEPR]", cell) for cell in numbers)


def _stray_text(words: list[str], notes: str) -> list[str]:
    """Return the words that neither stand in for a number, as *** does, nor are declared codes."""
    stray = [word for word in words if not re.fullmatch(PLACEHOLDER, word.lower())]
    return [word for word in stray if len(stray) > _MOST_CODE_WORDS or not is_declared(word, notes)]


def _numbers_in(numbers: Numbers, stray: list[str], mark: str) -> pd.Series:
    column = numbers.column
    # Stray text stays, so that the column is refused if it is used, and harmless if it is not.
    values = numbers.parse(mark) | {cell: cell for cell in stray}
    cells = [values.get(cell, np.nan) for cell in column.tolist()]
    if stray:
        cure: list[Part] = ["Correct it"]
        # A cell with a digit may be a true value, which must not be thrown away.
        if len(stray) <= _MOST_CODE_WORDS and not re.search(r"\d", "".join(stray)):
            missing = Option("missing", stray if len(stray) > 1 else stray[0])
            cure += [", or if it stands for a missing value, pass ", missing]
        note(
            f"{numbers.place_of(stray[0])}: {stray[0]!r} is not a number, so the column cannot be "
            f"fitted ({counted(column.isin(stray).sum(), 'such cell')}). ",
            *cure,
            ".",
        )
    return pd.Series(np.array(cells, object if stray else None), column.index, name=column.name)


def _other_values(text: pd.Series) -> pd.Series:
    """Read cells that are neither numbers nor dates as elapsed times, booleans, or else text."""
    if all(kind_of(cell) == Kind.CLOCK for cell in text.unique()):
        return parse_elapsed(text)
    if set(map(str.lower, text.unique())) <= {"true", "false"}:
        return (text.str.lower() == "true").astype(int)
    return text.infer_objects()


def _note_marks(columns: Iterable[tuple[Numbers, list[str]]]) -> None:
    """Say, once for the file, how placeholders, flags ("12 p") and bounds ("<1") were read."""
    found = defaultdict(list)
    for numbers, stray in columns:
        marked = dict.fromkeys(set(numbers.others) - set(stray), "as missing")
        for cell, match in numbers.fancy.items():
            if match["bound"]:
                marked[cell] = "as numbers: <x as half of x, and >x as x"
            elif match["flag"]:
                marked[cell] = "without the flag after the number"
        for cell in filter(marked.get, numbers.column.tolist()):
            found[marked[cell]].append(cell)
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
