"""Totals that have no label: rows with no time, whose numbers sum up the others."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole
from dspjax.data.notes import note_left_out

_MOST_OUTSIDE = 3
"""More rows than this with no time, above and below the table, are data that lack their times."""


def without_totals(table: pd.DataFrame, time: Hashable) -> pd.DataFrame:
    """Drop the totals, with a warning. Other rows blank in the column `time` are refused later.

    A total is above or below all the rows that have a time, or is the sum of several just above it.
    """
    timed = table[time].notna().to_numpy()
    if timed.all():
        return table
    numbers = table.drop(columns=time).select_dtypes("number", exclude="timedelta").astype(float)
    values = numbers[~timed].to_numpy()
    sums = np.diff(np.nancumsum(numbers.mul(timed, axis=0), axis=0)[~timed], axis=0, prepend=0)
    is_sum = (np.isclose(values, sums, rtol=2e-3) & (values != 0)).any(axis=1)
    above = np.cumsum(timed)[~timed]
    is_sum &= np.diff(above, prepend=0) > 1
    is_outside = np.isin(above, (0, timed.sum()))
    is_outside &= is_outside.sum() <= _MOST_OUTSIDE
    totals = table.index[~timed][(is_sum | is_outside) & ~np.isnan(values).all(axis=1)]
    note_left_out(totals, "no time, as in a total or an average")
    table = table.drop(index=totals)
    is_whole = table[time].dtype.kind == "f" and are_whole(table[time].to_numpy())
    return table.astype({time: np.int64}) if is_whole else table
