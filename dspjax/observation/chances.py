"""The exact posterior of the chance that y is not zero, by a forward filter on a grid.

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

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from dspjax.random.variates import uniform
from dspjax.variables import Numbers, array_library

_NEARLY = 1e-4
CHANCES = np.r_[_NEARLY, np.sin(np.pi / 2 * (np.arange(24) + 0.5) / 24) ** 2, 1 - _NEARLY]
"""The grid of chances: closed, 24 quantiles of Jeffreys' prior, and open."""
_PRIOR_SERIES = 0.1
"""When a panel estimates a prior, the default one has the weight of this many series."""
_EM_ROUNDS = 200

# Each of the arrays below has a row for each hypothesis.
RATES, _BETWEEN, IS_LAUNCHED = np.transpose(
    list(itertools.product((0, 0.0005, 0.003, 0.015, 0.06, 0.2), (0.8, 0.05, 0.002), (0, 1)))
)
"""The probability that a slot's chance is drawn afresh at each of its times, the share of fresh
chances that lie between closed and open, and 1 if the first zeros are the wait for a launch."""
FRESH = np.outer(_BETWEEN, np.ones(len(CHANCES))) / (len(CHANCES) - 2)
"""The distribution of a fresh chance over `CHANCES`."""
FRESH[:, [0, -1]] = (1 - _BETWEEN[:, None]) / 2
PRIOR = np.where(RATES == 0, 0.7, 0.06) * np.exp(-40 * RATES * (1 - _BETWEEN))
"""The prior probability. It penalises frequent changes to closed or open: the chance of an order
may change often, but a shop seldom closes or opens."""
PRIOR /= PRIOR.sum()


class Filtered(NamedTuple):
    """The result of the forward filter."""

    chances: Numbers
    """The probability of a value other than zero at each time, given the earlier times."""
    weights: Numbers
    """The posterior probability of each hypothesis."""
    beliefs: Numbers
    """The distribution of each slot's last chance, of shape (hypothesis, slot, chance)."""


def launch_chance(times: np.ndarray) -> np.ndarray:
    """Return the hazard of a launch at these times. The wait for one has a heavy, Pareto tail."""
    return 0.3 / (times + 5)


def filtered(
    is_zero: Numbers, slots: np.ndarray, first_chances: np.ndarray | None = None
) -> Filtered:
    """Run the forward filter under every hypothesis.

    Args:
        is_zero: 1 where y is zero, 0 where it is not, and NaN in a gap. A panel has a column for
            each series, and its weights and beliefs then get a first axis of series.
        slots: The slot of each time, which may go on beyond the data.
        first_chances: The distribution of each slot's first chance, if not that of a fresh one.
    """
    if is_zero.ndim == 2:
        return _filtered_together(np.asarray(is_zero), slots)
    xp, times = array_library(is_zero), np.arange(len(is_zero))
    count, slots = slots.max() + 1, slots[times]
    # The slots are filtered side by side, as the columns of a table that all end in its last row.
    rows = -1 - pd.Series(slots).groupby(slots).cumcount(ascending=False).to_numpy()
    table = np.full((-rows.min(), count), len(times))
    table[rows, slots] = times
    is_waiting = _is_waiting(is_zero)
    # Under a launch, the times up to the first sale say nothing of the chances.
    readings = xp.stack([is_zero, xp.where(is_waiting, np.nan, is_zero)])
    readings = xp.pad(readings, ((0, 0), (0, 1)), constant_values=np.nan)[:, table]

    def observe(beliefs: Numbers, row: Numbers) -> tuple[Numbers, Numbers]:
        beliefs = beliefs + RATES[:, None, None] * (FRESH[:, None] - beliefs)
        row = row[IS_LAUNCHED.astype(int), :, None]
        joint = beliefs * xp.where(row == 1, 1 - CHANCES, xp.where(row == 0, CHANCES, 1))
        return joint / joint.sum(axis=2, keepdims=True), beliefs @ CHANCES

    first = FRESH[:, None] if first_chances is None else first_chances
    first = np.broadcast_to(first, (len(PRIOR), count, len(CHANCES)))
    scan: Callable = _loop if xp is np else lax.scan
    beliefs, chances = scan(observe, first, readings.swapaxes(0, 1))
    launches = launch_chance(times)[:, None]
    chances = xp.where(is_waiting[:, None] * IS_LAUNCHED, launches, chances[rows, :, slots])
    fits = xp.nan_to_num(xp.log(abs(is_zero[:, None] - chances)))
    logs = xp.cumsum(xp.vstack([np.log(PRIOR), fits]), axis=0)
    weights = xp.exp(logs - logs.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return Filtered(xp.sum(weights[:-1] * chances, axis=1), weights[-1], beliefs)


def _filtered_together(is_zero: np.ndarray, slots: np.ndarray) -> Filtered:
    """Filter the columns of a panel, under priors that are estimated from all of them."""
    launched = np.where(_is_waiting(is_zero), np.nan, is_zero)
    counts = np.zeros((slots.max() + 1, is_zero.shape[1], 2))
    np.add.at(counts, slots[: len(is_zero)], np.stack([launched == 1, launched == 0], axis=2))
    fits = counts @ np.log([1 - CHANCES, CHANCES])  # as if no chance ever changed
    likelihoods = np.exp(fits - fits.max(axis=2, keepdims=True))
    laws = _pooled_prior(PRIOR @ FRESH, likelihoods)
    # Many series have the same zeros, or none.
    patterns = np.nan_to_num(is_zero, nan=-1)
    _, firsts, places = np.unique(patterns, axis=1, return_index=True, return_inverse=True)
    each = [filtered(is_zero[:, i], slots, laws) for i in firsts]
    chances, weights, beliefs = (np.array(own)[places.ravel()] for own in zip(*each, strict=True))
    weights /= PRIOR
    weights *= _pooled_prior(PRIOR, weights)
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


def future_chances(key: Array, weights: Numbers, beliefs: Numbers, slots: Numbers) -> Array:
    """Simulate the chance at each future time, onward from the filter's weights and beliefs."""
    if weights.ndim == 2:
        keys = jax.random.split(key, len(weights))
        return jax.vmap(future_chances, (0, 0, 0, None), 1)(keys, weights, beliefs, slots)
    pick_key, first_key, fresh_key, change_key = jax.random.split(key, 4)
    picked = _choose(pick_key, jnp.asarray(weights), ())
    first = _choose(first_key, jnp.asarray(beliefs)[picked], beliefs.shape[1:2])
    fresh = _choose(fresh_key, jnp.asarray(FRESH)[picked], slots.shape)
    changes = uniform(change_key, slots.shape) < jnp.asarray(RATES)[picked]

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
