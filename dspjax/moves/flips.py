"""A proposal that switches one shock on or off, by a new value of its log variance h_t.

A shock is an innovation that stands out of the noise. Its h is far above a calm time's, and a
random walk would seldom cross between them. So the new h is drawn from a mixture of two logistic
distributions: one about the h of a typical shock, and one about the prior's mean mu. The mixture
favours whichever the old h was not.
"""

import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log
from dspjax.moves.shocks import choose, log_logistic, presence, typical_h
from dspjax.moves.target import Position, Target
from dspjax.random.variates import uniform

_SHOCK_SCALE, _CALM_SCALE = 1.2, 2.0
"""The scales of the two logistic distributions."""
_CHANCE_OF_CHANGE = 0.9


def flip(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """Propose a new value for one h of one prior, and return the log Hastings ratio too.

    The h of a shock is picked more often than that of a calm time.
    """
    of_source, of_site, of_kind, mark = uniform(key, (4,))
    log_ratio, noise = jnp.zeros(()), log(mark / (1 - mark))
    for rank, i in enumerate(target.local):
        state = position.priors[i]
        typical = typical_h(state) - 1
        h, calm = state.h.ravel(), jnp.broadcast_to(state.mu, state.h.shape).ravel()
        weights = presence(h, typical) + 1 / h.size
        site = choose(weights / weights.sum(), of_site)
        is_shock = of_kind < _chance_of_shock(h[site], typical)
        new = jnp.where(is_shock, typical + _SHOCK_SCALE * noise, calm[site] + _CALM_SCALE * noise)

        pair = jnp.stack([h[site], new])
        own_weights = presence(pair, typical) + 1 / h.size
        log_picks = log(own_weights / (weights.sum() - weights[site] + own_weights))
        back, there = _log_proposal(pair, pair[::-1], calm[site], typical) + log_picks[::-1]
        is_moved = jnp.floor(of_source * len(target.local)) == rank
        h = jnp.where(is_moved & (jnp.arange(h.size) == site), new, h)
        position = position.with_prior(i, h=h.reshape(state.h.shape))
        log_ratio += jnp.where(is_moved, back - there, 0)
    return position, log_ratio


def _chance_of_shock(old: Array, typical: Array) -> Array:
    return _CHANCE_OF_CHANGE - (2 * _CHANCE_OF_CHANGE - 1) * presence(old, typical)


def _log_proposal(new: Array, old: Array, calm: Array, typical: Array) -> Array:
    chance = _chance_of_shock(old, typical)
    return jnp.logaddexp(
        log(chance) + log_logistic(new - typical, _SHOCK_SCALE),
        log(1 - chance) + log_logistic(new - calm, _CALM_SCALE),
    )
