"""Holidays and other dated events, each day of which has an effect that is shrunk on its own."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_choice
from dspjax.data.calendars import days_in_steps, holidays_of, spans_of
from dspjax.data.limits import check_shape
from dspjax.priors.base import Prior
from dspjax.priors.horseshoe import Horseshoe
from dspjax.pytree import along_time, argument, host, static
from dspjax.statespace.system import Block
from dspjax.terms.base import Term
from dspjax.terms.season import Season
from dspjax.terms.state import Setting

_YEARS_AHEAD = 3
"""A holiday that first occurs within this many years of the data's end has a column."""
_MOST_DAYS = 60


class Events(Term):
    """An event's column counts its days in each step, so a day's hours share one effect.

    One that has not yet occurred has the prior's effect, which is centred at zero.

    Examples:
        >>> import pandas as pd
        >>> y = pd.Series(range(60), pd.date_range("2024-01-01", periods=60))
        >>> events = dsp.terms.Events({"sale": ["2024-02-10"]}, holidays="US", after=1)
        >>> model = dsp.Additive(y, [dsp.terms.Trend(), events])
    """

    dates: Any = argument(default=None, kw_only=False)
    """A list of dates, a mapping from names to such lists, or a frame with `holiday` and `ds`."""
    holidays: str | None = static(default=None)
    """A country's code, such as "US", or with a region, such as "DE-BY"."""
    before: int = static(default=0)
    """The days before each event that have an effect of their own."""
    after: int = static(default=0)
    """The days after each event that have an effect of their own."""
    weeks: str | None = static(default=None)
    """Whether a week's date is its "start" or its "end". By default, only a Monday is a start."""

    loadings: Any = along_time(fill=0.0, default=None, init=False)
    columns: Any = host(init=False)
    """The (event, offset in days) of each column."""

    shrinks_start: ClassVar[bool] = True
    start_prior: ClassVar[Prior] = Horseshoe(scale=0.3, bound=3.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dates is None and self.holidays is None:
            raise TypeError("Events needs dates, or a country such as holidays='US'.")
        for name in ("before", "after"):
            days = getattr(self, name)
            if (
                isinstance(days, bool)
                or not isinstance(days, Integral)
                or not 0 <= int(days) <= _MOST_DAYS
            ):
                raise ValueError(f"{name} must be from 0 to {_MOST_DAYS} days, not {days!r}.")
        if self.weeks is not None:
            check_choice("weeks", self.weeks, ("start", "end"))
        if self.holidays is not None:
            holidays_of(self.holidays, range(0))  # refuses an unknown country
        vars(self).update(dates=None if self.dates is None else _as_events(self.dates))

    def block(self, values: dict[str, Array]) -> Block:
        return Block(columns=self.loadings)

    @property
    def design(self) -> Any:
        return self.loadings

    @property
    def is_wide(self) -> bool:
        return True

    def place(self, setting: Setting) -> Self:
        spans = spans_of(setting.series.index, setting.series.step, self.weeks)
        events = self._events(spans, _YEARS_AHEAD)
        offsets = range(-self.before, self.after + 1)
        columns = [(name, offset) for name in events for offset in offsets]
        is_monthly = np.min(spans[1] - spans[0]) >= np.timedelta64(28, "D")
        if is_monthly and any(isinstance(term, Season) for term in setting.terms):
            # A holiday that keeps to one month of every year is a part of the season.
            columns = [
                (name, offset)
                for name, offset in columns
                if name in (self.dates or ())
                or _changes_month(events[name] + np.timedelta64(offset, "D"))
            ]
        check_shape((len(spans[0]), len(columns)), "The table of events")
        return (
            super().place(setting).replace(columns=columns, loadings=_table(events, columns, spans))
        )

    def ahead(self, setting: Setting, index: pd.Index, X: Any) -> Self:
        spans = spans_of(index, setting.series.step, self.weeks)
        return self.replace(loadings=_table(self._events(spans, 1), self.columns, spans))

    def labels(self) -> dict[str, Sequence[str]]:
        names = [f"{name} {offset:+d}" if offset else name for name, offset in self.columns]
        return {f"{self.prefix}coef": names}

    def _events(self, spans: tuple[np.ndarray, np.ndarray], years: int) -> dict[str, np.ndarray]:
        first, last = (pd.Timestamp(day).year for day in (spans[0][0], spans[1][-1]))
        public = (
            holidays_of(self.holidays, range(first - 1, last + years + 1)) if self.holidays else {}
        )
        return public | (self.dates or {})


def _table(
    events: dict[str, np.ndarray], columns: list[tuple[str, int]], spans: tuple
) -> np.ndarray:
    table = np.zeros((len(spans[0]), len(columns)))
    for j, (name, offset) in enumerate(columns):
        if name in events:
            table[:, j] = days_in_steps(events[name] + np.timedelta64(offset, "D"), *spans)
    return table


def _changes_month(days: np.ndarray) -> bool:
    return len(np.unique(days.astype("M8[M]").astype(int) % 12)) > 1


def _as_events(given: Any) -> dict[str, np.ndarray]:
    if isinstance(given, pd.DataFrame):
        if not {"holiday", "ds"} <= set(given.columns):
            raise ValueError(
                "A frame of events needs the columns holiday (a name) and ds (a date)."
            )
        if windows := {"lower_window", "upper_window"} & set(given.columns):
            raise ValueError(
                f"Events does not read {min(windows)}. Drop it, and pass before= or after=."
            )
        given = {name: rows["ds"] for name, rows in given.groupby("holiday")}
    named = given if isinstance(given, Mapping) else {"event": given}
    return {str(name): _as_days(name, dates) for name, dates in named.items()}


def _as_days(name: Any, dates: Any) -> np.ndarray:
    index = pd.Index([dates] if np.ndim(dates) == 0 else dates)
    try:
        if index.dtype.kind in "biuf":
            raise ValueError
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        days = pd.to_datetime(index, format="ISO8601").tz_localize(None)
    except (TypeError, ValueError):
        days = None
    if days is None or days.hasnans or days.empty:
        raise ValueError(
            f"The event {name!r} needs dates such as '2024-03-01', and has {dates!r}. "
            "For a country's holidays, pass holidays='US'."
        )
    return np.unique(days.to_numpy().astype("M8[D]"))
