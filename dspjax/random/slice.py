"""Slice sampling with the shrinkage procedure (Neal, 2003), for many independent scalars."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.devices import platform
from dspjax.elementary import log
from dspjax.random.variates import uniform

_MOST_PASSES_ON_CPU = 100
_TRIALS_ON_ACCELERATOR = 32


def slice_step(
    key: Array, log_density: Callable[[Array], Array], value: Array, *, width: float | Array
) -> Array:
    """Return `value` after one slice-sampling update of each entry. The update is reversible.

    Args:
        key: A random key.
        log_density: Maps an array like `value` to the log density of each entry, up to a constant.
            NaN counts as outside the support.
        value: The current values.
        width: The length of the first interval, which is placed at random and never grows. One
            that is far too long costs only a few more evaluations, because every miss shrinks it.
    """
    if platform() == "cpu":
        return _trials_in_turn(key, log_density, value, width)
    return _trials_at_once(key, log_density, value, width)


class _Search(NamedTuple):
    passes: Array
    lower: Array
    upper: Array
    level: Array
    """The log density above which a point lies in the slice."""
    result: Array
    done: Array


def _trials_in_turn(
    key: Array, log_density: Callable[[Array], Array], value: Array, width: float | Array
) -> Array:
    # The first pass evaluates the current value, so that the density is compiled only once.
    def shrink(search: _Search) -> _Search:
        passes, lower, upper, level, result, done = search
        first = passes == 1
        position = uniform(jax.random.fold_in(key, passes), value.shape)
        trial = jnp.where(first, value, lower + position * (upper - lower))
        height = log_density(trial)
        level = jnp.where(first, height + log(position), level)
        inside = (height > level) & ~first & ~done
        lower, upper = _shrunk(lower, upper, trial, value)
        result = jnp.where(inside, trial, result)
        return _Search(passes + 1, lower, upper, level, result, done | inside)

    def unfinished(search: _Search) -> Array:
        return (search.passes <= _MOST_PASSES_ON_CPU) & ~jnp.all(search.done)

    lower = value - width * uniform(jax.random.fold_in(key, 0), value.shape)
    start = _Search(jnp.int32(1), lower, lower + width, value, value, jnp.zeros(value.shape, bool))
    return lax.while_loop(unfinished, shrink, start).result


def _trials_at_once(
    key: Array, log_density: Callable[[Array], Array], value: Array, width: float | Array
) -> Array:
    """Evaluate a fixed number of trials in parallel, and take the first that is in the slice.

    Each trial is placed as if all before it had missed, which needs no density. If all do miss,
    the value stays as it is, which is reversible too.
    """
    offset, depth, *positions = uniform(key, (2 + _TRIALS_ON_ACCELERATOR, *value.shape))
    lower = value - width * offset
    upper, trials = lower + width, [value]
    for position in positions:
        trials.append(lower + position * (upper - lower))
        lower, upper = _shrunk(lower, upper, trials[-1], value)
    points = jnp.stack(trials)
    heights = jax.vmap(log_density)(points)
    inside = (heights > heights[0] + log(depth)).at[0].set(False)
    return jnp.take_along_axis(points, jnp.argmax(inside, axis=0)[None], axis=0)[0]


def _shrunk(lower: Array, upper: Array, trial: Array, value: Array) -> tuple[Array, Array]:
    """Cut the interval at a trial, and keep the side on which the current value lies."""
    return jnp.where(trial < value, trial, lower), jnp.where(trial > value, trial, upper)
