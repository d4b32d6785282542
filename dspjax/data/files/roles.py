"""The role of each row and column of a table whose time runs down the rows."""

from collections.abc import Collection

import numpy as np

from dspjax.data.files.cells import Cells, Kind
from dspjax.errors import Option, OptionError


class Roles(Cells):
    """The cells of a file, with boolean masks that say what each row and each column is for.

    A value is a cell that reads as a number or a time, and a word is any other that does not spell
    a missing value. `Cells` gives the masks (rows, columns) of single cells: `filled`, `value`,
    `word`, `number`, `time`, `date` and `year`. Each attribute below but `key` is a mask over the
    rows or over the columns. Positions count from 0.

    Attributes:
        comment: the rows that start with #, % or //.
        value_columns: the columns whose data have values, and at least as many as words.
        wordy: the rows that have a word in a value column.
        key: the position of the first column that the data use, mostly of times or labels.
        data: the rows that have a value in the key column, or that have values and are not wordy.
        used: the columns in which some row of data has a cell.
        timed: the rows that have a time, or None if no column seems to hold one.
    """

    def __init__(self, text: np.ndarray, missing: Collection[str], start: int) -> None:
        """Classify the strings `text` (rows, columns). No row before the position `start` is data.

        `missing` spells the missing values, in lower case.
        """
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
        # A placeholder such as "X" is a missing value in a row of data, but elsewhere a word.
        self.word &= ~((self.kind == Kind.PLACEHOLDER) & self.data[:, None])
        self.value_columns = self._in_data(self.value) >= np.maximum(1, self._in_data(self.word))
        self.key = int(self.filled[self.data].any(axis=0).argmax())
        # If the time is in another column and a word recurs in the key column, that column holds
        # labels, even though some read as numbers, as with the codes 007 and A12.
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
        signs = np.where(self.word[:, 0], self.text[:, 0], "").astype("U2")
        hashed, other = signs.astype("U1") == "#", (signs.astype("U1") == "%") | (signs == "//")
        # A single row of several cells that starts with % is more likely to hold names.
        return hashed | (other & ((other.sum() > 1) | (self.filled.sum(axis=1) == 1)))

    def _timed(self) -> np.ndarray | None:
        """Flag the rows that have a time in the first value column whose values are mostly times.

        Years are tried last, since they may be plain numbers. With no such column, any value in the
        key column counts as a time, if that is a value column.
        """
        for stamps in (self.time & ~self.year, self.year):
            fits = self.value_columns & (2 * self._in_data(stamps) > self._in_data(self.value))
            if fits.any():
                return self.time[:, fits.argmax()]
        return self.value[:, self.key] if self.value_columns[self.key] else None
