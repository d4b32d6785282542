"""The cycles of the calendar (day, week, month and year): their lengths, and their columns.

The phase of a time is the share of its cycle that has passed, by the calendar and the local clock.
If the time interval of a series covers several days, its row is the mean of those days' rows. So
weeks and four-week periods need not divide the year.

An `interval` is the text that `Series` has for its spacing, such as "1 business day".
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data import Series
from dspjax.data.calendars import Spans, days_of, spans_of, weeks_in
from dspjax.terms.calendar import usual_weeks
from dspjax.terms.shape import sawtooths

NAMES = "day", "week", "month", "year"
DAYS_IN_YEAR, _LONGEST_MONTH = 365, 31
_YEAR, _DAY = 365.25, np.timedelta64(1, "D")
_LAST_FROM_THE_START = 25
"""The days of a month after this one are counted back from its end."""
_FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
"""The day of a common year on which each month starts, counted from 0."""
_MOST_IN_A_DAY, _MOST_IN_A_WEEK = 48, 28
"""The most knots that a day and a week have by default."""
_PEAKS_AT_A_TIME = 12
"""The columns of peaks are padded to a multiple of this, so that series share compiled code."""


def cycles_of(series: Series) -> dict[str, float] | None:
    """Return the number of times in each cycle that holds two or more, or None without dates."""
    index, (number, _, unit) = series.index, series.interval.partition(" ")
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
    """A seasonal cycle that follows the calendar, or that has knots for sharp features."""

    name: str | None
    """One of `NAMES`, or None for a cycle whose phase is found by counting times."""
    period: float
    """The number of times in one cycle."""
    knots: int
    """The number of evenly spaced phases at which the pattern may shift sharply."""
    peaks: tuple[str, ...] = ()
    """The runs of days in a year, such as "12-14/12-23", that have columns of their own."""

    def columns(
        self, index: pd.Index, interval: str, first: int, waves: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return the season's columns at the times `index[first:]`.

        First come the harmonics, which `waves` makes from the phases, and then for each knot a
        sawtooth, which falls by 1 there and rises evenly elsewhere. A month adds its paydays, and a
        year its peaks. A week with several times a day adds the difference between the daily
        patterns of the weekend and the weekdays.
        """

        def of_days(days: np.ndarray) -> np.ndarray:
            if self.name == "year":
                places, length = day_of_year(days), DAYS_IN_YEAR
                marks = _in_peaks(places, self.peaks)
            else:
                places, length, marks = _day_of_month(days), _LONGEST_MONTH, _paydays(days)
            phases = places / length
            return np.hstack([waves(phases), sawtooths(phases, self.knots, 1 / length), marks])

        if self.name in ("month", "year"):
            return mean_over_days(of_days, index, interval, first)
        if self.name is None:
            phases = np.arange(first, len(index)) / self.period % 1
            return np.hstack([waves(phases), sawtooths(phases, self.knots, 1 / self.period)])
        weekdays, hours = _weekday_and_share_of_day(index[first:])
        phases = hours if self.name == "day" else (weekdays + hours) / 7
        columns = [waves(phases), sawtooths(phases, self.knots, 1 / self.period)]
        if self.name == "week" and (in_a_day := self.period / 7) >= 2:
            day = sawtooths(hours, usual_knots("day", in_a_day), 1 / in_a_day)
            weekend = (weekdays[:, None] >= 5) - 2 / 7  # It has the mean 0 over a week.
            columns.append(weekend * np.insert(day, 0, 1, axis=1))
        return np.hstack(columns)


def usual_knots(name: str | None, period: float) -> int:
    """Return a cycle's default number of knots: 31 for a month, or one per time up to a limit.

    An unnamed cycle has none. Nor has a year of 100 times or more, as in daily data, since its
    `peaks` are far cheaper than a knot for each day.
    """
    if name == "month":
        return _LONGEST_MONTH
    if name == "year":
        return round(period) if period < 100 else 0
    return min(round(period), {"day": _MOST_IN_A_DAY, "week": _MOST_IN_A_WEEK, None: 0}[name])


def mean_over_days(
    of_days: Callable[[np.ndarray], np.ndarray], index: pd.Index, interval: str, first: int = 0
) -> np.ndarray:
    """Average the columns `of_days` over the days that each time of `index[first:]` covers."""
    starts, stops = (ends[first:] for ends in spans(index, interval))
    totals = np.cumsum(of_days(np.arange(starts[0] - _DAY, stops.max())), axis=0, dtype=float)
    before, last = ((ends - starts[0]).astype(int) for ends in (starts, stops))
    return (totals[last] - totals[before]) / (last - before)[:, None]


def spans(index: pd.Index, interval: str) -> Spans:
    """Return the first day that each time covers, and the day after its last."""
    is_weekly = weeks_in(interval) and isinstance(index, pd.DatetimeIndex)
    return spans_of(index, interval, usual_weeks(index[:1]) if is_weekly else None)


def day_of_year(days: np.ndarray) -> np.ndarray:
    """Return each date's index in its year, from 0 to 364. 29 February counts as 1 March."""
    months = days.astype("M8[M]")
    return _FIRST_DAYS[months.astype(int) % 12] + (days - months).astype(int)


def written(first: int, last: int) -> str:
    """Write a run of days of the year, which are numbered from 0, as "12-25" or "12-14/12-23"."""
    dates = np.datetime64("2001-01-01") + np.array([first, last]) % DAYS_IN_YEAR * _DAY
    return "/".join(dict.fromkeys(date[5:] for date in dates.astype(str)))


def read_run(text: str) -> tuple[int, int]:
    """Return the indices in the year of the first and last day of a run such as "12-14/12-23"."""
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
    """Mark the day-of-year indices `places` that lie in a run, which may span the new year."""
    first, last = read_run(text)
    return (places - first) % DAYS_IN_YEAR <= (last - first) % DAYS_IN_YEAR


def slots_in(name: str, period: float, index: pd.Index) -> np.ndarray:
    """Return each time's index within the "day" or the "week", which holds `period` times."""
    weekdays, hours = _weekday_and_share_of_day(index)
    if name == "day":
        return np.floor(hours * period + 1e-6).astype(int)
    return np.floor((weekdays + hours) * max(period / 7, 1) + 1e-6).astype(int)


def _in_peaks(places: np.ndarray, peaks: Sequence[str]) -> np.ndarray:
    """Return an indicator of each peak less its mean over the year, padded with columns of 0."""
    columns = [is_in_run(places, run) - is_in_run(np.arange(365), run).mean() for run in peaks]
    table = np.reshape(columns, (len(peaks), len(places))).T
    return np.pad(table, ((0, 0), (0, -len(peaks) % _PEAKS_AT_A_TIME)))


def _day_of_month(days: np.ndarray) -> np.ndarray:
    months = days.astype("M8[M]")
    since, until = days - months, months + np.timedelta64(1, "M") - days
    since, until = since.astype(int), until.astype(int)
    return np.where(since < _LAST_FROM_THE_START, since, _LONGEST_MONTH - until)


def _paydays(days: np.ndarray) -> np.ndarray:
    """Return four centred indicators of a month's usual paydays.

    They are its first weekday, and the weekday on or before its 15th, its 25th and its last day.
    """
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
    """Return each time's weekday, with 0 for Monday, and the share of its day that has passed."""
    days = days_of(pd.DatetimeIndex(clock := _clock(index)))
    return (days.astype(int) + 3) % 7, (clock - days) / _DAY
