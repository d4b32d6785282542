"""A shipped model with steps and variables of the user's own, and both BlackJAX bridges."""

import arviz as az
import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax import steps
from tests.composition.differences import assert_gradient
from tests.joint import PROPER, TAME, joint_test, small_series

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
KEY = jax.random.key(0)
TRUTH = np.repeat([100.0, 150.0], 20)
Y = pd.Series(np.random.default_rng(0).normal(TRUTH, 3), pd.date_range("2020-01-01", periods=40))
Y.iloc[7] = np.nan
BASE = dsp.TrendFilter(Y, order=1, kernel="gibbs")
REORDERED = [
    steps.draw_states,
    steps.draw_precisions,
    steps.draw_mu,
    steps.draw_phi,
    steps.draw_indicators,
    steps.draw_h,
]


def with_log_variance(state, value):
    return state.with_noise(state.noise.replace(log_variance=value))


def log_noise_density(state):
    """sigma also scales the prior of tau, so that prior belongs here."""
    model = state.model
    fit = model.noise.log_likelihood(state.noise, state.y, state.signal)
    priors = model.noise.log_prior(state.noise) + model.prior.log_density(state.prior)
    return priors + jnp.nansum(fit)


def log_collapsed_density(state):
    model = state.model
    priors = model.noise.log_prior(state.noise) + model.prior.log_density(state.prior)
    return priors + model.log_marginal(state)


def noise_step(algorithm, log_density, **parameters):
    def get(state):
        return state.noise.log_variance

    return dsp.blackjax_step(algorithm, log_density, get=get, put=with_log_variance, **parameters)


def describe(state, key):
    ends = state.model.centre + state.model.scale * state.beta[jnp.array([0, -1])]
    return state.with_extra(ends=ends, sweeps=state.extra["sweeps"] + 1)


MALA = noise_step(blackjax.mala, log_collapsed_density, step_size=0.03)
MODEL = BASE.with_variables(ends=np.zeros(2), sweeps=0).with_steps([MALA, *REORDERED, describe])


def assert_recovered(draws):
    """On the last axes of draws in the user's units."""
    beta = np.asarray(draws["beta"])
    np.testing.assert_allclose(draws["ends"], beta[..., [0, -1]])
    assert np.abs(beta.reshape(-1, 40).mean(axis=0) - TRUTH).max() < 6
    assert 1.5 < np.mean(np.asarray(draws["sigma"])) < 4
    assert np.std(np.asarray(draws["sigma"])) > 0.1


def test_sample_labels_the_users_variables():
    idata = dsp.sample(MODEL, chains=2, draws=200, warmup=500, thin=3, progress=False)
    assert_recovered(idata.posterior)
    assert (idata.posterior["sweeps"] == 500 + 3 * np.arange(1, 201)).all()
    assert idata.posterior["beta"].indexes["time"].equals(Y.index)
    assert len(az.summary(idata, var_names=["ends", "sigma"])) == 3

    with pytest.raises(ValueError, match="pass it as model="):
        dsp.sample(idata, draws=1)
    longer = dsp.sample(idata, model=MODEL, draws=10, progress=False)
    assert (longer.posterior["sweeps"][:, -1] == 500 + 3 * 210).all()


@pytest.mark.slow
def test_run_records_the_users_variables():
    state, trace = dsp.run(MODEL, KEY, draws=400, warmup=500, thin=3)
    assert_recovered(trace)
    assert state.extra["sweeps"] == trace["sweeps"][-1] == 1700


@pytest.mark.slow
def test_blackjax_drives_a_real_model():
    algorithm = dsp.as_sampling_algorithm(MODEL)
    _, trace = blackjax.util.run_inference_algorithm(
        KEY, algorithm, 1700, initial_position={}, transform=lambda state, draw: draw
    )
    assert_recovered({name: values[500:] for name, values in trace.items()})


def test_a_sweep_is_only_the_steps_that_it_was_given():
    model = BASE.with_variables(count=0)
    model = model.with_steps([lambda state, key: state.with_extra(count=state.extra["count"] + 1)])
    _, trace = dsp.run(model, KEY, draws=3, warmup=2, keep=["count", "sigma"])
    assert trace["count"].tolist() == [3, 4, 5]
    assert np.ptp(trace["sigma"]) == 0
    assert BASE.extra == {} and steps.draw_noise in BASE.steps


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="already records 'sigma'"):
        BASE.with_variables(sigma=1.0)
    with pytest.raises(KeyError, match="with_variables"):
        jax.eval_shape(BASE.init, KEY).with_extra(unknown=1.0)
    with pytest.raises(TypeError, match="Unpack"):
        BASE.with_steps([BASE.steps])


@pytest.mark.slow
@pytest.mark.parametrize("regression", [False, True])
def test_the_collapsed_density_has_the_right_gradient(regression):
    y, X = small_series(), np.random.default_rng(1).normal(size=12)
    state = jax.jit((dsp.DynamicRegression(y, X) if regression else dsp.TrendFilter(y)).init)(KEY)

    def log_density(point):
        own = state.components[0].replace(prior=state.prior.replace(h=point["h"], mu=point["mu"]))
        return log_collapsed_density(
            with_log_variance(state.replace(components=(own,)), point["v"])
        )

    assert_gradient(log_density, {"h": state.prior.h, "mu": state.prior.mu, "v": -1.0}, step=1e-4)


def undeclared_h(state, key):
    """The check of a sweep's order would refuse `draw_h` itself."""
    return steps.draw_h(state, key)


INDICATORS_TOO_EARLY = [steps.draw_indicators, *REORDERED[:4], undeclared_h, steps.draw_noise]
NUTS = {"step_size": 0.3, "inverse_mass_matrix": np.ones(1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sweep", "right"),
    [
        ([MALA, *REORDERED], True),
        ([*REORDERED, noise_step(blackjax.nuts, log_noise_density, **NUTS)], True),
        (INDICATORS_TOO_EARLY, False),
    ],
    ids=["collapsed MALA", "NUTS", "indicators too early"],
)
def test_the_joint_distribution_test_tells_valid_sweeps(sweep, right):
    prior = dsp.DynamicHorseshoe(**TAME)
    model = dsp.TrendFilter(small_series(), order=1, prior=prior, noise=PROPER, kernel="gibbs")
    result = joint_test(model.with_steps(sweep))
    assert result.passed == right, result
