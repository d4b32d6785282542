"""The predictive density of future values of y, for a sum of terms with additive noise.

The density of y_t is the average of the noise's density g(y_t - s) over the signal s. An average
over simulated signals is poor where g is narrow. But given the variances of the innovations, the
signal is normal, with a density f. So one s is drawn from f and one from g, and f g / (f + g) is
added up at both. The sum is unbiased, and precise whichever density is the narrower. It is multiple
importance sampling with the balance heuristic (Veach and Guibas, 1995).
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from dspjax.filters import kalman
from dspjax.filters.system import stack
from dspjax.models.sweep.problems import blocks_of
from dspjax.models.sweep.state import State
from dspjax.random.variates import normal


def log_predictive_density(state: State, signal_key: Array, noise_key: Array) -> Array:
    """Return the log of an unbiased estimate of each y_t's density, from a forecast's state."""
    noise = state.model.noise
    mean, sd = _signal_moments(state)
    from_signal = mean + sd * normal(signal_key, mean.shape)
    from_noise = state.y - noise.draw(state.noise, jnp.zeros_like(mean), noise_key)

    def log_weight(signal: Array) -> Array:
        log_g = noise.log_likelihood(state.noise, state.y, signal)
        log_f = jnp.where(sd > 0, norm.logpdf(signal, mean, sd), -jnp.inf)
        return jnp.where(sd > 0, -jnp.logaddexp(-log_f, -log_g), log_g)

    # A signal with no variance is known, and then the draw from f alone is exact.
    second = jnp.where(sd > 0, log_weight(from_noise), -jnp.inf)
    return jnp.logaddexp(log_weight(from_signal), second)


def _signal_moments(state: State) -> tuple[Array, Array]:
    """Return the mean and sd of each future signal, given the last state and the variances."""
    mean = variance = jnp.zeros_like(state.signal)
    for (sampler, own), block in zip(state.pairs, blocks_of(state), strict=True):
        path, spread = kalman.moments(stack([block], mean, mean), sampler.first_state(own))
        mean += path + jnp.sum(block.columns * sampler.coefficients(own), axis=1)
        variance += spread
    return mean, jnp.sqrt(variance)
