"""Holidays and other dated events, as static regressors whose effects have a horseshoe prior.

A time's span is the days that it covers. A method that has no docstring is described in `Term`.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from dspjax.checks import check_choice, check_count
from dspjax.data.calendars import Spans, days_in_intervals, spans_of, weeks_in, years_of
from dspjax.data.event_dates import Dates, as_events, on_clock
from dspjax.data.holiday_lists import Days, country_list
from dspjax.data.limits import check_shape
from dspjax.priors.horseshoe import Horseshoe
from dspjax.pytree import argument, host, static
from dspjax.terms.base import Term
from dspjax.terms.calendar import (
    Calendar,
    Column,
    calendar_of,
    note_strays,
    note_unknown_years,
    read_weeks,
    years_near,
)
from dspjax.terms.season import Season
from dspjax.terms.shape import Shape
from dspjax.terms.state import Setting

_MOST_DAYS = 60


class Events(Shape):
    """The effects of holidays and other dated events, each of which is shrunk toward zero.

    An event's column counts its days in each time interval, so the hours of a day share one
    effect. The effect of an event that has not yet occurred is drawn from the prior.

    Examples:
        >>> import pandas as pd
        >>> y = pd.Series(range(60), pd.date_range("2024-01-01", periods=60))
        >>> events = dsp.terms.Events({"sale": ["2024-02-10"]}, holidays="US", after=1)
        >>> model = dsp.Additive(y, [dsp.terms.Trend(), events])
    """

    dates: Dates | Mapping[str, Dates] | None = argument(default=None, kw_only=False)
    """A list of dates, a mapping from names to such lists, or a frame with `holiday` and `ds`."""
    holidays: str | None = static(default=None)
    """A country's code, such as "US", or with a region, such as "DE-BY"."""
    before: int = static(default=0)
    """The number of days before each event that have an effect of their own."""
    after: int = static(default=0)
    """The number of days after each event that have an effect of their own."""
    weeks: str | None = static(default=None)
    """Whether a week's date is its "start" or its "end". By default the data decide."""

    calendar: Calendar = host(init=False)
    """The holidays and the columns, as the first model that the term joined has fixed them."""

    start_prior: ClassVar[Horseshoe | None] = Horseshoe(scale=0.3, bound=3.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dates is None and self.holidays is None:
            raise TypeError("Events needs dates, or a country such as holidays='US'.")
        check_count("before", self.before, least=0, most=_MOST_DAYS)
        check_count("after", self.after, least=0, most=_MOST_DAYS)
        if self.weeks is not None:
            check_choice("weeks", self.weeks, ("start", "end"))
        if self.holidays is not None:
            country_list(self.holidays)  # This refuses an unknown country.
        vars(self).update(dates=None if self.dates is None else as_events(self.dates))

    @property
    def column_dim(self) -> str:
        return f"{self.prefix}coef"

    def place(self, setting: Setting[Term]) -> Self:
        series = setting.series
        dates = self.dates and on_clock(self.own_days, getattr(series.index, "tz", None))
        term = super().place(setting).replace(dates=dates)
        calendar = self.calendar or term._first_calendar(setting)
        spans = spans_of(series.index, series.interval, calendar.weeks)
        named = {name for name, _ in calendar.columns}
        found = term.columns_for(calendar.holidays, spans, setting.terms)
        columns = calendar.columns + [column for column in found if column[0] not in named]
        return term.replace(calendar=calendar._replace(columns=columns))._over(spans)

    def ahead(self, setting: Setting[Term], index: pd.Index, X: pd.DataFrame | None) -> Self:
        # The data's own dates show the weekday, and the day on which the first new time begins.
        every = setting.series.index.append(index)
        starts, stops = spans_of(every, setting.series.interval, self.calendar.weeks)
        return self._over((starts[-len(index) :], stops[-len(index) :]))

    def labels(self) -> dict[str, Sequence[str]]:
        columns = self.calendar.columns
        return {self.column_dim: [f"{name} {days:+d}" if days else name for name, days in columns]}

    def columns_for(self, holidays: Days, spans: Spans, terms: Sequence[Term]) -> list[Column]:
        """List the columns of the user's events, and of the holidays in or near these spans."""
        own, years = self.own_days, years_near(spans)
        near = {name: days[np.isin(years_of(days), years)] for name, days in holidays.items()}
        events = {name: days for name, days in near.items() if len(days)} | own
        is_monthly = np.min(spans[1] - spans[0]) >= np.timedelta64(28, "D")
        has_season = is_monthly and any(isinstance(term, Season) for term in terms)
        return [
            (name, offset)
            for name, days in events.items()
            for offset in self._offsets
            # A holiday that keeps to one month of every year is a part of the season.
            if not has_season or name in own or _changes_month(days + np.timedelta64(offset, "D"))
        ]

    @property
    def own_days(self) -> Days:
        """The days of the user's events by name, as the constructor stores them in `dates`."""
        return self.dates if isinstance(self.dates, dict) else {}

    @property
    def _offsets(self) -> range:
        return range(-self.before, self.after + 1)

    def _first_calendar(self, setting: Setting[Term]) -> Calendar:
        """Look up the holidays, and decide how weeks are dated. `place` adds the columns."""
        index, interval, weeks = setting.series.index, setting.series.interval, self.weeks
        spans = spans_of(index, interval, weeks)
        calendar = calendar_of(self.holidays, spans)
        if weeks is None and weeks_in(interval):
            events = calendar.holidays | self.own_days
            columns = self.columns_for(calendar.holidays, spans, setting.terms)
            weeks = read_weeks(
                index,
                setting.response,
                lambda way: _table(events, columns, spans_of(index, interval, way)),
            )
        note_strays(self.own_days, spans_of(index, interval, weeks), self._offsets)
        return calendar._replace(weeks=weeks)

    def _over(self, spans: Spans) -> Self:
        """Return the term with its columns at the times that have these spans."""
        if self.holidays:
            note_unknown_years(self.holidays, self.calendar, spans)
        events = self.calendar.holidays | self.own_days
        return self.replace(loadings=_table(events, self.calendar.columns, spans))


def _table(events: Days, columns: list[Column], spans: Spans) -> np.ndarray:
    """Count the days of each column's event in each span, with the shape (time, column)."""
    check_shape((len(spans[0]), len(columns)), "The table of events")
    table = np.zeros((len(spans[0]), len(columns)))
    for j, (name, offset) in enumerate(columns):
        if name in events:
            table[:, j] = days_in_intervals(events[name] + np.timedelta64(offset, "D"), *spans)
    return table


def _changes_month(days: np.ndarray) -> bool:
    return len(np.unique(days.astype("M8[M]").astype(int) % 12)) > 1
