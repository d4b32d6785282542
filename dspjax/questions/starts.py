"""The user's `start` of an intervention, as a position in the series."""

import numbers
from typing import TypeAlias

import numpy as np
import pandas as pd

from dspjax.data import Series, future_index
from dspjax.data.calendars import days_of, spans_of, weeks_in
from dspjax.data.notes import note
from dspjax.errors import Option, OptionError
from dspjax.models.additive import FEWEST
from dspjax.posterior.times import Time
from dspjax.questions.prose import when

Label: TypeAlias = float | numbers.Integral | pd.Timestamp | pd.Period | pd.Timedelta
"""A time of the same kind as the labels of an index."""


def first_affected(start: Time, series: Series) -> int:
    """Return the position of the time interval that holds `start`, the first affected time.

    It must leave `FEWEST` observations before it, and one from it on.
    """
    index, seen = series.index, ~np.isnan(series.values)
    if len(times := index[seen]) <= FEWEST:
        raise ValueError(f"y has {len(times)} observations, and an impact needs {FEWEST + 1}.")
    try:
        label = _as_label(start, index)
        first = _intervals_over_by(label, series, weeks="start")
    except (TypeError, ValueError):
        example = _as_option(times[max(len(times) // 2, FEWEST)])
        raise OptionError(
            f"The start must be a time of y, not {start!r}. Write it as in ", example, "."
        ) from None
    if seen[:first].sum() < FEWEST or not seen[first:].any():
        raise OptionError(
            f"A start at {when(start)} leaves {seen[:first].sum()} observations before it and "
            f"{seen[first:].sum()} from it on. It needs {FEWEST} before it and one after, so "
            "choose from ",
            _as_option(times[FEWEST]),
            " to ",
            _as_option(times[-1]),
            ".",
        )
    if first < (later := _intervals_over_by(label, series, weeks="end")) < len(index):
        note(
            f"Each date of y was taken as the start of its week, so {when(index[first])} counts as "
            "affected. If it is the end, as after pandas' resample, pass ",
            _as_option(index[later]),
            ".",
        )
    return first


def _as_label(start: Time, index: pd.Index) -> Label:
    """Convert a time to the kind of an index's labels, or raise a TypeError or a ValueError."""
    if index.dtype.kind in "iuf":
        if isinstance(start, bool) or not isinstance(start, numbers.Integral | float):
            raise TypeError
        return start
    if isinstance(start, numbers.Real):
        raise TypeError
    start = start.start_time if isinstance(start, pd.Period) else start
    if isinstance(index, pd.PeriodIndex):
        return pd.Period(start, index.freq)
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Timedelta(start)
    if (time := pd.Timestamp(start)).tz is None:  # An hour that comes twice is taken as the first.
        return time.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    if index.tz is None:
        raise TypeError
    return time.tz_convert(index.tz)


def _intervals_over_by(label: Label, series: Series, *, weeks: str) -> int:
    """Count the time intervals that have ended by `label`.

    `weeks` says whether the date of a weekly value is the "start" or the "end" of its week.
    """
    index, spacing = series.index, series.interval
    if isinstance(index, pd.DatetimeIndex):
        first_days, stop_days = spans_of(index, spacing, weeks)
        is_in_days = "second" not in spacing or weeks_in(spacing)
        if is_in_days and (first_days[1:] > first_days[:-1]).all():
            return int(np.sum(stop_days <= days_of(pd.DatetimeIndex([label]))))
    ends = index[1:].append(future_index(index, spacing, 1))
    if index.dtype.kind == "f":  # An interval that ends at 0.1 + 0.2 must be over by 0.3.
        ends -= 1e-6 * float(spacing)
    return int(np.sum(ends <= label))


def _as_option(time: Label) -> Option:
    value = np.asarray(time).item() if isinstance(time, numbers.Real) else when(time)
    return Option("start", value)
