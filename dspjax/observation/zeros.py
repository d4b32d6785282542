"""Whether y is zero, as a hurdle before the terms, which then say only how large it is otherwise.

Each slot of a cycle, such as Sunday, has a chance of a value other than zero. Now and then that
chance is drawn afresh: as nearly 0 (closed), as nearly 1 (open), or from Jeffreys' law between. The
slots share the rate of those changes, the share of chances that lie between, and whether the series
was launched only at its first sale. All lie on grids, so a forward filter gives the exact
posterior, and no step of the sweep is needed.

In a panel each series is filtered by itself, but the priors of its first chances and of those
hypotheses are estimated from all the series (empirical Bayes). So one zero among many series is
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

from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.data.holiday_lists import by_lasting_name, holidays_of
from dspjax.mcmc.loop import check_count
from dspjax.pytree import Frozen, along_time, argument
from dspjax.random.variates import uniform
from dspjax.terms import cycles
from dspjax.terms.calendar import years_near
from dspjax.variables import Numbers, array_library

_NEARLY = 1e-4
CHANCES = np.r_[_NEARLY, np.sin(np.pi / 2 * (np.arange(24) + 0.5) / 24) ** 2, 1 - _NEARLY]
_RATES = {0.0: 0.7} | dict.fromkeys((0.0005, 0.003, 0.015, 0.06, 0.2), 0.06)
"""Of a change from one of a slot's times to its next, and the prior probability of each."""
_SHARES_BETWEEN = 0.8, 0.05, 0.002
_PRIOR_SERIES, _EM_ROUNDS = 0.1, 200
"""In a panel, the prior of a single series counts as this many series."""


class Hypotheses(NamedTuple):
    """Each array has a row for each."""

    rates: np.ndarray
    fresh: np.ndarray
    """The law of a new chance."""
    is_launched: np.ndarray
    prior: np.ndarray


def _hypotheses() -> Hypotheses:
    rates, between, late = np.transpose(list(itertools.product(_RATES, _SHARES_BETWEEN, (0, 1))))
    fresh = np.outer(between, np.ones(len(CHANCES))) / (len(CHANCES) - 2)
    fresh[:, [0, -1]] = (1 - between[:, None]) / 2
    # The chance of an order may change often, but a shop seldom closes or opens.
    prior = np.array([_RATES[rate] for rate in rates]) * np.exp(-40 * rates * (1 - between))
    return Hypotheses(rates, fresh, late > 0, prior / prior.sum())


HYPOTHESES = _hypotheses()


class Filtered(NamedTuple):
    chances: Numbers
    """Of a value other than zero at each time, given the earlier times."""
    weights: Numbers
    """The posterior of the hypotheses."""
    beliefs: Numbers
    """The law of each slot's last chance, of shape (hypothesis, slot, chance)."""


