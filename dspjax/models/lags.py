"""What the autoregressions of one series and of several share: their lags, and gaps in the data.

Their likelihood is conditional, so a value is modelled only if all of its lags are observed. A gap
adds nothing to the likelihood, but each recorded draw fills it by recursive prediction.
"""

import warnings
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.checks import check_count
from dspjax.data.limits import MAX_PREDICTORS, check_shape
from dspjax.terms.waves import as_list
from dspjax.variables import Numbers, array_library

LARGEST = 1e9
"""A simulated path that explodes is clipped at this many standard deviations of y."""


def as_lags(lags: int | Sequence[int], length: int) -> tuple[int, ...]:
    """Check the option `lags` for a series of this length, and return every lag in order."""
    given = [check_count("lags", lag, least=1) for lag in as_list(lags)]
    if not given or len(set(given)) < len(given):
        raise ValueError(f"lags must be a whole number, or a list of different ones, not {lags!r}.")
    if max(given) >= length:
        raise ValueError(f"y has {length} times, too few for the lag {max(given)}. Use fewer lags.")
    chosen = range(1, given[0] + 1) if np.ndim(lags) == 0 else sorted(given)
    if len(chosen) > MAX_PREDICTORS:
        raise ValueError(f"{len(chosen):,} lags are over the limit of {MAX_PREDICTORS:,}.")
    check_shape((length, len(chosen)), "The table of lags")
    return tuple(chosen)


def check_modelled(kept: int, possible: int, fewest: int, problem: str) -> None:
    """Refuse under `fewest` modelled values, and warn if gaps cost over 25% of `possible`."""
    if kept < fewest:
        raise ValueError(problem)
    if kept < 0.75 * possible:
        warnings.warn(problem, stacklevel=4)


def gaps_in(y: Numbers) -> Numbers:
    """Mark the missing values of each series that follow its first observed one."""
    xp = array_library(y)
    return xp.isnan(y) & (xp.cumsum(~xp.isnan(y), axis=0) > 0)


def effect_of_gaps(y: Array, slopes: Array, is_gap: Numbers, lags: tuple[int, ...]) -> Array:
    """Return what the missing lags add to each conditional mean, when they are predicted in turn.

    `y` is a predictive draw of shape (time, series), in which each missing lag counted as zero.
    `slopes` has the shape (time, series, lags * series), with the series varying fastest.
    """
    most, times = max(lags), jnp.arange(len(y))

    def effect(filled: Array, t: Array) -> Array:
        return jnp.sum(slopes[t] * filled[t + most - np.array(lags)].ravel(), axis=1)

    def fill(t: Array, filled: Array) -> Array:
        predicted = jnp.clip(y[t] + effect(filled, t), -LARGEST, LARGEST)
        return filled.at[t + most].set(jnp.where(is_gap[t], predicted, 0))

    # The loop runs from the first gap to the last, so it is empty for a series without gaps.
    is_gap = jnp.asarray(is_gap)
    first = jnp.where(is_gap.any(axis=1), times, len(y)).min()
    last = jnp.where(is_gap.any(axis=1), times, -1).max()
    filled = lax.fori_loop(first, last + 1, fill, jnp.zeros((most + len(y), y.shape[1]), y.dtype))
    return jax.vmap(effect, (None, 0))(filled, times)
