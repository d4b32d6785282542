"""What each cell and each row of a file is.

A value is a cell that reads as a number, date or time, and a value column is mostly made of them.
A row of data starts with a value, or has values and no other text in the value columns.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from dspjax.data.dates import CLOCK, is_date
from dspjax.data.files.batches import end_to_end
from dspjax.data.files.durations import DURATION
from dspjax.data.files.marks import MARKED, PLACEHOLDER
from dspjax.data.files.numbers import NUMBER
from dspjax.data.patterns import matches
from dspjax.data.periods import TOTAL, UNTIL, YEAR

_SUMMARY = rf"{TOTAL}(?:[^a-z].*)?|.* (?:total|average)|annual|year(?:ly)?|jahr"


class Cells:
    """Flags with the shape of the cells."""

    def __init__(self, cells: pd.DataFrame, missing: Collection[str]) -> None:
        self.cells = cells.fillna("")
        self.rows = cells.index.to_numpy()
        text = end_to_end(self.cells)
        lower = text.str.lower()
        number = matches(lower, NUMBER)
        absent = lower.isin(missing).to_numpy(dtype=bool)
        rest = np.flatnonzero(~number & ~absent)

        def among_rest(found: np.ndarray) -> np.ndarray:
            flags = np.zeros(len(lower), dtype=bool)
            flags[rest[found]] = True
            return self._shaped(flags)

        self.date = among_rest(dated := is_date(lower.iloc[rest]))
        rest = rest[~dated]
        words = lower.iloc[rest]
        self.clock = among_rest(matches(words, f"{CLOCK}|{DURATION}"))
        self.year = self._shaped(matches(lower, rf"{YEAR}|\d{{4}}{UNTIL}\d{{4}}"))
        self.number = self._shaped(number) | among_rest(matches(text.iloc[rest], MARKED))
        self.value = self.number | self.date | self.clock | self.year
        self.filled = self._shaped((lower != "").to_numpy(dtype=bool))
        self.placeholder = among_rest(matches(words, PLACEHOLDER))
        self.summary_word = among_rest(matches(words, _SUMMARY))
        self.short = among_rest(matches(words, r"[a-z()*]{1,2}"))
        self.text = ~self._shaped(absent) & ~self.value

    def _shaped(self, flags: np.ndarray) -> np.ndarray:
        return flags.reshape(self.cells.shape[::-1]).T

    def lines(self, rows: np.ndarray) -> list[str]:
        """The text of the rows at these positions."""
        return [" ".join(filter(None, row)) for row in self.cells.iloc[rows].to_numpy(dtype=object)]


class Kinds(Cells):
    """Flags for rows and columns as well."""

    def __init__(self, cells: pd.DataFrame, missing: Collection[str]) -> None:
        super().__init__(cells, missing)
        self.data = self.value.any(axis=1)
        if not self.data.any():
            return
        self.comment = self._comments()
        self.data &= ~self.comment
        # Beside a number or a date X is no value, but among names it is a name.
        self.text &= ~(self.placeholder & self.data[:, None])
        values, texts = self.value[self.data].sum(axis=0), self.text[self.data].sum(axis=0)
        self.value_columns = values >= np.maximum(1, texts)
        self.key = int(self.filled[self.data].any(axis=0).argmax())
        # Codes such as 007 and A12 may start the rows, if the time is in another column.
        words = self.cells.iloc[self.data & self.text[:, self.key], self.key]
        is_timed = (self.date | self.year)[self.data].mean(axis=0) > 0.5
        if is_timed.any() and not is_timed[self.key] and words.duplicated().any():
            self.value_columns[self.key] = False
        self.wordy = self.text[:, self.value_columns].any(axis=1)
        self.data &= ~self.wordy | self.value[:, self.key]
        self.used = self.filled[self.data].any(axis=0)
        self.timed = self._timed()

    def _comments(self) -> np.ndarray:
        first = self.cells.iloc[:, 0]
        # One row that starts with % is more likely to hold names.
        slanted = matches(first, "(?s)(?:%|//).*")
        slanted &= slanted.sum() > 1 or (self.filled.sum(axis=1) == 1)
        return (matches(first, "(?s)#.*") | slanted) & self.text[:, 0]

    def _timed(self) -> np.ndarray | None:
        """The rows with a time, if some column seems to hold the time."""
        values = self.value[self.data].sum(axis=0)
        for stamps in (self.date | self.clock, self.year):
            fits = self.value_columns & (2 * stamps[self.data].sum(axis=0) > values)
            if fits.any():
                return (self.date | self.clock | self.year)[:, fits.argmax()]
        return self.value[:, self.key] if self.value_columns[self.key] else None
