"""One time of a fit, as the user names it."""

import datetime
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.posterior.labels import labels_of

Time: TypeAlias = str | float | datetime.date | datetime.timedelta | np.datetime64 | pd.Period
"""A label of one time, such as 1899 or "2008-10"."""


def position_of(draws: xr.DataArray, time: Time) -> int:
    """Return the position along the axis "time" of the one label that `time` names."""
    labels = labels_of(draws)
    try:
        if isinstance(time, str) and isinstance(labels, pd.DatetimeIndex):
            time = period = pd.Period(time)  # So "2008-10" names any date in that month.
            labels = labels.tz_localize(None).to_period(period.freq)
        found = np.atleast_1d(np.arange(len(labels))[labels.get_loc(time)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        found = np.zeros(0, int)
    if len(found) != 1:
        raise ValueError(
            f"time={time} names {len(found) or 'none'} of the times of this fit, which run from "
            f"{labels_of(draws)[0]} to {labels_of(draws)[-1]}. Give one of them."
        )
    return int(found[0])
