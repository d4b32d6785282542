"""The step of h given its shocks keeps their joint prior."""

import jax
import jax.numpy as jnp

import dspjax as dsp
from dspjax.moves.given_shocks import move_h

PRIOR = dsp.DynamicShrinkage(0.5, 1.0, phi=0.7, mu=0.0, bound=1.0)


def with_new_shocks(state, key):
    return state.with_shocks(jax.random.normal(key, state.h.shape))


def simulate(key):
    h_key, shock_key = jax.random.split(key)
    state = PRIOR.simulate(h_key, 5).replace(active=jnp.arange(5) > 0)
    return with_new_shocks(state, shock_key)


def statistics(state):
    excess = jnp.where(state.active, state.log_squares - state.under_bound(state.h), 0)
    return {
        "h": state.h,
        "eta": PRIOR.innovations(state, state.previous, state.h),
        "excess": excess,
    }


def test_the_step_keeps_the_joint_distribution_under_a_bound():
    def step(state, key):
        shock_key, move_key = jax.random.split(key)
        return move_h(PRIOR, with_new_shocks(state, shock_key), move_key)

    result = dsp.joint_distribution_test(
        simulate, jax.random.key(0), step=step, statistics=statistics, replicates=10_000
    )
    assert result, result
