"""Polya-Gamma draws, and the Z, inverted-Beta and three-parameter Beta distributions."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dspjax.random.distributions import (
    inverted_beta_logpdf,
    inverted_beta_sample,
    three_parameter_beta_logpdf,
    three_parameter_beta_sample,
    z_logpdf,
    z_sample,
)
from dspjax.random.polya_gamma_exact import polya_gamma_exact as _exact
from dspjax.random.polya_gamma_general import polya_gamma_general as _approximate

__all__ = [
    "inverted_beta_logpdf",
    "inverted_beta_sample",
    "polya_gamma",
    "three_parameter_beta_logpdf",
    "three_parameter_beta_sample",
    "z_logpdf",
    "z_sample",
]


def polya_gamma(key: Array, tilt: ArrayLike, *, shape: ArrayLike = 1) -> Array:
    """Draw Polya-Gamma variates PG(shape, tilt). `shape` is a parameter, not an array's shape.

    The draws are exact if `shape` is 1 throughout. For any other shape, or a traced one, they come
    from an approximation that has the exact mean and a variance within 0.2%.

    Returns:
        Positive draws, with the broadcast shape of `tilt` and `shape`.

    Examples:
        >>> import jax
        >>> draws = dsp.random.polya_gamma(jax.random.key(0), jax.numpy.zeros(100_000))
        >>> round(float(draws.mean()), 2)
        0.25
    """
    tilt = jnp.asarray(tilt, float)
    if isinstance(shape, jax.core.Tracer):
        return _approximate(key, shape, tilt)
    shape = np.asarray(shape, float)
    if np.any(shape != 1):
        return _approximate(key, shape, tilt)
    return _exact(key, jnp.broadcast_arrays(tilt, shape)[0])
