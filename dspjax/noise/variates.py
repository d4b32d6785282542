"""The gamma and count variates that the noises need, for any kind of key."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.elementary import log
from dspjax.random.variates import normal, uniform

_MOST_ROUNDS, _ENOUGH_ROUNDS = 30, 13  # each accepts over 95%
_LARGE_RATE = 1e4


@one_kernel
def log_gamma(key: Array, shape: Array) -> Array:
    """The log of a Gamma(shape) draw for each entry (Marsaglia and Tsang, 2000)."""
    d = shape + 2 / 3  # Gamma(a) is Gamma(a + 1) U^(1/a), which allows any a > 0.

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, result, done = carry
        normal_key, accept_key = jax.random.split(jax.random.fold_in(key, count))
        w = normal(normal_key, d.shape) / jnp.sqrt(9 * d)
        log_root = log(jnp.where(w > -1, 1 + w, 1))
        # A Taylor remainder of log(1 + w), which cancels for small w.
        series = w**4 * (-1 / 4 + w * (1 / 5 + w * (-1 / 6 + w / 7)))
        remainder = jnp.where(jnp.abs(w) < 0.02, series, log_root - w + w**2 / 2 - w**3 / 3)
        accepted = (w > -1) & (log(uniform(accept_key, d.shape)) < 3 * d * remainder)
        return count + 1, jnp.where(accepted & ~done, 3 * log_root, result), done | accepted

    start = jnp.int32(1), jnp.zeros_like(d), jnp.isnan(d)
    if platform() == "cpu":
        cube = lax.while_loop(lambda c: (c[0] <= _MOST_ROUNDS) & ~jnp.all(c[2]), attempt, start)[1]
    else:
        cube = lax.fori_loop(0, _ENOUGH_ROUNDS, lambda _, carry: attempt(carry), start)[1]
    return log(d) + cube + log(uniform(jax.random.fold_in(key, 0), d.shape)) / shape


def poisson(key: Array, rate: Array) -> Array:
    """Poisson draws as floats.

    JAX's sampler works in float32, which fails at large rates. Those take a normal with the right
    skew, whose distribution function is off by less than 1e-5.
    """
    small_key, large_key = jax.random.split(key)
    bits = jax.random.bits(small_key, (2,), jnp.uint32)
    threefry = jax.random.wrap_key_data(bits, impl="threefry2x32")
    small = jax.random.poisson(threefry, jnp.where(rate < _LARGE_RATE, rate, 0))
    z = normal(large_key, rate.shape)
    large = jnp.round(rate + jnp.sqrt(rate) * z + (z**2 - 1) / 6)
    return jnp.where(rate < _LARGE_RATE, small, large)
