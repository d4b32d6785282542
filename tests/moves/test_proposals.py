"""With no data, each general proposal must keep the prior. That tests its odds on their own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.adaptation import Tuning
from dspjax.filters.filters import Filters
from dspjax.filters.path import PathProblem
from dspjax.moves import flips, parameters, runs, slides, whole
from dspjax.moves.knots import tent
from dspjax.moves.metropolis import Metropolis
from dspjax.moves.shocks import choose, presence, typical_h
from dspjax.moves.target import Position, Source, Spikes, Target
from dspjax.terms import Beta, HalfNormal
from tests.joint import TAME

LENGTH, CHOICES, CHANCES = 8, np.array([1.0, 4.0, 16.0]), np.array([0.8, 0.15, 0.05])
PRIOR = dsp.DynamicHorseshoe(background=0.5, **TAME)
SEEN = np.arange(LENGTH) != 3
VALUES = jnp.asarray(np.random.default_rng(0).normal(size=LENGTH))


SKEWED = np.random.default_rng(1).normal(size=(5, 5)) / 3


class Blind(Filters):
    def log_likelihood(self, problem):
        return 0.0


def problem(position):
    """The proposals may look at the data, though the target does not."""
    variances, precisions = position.priors[0].variances, 9.0 * SEEN / position.factors**2
    return PathProblem(
        values=VALUES,
        precisions=precisions,
        variances=variances.reshape(LENGTH, -1)[:, 0],
        initial_variances=jnp.ones(1),
        order=1,
    )


def log_prior(position):
    *sds, logit = position.parameters
    own = sum(map(HalfNormal().log_density, sds)) + Beta(2, 3).log_density(logit)
    return PRIOR.log_density(position.priors[0]) + own


TARGET = Target(
    problem,
    log_prior,
    (Source(PRIOR, (0, 1)),),
    Blind(),
    LENGTH,
    is_sd=(True, True, False),
    spikes=Spikes(None, CHOICES, jnp.asarray(CHANCES)),
    held=jnp.asarray(np.arange(LENGTH) == 7),
)


def simulate(key, shape):
    keys = jax.random.split(key, 5)
    factors = jnp.where(SEEN, jax.random.choice(keys[1], CHOICES, (LENGTH,), p=CHANCES), 1)
    values = *map(HalfNormal().simulate, keys[2:4]), Beta(2, 3).simulate(keys[4])
    return Position((PRIOR.simulate(keys[0], shape, anchor=-4.0),), values, factors)


def statistics(position):
    (prior,), values, factors = position.priors, position.parameters, position.factors
    shocks = presence(prior.h, typical_h(prior)).reshape(LENGTH, -1)
    return {
        **PRIOR.record(prior),
        "eta": PRIOR.innovations(prior, prior.previous, prior.h),
        "factors": factors,
        "parameters": jnp.stack(values),
        "shocks beside outliers": shocks.sum(axis=1) @ jnp.log(factors),
        "pairs of shocks": jnp.sum(shocks[1:] * shocks[:-1]),
    }


PROPOSALS = {
    "flip": flips.flip,
    "run": runs.run,
    "slide": slides.slide,
    "nudge": slides.nudge,
    "turn": parameters.turn,
    "jump": parameters.jump,
    "shift": whole.Shift(0),
    "turn_phi": whole.TurnPhi(0),
}
ALONE = 40_000  # replicates, enough to show a small error in the odds of phi


def check(proposals, replicates=10_000, walks=0, shape=(LENGTH, 2)):
    kernel = Metropolis(tuple(proposals) * 10, walks)
    return dsp.joint_distribution_test(
        lambda key: simulate(key, shape),
        jax.random.key(0),
        step=lambda position, key: kernel(key, TARGET, position, Tuning.start(SKEWED))[0],
        statistics=statistics,
        replicates=replicates,
        rounds=4,
    )


@pytest.mark.ci
def test_the_walk_keeps_the_prior_under_any_matrix():
    assert (result := check([], walks=20)), result


@pytest.mark.ci
def test_a_splines_proposal_keeps_it():
    assert (result := check([tent], shape=(LENGTH,))), result


@pytest.mark.slow
def test_the_proposals_keep_the_prior():
    assert (result := check(list(PROPOSALS.values()))), result


@pytest.mark.slow
@pytest.mark.parametrize("name", PROPOSALS)
def test_each_keeps_it_alone(name):
    assert (result := check([PROPOSALS[name]], ALONE)), result


@pytest.mark.slow
@pytest.mark.parametrize("name", ["flip", "run", "turn", "turn_phi"])
def test_odds_that_are_a_fifth_too_small_fail(name):
    def wrong(*arguments):
        trial, odds = PROPOSALS[name](*arguments)
        return trial, 0.8 * odds

    assert not check([wrong], ALONE)


@pytest.mark.slow
def test_a_slide_that_favours_late_shocks_fails(monkeypatch):
    def tilted(chances, u):
        chances *= jnp.linspace(1, 2, LENGTH)
        return choose(chances / chances.sum(), u)

    monkeypatch.setattr(slides, "choose", tilted)
    assert not check([slides.slide], ALONE)


@pytest.mark.slow
def test_a_nudge_that_favours_one_side_fails(monkeypatch):
    def leaning(key, shape):
        return jax.random.uniform(key, shape) * jnp.array([1, 0.8])

    monkeypatch.setattr(slides, "uniform", leaning)
    assert not check([slides.nudge], ALONE)
