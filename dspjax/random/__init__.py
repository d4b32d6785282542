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

# The function below takes this submodule's name. Importing the submodule first keeps a later
# `from dspjax.random.polya_gamma import ...` from taking it back.
from dspjax.random.polya_gamma import polya_gamma as _exact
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


def polya_gamma(key: Array, tilt: ArrayLike, *, shape: ArrayLike = 1) -> Array:  # type: ignore[no-redef]
    """One PG(shape, tilt) draw for each entry of the two, broadcast. `shape` is the law's own.

    It is exact where `shape` is known to be 1 throughout. Any other, or a traced one, gives draws
    with the exact mean and a variance within 0.2%.

    Returns:
        Positive draws, with the broadcast shape of `tilt` and `shape`.

    Examples:
        >>> import jax
        >>> draws = dsp.random.polya_gamma(jax.random.key(0), jax.numpy.zeros(100_000))
        >>> round(float(draws.mean()), 2)
        0.25
    """
    if isinstance(shape, jax.core.Tracer):
        return _approximate(key, shape, jnp.asarray(tilt, float))
    shape, tilt = np.asarray(shape, float), jnp.asarray(tilt, float)
    if np.any(shape != 1):
        return _approximate(key, shape, tilt)
    return _exact(key, jnp.broadcast_to(tilt, jnp.broadcast_shapes(tilt.shape, shape.shape)))
