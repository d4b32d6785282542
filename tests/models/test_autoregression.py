import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import dspjax as dsp
from dspjax.posterior.fitted_model import model_of
from tests.fits import fit_of
from tests.joint import PROPER, joint_test

Y = 50 + 4 * np.random.default_rng(0).normal(size=40)
CONSTANT = ["intercept", "lag_1", "lag_3"]


def with_gaps(*gaps):
    return np.where(np.isin(np.arange(40), gaps), np.nan, Y)


@pytest.mark.parametrize(
    "kernel",
    [
        pytest.param("gibbs", marks=[pytest.mark.ci, pytest.mark.unoptimised]),
        pytest.param("collapsed", marks=pytest.mark.slow),
    ],
)
def test_joint_distribution(kernel):
    """The data are redrawn by the recursion, so the loadings change with them."""
    prior = dsp.NormalInverseGamma(shape=10, rate=0.1)
    y = with_gaps(8)[:16]
    model = dsp.DynamicAutoregression(y, lags=2, prior=prior, noise=PROPER, kernel=kernel)
    # The prior's heavy tails would make most series explode.
    part = model.components[0].replace(initial_variances=np.full((1, 3), 0.1), shrunk=())
    assert (result := joint_test(model.replace(components=(part,)), rounds=8)), result


def test_new_data_follow_the_recursion():
    model = dsp.DynamicAutoregression(with_gaps(20), lags=[1, 3], noise=dsp.Gaussian(sigma=1e-9))
    beta = np.array([51.0, 0.5, -0.3])

    @jax.jit
    def redraw(key):
        state = model.init(key)
        paths = state.beta + model.variables["beta"].from_user_units(beta)
        state = state.replace(components=(state.components[0].replace(beta=paths),))
        return model.redraw_data(state, key).y

    drawn = model.variables["y"].to_user_units(redraw(jax.random.key(0)))
    assert np.flatnonzero(np.isnan(drawn)).tolist() == [0, 1, 2, 20, 21, 23]
    y = np.where(np.isnan(drawn), with_gaps(20), drawn)
    expected = beta[0] + beta[1] * (y[2:-1] - model.centre) + beta[2] * (y[:-3] - model.centre)
    np.testing.assert_allclose(drawn[3:], expected + 0 * drawn[3:], atol=1e-6)


@pytest.fixture(scope="module")
def constant():
    return dsp.DynamicAutoregression(Y, lags=[1, 3], static=CONSTANT)


def test_forecasts_have_the_mean_and_covariance_of_the_recursion(constant):
    fit = fit_of(constant, shape=(2, 5000), beta=[51, 0.8, -0.4], sigma=2.0)
    paths = dsp.forecast(fit, horizon=6)["y"].to_numpy().reshape(-1, 6)
    mean = list(Y[-3:] - constant.centre)
    for _ in range(6):
        mean.append(51 - constant.centre + 0.8 * mean[-1] - 0.4 * mean[-3])
    mean = constant.centre + np.array(mean[3:])
    root = 2 * np.linalg.inv(np.eye(6) - 0.8 * np.eye(6, k=-1) + 0.4 * np.eye(6, k=-3))
    whitened = np.linalg.solve(root, (paths - mean).T)
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(whitened), np.eye(6), atol=0.05)
    exact = norm.logpdf(mean + 1, mean, np.linalg.norm(root, axis=1))
    np.testing.assert_allclose(dsp.log_predictive_density(fit, mean + 1), exact, atol=0.03)


def test_explosive_forecasts_stay_finite(constant):
    fit = fit_of(constant, beta=[50, -30, 4], sigma=2.0)
    future = dsp.forecast(fit, horizon=400)
    assert np.isfinite(future["y"]).all()
    assert np.abs(future["y"][..., -1]).min() > 1e6


def test_gaps_cost_their_lags_and_say_so():
    with pytest.warns(UserWarning, match="Only 18 of the 35 values"):
        dsp.DynamicAutoregression(with_gaps(6, 12, 18, 24, 37), lags=3)
    fit = fit_of(dsp.DynamicAutoregression(with_gaps(38), lags=2), beta=0.0, sigma=1.0)
    with pytest.raises(ValueError, match="the one at 38 is missing"):
        dsp.forecast(fit, horizon=2)


def test_a_saved_fit_rebuilds_its_model_and_plots(tmp_path):
    model = dsp.DynamicAutoregression(with_gaps(9), lags=[3, 1], sparse=True)
    beta = np.random.default_rng(0).normal(0, 0.2, (2, 50, 40, 3))
    dsp.save(fit_of(model, beta=beta, sigma=1.0), tmp_path / "fit.nc")
    fit = dsp.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(model_of(fit).arguments["y"], with_gaps(9))
    assert [ax.get_title("left").split()[0] for ax in dsp.plot(fit).axes[2:5]] == CONSTANT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"lags": lags}, "lags must be") for lags in (0, 1.5, [], [1, 1], True)),
        ({"lags": 40}, "too few for the lag 40"),
        ({"lags": 38}, "Only 2 of the 40"),
        ({"noise": dsp.NegativeBinomial()}, "Use DynamicRegression"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dsp.DynamicAutoregression(Y, **options)


def test_a_vector_autoregression_takes_a_volatility_with_covariates():
    values = np.random.default_rng(0).normal(size=(30, 3))
    prior = dsp.DynamicHorseshoe(covariates=pd.DataFrame({"news": values[:, 2]}))
    model = dsp.VectorAutoregression(values[:, :2], noise=dsp.AdaptiveVolatility(prior=prior))
    assert list(model.arguments["noise"].prior.covariates) == ["news"]
    assert model.labels["volatility_covariate"] == ["news"]
