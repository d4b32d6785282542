"""The sampler of a `Season`, all of whose harmonics share the size of each shock.

The shrinkage prior governs one number s_t ~ N(0, exp(h_t)) at each time, which its state holds as
log(s_t^2). Given s_t, each harmonic's coefficient has a normal innovation, whose variance is its
share of the background's variance plus s_t^2, softly bounded. So one h serves all the harmonics,
and every prior's own steps apply unchanged.
"""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log
from dspjax.filters.system import Block, Draw
from dspjax.priors.state import PriorState
from dspjax.random.variates import normal, uniform
from dspjax.terms.samplers.blocks import TermSampler, with_states
from dspjax.terms.season import Season
from dspjax.terms.state import TermState


class SeasonSampler(TermSampler[Season]):
    """The operations on the state of a `Season`."""

    def full_block(self, state: TermState) -> Block:
        block = super().full_block(state.replace(prior=None))
        return block if state.prior is None else block.replace(variances=self.variances(state))

    def variances(self, state: TermState) -> Array:
        assert state.prior is not None
        total = state.prior.variances_at(state.prior.log_squares, True)
        return total[:, None] * self.term.waves.shares

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        """Take the states, and update each s_t by a Metropolis proposal from its prior."""
        state = with_states(state, draw)
        if (prior := state.prior) is None:
            return state
        size_key, accept_key = jax.random.split(key)
        proposed, count = _simulate_log_squares(prior, size_key), draw.shocks.shape[1]
        ratios = prior.variances_at(prior.log_squares, True) / prior.variances_at(proposed, True)
        twice_log_ratio = count * log(ratios) - jnp.sum(draw.shocks**2, axis=1) * (ratios - 1)
        accepted = 2 * log(uniform(accept_key, ratios.shape)) < twice_log_ratio
        prior = prior.replace(log_squares=jnp.where(accepted, proposed, prior.log_squares))
        return state.replace(prior=prior.with_acceptance("sizes", accepted))

    @property
    def metropolis_moves(self) -> tuple[str, ...]:
        return ("sizes",)

    def run_update(self, name: str, state: PriorState, key: Array) -> PriorState:
        """Run one of the prior's steps without its bound, which acts on s_t only afterwards."""
        moved = super().run_update(name, state.replace(log_bound=None), key)
        return moved.replace(log_bound=state.log_bound)

    @property
    def _times_without_innovation(self) -> int:
        return 0

    def _simulate_rest(self, state: TermState, key: Array) -> TermState:
        if state.prior is None:
            return state
        log_squares = _simulate_log_squares(state.prior, key)
        return state.replace(prior=state.prior.replace(log_squares=log_squares))


def _simulate_log_squares(state: PriorState, key: Array) -> Array:
    """Draw log(s_t^2) at each time from its prior, given h."""
    draws = jnp.maximum(jnp.abs(normal(key, state.h.shape)), jnp.finfo(state.h.dtype).tiny)
    return state.h + 2 * log(draws)
