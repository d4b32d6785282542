"""Totals that have no label: rows with no time, whose numbers sum up the others."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.notes import note_left_out


def without_totals(table: pd.DataFrame, time: Hashable) -> pd.DataFrame:
    """Drop the totals, with a warning. Other rows blank in the column `time` are refused later."""
    timed = table[time].notna().to_numpy()
    if timed.mean() <= 0.5 or timed.all():
        return table
    numbers = table.drop(columns=time).select_dtypes("number", exclude="timedelta")
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    blocks = np.cumsum(~timed)
    first, last = np.flatnonzero(timed)[[0, -1]]
    totals = [
        i
        for i in np.flatnonzero(~timed & ~np.isnan(values).all(axis=1))[:1000]
        if _sums_up(values[i], values[timed], is_outside=not first < i < last)
        or _sums_up(values[i], values[timed & (blocks == blocks[i] - 1)], is_outside=False)
    ]
    note_left_out(table.index[totals], "no time, and the numbers of a total or an average")
    table = table.drop(index=table.index[totals])
    if table[time].dtype.kind == "f" and not (table[time] % 1 != 0).any():
        return table.astype({time: np.int64})
    return table


def _sums_up(row: np.ndarray, rows: np.ndarray, *, is_outside: bool) -> bool:
    """Return whether `row` is the sum of `rows` in some column.

    A row above or below all the data (`is_outside`) may also be their mean, or far exceed them all.
    """
    if len(rows) < 2:
        return False
    table = pd.DataFrame(rows)
    is_sum = np.isclose(row, table.sum(), rtol=2e-3) & (row != 0)
    if not is_outside:
        return bool(is_sum.any())
    is_mean = np.abs(row - table.mean()) <= 0.05 * table.std()
    # A count of distinct visitors is less than the sum of the days, yet far above any of them.
    is_large = row > 2 * table.max() - table.min().clip(upper=0)
    return bool((is_sum | is_mean | is_large).any())
