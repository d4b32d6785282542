"""A hurdle model of whether y is zero. The model's terms then describe only its other values.

The times are grouped into slots, such as the days of the week. Each slot has a "chance", which is
its probability of a value other than zero. That chance is a hidden Markov chain: it mostly stays as
it is, and now and then is drawn afresh, as nearly 0 (closed), as nearly 1 (open), or from Jeffreys'
Beta(1/2, 1/2) between the two.

The slots share three hyperparameters: the rate of those changes, the share of fresh chances that
lie between, and whether the series was launched only at its first value other than zero. A
"hypothesis" is one combination of them. The chances and the hypotheses lie on grids, so a forward
filter gives the exact posterior, and the MCMC sampler needs no step for them. A "sale" is any value
other than zero.

In a panel of several series each is filtered by itself, but the priors of its first chances and of
the hypotheses are estimated from all the series (empirical Bayes). So one zero among many series is
taken to be rare, and a new series is expected to close when the others do.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from dspjax.checks import check_count
from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.pytree import Frozen, along_time, argument, host
from dspjax.random.variates import uniform
from dspjax.terms import cycles
from dspjax.terms.calendar import Calendar, calendar_of
from dspjax.variables import Numbers, array_library

_NEARLY = 1e-4
CHANCES = np.r_[_NEARLY, np.sin(np.pi / 2 * (np.arange(24) + 0.5) / 24) ** 2, 1 - _NEARLY]
"""The grid of chances: closed, 24 quantiles of Jeffreys' prior, and open."""
_RATES = {0.0: 0.7} | dict.fromkeys((0.0005, 0.003, 0.015, 0.06, 0.2), 0.06)
"""Each probability that a chance is drawn afresh at its slot's next time, with its prior weight."""
_SHARES_BETWEEN = 0.8, 0.05, 0.002
_PRIOR_SERIES = 0.1
"""When a panel estimates a prior, the default one has the weight of this many series."""
_EM_ROUNDS = 200


class Hypotheses(NamedTuple):
    """The grid of the hyperparameters. Each array has a row for each hypothesis."""

    rates: np.ndarray
    """The probability that a slot's chance is drawn afresh at each of its times."""
    fresh: np.ndarray
    """The distribution of a fresh chance over `CHANCES`."""
    is_launched: np.ndarray
    """Whether the zeros at the start mean that the series had not yet been launched."""
    prior: np.ndarray
    """The prior probability of the hypothesis."""


def _hypotheses() -> Hypotheses:
    rates, between, late = np.transpose(list(itertools.product(_RATES, _SHARES_BETWEEN, (0, 1))))
    fresh = np.outer(between, np.ones(len(CHANCES))) / (len(CHANCES) - 2)
    fresh[:, [0, -1]] = (1 - between[:, None]) / 2
    # The prior penalises frequent changes to closed or open: the chance of an order may change
    # often, but a shop seldom closes or opens.
    prior = np.array([_RATES[rate] for rate in rates]) * np.exp(-40 * rates * (1 - between))
    return Hypotheses(rates, fresh, late > 0, prior / prior.sum())


HYPOTHESES = _hypotheses()


class Filtered(NamedTuple):
    """The result of the forward filter."""

    chances: Numbers
    """The probability of a value other than zero at each time, given the earlier times."""
    weights: Numbers
    """The posterior probability of each hypothesis."""
    beliefs: Numbers
    """The distribution of each slot's last chance, of shape (hypothesis, slot, chance)."""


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
        run = filtered if is_zero.ndim == 1 else _filtered_together
        chances = run(is_zero, own.slots(series, series.index)).chances
        return own.replace(chances=chances, is_zero=is_zero)

    def ahead(self, series: Series, index: pd.Index, y: Numbers) -> Self:
        """Return the model over the future times `index`, whose held-out values are y."""
        slots, seen = self.slots(series, series.index.append(index)), len(series.index)
        run = filtered if series.values.ndim == 1 else _filtered_together
        _, weights, beliefs = run(_is_zero(series.values), slots[:seen], slots.max() + 1)
        start = weights, beliefs, slots[seen:]
        return self.replace(chances=None, is_zero=_is_zero(y), start=start)

    @property
    def zero_probability(self) -> Numbers:
        """The probability of a zero at each time, given the earlier times."""
        assert self.chances is not None
        return 1 - self.chances

    def applied(self, y: Array, log_likelihood: Array, key: Array) -> tuple[Array, Array]:
        """Return a draw y with random zeros, and the log likelihood with the hurdle's added."""
        path_key, draw_key = jax.random.split(key)
        chances = jnp.asarray(self.chances) if self.start is None else _path(path_key, *self.start)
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


def launch_chance(times: np.ndarray) -> np.ndarray:
    """Return the hazard of a launch at these times. The wait for one has a heavy, Pareto tail."""
    return 0.3 / (times + 5)


