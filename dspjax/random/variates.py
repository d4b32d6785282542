"""Uniform and normal variates in bulk, in the default precision."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.compilation import apart
from dspjax.elementary import log_of_positive, sine


@functools.partial(jax.jit, static_argnums=1)
def uniform(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Uniform on the open interval (0, 1), so that its logarithm is finite."""
    return apart(_uniform(key, shape))


@functools.partial(jax.jit, static_argnums=1)
def normal(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Standard normal, three times as fast on CPU as the inverse error function."""
    radius, angle = jax.random.split(key)
    return apart(normal_from(_uniform(radius, shape), _uniform(angle, shape)))


def _uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Random bits as the fraction of a number between 1 and 2."""
    limits = jnp.finfo(jnp.result_type(float))
    whole = np.dtype(f"uint{limits.bits}").type
    bits = jax.random.bits(key, shape, whole) >> whole(limits.bits - limits.nmant)
    one = np.ones((), limits.dtype)
    return lax.bitcast_convert_type(bits | one.view(whole), limits.dtype) - (1 - limits.eps / 2)


def normal_from(radius: Array, angle: Array) -> Array:
    """The Box-Muller transform of two uniforms."""
    return jnp.sqrt(-2 * log_of_positive(radius)) * sine(math.pi * (angle - 0.5))
