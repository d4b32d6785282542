"""The calendar that `Events` or `Zeros` fixes when it first meets a series, and notes for the user.

A calendar lists the holidays, and the columns of `Events`. For weekly data it also says whether a
date marks the start or the end of its week, which decides the row in which an event falls. `Spans`
holds the first day that each time covers, and the day after its last.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.arrays import is_tracer
from dspjax.data.calendars import Spans, years_of
from dspjax.data.holiday_lists import Days, by_lasting_name, holidays_of
from dspjax.data.notes import listed, note
from dspjax.errors import Either
from dspjax.variables import Numbers

Column = tuple[str, int]
"""The name of an event, and an offset from it in days."""

_YEARS_AHEAD = 3
"""A holiday that first occurs within this many years of the data's end has a column."""
_DECISIVE = 5.0
"""Beyond this log Bayes factor, the data decide whether a date starts or ends its week."""
_YEAR = np.timedelta64(366, "D")


class Calendar(NamedTuple):
    """The holidays of an `Events` term or of `Zeros`, and any columns that are made from them.

    A model keeps them, so that neither new data nor a new `holidays` package moves a column.
    """

    holidays: Days
    """The days of each holiday, by its name."""
    years: list[int]
    """The years whose holidays are known in full."""
    weeks: str | None
    """Whether a date of weekly data is the "start" or the "end" of its week."""
    columns: list[Column]
    """The event and the offset that each column stands for."""


def calendar_of(code: str | None, spans: Spans) -> Calendar:
    """Look up the holidays of a country, if there is one, from the year before these spans on."""
    listed, years = holidays_of(code, years_near(spans)) if code else ({}, [])
    return Calendar(by_lasting_name(listed), years, None, [])


def years_near(spans: Spans) -> range:
    """Return the years from the one before the data to the third after the data."""
    return range(years_of(spans[0])[0] - 1, years_of(spans[1])[-1] + _YEARS_AHEAD + 1)


def usual_weeks(index: pd.DatetimeIndex) -> str:
    """Guess that weekly dates are the "start" of their weeks if most are Mondays, or else "end"."""
    return "start" if np.bincount(index.day_of_week).argmax() == 0 else "end"


def read_weeks(index: pd.DatetimeIndex, y: Numbers, table: Callable[[str], np.ndarray]) -> str:
    """Decide whether a date of y is the "start" or the "end" of its week, and tell the user.

    `table` returns the events' columns under either reading. The one that fits y decisively better
    wins, and if neither does, the weekday of the dates decides.
    """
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
    """Regress the differences of y on those of the columns, and return the log marginal likelihood.

    It is that of a ridge regression at the best of 13 penalties, up to a constant.
    """
    seen = ~np.isnan(y)
    changes, columns = np.diff(np.asarray(y)[seen]), np.diff(table[seen], axis=0)
    if len(changes) < 2 or not np.ptp(changes):
        return 0.0
    changes = (changes - changes.mean()) / changes.std()
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    spreads = 1 + np.logspace(-2, 4, 13)[:, None] * sizes**2
    squares = len(changes) - (1 - 1 / spreads) @ (changes @ directions) ** 2
    return float(np.max(-np.log(spreads).sum(axis=1) - len(changes) * np.log(squares)) / 2)


def note_unknown_years(code: str, calendar: Calendar, spans: Spans) -> None:
    """Tell the user of any years in these spans for which a country's holidays are not listed."""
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
    """Tell the user of event dates that lie before the data, or beyond any likely forecast.

    A likely forecast is as long as the data, within one year to three, and at least ten intervals.
    """
    first, end, day = spans[0][0], spans[1][-1], np.timedelta64(1, "D")
    ahead = max(np.clip(end - first, _YEAR, _YEARS_AHEAD * _YEAR), 10 * (end - spans[0][-1]))
    for name, days in events.items():
        is_stray = (days + offsets[-1] * day < first) | (days + offsets[0] * day >= end + ahead)
        if is_stray.any():
            note(
                f"The event {name!r} falls outside the data ({first} to {end - day}) and any "
                f"likely forecast on {listed(days[is_stray], 3)}. Check the year, or leave it out."
            )