def filtered(
    is_zero: Numbers, slots: np.ndarray, count: int = 0, prior_chances: np.ndarray | None = None
) -> Filtered:
    """Run the forward filter of one series, under every hypothesis.

    Args:
        is_zero: 1 where y is zero, 0 where it is not, and NaN in a gap.
        slots: The slot of each time.
        count: The number of slots, if some occur only at later times.
        prior_chances: The distribution of each slot's first chance, if not that of a fresh one.
    """
    xp, times = array_library(is_zero), np.arange(len(slots))
    rates, fresh, is_launched, prior = HYPOTHESES
    # The slots are filtered side by side, as the columns of a table that all end in its last row.
    sizes, order = np.bincount(slots, minlength=count), np.argsort(slots, kind="stable")
    rows = (times - np.repeat(np.cumsum(sizes), sizes))[np.argsort(order)] + sizes.max()
    table = np.full((sizes.max(), len(sizes)), len(slots))
    table[rows, slots] = times
    is_waiting = _is_waiting(is_zero)
    # Under a launch, the times up to the first sale say nothing of the chances.
    readings = xp.stack([is_zero, xp.where(is_waiting, np.nan, is_zero)])
    readings = xp.pad(readings, ((0, 0), (0, 1)), constant_values=np.nan)[:, table]

    def observe(beliefs: Numbers, row: Numbers) -> tuple[Numbers, Numbers]:
        beliefs = beliefs + rates[:, None, None] * (fresh[:, None] - beliefs)
        row = row[is_launched.astype(int), :, None]
        joint = beliefs * xp.where(row == 1, 1 - CHANCES, xp.where(row == 0, CHANCES, 1))
        return joint / joint.sum(axis=2, keepdims=True), beliefs @ CHANCES

    first: Numbers = np.repeat(fresh[:, None], len(sizes), axis=1)
    first = first if prior_chances is None else np.broadcast_to(prior_chances, first.shape)
    beliefs, chances = (_loop if xp is np else lax.scan)(observe, first, readings.swapaxes(0, 1))
    launches = launch_chance(times)[:, None]
    chances = xp.where(is_waiting[:, None] & is_launched, launches, chances[rows, :, slots])
    fits = xp.nan_to_num(xp.log(abs(is_zero[:, None] - chances)))
    logs = xp.cumsum(xp.vstack([np.log(prior), fits]), axis=0)
    weights = xp.exp(logs - logs.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return Filtered(xp.sum(weights[:-1] * chances, axis=1), weights[-1], beliefs)


def _filtered_together(is_zero: Numbers, slots: np.ndarray, count: int = 0) -> Filtered:
    """Filter the columns of a panel. The weights and the beliefs get a first axis of series."""
    is_zero = np.asarray(is_zero)
    launched = np.where(_is_waiting(is_zero), np.nan, is_zero)
    counts = np.zeros((max(slots.max() + 1, count), is_zero.shape[1], 2))
    np.add.at(counts, slots, np.stack([launched == 1, launched == 0], axis=2))
    fits = counts @ np.log([1 - CHANCES, CHANCES])  # as if no chance ever changed
    likelihoods = np.exp(fits - fits.max(axis=2, keepdims=True))
    laws = _pooled_prior(HYPOTHESES.prior @ HYPOTHESES.fresh, likelihoods)
    # Many series have the same zeros, or none.
    patterns = np.nan_to_num(is_zero, nan=-1)
    _, firsts, places = np.unique(patterns, axis=1, return_index=True, return_inverse=True)
    each = [filtered(is_zero[:, i], slots, count, laws) for i in firsts]
    chances, weights, beliefs = (np.array(own)[places.ravel()] for own in zip(*each, strict=True))
    weights /= HYPOTHESES.prior
    weights *= _pooled_prior(HYPOTHESES.prior, weights)
    return Filtered(chances.T, weights / weights.sum(axis=1, keepdims=True), beliefs)


def _pooled_prior(prior: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    """Estimate a prior on a grid by EM, from likelihoods of shape (..., series, grid)."""
    law, count = prior, likelihoods.shape[-2]
    for _ in range(_EM_ROUNDS):
        joint = law[..., None, :] * likelihoods
        members = np.sum(joint / joint.sum(axis=-1, keepdims=True), axis=-2)
        law = (members + _PRIOR_SERIES * prior) / (count + _PRIOR_SERIES)
    return law


def _is_waiting(is_zero: Numbers) -> Numbers:
    """Mark the times up to the first sale. A series that has never sold is simply closed."""
    sales = array_library(is_zero).cumsum(is_zero == 0, axis=0)
    return (sales - (is_zero == 0) == 0) & (sales[-1] > 0)


def _path(key: Array, weights: Numbers, beliefs: Numbers, slots: Numbers) -> Array:
    """Simulate the chance at each future time, onward from the filter's weights and beliefs."""
    if weights.ndim == 2:
        keys = jax.random.split(key, len(weights))
        return jax.vmap(_path, (0, 0, 0, None), 1)(keys, weights, beliefs, slots)
    pick_key, first_key, fresh_key, change_key = jax.random.split(key, 4)
    picked = _choose(pick_key, jnp.asarray(weights), ())
    first = _choose(first_key, jnp.asarray(beliefs)[picked], beliefs.shape[1:2])
    fresh = _choose(fresh_key, jnp.asarray(HYPOTHESES.fresh)[picked], slots.shape)
    changes = uniform(change_key, slots.shape) < jnp.asarray(HYPOTHESES.rates)[picked]

    def forward(states: Array, now: tuple[Numbers, Array, Array]) -> tuple[Array, Array]:
        slot, new, is_changed = now
        state = jnp.where(is_changed, new, states[slot])
        return states.at[slot].set(state), state

    return jnp.asarray(CHANCES)[lax.scan(forward, first, (slots, fresh, changes))[1]]


def _choose(key: Array, probabilities: Array, shape: tuple[int, ...]) -> Array:
    """Draw categories, whose probabilities lie along the last axis."""
    return jnp.sum(uniform(key, shape)[..., None] > jnp.cumsum(probabilities, -1)[..., :-1], -1)


def _loop(body: Callable, carry: Numbers, rows: Numbers) -> tuple[Numbers, Numbers]:
    """Do what `lax.scan` does, but on the host, so that nothing is compiled."""
    found = []
    for row in rows:
        carry, own = body(carry, row)
        found.append(own)
    return carry, np.array(found)


def _is_zero(y: Numbers) -> Numbers:
    xp = array_library(y)
    return xp.where(xp.isnan(y), np.nan, y == 0)
