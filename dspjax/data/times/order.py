"""Putting the rows of a table in the order of their times."""

import numpy as np
import pandas as pd

from dspjax.data.notes import note
from dspjax.errors import Option, OptionError

_DAY = pd.Timedelta(days=1)


def oldest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort a table by its index, with a warning. Tied times pass if the rows are in order."""
    table = table.set_axis(_past_midnight(table.index))
    times = table.index
    if runs_backwards(times):
        table = table.iloc[::-1]
    _refuse_repeated_hour(table.index)
    if not table.index.is_monotonic_increasing:
        _refuse_ties(times)
        note_sorted(times)
        return table.sort_index()
    if not times.is_monotonic_increasing:
        note(f"Turned the rows round, since {times.name!r} ran from the newest to the oldest.")
    return table


def runs_backwards(times: pd.Index) -> bool:
    """Return whether the times mostly run from the newest to the oldest."""
    return bool(len(times) > 1 and times[0] > times[-1] and np.mean(times[1:] <= times[:-1]) > 0.5)


def note_sorted(times: pd.Index) -> None:
    """Warn that the rows were sorted, and name the first two times that were out of order."""
    i = np.argmax(times[1:] < times[:-1])
    disorder = f"{times[i + 1]} came after {times[i]}".replace(" 00:00:00", "")
    note(f"Sorted the {len(times):,} rows by {times.name!r}, since {disorder}.")


def repeated_hour(times: pd.Index) -> pd.Timestamp | None:
    """Return the first time that fails to advance, if daylight saving explains all such times."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
        return None
    back = np.flatnonzero(times[1:] <= times[:-1])
    before, after = times[back], times[back + 1]
    at_night = (after.hour < 4) & (after.day_of_week == 6)
    fits = at_night & (before - after < np.timedelta64(1, "h"))
    return after[0] if back.size and fits.all() and times.hour.nunique() > 1 else None


def _refuse_repeated_hour(times: pd.Index) -> None:
    if (hour := repeated_hour(times)) is not None:
        raise OptionError(
            f"Column {times.name!r} repeats the hour at {hour}, as when daylight saving ends. "
            "Name the zone, for example ",
            Option("timezone", "Europe/Berlin"),
            ".",
        )


def _refuse_ties(times: pd.Index) -> None:
    if not times.is_unique:
        raise OptionError(
            f"Column {times.name!r} is not in order, and has {times[times.duplicated()][0]} more "
            "than once. Keep one row for each time of each series, with a column that names the "
            "series if there are several. Or name another column with ",
            Option("time"),
            ".",
        )


def _past_midnight(times: pd.Index) -> pd.Index:
    """Read times of day that start again at midnight as the time since the first day began."""
    if not isinstance(times, pd.TimedeltaIndex) or len(times) < 3 or times.max() >= _DAY:
        return times
    gaps = times[1:] - times[:-1]
    for direction in (1, -1):
        midnights = (direction * gaps < -_DAY / 2).astype(int)
        onward = direction * gaps + midnights * _DAY
        if midnights.any() and ((onward > pd.Timedelta(0)) & (onward < _DAY / 2)).all():
            days = direction * np.append(0, np.cumsum(midnights))
            note(f"{times.name!r} passes midnight, so it was read as the time since the first day.")
            return (times + pd.to_timedelta(days - days.min(), unit="D")).rename(times.name)
    return times
