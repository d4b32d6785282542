"""A Metropolis step on each h_t given its shock, for a prior that has no parameter to learn.

The Gibbs steps' auxiliary variables would serve h alone there. And under a bound they must accept
all of h or none of it, which on a long series with many shocks is none.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.elementary import log, softplus
from dspjax.moves.sites import prior_ratios
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform

_STEP = 4.0


def move_h(prior: Prior, state: PriorState, key: Array) -> PriorState:
    """Every second time, and then the others. The proposal is the shock's likelihood."""
    step_key, accept_key = jax.random.split(key)
    noise = normal(step_key, state.h.shape)
    suggested = state.log_squares - log(jnp.maximum(noise**2, jnp.finfo(noise.dtype).tiny))
    proposed = jnp.where(state.active, suggested, state.h + _STEP * noise)
    thresholds = log(uniform(accept_key, noise.shape))
    if state.log_bound is not None:
        lift = softplus(proposed - state.log_bound) - softplus(state.h - state.log_bound)
        thresholds -= jnp.where(state.active, lift / 2, 0)
    parities = lax.broadcasted_iota(jnp.int32, noise.shape, 0) % 2

    def move(parity: Array, h: Array) -> Array:
        ratios = prior_ratios(prior, state.replace(h=h), proposed)[0]
        return jnp.where((parities == parity) & (ratios > thresholds), proposed, h)

    return state.replace(h=lax.fori_loop(0, 2, move, state.h))
