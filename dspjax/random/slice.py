"""Slice sampling by shrinkage (Neal, 2003), for independent scalars side by side."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.devices import platform
from dspjax.elementary import log
from dspjax.random.variates import uniform

_MAX_SHRINKS, _AT_ONCE = 100, 32


def slice_step(
    key: Array, log_density: Callable[[Array], Array], value: Array, *, width: float | Array
) -> Array:
    """Update each entry of `value` under an elementwise log density; NaN counts as outside it.

    The interval is placed at random and never grows. A `width` that is far too large costs only a
    few more evaluations, because every miss shrinks it geometrically.
    """
    if platform() != "cpu":
        return _all_at_once(key, log_density, value, width)
    offset = uniform(jax.random.fold_in(key, 0), value.shape)
    Carry = tuple[Array, Array, Array, Array, Array, Array]

    # The first pass evaluates the current value, so that the density is compiled only once.
    def shrink(carry: Carry) -> Carry:
        count, lower, upper, level, result, done = carry
        first = count == 1
        position = uniform(jax.random.fold_in(key, count), value.shape)
        trial = jnp.where(first, value, lower + position * (upper - lower))
        height = log_density(trial)
        level = jnp.where(first, height + log(position), level)
        inside = (height > level) & ~first & ~done
        lower = jnp.where(trial < value, trial, lower)
        upper = jnp.where(trial > value, trial, upper)
        return count + 1, lower, upper, level, jnp.where(inside, trial, result), done | inside

    def unfinished(carry: Carry) -> Array:
        return (carry[0] <= _MAX_SHRINKS) & ~jnp.all(carry[5])

    lower = value - width * offset
    start = jnp.int32(1), lower, lower + width, value, value, jnp.zeros(value.shape, bool)
    return lax.while_loop(unfinished, shrink, start)[4]


def _all_at_once(
    key: Array, log_density: Callable[[Array], Array], value: Array, width: float | Array
) -> Array:
    """Each trial is known before those before it have missed, so no loop is needed.

    To stay put when all of them miss is reversible too.
    """
    offset, depth, *positions = uniform(key, (2 + _AT_ONCE, *value.shape))
    lower, trials = value - width * offset, [value]
    upper = lower + width
    for position in positions:
        trials.append(trial := lower + position * (upper - lower))
        lower, upper = (
            jnp.where(trial < value, trial, lower),
            jnp.where(trial > value, trial, upper),
        )
    points = jnp.stack(trials)
    heights = jax.vmap(log_density)(points)
    inside = (heights > heights[0] + log(depth)).at[0].set(False)
    return jnp.take_along_axis(points, jnp.argmax(inside, axis=0)[None], axis=0)[0]
