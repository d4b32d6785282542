"""The dates of the user's own events, and the days of a series on which they fall."""

import datetime
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from dspjax.data.arrays import is_polars
from dspjax.data.calendars import days_of
from dspjax.data.holiday_lists import Days
from dspjax.data.labels import as_frame

Dates: TypeAlias = str | datetime.date | np.datetime64 | Iterable | pd.Index
"""One date or several may be given as text, as dates or as periods."""


def as_events(given: Dates | Mapping[str, Dates] | pd.DataFrame) -> Days:
    """Map each event's name to its days, given dates, a mapping of them, or Prophet's holidays.

    An event with a time zone keeps its `Timestamp`s, until `on_clock` knows the series' zone.
    """
    given = as_frame(given) if is_polars(given) else given
    if isinstance(given, pd.DataFrame):
        if not {"holiday", "ds"} <= set(given.columns):
            raise ValueError(
                "A frame of events needs the columns holiday (a name) and ds (a date)."
            )
        if windows := {"lower_window", "upper_window"} & set(given.columns):
            raise ValueError(
                f"Events does not read {min(windows)}. Drop it, and pass before= or after=."
            )
        if given["holiday"].isna().any():
            raise ValueError("Some events have no name in the column holiday. Name or drop them.")
        given = {name: rows["ds"] for name, rows in given.groupby("holiday", observed=True)}
    named = given if isinstance(given, Mapping) else {"event": given}
    return {str(name): _as_times(name, dates) for name, dates in named.items()}


def on_clock(events: Days, zone: datetime.tzinfo | None) -> Days:
    """Return the events as days in `zone`. Where either has no zone, a time's own date stands."""

    def local(time: pd.Timestamp) -> pd.Timestamp:
        return (time.tz_convert(zone) if time.tz and zone else time).tz_localize(None)

    return {
        name: np.unique(days_of(pd.Index(map(local, times)))) if times.dtype == object else times
        for name, times in events.items()
    }


def _as_times(name: Hashable, dates: Dates) -> np.ndarray:
    given = as_frame(dates) if is_polars(dates) else dates
    index = pd.Index(given if pd.api.types.is_list_like(given) else [given])
    try:
        if index.dtype.kind in "biuf":
            raise ValueError
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        # Dates are read one by one, since daylight saving may change their UTC offsets.
        times = [pd.to_datetime(each, format="ISO8601") for each in index]
    except (TypeError, ValueError):
        times = []
    if not times or not all(isinstance(time, pd.Timestamp) for time in times):
        raise ValueError(
            f"The event {name!r} needs dates such as '2024-03-01', and has {dates!r}. "
            "For a country's holidays, pass holidays='US'."
        )
    is_zoned = any(time.tz for time in times)
    return np.array(times, object) if is_zoned else np.unique(days_of(pd.Index(times)))
