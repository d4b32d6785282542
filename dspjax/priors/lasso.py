"""The Bayesian lasso (Park and Casella, 2008), with the horseshoe's prior on the global scale."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log
from dspjax.priors.base import HalfCauchyPrior, PriorState
from dspjax.random.polya_gamma import inverse_gaussian
from dspjax.random.variates import uniform


class Lasso(HalfCauchyPrior):
    """omega_t is Laplace with variance tau^2 = exp(mu): its variance exp(h_t) is exponential.

    Examples:
        >>> prior = dsp.Lasso(scale=2)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    @property
    def updates(self) -> tuple[str, ...]:
        return ("draw_h",)

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """mu with h integrated out, and then h, whose exp(-h_t) is inverse Gaussian."""
        mu_key, seen_key, unseen_key = jax.random.split(key, 3)
        sizes = jnp.where(state.active, math.sqrt(2) * jnp.exp(state.log_squares / 2), 0)
        if self.mu is None:
            count, total = jnp.sum(state.active, axis=0), jnp.sum(sizes, axis=0)
            state = self.draw_mu_given(
                state, mu_key, lambda mu: -count * mu / 2 - total * jnp.exp(-mu / 2)
            )
        passage = inverse_gaussian(seen_key, sizes * jnp.exp(-state.mu / 2))
        seen = state.mu - math.log(2) - log(passage)
        return state.replace(h=jnp.where(state.active, seen, self.simulate_h(state, unseen_key)))

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        return current - state.mu - jnp.exp(current - state.mu)

    def simulate_h(self, state: PriorState, key: Array, last: Array | None = None) -> Array:
        return state.mu + log(-log(uniform(key, state.h.shape)))
