"""The Bayesian lasso (Park and Casella, 2008), with the horseshoe's prior on the global scale."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log
from dspjax.priors.base import HalfCauchyPrior, PriorState
from dspjax.random.polya_gamma_exact import inverse_gaussian
from dspjax.random.variates import uniform


class Lasso(HalfCauchyPrior):
    """The Bayesian lasso, under which each innovation is Laplace with variance tau^2 = exp(mu).

    That is, the innovation is N(0, exp(h_t)), and the variances exp(h_t) are exponential with mean
    tau^2. The global scale tau is half-Cauchy.

    Examples:
        >>> prior = dsp.Lasso(scale=2)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    updates = ("draw_h",)

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """Update mu with h integrated out, and then draw h. Each exp(-h_t) is inverse Gaussian."""
        mu_key, posterior_key, prior_key = jax.random.split(key, 3)
        sizes = jnp.where(state.active, math.sqrt(2) * jnp.exp(state.log_squares / 2), 0)
        if self.mu is None:
            count, total = jnp.sum(state.active, axis=0), jnp.sum(sizes, axis=0)
            state = self.draw_mu_given(
                state, mu_key, lambda mu: -count * mu / 2 - total * jnp.exp(-mu / 2)
            )
        scaled_precisions = inverse_gaussian(posterior_key, sizes * jnp.exp(-state.mu / 2))
        given_shocks = state.mu - math.log(2) - log(scaled_precisions)
        from_prior = self.simulate_h(state, prior_key, state.mu)
        return state.replace(h=jnp.where(state.active, given_shocks, from_prior))

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        return current - state.mu - jnp.exp(current - state.mu)

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        return state.mu + log(-log(uniform(key, state.h.shape)))
