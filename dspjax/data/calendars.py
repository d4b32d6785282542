"""The days that each step of a grid covers."""

import numpy as np
import pandas as pd

from dspjax.data.steps import future_index, usual_weekday

Spans = tuple[np.ndarray, np.ndarray]
"""The first day of each step on the local clock, and the day after its last."""

_DAY = np.timedelta64(1, "D")


def spans_of(index: pd.Index, step: str, weeks: str | None) -> Spans:
    """`weeks` says whether a week's date is its "start" or its "end"."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        raise ValueError("Events need dates. Give y as a pandas Series with a DatetimeIndex.")
    if isinstance(index, pd.PeriodIndex):
        return days_of(index.start_time), days_of(index.end_time) + _DAY
    days = days_of(index)
    if "month" in step:
        months, length = days.astype("M8[M]"), np.timedelta64(int(step.split()[0]), "M")
        first = months + np.timedelta64(1, "M") - length if "month end" in step else months
        return first.astype("M8[D]"), (first + length).astype("M8[D]")
    if count := weeks_in(step):
        days, width = usual_weekday(days, days), 7 * count * _DAY
        return (days + _DAY - width, days + _DAY) if weeks == "end" else (days, days + width)
    if "business" in step:
        return days, days + _DAY
    if "offset SME" in step:  # Half-months, dated by their last days.
        before = days_of(index[:1] - pd.tseries.frequencies.to_offset(step.split()[-1]))
        return np.append(before, days[:-1]) + _DAY, days + _DAY
    following = np.append(days[1:], days_of(future_index(index, step, 1)))
    return days, np.maximum(following, days + _DAY)


def weeks_in(step: str) -> int:
    """The length of a step that is a whole number of weeks, or else 0."""
    number, _, unit = step.partition(" ")
    if "second" in unit:
        count, rest = divmod(round(float(number) / 3600), 7 * 24)
        return 0 if rest else count
    return int(number) if unit.startswith("week") else 0


def days_in_steps(days: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """How many of the sorted `days` each step covers."""
    return np.searchsorted(days, stops) - np.searchsorted(days, starts)


def days_of(times: pd.Index) -> np.ndarray:
    """On their own clock."""
    return times.tz_localize(None).to_numpy().astype("M8[D]")


def years_of(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[Y]").astype(int) + 1970
