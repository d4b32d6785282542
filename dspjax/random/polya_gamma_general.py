"""Polya-Gamma draws of any positive shape, by a close approximation of fixed cost.

PG(b, c) is an infinite sum of gammas, Gamma(b) / (((2k - 1)^2 pi^2 + c^2) / 2) for k = 1, 2, ...
Here b is the shape and c the tilt.
The Laplace transform at s is exp(-b [F(sqrt(c^2 + 2s)) - F(c)]), with F(z) = log cosh(z / 2).
Keep one gamma, and let four inverse Gaussians stand for all the others:

    F(z) ~ constant + w log(z^2 + r^2) + sum_j g_j sqrt(z^2 + a_j^2).

The g_j sum to 1/2, so small shapes and large tilts have the right inverse-Gaussian limit. The
other constants minimise the largest relative error of the mean and the variance over all tilts;
neither error depends on the shape. Each draw is then rescaled to the exact mean.

Error, for shapes from 0.02 to 1e8 and tilts from 0 to 1e6: none in the mean, under 0.2% in the
variance, and under 0.0003 in the Laplace transform at any s. Two much smaller errors come on top:
the gamma is set near its mean if all its proposals fail (probability under 6e-6), and the
underlying uniforms and normals have 23 bits, in float32 and float64 alike.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from dspjax.random.distributions import check_positive
from dspjax.random.gamma import gamma_from_noise

_GAMMA_WEIGHT, _GAMMA_ROOT = 1.000502, 3.142102  # w and r
_WEIGHTS = (0.373085, 0.090055, 0.030161, 0.006699)  # g
_ROOTS = (8.534342, 27.091584, 107.025146, 841.567487)  # a
_PROPOSALS = 4  # for the gamma, all made at once, since a retry loop takes seconds to compile


def polya_gamma_general(
    key: PRNGKeyArray, shape: ArrayLike, tilt: ArrayLike
) -> Float[Array, "..."]:
    """Draw PG(shape, tilt) for each element of the broadcast arguments, in their dtype.

    An element whose tilt is NaN, or whose traced shape is not positive, is NaN.
    """
    check_positive(shape=shape)
    dtype = jnp.result_type(float, shape, tilt)
    shape, tilt = jnp.broadcast_arrays(jnp.asarray(shape, dtype), jnp.asarray(tilt, dtype))
    return _draw(key, shape.ravel(), tilt.ravel()).reshape(shape.shape)


@jax.jit
def _draw(key: PRNGKeyArray, shape: Float[Array, " n"], tilt: Float[Array, " n"]) -> Array:
    limits = jnp.finfo(tilt.dtype)
    tilt = jnp.clip(jnp.abs(tilt), 1e-10, math.sqrt(limits.max) / 2)  # so that it can be squared
    normals, uniforms = _noise(key, _PROPOSALS + len(_ROOTS), tilt)

    # Gamma(a) is Gamma(a + 1) U^(1/a), and the sampler needs a shape of at least 1.
    gamma_shape = _GAMMA_WEIGHT * shape
    gamma = gamma_from_noise(gamma_shape + 1, normals[:_PROPOSALS], uniforms[:_PROPOSALS])
    gamma *= jnp.exp(jnp.log(uniforms[-1]) / gamma_shape)
    gamma_scale = 2 / (_GAMMA_ROOT**2 + tilt**2)
    total, mean_per_shape = gamma * gamma_scale, _GAMMA_WEIGHT * gamma_scale

    for row, (weight, root) in enumerate(zip(_WEIGHTS, _ROOTS, strict=True), _PROPOSALS):
        radius = jnp.sqrt(root**2 + tilt**2)
        unit = _unit_inverse_gaussian(shape * weight * radius, normals[row], uniforms[row])
        total += shape * weight / radius * unit
        mean_per_shape += weight / radius

    total *= jnp.tanh(tilt / 2) / (2 * tilt) / mean_per_shape
    return jnp.where(shape > 0, jnp.maximum(total, limits.tiny), jnp.nan)


def _noise(key: PRNGKeyArray, rows: int, like: Array) -> tuple[Array, Array]:
    """Draw `rows` rows of normals, and one row more of uniforms, in one call of the generator."""
    grid = jax.random.uniform(key, (2 * rows + 1, like.size), jnp.float32)
    centred = grid + jnp.float32(2.0**-24)
    normals = math.sqrt(2) * jax.lax.erf_inv(2 * centred[:rows] - 1)
    return normals.astype(like.dtype), centred[rows:].astype(like.dtype)


def _unit_inverse_gaussian(precision: Array, normal: Array, uniform: Array) -> Array:
    """Turn a normal and a uniform into an inverse Gaussian of mean 1 and variance 1 / precision.

    This is the method of Michael, Schucany and Haas (1976), written with no subtraction.
    """
    q = normal**2 / (2 * precision)
    larger = 1 + q + jnp.sqrt(q) * jnp.sqrt(q + 2)
    return jnp.where(uniform * (1 + larger) < 1, larger, 1 / larger)
