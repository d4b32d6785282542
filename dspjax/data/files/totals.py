"""Totals that have no label: rows with no time, whose numbers sum up the others."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole
from dspjax.data.notes import note_left_out


def without_totals(table: pd.DataFrame, time: Hashable) -> pd.DataFrame:
    """Drop the totals, with a warning. Other rows blank in the column `time` are refused later.

    A total is the sum of several rows just above it, or else sums up all the rows that have a time.
    """
    timed = table[time].notna().to_numpy()
    if timed.mean() <= 0.5 or timed.all():
        return table
    numbers = table.drop(columns=time).select_dtypes("number", exclude="timedelta").astype(float)
    if numbers.empty:
        return table
    values = numbers[~timed].to_numpy()
    sums = np.diff(np.nancumsum(numbers.mul(timed, axis=0), axis=0)[~timed], axis=0, prepend=0)
    is_sum = (np.isclose(values, sums, rtol=2e-3) & (values != 0)).any(axis=1)
    above = np.cumsum(timed)[~timed]
    is_sum &= np.diff(above, prepend=0) > 1
    is_sum |= (np.isclose(values, numbers[timed].sum(), rtol=2e-3) & (values != 0)).any(axis=1)
    is_outside = np.isin(above, (0, timed.sum()))
    totals = table.index[~timed][is_sum | (is_outside & _sum_up(values, numbers[timed]))]
    note_left_out(totals, "no time, and the numbers of a total or an average")
    table = table.drop(index=totals)
    is_whole = table[time].dtype.kind == "f" and are_whole(table[time].to_numpy())
    return table.astype({time: np.int64}) if is_whole else table


def _sum_up(rows: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    """Flag the rows that are the mean of some column of a table, or far exceed it."""
    mean, sd, low, high = np.array([table.mean(), table.std(), table.min(), table.max()])
    # A count of distinct visitors is less than the sum of the days, yet far above any of them.
    is_large = rows > 2 * high - low.clip(max=0)
    return (is_large | (np.abs(rows - mean) < 0.05 * sd)).any(axis=1)
