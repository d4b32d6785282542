"""Small models for joint-distribution tests, and statistics that tie their parts together."""

import jax
import jax.numpy as jnp
import numpy as np

import dspjax as dsp

PROPER = dsp.Gaussian(precision_prior=(3.0, 0.3))
# Persistence near 1 sends h past its numerical bounds, where no real posterior goes.
TAME = {"phi_prior": (8.0, 4.0)}


def small_series(length=12):
    y = np.random.default_rng(0).normal(size=length)
    y[[4, -1]] = np.nan
    return y


def statistics(state):
    """Marginals alone miss a step that breaks the link between two variables."""
    values = state.model.record(state, jax.random.key(0))
    del values["y"]
    for i, own in enumerate(state.components):
        if own.prior is not None:
            prior = state.model.components[i].prior
            values[f"shocks {i}"] = jnp.where(
                own.prior.active, own.prior.log_squares - own.prior.h, 0
            )
            values[f"transitions {i}"] = prior.log_transition(
                own.prior, own.prior.previous, own.prior.h
            )
            values[f"mu under its anchor {i}"] = own.prior.mu - own.prior.anchor
        if own.initial_prior is not None:
            values[f"initial scales {i}"] = own.initial_prior.h
    return values


def joint_test(model, **options):
    """Among hundreds of such tests, one often fails by chance. So a failure is tried again on four
    times as many fresh replicates, where a real error has twice the z."""
    options = {"statistics": statistics, "replicates": 4000, "rounds": 15} | options
    larger = options | {"replicates": 4 * options["replicates"]}
    result = dsp.joint_distribution_test(model, jax.random.key(0), **options)
    return result or dsp.joint_distribution_test(model, jax.random.key(1), **larger)
