"""A Metropolis update of each log variance h_t given its shock, for a prior with fixed parameters.

A shock is the N(0, exp(h_t)) summand of an innovation. With fixed parameters, the Gibbs sampler's
auxiliary variables would serve h alone. And under a bound on the variances, the Gibbs draw must
accept all of h or none, which on a long series with many shocks is none.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.elementary import log, softplus
from dspjax.moves.sites import prior_ratios
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform

_STEP_SIZE = 4.0
"""The sd of the random walk of an h_t that has no shock."""


def move_h(prior: Prior, state: PriorState, key: Array) -> PriorState:
    """Return the state with h updated at the even times, and then at the odd ones.

    Each proposal is h_t = log(shock_t^2 / z^2) for a standard normal z, whose density is the
    shock's likelihood. So only the prior, and any bound, are left in the acceptance ratio.
    """
    noise_key, accept_key = jax.random.split(key)
    noise = normal(noise_key, state.h.shape)
    suggested = state.log_squares - log(jnp.maximum(noise**2, jnp.finfo(noise.dtype).tiny))
    proposed = jnp.where(state.active, suggested, state.h + _STEP_SIZE * noise)
    thresholds = log(uniform(accept_key, noise.shape))
    if state.log_bound is not None:
        lift = softplus(proposed - state.log_bound) - softplus(state.h - state.log_bound)
        thresholds -= jnp.where(state.active, lift / 2, 0)
    parities = lax.broadcasted_iota(jnp.int32, noise.shape, 0) % 2

    def move(parity: Array, h: Array) -> Array:
        ratios = prior_ratios(prior, state.replace(h=h), proposed)[0]
        return jnp.where((parities == parity) & (ratios > thresholds), proposed, h)

    return state.replace(h=lax.fori_loop(0, 2, move, state.h))
