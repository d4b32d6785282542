"""What each cell of a file is, judged by its text alone.

A value is a cell that reads as a number, a date, a year, a time of day or a duration.
"""

import enum
import re
from collections.abc import Collection, Iterable
from itertools import accumulate

import numpy as np
import pandas as pd

from dspjax.data.files.numbers import NUMBER, PLACEHOLDER, PLAIN
from dspjax.data.times.clocks import CLOCK, DURATION
from dspjax.data.times.dates import ISO, is_date
from dspjax.data.times.periods import TOTAL, UNTIL, YEAR

_YEAR = re.compile(rf"{YEAR}|\d{{4}}{UNTIL}\d{{4}}", re.IGNORECASE)
_NO_YEAR = re.compile(r"-?(?:\d{1,3}|[3-9]\d{3}|\d{5,})(?:[.,]\d+)?|-?\d+[.,]0*[1-9]\d*")
"""This matches the plain numbers that cannot be a year. They are most of the cells of a file."""


class Kind(enum.IntEnum):
    """The kinds of cell. Those up to `CLOCK` are values."""

    NUMBER = enum.auto()
    YEAR = enum.auto()
    """A number that may be a year."""
    YEAR_LABEL = enum.auto()
    """A year that is no number, such as FY2020."""
    DATE = enum.auto()
    CLOCK = enum.auto()
    """A time of day or a duration."""
    MISSING = enum.auto()
    PLACEHOLDER = enum.auto()
    """A sign such as X or ***, which among numbers stands for a missing one."""
    TOTAL = enum.auto()
    """A label such as "Total" or "Dec average"."""
    FLAG = enum.auto()
    """One or two letters, which may qualify the number beside them."""
    WORD = enum.auto()


_PATTERNS = {
    Kind.YEAR_LABEL: _YEAR,
    Kind.CLOCK: re.compile(f"{CLOCK}|{DURATION}"),
    Kind.PLACEHOLDER: re.compile(PLACEHOLDER),
    Kind.TOTAL: re.compile(rf"{TOTAL}(?:[^a-z].*)?|.* (?:total|average)|annual|year(?:ly)?|jahr"),
    Kind.FLAG: re.compile("[a-z()*]{1,2}"),
}


def kind_of(cell: str, missing: Collection[str] = ()) -> Kind:
    """Return the kind of a cell. `missing` spells the missing values, in lower case."""
    if not PLAIN.fullmatch(cell) and is_date(cell):  # "2020 dec" is no number with three flags.
        return Kind.DATE
    if PLAIN.fullmatch(cell) or NUMBER.fullmatch(cell):
        return Kind.YEAR if _YEAR.fullmatch(cell) else Kind.NUMBER
    if (lower := cell.lower()) in missing:
        return Kind.MISSING
    return next(
        (kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(lower)), Kind.WORD
    )


def is_value(cell: str) -> bool:
    """Return whether a cell reads as a number, a date, a year, a time of day or a duration."""
    return kind_of(cell) <= Kind.CLOCK


def text_of(rows: np.ndarray) -> str:
    """Join rows of cells into lines of text."""
    return "\n".join(" ".join(filter(None, row)) for row in rows)


def carried_on(cells: Iterable[str]) -> np.ndarray:
    """Fill each empty cell with the last one before it, as under a heading that spans several."""
    return np.array(list(accumulate(cells, _own_or_last)), object)


def _own_or_last(last: str, cell: str) -> str:
    return cell or last


class Cells:
    """The text of a file's cells, and boolean arrays of its shape that say what each cell is.

    `kind` holds each cell's `Kind`. A `time` is any value but `Kind.NUMBER`, so a year may be both
    a `number` and a `time`. A `word` is neither a value nor missing.
    """

    def __init__(self, text: np.ndarray, missing: Collection[str]) -> None:
        codes, distinct = pd.factorize(text.ravel())
        # Arrow finds the plain numbers and dates of a long file several times faster than Python.
        strings = pd.Series(distinct, dtype="string[pyarrow]").str
        is_plain = [strings.fullmatch(each.pattern).to_numpy(bool) for each in (_NO_YEAR, ISO)]
        kinds = np.select(is_plain, [Kind.NUMBER, Kind.DATE]).astype(np.int8)
        kinds[kinds == 0] = [kind_of(cell, missing) for cell in distinct[kinds == 0]]
        self.text = text
        self.kind = kinds[codes].reshape(text.shape)
        self.filled = text != ""
        self.value = self.kind <= Kind.CLOCK
        self.number = self.kind <= Kind.YEAR
        self.year = np.isin(self.kind, (Kind.YEAR, Kind.YEAR_LABEL))
        self.date = self.kind == Kind.DATE
        self.time = self.value & (self.kind != Kind.NUMBER)
        self.word = self.kind > Kind.MISSING

    def text_around(self, rows: np.ndarray) -> str:
        """Return the text of all but these rows, in which the file may explain its codes."""
        others = np.setdiff1d(np.flatnonzero(self.filled.any(axis=1)), rows, assume_unique=True)
        return text_of(self.text[np.delete(others, np.s_[1000:-1000])])
