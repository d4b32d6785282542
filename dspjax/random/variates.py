"""Uniform and normal variates in bulk, in the default precision."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log_of_positive, sine


@functools.partial(jax.jit, static_argnums=1)
def uniform(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Uniform on the open interval (0, 1), so that its logarithm is finite."""
    draws = jax.random.uniform(key, shape)
    return draws + jnp.finfo(draws.dtype).eps / 2


def normal(key: Array, shape: tuple[int, ...] = ()) -> Array:
    """Standard normal, three times as fast on CPU as the inverse error function."""
    radius, angle = jax.random.split(key)
    return normal_from(uniform(radius, shape), uniform(angle, shape))


def normal_from(radius: Array, angle: Array) -> Array:
    """The Box-Muller transform of two uniforms."""
    return jnp.sqrt(-2 * log_of_positive(radius)) * sine(math.pi * (angle - 0.5))
