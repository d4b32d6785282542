import jax
import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare, multivariate_normal

import dspjax as dsp
from dspjax.mcmc.diagnostics import rhat_and_ess
from dspjax.noise.base import PseudoObservations
from dspjax.posterior.fitted_model import model_of
from dspjax.terms.gates import Gates
from tests import dense
from tests.fits import fit_of
from tests.joint import PROPER, TAME, joint_test, small_series

X = np.random.default_rng(1).normal(size=(12, 2))
PRIOR = dsp.DynamicHorseshoe(**TAME)


def regression(**options):
    options = {"sparse": ["x0", "x1"], "static": ["x1"], "intercept": False} | options
    return dsp.DynamicRegression(small_series(), X, prior=PRIOR, noise=PROPER, **options)


def trend(**options):
    model = dsp.TrendFilter(small_series(), sparse=True, prior=PRIOR, noise=PROPER, **options)
    # Under the wide start, the data would never leave a gate in doubt.
    (part,) = model.components
    return model.replace(components=(part.replace(initial_variances=np.full(part.order, 0.3)),))


@pytest.mark.ci
def test_joint_distribution():
    assert (result := joint_test(regression(kernel="gibbs"), rounds=8)), result


@pytest.mark.slow
@pytest.mark.parametrize("build", [regression, trend])
def test_joint_distribution_when_collapsed(build):
    assert (result := joint_test(build(order=1), rounds=8)), result


@pytest.mark.slow
def test_joint_distribution_beside_a_path_with_no_gate_and_a_background():
    prior = PRIOR.replace(background=0.3)
    model = dsp.DynamicRegression(
        small_series(), X, sparse="x1", intercept=False, prior=prior, noise=PROPER
    )
    assert (result := joint_test(model, rounds=8)), result


def test_gates_that_compete_for_one_value_keep_their_joint_posterior():
    """The joint-distribution test seldom meets two paths that explain the same thing."""
    gates, terms = Gates(patience=5.0, columns=(0, 1)), np.array([[1.0, 0.8]])
    data = PseudoObservations(np.ones(1), np.full(1, 4.0))
    settings = np.array([[False, False], [False, True], [True, False], [True, True]])
    exact = softmax(-2 * (1 - settings @ terms[0]) ** 2)

    def update(on, key):
        state = gates.init(1).replace(on=on[None])
        return gates.update(state, terms, terms @ on, data, key).on[0]

    starts = np.random.default_rng(0).choice(settings, 20_000, p=exact)
    ends = jax.jit(jax.vmap(update))(starts, jax.random.split(jax.random.key(0), len(starts)))
    assert chisquare(np.bincount(np.asarray(ends) @ [2, 1]), len(starts) * exact).pvalue > 1e-3


def test_the_marginal_likelihood_counts_the_times_that_are_off():
    model = trend(order=2)
    state = jax.jit(model.init)(jax.random.key(0))
    (own,), on = state.components, np.arange(12) % 3 > 0
    state = state.replace(components=(own.replace(gates=own.gates.replace(on=on)),))
    design, seen = on[:, None] * dense.level_map(12, 2), ~np.isnan(model.response)
    variances = np.append([0.3, 0.3], np.exp(own.prior.h) * own.prior.active)
    spread = design * variances @ design.T + np.exp(state.noise.log_variance) * np.eye(12)
    exact = multivariate_normal(cov=model.scale**2 * spread[seen][:, seen]).logpdf(
        model.scale * model.response[seen]
    )
    assert jax.jit(model.log_marginal)(state) == pytest.approx(exact)


def test_off_is_zero_in_the_users_units():
    y = 1000 + small_series()
    for model in dsp.TrendFilter(y, sparse=True), dsp.DynamicRegression(y, X, sparse="intercept"):
        assert np.all(model.variables["beta"].to_user_units(0.0) == 0)


def test_a_forecast_switches_at_the_learned_rates_to_the_hidden_level():
    model = dsp.DynamicRegression(small_series(), X, sparse="x1", static=["intercept", "x0", "x1"])
    draws = {"beta": [1, 2, 0], "ungated": 5.0, "gate": False, "sigma": 1e-3}
    fit = fit_of(model, shape=(2, 2000), switch_on_rate=0.3, switch_off_rate=0.1, **draws)
    future = dsp.forecast(fit, horizon=4, X=np.ones((4, 2)))
    gate = future["gate"].sel(sparse_coef="x1")
    expected = 0.75 * (1 - 0.6 ** np.arange(1, 5))
    np.testing.assert_allclose(gate.mean(("chain", "draw")), expected, atol=0.03)
    np.testing.assert_allclose(future["y"], 3 + 5 * gate, atol=0.01)
    assert model_of(fit).arguments["sparse"] == ("x1",)


def test_true_gates_every_predictor_but_not_the_intercept():
    assert dsp.DynamicRegression(small_series(), X, sparse=True).coords["sparse_coef"] == [
        "x0",
        "x1",
    ]


def test_wrong_choices_are_refused():
    with pytest.raises(ValueError, match="sparse names 'x7'"):
        regression(sparse=["x7"])
    with pytest.raises(TypeError, match="list of names"):
        regression(sparse=1)
    with pytest.raises(TypeError, match="True or False"):
        dsp.TrendFilter(small_series(), sparse="yes")


@pytest.mark.slow
def test_coefficients_switch_off_in_the_papers_simulation():
    y, X, beta = dsp.datasets.regression_simulation(predictors=6)
    fit = dsp.sample(dsp.DynamicRegression(y, X, sparse=True), draws=500)
    on = fit.posterior["gate"].mean(("chain", "draw")).to_numpy()
    assert on[np.abs(beta[:, 1:]) > 1].mean() > 0.9
    assert on[beta[:, 1:] == 0].mean() < 0.25
    draws = fit.posterior["beta"].sel(coef=["x0", "x1"]).to_numpy().reshape(4, 500, -1)
    assert np.nanmax([rhat_and_ess(path)[0] for path in np.moveaxis(draws, 2, 0)]) < 1.1
    assert np.all(fit.posterior["beta"][..., 1:].to_numpy()[fit.posterior["gate"] == 0] == 0)
