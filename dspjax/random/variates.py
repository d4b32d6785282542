"""Uniform, normal, Cauchy and Poisson variates, in JAX's default precision, for any kind of key."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.compilation import apart
from dspjax.elementary import log_of_positive, sine

_LARGE_POISSON_RATE = 1e4


@functools.partial(jax.jit, static_argnums=1)
def uniform(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Draw uniform variates on the open interval (0, 1), whose logarithms are thus finite."""
    return apart(_uniform(key, shape))


@functools.partial(jax.jit, static_argnums=1)
def normal(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Draw standard normal variates by the Box-Muller transform.

    On a CPU that is three times as fast as JAX's own sampler, which inverts the error function.
    """
    radius_key, angle_key = jax.random.split(key)
    radius = jnp.sqrt(-2 * log_of_positive(_uniform(radius_key, shape)))
    return apart(radius * sine(math.pi * (_uniform(angle_key, shape) - 0.5)))


def log_cauchy_squares(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw log(C^2) for standard Cauchy variates C. It has the Z(1/2, 1/2) distribution."""
    return 2 * jnp.log(jnp.abs(jnp.tan(math.pi / 2 * uniform(key, shape))))


def poisson(key: Array, rate: Array) -> Array:
    """Draw a Poisson variate, as a float, for each entry of `rate`.

    JAX's sampler works in float32, which fails at large rates. From a rate of 10,000 the draw is a
    rounded normal with the right skewness, whose distribution function is off by less than 1e-5.
    """
    small_key, large_key = jax.random.split(key)
    bits = jax.random.bits(small_key, (2,), jnp.uint32)
    threefry = jax.random.wrap_key_data(bits, impl="threefry2x32")  # JAX's sampler takes no other
    is_small = rate < _LARGE_POISSON_RATE
    small = jax.random.poisson(threefry, jnp.where(is_small, rate, 0))
    z = normal(large_key, rate.shape)
    return jnp.where(is_small, small, jnp.round(rate + jnp.sqrt(rate) * z + (z**2 - 1) / 6))


def _uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Make random bits the mantissa of a number in [1, 2), and shift that into (0, 1)."""
    limits = jnp.finfo(jnp.result_type(float))
    whole = np.dtype(f"uint{limits.bits}").type
    bits = jax.random.bits(key, shape, whole) >> whole(limits.bits - limits.nmant)
    one = np.ones((), limits.dtype)
    return lax.bitcast_convert_type(bits | one.view(whole), limits.dtype) - (1 - limits.eps / 2)
