"""Columns of text laid end to end, since pandas takes as long over ten cells as over a thousand."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dspjax.data.dates import TEXT

_CELLS = 500_000  # in a batch, unless one column has more


@dataclass(frozen=True)
class Batch:
    """Its cells are any part of `end_to_end`, in order, whose index tells their places."""

    names: list[Hashable]
    rows: pd.Index

    def columns(self, cells: pd.Series) -> np.ndarray:
        """The position of each cell's column."""
        return cells.index.to_numpy() // len(self.rows)

    def count(self, cells: pd.Series, flags: pd.Series | np.ndarray | None = None) -> np.ndarray:
        """For each column, the number of its cells, or of those that are flagged."""
        columns = self.columns(cells)
        chosen = columns if flags is None else columns[np.asarray(flags, dtype=bool)]
        return np.bincount(chosen, minlength=len(self.names))

    def among(self, cells: pd.Series, chosen: np.ndarray) -> np.ndarray:
        """For each cell, whether its column is chosen."""
        return chosen[self.columns(cells)]

    def distinct(self, cells: pd.Series) -> np.ndarray:
        """For each column, the number of its different cells."""
        pairs = pd.DataFrame({"cell": cells, "column": self.columns(cells)})
        return self.count(cells, ~pairs.duplicated())

    def column(self, cells: pd.Series, j: int) -> pd.Series:
        """The cells of one column, indexed by their rows."""
        start, stop = cells.index.searchsorted([j * len(self.rows), (j + 1) * len(self.rows)])
        own = cells.iloc[start:stop]
        return own.set_axis(self.rows[own.index - j * len(self.rows)]).rename(self.names[j])

    def place(self, position: int) -> str:
        j, i = divmod(position, len(self.rows))
        return f"Column {self.names[j]!r}, row {self.rows[i]}"


def batches(table: pd.DataFrame) -> Iterator[tuple[Batch, pd.Series]]:
    """A few columns at a time, and all their cells."""
    width = max(1, _CELLS // max(len(table), 1))
    for start in range(0, table.shape[1], width):
        part = table.iloc[:, start : start + width]
        yield Batch(list(part.columns), table.index), end_to_end(part)


def end_to_end(cells: pd.DataFrame) -> pd.Series:
    """One column after another, indexed from 0."""
    if all(pd.api.types.is_object_dtype(dtype) for dtype in set(cells.dtypes)):
        return pd.Series(cells.to_numpy(dtype=object).ravel("F"), dtype=TEXT)
    return pd.concat([column for _, column in cells.items()], ignore_index=True).astype(TEXT)
