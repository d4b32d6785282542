"""What the two volatility models share: y_t ~ N(signal_t, exp(g_t)), with a path g to be learned.

The log of a squared residual is g_t plus the log of a chi-square(1), which is approximated by a
mixture of normals. Given the mixture indicator, it is a normal observation of g_t. So g is the
state of a linear-Gaussian model, and can be drawn at once.
"""

import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log
from dspjax.noise.base import PseudoObservations
from dspjax.random.log_chi_square import component_moments, draw_components

# A floor on log(residual^2) - g. Below it the mixture's tail is too thin, and at it the mixture's
# log density has the exact one's slope, 1/2.
_SMALLEST_LOG_SQUARE = -18.3


def observe_log_variance(key: Array, residuals: Array, log_variance: Array) -> PseudoObservations:
    """Draw the mixture indicators given g, and return the normal observations of g that result."""
    seen = ~jnp.isnan(residuals)
    log_squares = 2 * log(jnp.where(seen, jnp.abs(residuals), 1)) - log_variance
    log_squares = jnp.maximum(log_squares, _SMALLEST_LOG_SQUARE)
    means, precisions = component_moments(draw_components(key, log_squares))
    return PseudoObservations(log_variance + log_squares - means, jnp.where(seen, precisions, 0))
