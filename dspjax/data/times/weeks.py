"""Numbered weeks: ISO's, which start on Monday, and epidemiology's, which start on Sunday."""

import numpy as np

_MONDAY, _SUNDAY = 4, 3  # days after 1 January 1970
_DAY = np.timedelta64(1, "D")


def week_starts(years: np.ndarray, weeks: np.ndarray, *, sunday: bool = False) -> np.ndarray:
    """Return the first day of each numbered week, or NaT if its year has no such week.

    Of the two calendars, the one with fewer impossible weeks is used, and then with fewer gaps. In
    a tie it is ISO's, unless `sunday` is true.
    """
    weekdays = (_SUNDAY, _MONDAY) if sunday else (_MONDAY, _SUNDAY)
    return min((_starts(years, weeks, weekday) for weekday in weekdays), key=_count_faults)


def _starts(years: np.ndarray, weeks: np.ndarray, weekday: int) -> np.ndarray:
    # In both calendars, week 1 is the one that holds 4 January.
    fourths = (np.array([years, years + 1]) - 1970).astype("M8[Y]") + 3 * _DAY
    first, following = fourths - _DAY * ((fourths.astype(np.int64) - weekday) % 7)
    starts = first + 7 * _DAY * (weeks - 1)
    starts[(starts < first) | (starts >= following)] = np.datetime64("NaT", "D")
    return starts


def _count_faults(starts: np.ndarray) -> tuple[int, int]:
    """Count the weeks that do not exist, and the gaps between the others."""
    impossible = np.isnat(starts)
    return impossible.sum(), (np.diff(np.unique(starts[~impossible])) > 7 * _DAY).sum()
