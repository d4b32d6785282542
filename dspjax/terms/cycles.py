"""The day, the week, the month and the year: their lengths in steps, and the columns of each.

Where a time lies in its cycle is read from the calendar and the local clock. A step of several days
has the mean of their columns, so weeks and four-week periods need not divide the year.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data import Series
from dspjax.data.calendars import Spans, days_of, spans_of, weeks_in
from dspjax.terms.calendar import usual_weeks
from dspjax.terms.shape import steps

NAMES = "day", "week", "month", "year"
DAYS_IN_YEAR, _LONGEST_MONTH = 365, 31
_YEAR, _DAY = 365.25, np.timedelta64(1, "D")
_LAST_FROM_THE_START = 25
"""Later days of a month are counted back from its end."""
_FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_MOST_IN_A_DAY = 48
_PEAKS_AT_A_TIME = 12
"""Their columns are filled up to this many, so that series share a compiled sweep."""


def cycles_of(series: Series) -> dict[str, float] | None:
    """The steps in each cycle that has two or more. None without dates."""
    index, (number, _, unit) = series.index, series.step.partition(" ")
    if "business day" in unit or unit == "period B":
        year = _YEAR * 5 / 7 / int(number)
        lengths = {"week": 5 / int(number), "month": year / 12, "year": year}
    elif unit.startswith("offset SM"):
        lengths = {"year": 24 / int(number)}
    elif isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and len(index) > 1:
        days = float(np.median(np.diff(_clock(index[:50])) / _DAY))
        if days >= 28 and not re.match("day|week|(clock )?second|period [DW]", unit):
            lengths = {"year": 12 / round(days * 12 / _YEAR)}
        else:
            week = 7 / days if days >= 1 else round(7 / days, 6)
            lengths = {"day": round(1 / days, 6), "week": week}
            lengths |= {"month": _YEAR / 12 / days, "year": _YEAR / days}
    else:
        return None
    return {name: length for name, length in lengths.items() if length >= 2}


class Cycle(NamedTuple):
    """One that is drawn with knots. Without a `name` it is a number of steps."""

    name: str | None
    period: float
    knots: int
    """With those of a week, a weekend's day has knots of its own."""
    peaks: tuple[str, ...] = ()

    def columns(
        self, index: pd.Index, step: str, first: int, waves: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """At `index[first:]`: the `waves` of each phase, and then the steps."""

        def of_days(days: np.ndarray) -> np.ndarray:
            places = day_of_year(days) if self.name == "year" else _day_of_month(days)
            length = DAYS_IN_YEAR if self.name == "year" else _LONGEST_MONTH
            marks = _paydays(days) if self.name == "month" else _in_peaks(places, self.peaks)
            phases = places / length
            return np.hstack([waves(phases), steps(phases, self.knots, 1 / length), marks])

        if self.name in ("month", "year"):
            return mean_over_days(of_days, index, step, first)
        if self.name is None:
            phases = np.arange(first, len(index)) / self.period % 1
            return np.hstack([waves(phases), steps(phases, self.knots, 1 / self.period)])
        weekdays, hours = _weekday_and_share_of_day(index[first:])
        phases = hours if self.name == "day" else (weekdays + hours) / 7
        columns = [waves(phases), steps(phases, self.knots, 1 / self.period)]
        if self.name == "week" and (in_a_day := self.period / 7) >= 2:
            day = steps(hours, usual_knots("day", in_a_day), 1 / in_a_day)
            columns.append((weekdays[:, None] // 5 - 2 / 7) * np.insert(day, 0, 1, axis=1))
        return np.hstack(columns)


def usual_knots(name: str | None, period: float) -> int:
    """The year in daily data has none, since its `peaks` are far cheaper than a knot a day."""
    if name == "month":
        return _LONGEST_MONTH
    if name == "year":
        return round(period) if period < 100 else 0
    return min(round(period), {"day": _MOST_IN_A_DAY, "week": 28, None: 0}[name])


def mean_over_days(
    of_days: Callable[[np.ndarray], np.ndarray], index: pd.Index, step: str, first: int = 0
) -> np.ndarray:
    """For each step of `index[first:]`, the mean of some columns over the days that it covers."""
    starts, stops = (ends[first:] for ends in spans(index, step))
    totals = np.cumsum(of_days(np.arange(starts[0] - _DAY, stops.max())), axis=0, dtype=float)
    before, last = ((ends - starts[0]).astype(int) for ends in (starts, stops))
    return (totals[last] - totals[before]) / (last - before)[:, None]


def spans(index: pd.Index, step: str) -> Spans:
    is_weekly = weeks_in(step) and isinstance(index, pd.DatetimeIndex)
    return spans_of(index, step, usual_weeks(index[:1]) if is_weekly else None)


def day_of_year(days: np.ndarray) -> np.ndarray:
    """From 0, and the same for a date in every year. A leap day counts as the day after."""
    months = days.astype("M8[M]")
    return _FIRST_DAYS[months.astype(int) % 12] + (days - months).astype(int)


def written(first: int, last: int) -> str:
    """A run of days of the year, as "12-25" or "12-14/12-23"."""
    dates = np.datetime64("2001-01-01") + np.array([first, last]) % DAYS_IN_YEAR * _DAY
    return "/".join(dict.fromkeys(date[5:] for date in dates.astype(str)))


def read_run(text: str) -> tuple[int, int]:
    """The inverse of `written`."""
    try:
        if not re.fullmatch(r"\d\d-\d\d(/\d\d-\d\d)?", text):
            raise ValueError
        days = day_of_year(np.array([f"2000-{date}" for date in text.split("/")], "M8[D]"))
    except (TypeError, ValueError):
        raise ValueError(
            f"Write days of the year as '12-25', or a run as '12-14/12-23', not as {text!r}."
        ) from None
    return int(days[0]), int(days[-1])


def is_in_run(places: np.ndarray, text: str) -> np.ndarray:
    first, last = read_run(text)
    return (places - first) % DAYS_IN_YEAR <= (last - first) % DAYS_IN_YEAR


def slots_in(name: str, period: float, index: pd.Index) -> np.ndarray:
    """A whole number for each time, which is the same at the same place in a day or a week."""
    weekdays, hours = _weekday_and_share_of_day(index)
    if name == "day":
        return np.floor(hours * period + 1e-6).astype(int)
    return np.floor((weekdays + hours) * max(period / 7, 1) + 1e-6).astype(int)


def _in_peaks(places: np.ndarray, peaks: Sequence[str]) -> np.ndarray:
    columns = [is_in_run(places, run) - is_in_run(np.arange(365), run).mean() for run in peaks]
    table = np.reshape(columns, (len(peaks), len(places))).T
    return np.pad(table, ((0, 0), (0, -len(peaks) % _PEAKS_AT_A_TIME)))


def _day_of_month(days: np.ndarray) -> np.ndarray:
    months = days.astype("M8[M]")
    since, until = days - months, months + np.timedelta64(1, "M") - days
    since, until = since.astype(int), until.astype(int)
    return np.where(since < _LAST_FROM_THE_START, since, _LONGEST_MONTH - until)


def _paydays(days: np.ndarray) -> np.ndarray:
    """The weekday on or before the 15th, the 25th and the last, and on or after the 1st."""
    months = days.astype("M8[M]")
    first, following = months.astype("M8[D]"), (months + np.timedelta64(1, "M")).astype("M8[D]")
    dates = [np.busday_offset(first, 0, roll="forward")] + [
        np.busday_offset(due, 0, roll="backward")
        for due in (first + 14 * _DAY, first + 24 * _DAY, following - _DAY)
    ]
    return np.column_stack([days == date for date in dates]) - 12 / _YEAR


def _clock(index: pd.Index) -> np.ndarray:
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return times.tz_localize(None).to_numpy()


def _weekday_and_share_of_day(index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Monday is 0."""
    days = days_of(pd.DatetimeIndex(clock := _clock(index)))
    return (days.astype(int) + 3) % 7, (clock - days) / _DAY
