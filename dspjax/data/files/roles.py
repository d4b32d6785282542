"""The role of each row and column of a table whose time runs down the rows."""

from collections.abc import Collection

import numpy as np

from dspjax.data.files.cells import Cells, Kind
from dspjax.errors import Option, OptionError


class Roles(Cells):
    """The cells of a file, with flags for its rows and its columns.

    A value is a cell that reads as a number or a time. Rows and columns are positions from 0.

    Attributes:
        comment: the rows that start with #, % or //.
        value_columns: the columns in which values are at least as many as words.
        wordy: the rows that have a word in a value column.
        key: the first column that the data use, which mostly holds the time or a label.
        data: the rows that start with a value, or that have values and are not wordy.
        used: the columns in which some row of data has a cell.
        timed: the rows that have a time, or None if no column seems to hold one.
    """

    def __init__(self, text: np.ndarray, missing: Collection[str], start: int) -> None:
        """Take the rows before the position `start` for no data."""
        super().__init__(text, missing)
        self.comment = self._comments()
        self.data = self.value.any(axis=1) & ~self.comment
        self.data[:start] = False
        if not self.data.any():
            raise OptionError(
                "The file has no rows of numbers or dates. If it has, name its delimiter, for "
                "example ",
                Option("delimiter", ";"),
                ".",
            )
        # Beside a number or a date X is no word, but among names it is a name.
        self.word &= ~((self.kind == Kind.PLACEHOLDER) & self.data[:, None])
        self.value_columns = self._in_data(self.value) >= np.maximum(1, self._in_data(self.word))
        self.key = int(self.filled[self.data].any(axis=0).argmax())
        # Codes such as 007 and A12 may start the rows, if the time is in another column.
        words = text[self.data & self.word[:, self.key], self.key]
        is_dated = 2 * self._in_data(self.date | self.year) > self.data.sum()
        if is_dated.any() and not is_dated[self.key] and len(set(words)) < len(words):
            self.value_columns[self.key] = False
        self.wordy = self.word[:, self.value_columns].any(axis=1)
        self.data &= ~self.wordy | self.value[:, self.key]
        self.used = self.filled[self.data].any(axis=0)
        self.timed = self._timed()

    def _in_data(self, flags: np.ndarray) -> np.ndarray:
        """Count, for each column, the flagged cells in the rows of data."""
        return flags[self.data].sum(axis=0)

    def _comments(self) -> np.ndarray:
        first = self.text[:, 0]
        hashed = np.array([cell.startswith("#") for cell in first], bool)
        other = np.array([cell.startswith(("%", "//")) for cell in first], bool)
        # A single row of several cells that starts with % is more likely to hold names.
        if other.sum() == 1:
            other &= self.filled.sum(axis=1) == 1
        return (hashed | other) & self.word[:, 0]

    def _timed(self) -> np.ndarray | None:
        for stamps in (self.time & ~self.year, self.year):
            fits = self.value_columns & (2 * self._in_data(stamps) > self._in_data(self.value))
            if fits.any():
                return self.time[:, fits.argmax()]
        return self.value[:, self.key] if self.value_columns[self.key] else None
