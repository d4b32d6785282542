"""A hurdle model of whether y is zero. The model's terms then describe only its other values.

The times are grouped into slots, such as the days of the week. Each slot has a "chance", which is
its probability of a value other than zero, and which may change. `chances.py` has their prior and
their exact posterior, so the MCMC sampler needs no step for them.
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_count
from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.observation.chances import filtered, future_chances
from dspjax.pytree import Frozen, along_time, argument, host
from dspjax.random.variates import uniform
from dspjax.terms import cycles
from dspjax.terms.calendar import Calendar, calendar_of
from dspjax.variables import Numbers, array_library


class Zeros(Frozen):
    """A hurdle model for zeros that mean "closed", "not yet launched" or "no order came".

    It is for `Additive` or `Panel`, whose terms then take the zeros for missing values. A count
    other than zero is 1 plus a draw of the noise. A fit has each time's `zero_probability`, given
    the earlier times, in its `constant_data`.

    Examples:
        >>> orders = [0, 0, 7, 0, 0, 0, 4, 0, 6, 0, 0, 5]
        >>> trend, noise = dsp.terms.Trend(slope=False), dsp.NegativeBinomial()
        >>> model = dsp.Additive(orders, [trend], noise=noise, zeros=dsp.Zeros())
    """

    period: int | str | None = argument(default=None, kw_only=False)
    """A cycle, as a number of times, "day" or "week". Each phase has its own chance of a zero."""
    dates: Sequence[str] = argument(default=())
    """Days of the year, such as "12-25", that each have a chance of their own."""
    holidays: str | None = argument(default=None)
    """A country's code. Each holiday on which y has always been zero has a chance of its own."""

    calendar: Calendar = host(init=False)
    """The days of those holidays, as the first model that used them has fixed them."""
    chances: Numbers | None = along_time(fill=0.5, default=None, init=False)
    """The probability of a value other than zero at each time, given the earlier times."""
    is_zero: Numbers | None = along_time(fill=np.nan, default=None, init=False)
    """An indicator that is 1 where y is zero, 0 where it is not, and NaN in a gap."""
    start: tuple[Numbers, Numbers, Numbers] | None = dataclasses.field(default=None, init=False)
    """For a forecast, the filter's last `weights` and `beliefs`, and each future time's slot."""

    def __post_init__(self) -> None:
        if self.period not in (None, "day", "week"):
            check_count("The period of Zeros, unless 'day' or 'week',", self.period, least=1)
        dates = (self.dates,) if isinstance(self.dates, str) else tuple(self.dates)
        for date in dates:
            cycles.read_run(date)
        vars(self).update(dates=dates)

    def placed(self, series: Series) -> Self:
        """Filter the zeros of a series or a panel, and return a copy with `chances` filled in."""
        own, is_zero = self, _is_zero(series.values)
        if self.holidays and self.calendar is None:
            spans = cycles.spans(series.index, series.interval)
            own = self.replace(calendar=calendar_of(self.holidays, spans))
        chances = filtered(is_zero, own.slots(series, series.index)).chances
        return own.replace(chances=chances, is_zero=is_zero)

    def ahead(self, series: Series, index: pd.Index, y: Numbers) -> Self:
        """Return the model over the future times `index`, whose held-out values are y."""
        slots = self.slots(series, series.index.append(index))
        _, weights, beliefs = filtered(_is_zero(series.values), slots)
        start = weights, beliefs, slots[len(series.index) :]
        return self.replace(chances=None, is_zero=_is_zero(y), start=start)

    @property
    def zero_probability(self) -> Numbers:
        """The probability of a zero at each time, given the earlier times."""
        assert self.chances is not None
        return 1 - self.chances

    def applied(self, y: Array, log_likelihood: Array, key: Array) -> tuple[Array, Array]:
        """Return a draw y with random zeros, and the log likelihood with the hurdle's added."""
        path_key, draw_key = jax.random.split(key)
        chances = self.chances if self.start is None else future_chances(path_key, *self.start)
        chances = jnp.asarray(chances)
        own = jnp.log(jnp.where(self.is_zero == 1, 1 - chances, chances))
        y = jnp.where(uniform(draw_key, y.shape) < chances, y, 0)
        return y, log_likelihood + jnp.where(jnp.isnan(jnp.asarray(self.is_zero)), 0, own)

    def slots(self, series: Series, index: pd.Index) -> np.ndarray:
        """Return each time's slot, from 0, for an `index` that begins with the series' times."""
        if not isinstance(self.period, str):
            slots = np.arange(len(index)) % (self.period or 1)
        elif self.period in (lengths := cycles.cycles_of(series) or {}):
            slots = cycles.slots_in(self.period, lengths[self.period], index)
        else:
            raise ValueError(
                f"Zeros({self.period!r}) needs dates, with several in a {self.period}. Give the "
                "period as a number of times, or leave it out."
            )
        for i, marked in enumerate(self._marked_days(series, index)):
            if marked[: len(series.index)].any():
                slots[marked] = -1 - i
        return np.unique(slots, return_inverse=True)[1]

    def _marked_days(self, series: Series, index: pd.Index) -> list[np.ndarray]:
        """Mark the times of each of `dates`, and of each holiday on which a series is always 0."""
        if not (self.dates or self.holidays):
            return []
        days = cycles.spans(index, series.interval)[0]
        listed = self.calendar.holidays.values() if self.holidays else ()
        marked = [np.isin(days, own) for own in listed]
        y = np.zeros(len(series.index)) if is_tracer(series.values) else series.values
        marked = [own for own in marked if not np.nan_to_num(y[own[: len(y)]]).any(0).all()]
        return marked + [cycles.is_in_run(cycles.day_of_year(days), date) for date in self.dates]


def _is_zero(y: Numbers) -> Numbers:
    xp = array_library(y)
    return xp.where(xp.isnan(y), np.nan, y == 0)
