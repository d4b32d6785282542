"""The conjugate steps of a horseshoe across a few coefficients keep their joint prior."""

import jax
import jax.numpy as jnp
import pytest

import dspjax as dsp
from dspjax.priors.horseshoe import draw_scales


@pytest.mark.parametrize("bound", [None, 0.5])
def test_they_keep_the_joint_distribution(bound):
    prior = dsp.Horseshoe(scale=0.3, bound=bound)

    def with_values(state, key):
        return state, jnp.sqrt(prior.variances(state)) * jax.random.normal(key, (4,))

    def simulate(key):
        prior_key, value_key = jax.random.split(key)
        return with_values(prior.simulate(prior_key, 4, anchor=0.5), value_key)

    def statistics(pair):
        state, values = pair
        sizes = values**2 / prior.variances(state)
        return {"h": state.h, "mu": state.mu, "local": state.h - state.mu, "sizes": sizes}

    result = dsp.joint_distribution_test(
        simulate,
        jax.random.key(0),
        step=lambda pair, key: (draw_scales(prior, *pair, key), pair[1]),
        redraw_data=lambda pair, key: with_values(pair[0], key),
        statistics=statistics,
        replicates=20_000,
    )
    assert result, result