class Zeros(Frozen):
    """Zeros that mean "closed", "not yet launched" or "no order came", for `Additive` or `Panel`.

    The terms do not see them. Counts other than zero are 1 plus a count of the noise. A fit has
    each time's `zero_probability`, given the earlier times, in its `constant_data`.

    Examples:
        >>> orders = [0, 0, 7, 0, 0, 0, 4, 0, 6, 0, 0, 5]
        >>> trend, noise = dsp.terms.Trend(slope=False), dsp.NegativeBinomial()
        >>> model = dsp.Additive(orders, [trend], noise=noise, zeros=dsp.Zeros())
    """

    period: int | str | None = argument(default=None, kw_only=False)
    """A number of steps, "day" or "week", each time of which has a chance of its own."""
    dates: Sequence[str] = argument(default=())
    """Days of the year, such as "12-25", that each have a chance of their own."""
    holidays: str | None = argument(default=None)
    """A country's code. Each holiday on which y has always been zero has a chance of its own."""

    chances: Numbers | None = along_time(fill=0.5, default=None, init=False)
    is_zero: Numbers | None = along_time(fill=np.nan, default=None, init=False)
    """1, 0, or NaN in a gap."""
    start: tuple[Numbers, Numbers, Numbers] | None = dataclasses.field(default=None, init=False)
    """Over future times: the hypotheses' weights, the beliefs, and each time's slot."""

    def __post_init__(self) -> None:
        if self.period not in (None, "day", "week"):
            check_count("The period of Zeros, unless 'day' or 'week',", self.period, least=1)
        dates = (self.dates,) if isinstance(self.dates, str) else tuple(self.dates)
        for date in dates:
            cycles.read_run(date)
        vars(self).update(dates=dates)

    def placed(self, series: Series) -> Self:
        is_zero = _is_zero(series.values)
        run = filtered if is_zero.ndim == 1 else _filtered_together
        chances = run(is_zero, self.slots(series, series.index)).chances
        return self.replace(chances=chances, is_zero=is_zero)

    def ahead(self, series: Series, index: pd.Index, y: Numbers) -> Self:
        slots, seen = self.slots(series, series.index.append(index)), len(series.index)
        run = filtered if series.values.ndim == 1 else _filtered_together
        _, weights, beliefs = run(_is_zero(series.values), slots[:seen], slots.max() + 1)
        start = weights, beliefs, slots[seen:]
        return self.replace(chances=None, is_zero=_is_zero(y), start=start)

    @property
    def zero_probability(self) -> Numbers:
        assert self.chances is not None
        return 1 - self.chances

    def applied(self, y: Array, log_likelihood: Array, key: Array) -> tuple[Array, Array]:
        """A draw of the amounts and their log likelihood, with the zeros put into both."""
        path_key, draw_key = jax.random.split(key)
        chances = jnp.asarray(self.chances) if self.start is None else _path(path_key, *self.start)
        own = jnp.log(jnp.where(self.is_zero == 1, 1 - chances, chances))
        y = jnp.where(uniform(draw_key, y.shape) < chances, y, 0)
        return y, log_likelihood + jnp.where(jnp.isnan(jnp.asarray(self.is_zero)), 0, own)

    def slots(self, series: Series, index: pd.Index) -> np.ndarray:
        """Of the times of an index that begins with those of the series. They count from 0."""
        if not isinstance(self.period, str):
            slots = np.arange(len(index)) % (self.period or 1)
        elif self.period in (lengths := cycles.cycles_of(series) or {}):
            slots = cycles.slots_in(self.period, lengths[self.period], index)
        else:
            raise ValueError(
                f"Zeros({self.period!r}) needs dates, with several in a {self.period}. Give the "
                "period in steps, or leave it out."
            )
        for i, marked in enumerate(self._marked_days(series, index)):
            if marked[: len(series.index)].any():
                slots[marked] = -1 - i
        return np.unique(slots, return_inverse=True)[1]

    def _marked_days(self, series: Series, index: pd.Index) -> list[np.ndarray]:
        if not (self.dates or self.holidays):
            return []
        days = (spans := cycles.spans(index, series.step))[0]
        listed = holidays_of(self.holidays, years_near(spans))[0] if self.holidays else {}
        marked = [np.isin(days, own) for own in by_lasting_name(listed).values()]
        y = np.zeros(len(series.index)) if is_tracer(series.values) else series.values
        marked = [own for own in marked if not np.nan_to_num(y[own[: len(y)]]).any(0).all()]
        return marked + [cycles.is_in_run(cycles.day_of_year(days), date) for date in self.dates]


def launch_chance(times: np.ndarray) -> np.ndarray:
    """If none came earlier. A wait is nearly as likely to be of any order of size."""
    return 0.3 / (times + 5)


def filtered(
    is_zero: Numbers, slots: np.ndarray, count: int = 0, prior_chances: np.ndarray | None = None
) -> Filtered:
    """Filter all the slots of one series side by side, each ending in the last row of a table.

    `prior_chances` is the law of each slot's first chance, in place of the hypotheses' own.
    """
    xp, times = array_library(is_zero), np.arange(len(slots))
    rates, fresh, is_launched, prior = HYPOTHESES
    sizes, order = np.bincount(slots, minlength=count), np.argsort(slots, kind="stable")
    rows = (times - np.repeat(np.cumsum(sizes), sizes))[np.argsort(order)] + sizes.max()
    table = np.full((sizes.max(), len(sizes)), len(slots))
    table[rows, slots] = times
    is_waiting = _is_waiting(is_zero)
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
    """Estimate a law on a grid by EM, from likelihoods of shape (..., series, grid)."""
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
    """One draw of the future chances."""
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
    return jnp.sum(uniform(key, shape)[..., None] > jnp.cumsum(probabilities, -1)[..., :-1], -1)


def _loop(step: Callable, carry: Numbers, rows: Numbers) -> tuple[Numbers, Numbers]:
    """`lax.scan` on the host, which compiles nothing."""
    found = []
    for row in rows:
        carry, own = step(carry, row)
        found.append(own)
    return carry, np.array(found)


def _is_zero(y: Numbers) -> Numbers:
    xp = array_library(y)
    return xp.where(xp.isnan(y), np.nan, y == 0)
