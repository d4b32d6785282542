"""Numbered weeks: ISO's, which start on Monday, and epidemiology's, which start on Sunday."""

import numpy as np

_MONDAY, _SUNDAY = 4, 3  # days after 1 January 1970
_DAY = np.timedelta64(1, "D")


def week_starts(years: np.ndarray, weeks: np.ndarray, *, sunday: bool = False) -> np.ndarray:
    """The first day of each week, or NaT if its year has no such week.

    Sunday is taken if it leaves fewer weeks impossible or skipped, and in a tie if `sunday`.
    """
    weekdays = (_SUNDAY, _MONDAY) if sunday else (_MONDAY, _SUNDAY)
    return min((_starts(years, weeks, weekday) for weekday in weekdays), key=_faults)


def _starts(years: np.ndarray, weeks: np.ndarray, weekday: int) -> np.ndarray:
    starts = _first_week(years, weekday) + 7 * _DAY * (weeks.astype(np.int64) - 1)
    starts[(weeks < 1) | (starts >= _first_week(years + 1, weekday))] = np.datetime64("NaT", "D")
    return starts


def _first_week(years: np.ndarray, weekday: int) -> np.ndarray:
    """In both calendars it is the week that holds 4 January."""
    fourth = (years.astype(np.int64) - 1970).astype("M8[Y]").astype("M8[D]") + 3 * _DAY
    return fourth - _DAY * ((fourth.astype(np.int64) - weekday) % 7)


def _faults(starts: np.ndarray) -> tuple[int, int]:
    impossible = np.isnat(starts)
    return int(impossible.sum()), int((np.diff(np.unique(starts[~impossible])) > 7 * _DAY).sum())
