"""The calendar days that each time of a series covers, such as all of March for a monthly one."""

import numpy as np
import pandas as pd

from dspjax.data.intervals import future_index, usual_weekday

Spans = tuple[np.ndarray, np.ndarray]
"""This pairs the first local day that each time covers with the day after its last."""

_DAY = np.timedelta64(1, "D")


def spans_of(index: pd.Index, interval: str, weeks: str | None) -> Spans:
    """Return the days that each time covers, given the time interval of `index`, such as "1 week".

    `weeks` says whether a week's date is its "start" or its "end".
    """
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        raise ValueError("Events need dates. Give y as a pandas Series with a DatetimeIndex.")
    if isinstance(index, pd.PeriodIndex):
        return days_of(index.start_time), days_of(index.end_time) + _DAY
    days = days_of(index)
    if "month" in interval:
        months, length = days.astype("M8[M]"), np.timedelta64(int(interval.split()[0]), "M")
        first = months + np.timedelta64(1, "M") - length if "month end" in interval else months
        return first.astype("M8[D]"), (first + length).astype("M8[D]")
    if count := weeks_in(interval):
        days, width = usual_weekday(days, days), 7 * count * _DAY
        return (days + _DAY - width, days + _DAY) if weeks == "end" else (days, days + width)
    if "business" in interval:
        return days, days + _DAY
    if "offset SME" in interval:  # Half-months, dated by their last days.
        before = days_of(index[:1] - pd.tseries.frequencies.to_offset(interval.split()[-1]))
        return np.append(before, days[:-1]) + _DAY, days + _DAY
    following = np.append(days[1:], days_of(future_index(index, interval, 1)))
    return days, np.maximum(following, days + _DAY)


def weeks_in(interval: str) -> int:
    """Return the number of weeks in a time interval, or 0 if that is no whole number."""
    number, _, unit = interval.partition(" ")
    if "second" in unit:
        count, rest = divmod(round(float(number) / 3600), 7 * 24)
        return 0 if rest else count
    return int(number) if unit.startswith("week") else 0


def days_in_intervals(days: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Count the sorted `days` that fall in each span [start, stop), such as those of `Spans`."""
    return np.searchsorted(days, stops) - np.searchsorted(days, starts)


def days_of(times: pd.Index) -> np.ndarray:
    """Return the calendar day of each time, on its own clock."""
    return times.tz_localize(None).to_numpy().astype("M8[D]")


def years_of(days: np.ndarray) -> np.ndarray:
    """Return the year of each day, as an integer."""
    return days.astype("M8[Y]").astype(int) + 1970
