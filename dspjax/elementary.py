"""Computes the logarithm and the sine by polynomials, which are accurate to rounding.

Before JAX 0.12, XLA calls the C library for a float64 log or sine, one number at a time, and so
keeps the whole loop around it from being vectorised. From 0.12 on, XLA's own log is as fast as this
one, and quicker to compile.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_HAS_FAST_LOG = jax.__version_info__ >= (0, 12)
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_ATANH_SERIES = [1 / (2 * k + 1) for k in range(10)]
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]


@jax.custom_jvp
def log(x: Array) -> Array:
    """Return the natural logarithm, which is -inf at zero, NaN below it, and inf at inf."""
    if _HAS_FAST_LOG or x.dtype != jnp.float64:
        return jnp.log(x)
    above_zero = jnp.where(x < jnp.inf, log_of_positive(x), x)
    return jnp.where(x > 0, above_zero, jnp.where(x == 0, -jnp.inf, jnp.nan))


@jax.custom_jvp
def log_of_positive(x: Array) -> Array:
    """Return the logarithm of x, which must be positive and finite or NaN."""
    if _HAS_FAST_LOG or x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    whole = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2)
    return whole + 2 * s * _polynomial(_ATANH_SERIES, s * s) + (x - x)  # x - x passes NaN on


log.defjvps(lambda tangent, _, x: tangent / x)
log_of_positive.defjvps(lambda tangent, _, x: tangent / x)


def softplus(x: Array) -> Array:
    """Return log(1 + exp(x)). Its absolute error is that of rounding, but not its relative one."""
    size = jnp.abs(x)
    return (x + size) / 2 + log_of_positive(1 + jnp.exp(-size))


def sine(x: Array) -> Array:
    """Return the sine of x, which must lie between -pi/2 and pi/2."""
    return x * _polynomial(_SINE_SERIES, x * x)


def _polynomial(coefficients: list[float], x: Array) -> Array:
    value = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * x + coefficient
    return value
