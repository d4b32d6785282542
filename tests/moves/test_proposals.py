"""With no data, each general proposal must keep the prior. That tests its odds on their own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.moves import parameters, reshapes, runs, trades
from dspjax.moves.metropolis import metropolis
from dspjax.moves.scene import Spikes
from dspjax.terms import HalfNormal
from tests.joint import TAME

LENGTH, CHOICES, CHANCES = 8, np.array([1.0, 4.0, 16.0]), np.array([0.8, 0.15, 0.05])
PRIOR = dsp.DynamicHorseshoe(**TAME)
SEEN = np.arange(LENGTH) != 3
FREE = jnp.asarray(np.arange(LENGTH) < 7)
VALUES = jnp.asarray(np.random.default_rng(0).normal(size=LENGTH))


def simulate(key):
    keys = jax.random.split(key, 3)
    prior = PRIOR.simulate(keys[0], (LENGTH, 2), anchor=-4.0)
    return {
        "prior": prior,
        "factors": jnp.where(SEEN, jax.random.choice(keys[1], CHOICES, (LENGTH,), p=CHANCES), 1),
        "sds": jax.vmap(HalfNormal().simulate)(jax.random.split(keys[2], 3)),
    }


def log_density(point):
    return PRIOR.log_density(point["prior"]) + HalfNormal().log_density(point["sds"]).sum()


def statistics(point):
    prior = point["prior"]
    shocks = reshapes.presence(prior.h, reshapes.typical_h(prior))
    return {
        **PRIOR.record(prior),
        "eta": PRIOR.innovations(prior, prior.previous, prior.h),
        "factors": point["factors"],
        "sds": point["sds"],
        "shocks beside outliers": shocks.sum(axis=1) @ jnp.log(point["factors"]),
        "pairs of shocks": jnp.sum(shocks[1:] * shocks[:-1]),
    }


def reshape(kind):
    def proposal(point, uniforms):
        prior, odds = kind(point["prior"], uniforms)
        return point | {"prior": prior}, odds

    return proposal


def trade(point, uniforms):
    (change,), odds = trades.trade([point["prior"]], uniforms, free=FREE)
    return point | {"prior": reshapes.raised(point["prior"], change)}, odds


def reread(point, uniforms):
    spikes = Spikes(point["factors"], CHOICES, jnp.asarray(CHANCES))
    change, factors, odds = runs.reread(
        point["prior"], spikes, VALUES, jnp.asarray(9.0 * SEEN), uniforms, free=FREE
    )
    return point | {"prior": reshapes.raised(point["prior"], change), "factors": factors}, odds


def turn(point, uniforms):
    sds, odds = parameters.turn_pair(point["sds"], uniforms, np.arange(2), np.arange(3), LENGTH)
    return point | {"sds": sds}, odds


def step(point, uniforms):
    sds = parameters.step_one(point["sds"], uniforms, np.arange(3), LENGTH)
    return point | {"sds": sds}, jnp.zeros(())


PROPOSALS = {"trade": trade, "reread": reread, "turn": turn, "step": step}
PROPOSALS |= {name: reshape(getattr(reshapes, name)) for name in ("shift", "turn_phi", "slide")}
ALONE = 40_000  # replicates, enough to show a small error in the odds of phi


def check(proposals, replicates=10_000):
    return dsp.joint_distribution_test(
        simulate,
        jax.random.key(0),
        step=lambda point, key: metropolis(key, point, proposals * 10, log_density)[0],
        statistics=statistics,
        replicates=replicates,
        rounds=4,
    )


def test_the_proposals_keep_the_prior():
    assert (result := check(list(PROPOSALS.values()))), result


@pytest.mark.slow
@pytest.mark.parametrize("name", PROPOSALS)
def test_each_keeps_it_alone(name):
    assert (result := check([PROPOSALS[name]], ALONE)), result


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trade", "reread", "turn", "turn_phi"])
def test_odds_that_are_a_fifth_too_small_fail(name):
    def wrong(point, uniforms):
        trial, odds = PROPOSALS[name](point, uniforms)
        return trial, 0.8 * odds

    assert not check([wrong], ALONE)
