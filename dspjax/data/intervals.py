"""The interval of an evenly spaced index, and the labels that lie some intervals further on.

An interval is written as a count and a unit: "0.1", "300 seconds", "1 business day", "3 month
ends", "1 period Q-DEC". Days, weeks and months follow the wall clock, as do "clock seconds".
Seconds follow elapsed time. The unit "offset" is followed by any other pandas frequency.
"""

from numbers import Integral

import numpy as np
import pandas as pd

from dspjax.data.limits import MAX_LENGTH

MONTH_UNITS = ("month end", "month", "business month end", "business month start")


def write_interval(count: float, unit: str = "") -> str:
    """Write a time interval as text, which is how a `Series` and a saved fit hold it."""
    number = str(count) if isinstance(count, Integral) else f"{count:.12g}"
    plural = "s" if unit and count != 1 and not unit.startswith(("period", "offset")) else ""
    return f"{number} {unit}{plural}".strip()


def future_index(index: pd.Index, interval: str, horizon: int) -> pd.Index:
    """Return the `horizon` labels that follow `index`, which has the given time interval."""
    if isinstance(horizon, bool) or not isinstance(horizon, Integral):
        raise TypeError(f"horizon must be a whole number, not {horizon!r}.")
    if not 1 <= horizon <= MAX_LENGTH:
        raise ValueError(f"horizon must be from 1 to {MAX_LENGTH:,}, not {horizon}.")
    index = pd.Index(index)
    return advance(index, np.full(horizon, len(index) - 1), interval, np.arange(1, horizon + 1))


def advance(index: pd.Index, origins: np.ndarray, interval: str, ahead: np.ndarray) -> pd.Index:
    """Return, for each i, the label that lies `ahead[i]` intervals after `index[origins[i]]`."""
    number, _, unit = interval.partition(" ")
    start = index[origins]
    if not unit:
        labels = _advance_numbers(start, number, ahead)
    elif unit.startswith("period"):
        labels = _advance_periods(start, unit.split()[1], int(number) * ahead)
    elif unit.startswith("offset"):
        offset = pd.tseries.frequencies.to_offset(unit.split()[1])
        labels = pd.Index([time + int(k) * offset for time, k in zip(start, ahead, strict=True)])
    elif unit.startswith("second"):
        labels = start + _durations(float(number), ahead, start.unit)
    elif unit.startswith("clock second"):
        elapsed = _durations(float(number), ahead, start.unit)
        labels = _localize(start.tz_localize(None) + elapsed, start)
    else:
        clock = index.tz_localize(None)
        dates = clock.to_numpy().astype("M8[D]")
        moved = _advance_dates(dates, dates[origins], unit.removesuffix("s"), int(number) * ahead)
        labels = _localize(clock[origins] + (moved - dates[origins]), start)
    return labels.rename(index.name)


def _advance_numbers(start: pd.Index, number: str, ahead: np.ndarray) -> pd.Index:
    if start.dtype.kind == "i":
        return start + round(float(number)) * ahead
    # Rounded, so that 0.2 + 0.1 is labelled 0.3.
    decimals = 9 - int(np.floor(np.log10(float(number))))
    return pd.Index(np.round(start.to_numpy() + float(number) * ahead, decimals))


def _advance_periods(start: pd.Index, frequency: str, ahead: np.ndarray) -> pd.Index:
    if isinstance(start, pd.DatetimeIndex):  # netCDF holds a period as its first instant.
        return _advance_periods(start.to_period(frequency), frequency, ahead).to_timestamp()
    return pd.PeriodIndex.from_ordinals(start.asi8 + ahead, freq=start.freq)


def _durations(seconds: float, ahead: np.ndarray, unit: str) -> np.ndarray:
    ticks = seconds * (np.timedelta64(1, "s") / np.timedelta64(1, unit))  # type: ignore[call-overload]
    return np.round(ticks * ahead).astype(np.int64).astype(f"m8[{unit}]")


def _localize(clock: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    summer_time = np.ones(len(clock), dtype=bool)
    return clock.tz_localize(like.tz, ambiguous=summer_time, nonexistent="shift_forward")


def _advance_dates(dates: np.ndarray, start: np.ndarray, unit: str, k: np.ndarray) -> np.ndarray:
    if unit == "day":
        return start + k.astype("m8[D]")
    if unit == "business day":
        return np.busday_offset(start, k)
    if unit == "week":
        return usual_weekday(dates, start) + (7 * k).astype("m8[D]")
    if unit in MONTH_UNITS:
        return day_in_month(dates, start.astype("M8[M]") + k.astype("m8[M]"), unit)
    raise ValueError(f"{unit!r} is not the unit of a time interval. Pass a Series.interval.")


def usual_weekday(dates: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the nearest day to each start that falls on the commonest weekday of `dates`."""
    usual = np.bincount(dates.astype(np.int64) % 7).argmax()
    return start + ((usual - start.astype(np.int64) + 3) % 7 - 3).astype("m8[D]")


def day_in_month(dates: np.ndarray, months: np.ndarray, unit: str) -> np.ndarray:
    """Return each month's day under one of `MONTH_UNITS`: for "month", the commonest in `dates`."""
    first = months.astype("M8[D]")
    last = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    if unit == "month end":
        return last
    if unit == "business month end":
        return np.busday_offset(last, 0, roll="backward")
    if unit == "business month start":
        return np.busday_offset(first, 0, roll="forward")
    counts = np.bincount((dates - dates.astype("M8[M]")).astype(np.int64))
    usual = np.flatnonzero(counts == counts.max())[-1]
    return np.minimum(first + np.timedelta64(usual, "D"), last)
