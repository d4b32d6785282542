"""The calendar's cycles (day, week, month and year): their lengths, and a time's place in them.

That place follows the calendar and the local clock. A time of a series may cover several days, and
then stands for all of them. So weeks and four-week periods need not divide the year.

An `interval` is the text that `Series` has for its spacing, such as "1 business day".
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from dspjax.data import Series
from dspjax.data.calendars import Spans, days_of, spans_of, weeks_in
from dspjax.terms.calendar import usual_weeks

NAMES = "day", "week", "month", "year"
DAYS_IN_YEAR, DAYS_IN_MONTH = 365, 31
_YEAR, _DAY, _MONTH = 365.25, np.timedelta64(1, "D"), np.timedelta64(1, "M")
_LAST_FROM_THE_START = 25
"""The days of a month after this one are counted back from its end."""
_FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
"""The day of a common year on which each month starts, counted from 0."""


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


def mean_over_days(
    of_days: Callable[[np.ndarray], np.ndarray], index: pd.Index, interval: str, first: int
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
    weekdays, hours = weekday_and_share_of_day(index)
    if name == "day":
        return np.floor(hours * period + 1e-6).astype(int)
    return np.floor((weekdays + hours) * max(period / 7, 1) + 1e-6).astype(int)


def day_of_month(days: np.ndarray) -> np.ndarray:
    """Return each date's index in its month, from 0 to 30. The last day is 30 in every month."""
    months = days.astype("M8[M]")
    since, until = (days - months).astype(int), (months + _MONTH - days).astype(int)
    return np.where(since < _LAST_FROM_THE_START, since, DAYS_IN_MONTH - until)


def paydays(days: np.ndarray) -> np.ndarray:
    """Return four centred indicators of a month's usual paydays.

    They are its first weekday, and the weekday on or before its 15th, its 25th and its last day.
    """
    months = days.astype("M8[M]")
    due = [months + 14 * _DAY, months + 24 * _DAY, months + _MONTH - _DAY]
    first = np.busday_offset(months, 0, roll="forward")
    return (days == [first, *np.busday_offset(due, 0, roll="backward")]).T - 12 / _YEAR


def _clock(index: pd.Index) -> np.ndarray:
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return times.tz_localize(None).to_numpy()


def weekday_and_share_of_day(index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return each time's weekday, with 0 for Monday, and the share of its day that has passed."""
    days = days_of(pd.DatetimeIndex(clock := _clock(index)))
    return (days.astype(int) + 3) % 7, (clock - days) / _DAY
