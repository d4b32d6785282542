"""Exact Polya-Gamma PG(1, c) draws by rejection (Polson, Scott and Windle, 2013).

Four times a PG(1, c) variate is the time at which a Brownian motion with drift z = |c| / 2 leaves
[-1, 1]. Its density is at most 1 + exp(-2 z) times that of the time to reach one barrier alone,
which is inverse Gaussian. So an inverse Gaussian proposal is accepted with probability
1 / (1 + exp(-|c|)), never under a half, and needs no truncation and no inner loop. The ratio of the
two densities is a theta series, which four terms sum to float64 precision on each side of 2 / pi.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.random.variates import normal, uniform

_MOST_ROUNDS = 400  # Even 100 rejections in a row have a probability under 1e-30.
_ATTEMPTS_AT_ONCE = 6  # on an accelerator
_REJECTED = -1.0  # stands in for a time, which is never negative


def polya_gamma_exact(key: Array, tilt: ArrayLike) -> Array:
    """Draw PG(1, tilt) for each entry of `tilt`. A NaN gives NaN, and delays no other entry."""
    tilt = jnp.asarray(tilt, float)
    if tilt.size == 0:
        return tilt
    draw = _retry_rejected if platform() == "cpu" else _retry_in_place
    return draw(key, jnp.abs(tilt).ravel() / 2).reshape(tilt.shape) / 4


def inverse_gaussian(key: Array, drift: Array) -> Array:
    """Draw the time at which a standard Brownian motion with this drift first reaches 1.

    That is inverse Gaussian, with mean 1 / drift and shape 1 (Michael, Schucany and Haas, 1976).
    """
    size_key, root_key = jax.random.split(key)
    half_square = normal(size_key, drift.shape) ** 2 / 2
    rate = drift + half_square + jnp.sqrt(half_square * (2 * drift + half_square))
    smaller_root = uniform(root_key, drift.shape) * (rate + drift) <= rate
    return jnp.where(smaller_root, 1, rate / drift) / jnp.where(smaller_root, rate, drift)


def _attempt(key: Array, drift: Array) -> Array:
    """Propose an exit time for each drift, and return it or else `_REJECTED`."""
    proposal_key, accept_key = jax.random.split(key)
    time = inverse_gaussian(proposal_key, drift)
    x, inverse = time * (math.pi / 2), (2 / math.pi) / time
    q = jnp.exp(-2 * math.pi * jnp.maximum(x, inverse))
    series = 1 - 3 * q + q**3 * (5 - 7 * q**3)
    late = x * jnp.sqrt(x) * jnp.exp(math.pi / 4 * (inverse - x))
    accepted = uniform(accept_key, drift.shape) < series * jnp.where(x < 1, 1, late)
    return jnp.where(accepted | jnp.isnan(drift), time, _REJECTED)


def _retry_in_place(key: Array, drift: Array) -> Array:
    """Draw the exit times by a fixed number of attempts, so that an accelerator never waits.

    The chance that all of an entry's attempts fail is below the resolution of a uniform variate.
    The mean exit time then stands in for the draw.
    """

    def retry(times: Array, key: Array) -> tuple[Array, None]:
        fresh = _attempt(key, jnp.broadcast_to(drift, (_ATTEMPTS_AT_ONCE, *drift.shape)))
        for row in fresh:
            times = jnp.where(times == _REJECTED, row, times)
        return times, None

    rounds = math.ceil((jnp.finfo(drift.dtype).nmant + 1) / _ATTEMPTS_AT_ONCE)
    times = lax.scan(retry, jnp.full_like(drift, _REJECTED), jax.random.split(key, rounds))[0]
    return jnp.where(times == _REJECTED, jnp.where(drift > 0, jnp.tanh(drift) / drift, 1), times)


@jax.custom_batching.sequential_vmap
@one_kernel
def _retry_rejected(key: Array, drift: Array) -> Array:
    """Draw the exit times on a CPU, with no more attempts than they need.

    A stack holds the indices of the entries that have no draw yet. Every round takes a block of
    them off it, makes one attempt for each, and puts the rejected ones back.
    """
    size = drift.size
    block = min(32, size)
    slots = jnp.arange(block, dtype=jnp.int32)
    Carry = tuple[Array, Array, Array, Array]

    def retry(carry: Carry) -> Carry:
        rounds, height, stack, times = carry
        # The last few entries are repeated to fill the block, and so finish in a round or two.
        base = jnp.maximum(height - block, 0)
        places = lax.rem(slots, height)
        entries = stack.at[base + places].get(mode="promise_in_bounds")
        drifts = drift.at[entries].get(mode="promise_in_bounds")
        fresh = _attempt(jax.random.fold_in(key, rounds), drifts)
        accepted = fresh != _REJECTED
        # Bit i of `done` says whether any repeat of the block's entry i was accepted.
        done = jnp.bitwise_or.reduce(accepted.astype(jnp.int32) << places)
        pushes = ((done >> slots) & 1 == 0) & (slots < height)

        # This loop only writes: a read would make XLA copy the arrays on every pass.
        def settle(carry: tuple[Array, ...], slot: tuple[Array, ...]) -> tuple[tuple, None]:
            top, stack, times = carry
            index, push, target, time = slot
            return (top + push, _write(stack, top, index), _write(times, target, time)), None

        targets = jnp.where(accepted, entries, size)  # rejected times go to a spare slot
        settled, _ = lax.scan(settle, (base, stack, times), (entries, pushes, targets, fresh))
        height, stack, times = settled
        return rounds + 1, height, stack, times

    def unfinished(carry: Carry) -> Array:
        rounds, height, *_ = carry
        return (height > 0) & (rounds < _MOST_ROUNDS + 8 * size // block)

    stack = jnp.arange(size + 1, dtype=jnp.int32)
    start = jnp.int32(0), jnp.int32(size), stack, jnp.full(size + 1, jnp.nan)
    *_, times = lax.while_loop(unfinished, retry, start)
    return times[:size]


def _write(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
