"""What `Events` settles when it first meets a series, and what it says of that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.arrays import is_tracer
from dspjax.data.calendars import Spans, years_of
from dspjax.data.holiday_lists import Days
from dspjax.data.notes import listed, note
from dspjax.errors import Either
from dspjax.variables import Numbers

Column = tuple[str, int]
"""An event, and an offset from it in days."""

_YEARS_AHEAD = 3
"""A holiday that first occurs within this many years of the data's end has a column."""
_DECISIVE = 5.0
"""The log Bayes factor at which the data say how weeks are dated."""
_YEAR = np.timedelta64(366, "D")


class Calendar(NamedTuple):
    """A model keeps it, so that neither new data nor a new `holidays` package moves a column."""

    holidays: Days
    years: list[int]
    """Those whose holidays are known in full."""
    weeks: str | None
    columns: list[Column]


def years_near(spans: Spans) -> range:
    return range(years_of(spans[0])[0] - 1, years_of(spans[1])[-1] + _YEARS_AHEAD + 1)


def usual_weeks(index: pd.DatetimeIndex) -> str:
    """Only a Monday is taken for a week's start."""
    return "start" if np.bincount(index.day_of_week).argmax() == 0 else "end"


def read_weeks(index: pd.DatetimeIndex, y: Numbers, table: Callable[[str], np.ndarray]) -> str:
    """Whether a week's date is its "start" or its "end", given the events' columns under each."""
    usual, tables = usual_weeks(index), {weeks: table(weeks) for weeks in ("start", "end")}
    gain = 0.0 if is_tracer(y) else _evidence(y, tables["start"]) - _evidence(y, tables["end"])
    is_clear = abs(gain) > _DECISIVE
    weeks = ("start" if gain > 0 else "end") if is_clear else usual
    why = "which suits the events in y much better" if is_clear else "though y does not show it"
    note(
        f"Each date of y was taken as the {weeks} of its week, {why}.",
        Either(
            " To say which it is, pass weeks='start' or weeks='end' to Events, or index y by "
            "periods. pandas' resample dates a week by its end."
        ),
    )
    return weeks


def _evidence(y: Numbers, table: np.ndarray) -> float:
    """The log marginal likelihood of a ridge regression of differences, at its best penalty."""
    seen = ~np.isnan(y)
    steps, columns = np.diff(np.asarray(y)[seen]), np.diff(table[seen], axis=0)
    if len(steps) < 2 or not np.ptp(steps):
        return 0.0
    steps = (steps - steps.mean()) / steps.std()
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    spreads = 1 + np.logspace(-2, 4, 13)[:, None] * sizes**2
    squares = len(steps) - (1 - 1 / spreads) @ (steps @ directions) ** 2
    return float(np.max(-np.log(spreads).sum(axis=1) - len(steps) * np.log(squares)) / 2)


def note_unknown_years(code: str, calendar: Calendar, spans: Spans) -> None:
    first, last = years_of(np.array([spans[0][0], spans[1][-1] - np.timedelta64(1, "D")]))
    if len(unknown := np.setdiff1d(np.arange(first, last + 1), calendar.years)):
        runs = np.split(unknown, np.flatnonzero(np.diff(unknown) > 1) + 1)
        named = (" to ".join(map(str, np.unique(run[[0, -1]]))) for run in runs)
        note(
            f"The list for {code!r} lacks some or all of the holidays of {' and '.join(named)}, "
            "which count as ordinary days. Leave those years out",
            Either(", or give Events the dates yourself"),
            ".",
        )


def note_strays(events: Days, spans: Spans, offsets: range) -> None:
    """A likely forecast is as long as the data, from one year to three, or else ten steps."""
    first, end, day = spans[0][0], spans[1][-1], np.timedelta64(1, "D")
    ahead = max(np.clip(end - first, _YEAR, _YEARS_AHEAD * _YEAR), 10 * (end - spans[0][-1]))
    for name, days in events.items():
        is_stray = (days + offsets[-1] * day < first) | (days + offsets[0] * day >= end + ahead)
        if is_stray.any():
            note(
                f"The event {name!r} falls outside the data ({first} to {end - day}) and any "
                f"likely forecast on {listed(days[is_stray], 3)}. Check the year, or leave it out."
            )
