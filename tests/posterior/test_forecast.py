import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp, voigt_profile

import dspjax as dsp
from dspjax.posterior.labels import labels_of
from dspjax.priors.z_process import ZProcess
from tests.fits import fit_of

HORIZON, SHAPE = 6, (2, 10_000)
STEPS = np.arange(1, HORIZON + 1)
MONTHS = pd.date_range("2020-01-31", periods=12 + HORIZON, freq="ME", name="time")
RANDOM = np.random.default_rng(0)
Y = pd.Series(100 + 7 * RANDOM.normal(size=12), MONTHS[:12])
X = pd.DataFrame(RANDOM.normal(size=(len(MONTHS), 2)) * [1, 50], MONTHS, ["a", "b"])
PATH = 100 + 0.3 * (np.arange(12.0) - 8) ** 2


class ConstantVariance(ZProcess):
    """h stays at mu, so that a forecast is exactly normal."""

    def simulate_h(self, state, key, last):
        return state.mu + 0 * state.h


def normal_trend(order, sigma=0.5):
    """A model, a fit, and the exact mean and covariance of its future beta."""
    model = dsp.TrendFilter(Y, order=order, prior=ConstantVariance())
    fit = fit_of(model, shape=SHAPE, beta=PATH, h=np.log(4), mu=np.log(4), sigma=sigma)
    weights = np.linalg.matrix_power(np.tri(HORIZON), order)
    mean = np.zeros(HORIZON)
    if order:
        mean = np.polyval(np.polyfit(np.arange(1 - order, 1), PATH[-order:], order - 1), STEPS)
    return model, fit, mean, 4 * weights @ weights.T


def assert_moments(draws, mean, covariance):
    """Once whitened, the draws have mean 0 and covariance I, to 5 standard errors."""
    centred = np.reshape(draws.to_numpy(), (-1, HORIZON)) - mean
    white = np.linalg.solve(np.linalg.cholesky(covariance), centred.T)
    np.testing.assert_allclose(white.mean(1), 0, atol=5 / len(centred) ** 0.5)
    np.testing.assert_allclose(np.cov(white), np.eye(HORIZON), atol=8 / len(centred) ** 0.5)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_a_trend_has_its_exact_moments(order):
    model, fit, mean, covariance = normal_trend(order)
    future = dsp.forecast(fit, horizon=HORIZON, model=model)
    assert_moments(future.beta, mean, covariance)
    covariance += 0.25 * np.eye(HORIZON)
    assert_moments(future.y, mean, covariance)
    scores = (future.quantiles - mean) / np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(scores.T - stats.norm.ppf(future["quantile"]), 0, atol=0.1)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
@pytest.mark.parametrize("sigma", [1e-8, 2.0, 1e3])
def test_the_density_is_exact_however_small_the_noise(order, sigma):
    model, fit, mean, covariance = normal_trend(order, sigma)
    sd = np.sqrt(np.diag(covariance) + sigma**2)
    y = mean + sd * np.array([0.3, -2, np.nan, 1, 0, 2])
    found = dsp.log_predictive_density(fit, y, model=model)
    np.testing.assert_allclose(found, stats.norm.logpdf(y, mean, sd), atol=0.03)


def test_the_density_averages_over_the_draws_and_warns_when_it_is_rough():
    model = normal_trend(1)[0]
    levels = np.random.default_rng(1).normal(100, 5, (*SHAPE, 1))
    fit = fit_of(model, shape=SHAPE, beta=levels, h=0.0, mu=0.0, sigma=0.5)
    y = 100.0 + STEPS
    exact = logsumexp(stats.norm.logpdf(y, levels, np.sqrt(STEPS + 0.25)), (0, 1), b=1 / 20_000)
    np.testing.assert_allclose(dsp.log_predictive_density(fit, y, model=model), exact, atol=0.03)
    with pytest.warns(UserWarning, match="densities are rough"):
        dsp.log_predictive_density(fit, y + 100, model=model)


def test_the_density_under_heavy_tailed_noise_is_the_voigt_profile():
    model = dsp.TrendFilter(Y, order=1, prior=ConstantVariance(), noise=dsp.StudentT(df=1))
    fit = fit_of(model, shape=SHAPE, beta=100.0, h=0.0, mu=0.0, sigma=0.3, df=1.0)
    errors = np.array([0, 1, -4, 8, 30, -1e3])
    found = dsp.log_predictive_density(fit, 100 + errors, model=model)
    np.testing.assert_allclose(found, np.log(voigt_profile(errors, STEPS**0.5, 0.3)), atol=0.03)


def test_counts_follow_their_future_exposure():
    noise = dsp.NegativeBinomial(exposure=2.0)
    model = dsp.TrendFilter(Y.round(), order=1, prior=ConstantVariance(), noise=noise)
    fit = fit_of(model, shape=SHAPE, beta=np.log(3), h=-60.0, mu=-60.0, dispersion=4.0)
    exposure = pd.Series(STEPS, MONTHS[12:], name="people")[::-1]
    found = dsp.log_predictive_density(fit, STEPS + 2, exposure=exposure, model=model)
    np.testing.assert_allclose(found, stats.nbinom.logpmf(STEPS + 2, 4, 4 / (4 + 3 * STEPS)), 1e-6)
    with pytest.raises(ValueError, match="exposure is not positive"):
        dsp.forecast(fit, horizon=HORIZON, exposure=-1, model=model)


def test_a_model_of_another_structure_gets_the_plain_average(monkeypatch):
    monkeypatch.setattr(dsp.TrendFilter, "is_plain_sum", False)
    model, fit, mean, covariance = normal_trend(2, sigma=5.0)
    found = dsp.log_predictive_density(fit, mean + 3, model=model, paths=3)
    exact = stats.norm.logpdf(3, 0, np.sqrt(np.diag(covariance) + 25))
    np.testing.assert_allclose(found, exact, atol=0.03)


@pytest.fixture(scope="module")
def regression():
    model = dsp.DynamicRegression(Y, X[:12], order=2, static=["a"], prior=ConstantVariance())
    beta = np.c_[PATH, np.full(12, 3.0), np.arange(12) / 100]
    mu = np.log([1, 1e-4])
    fit = fit_of(model, shape=SHAPE, beta=beta, h=mu, mu=mu, sigma=0.5)
    a, b = X[12:].to_numpy().T
    mean = PATH[-1] + STEPS * (PATH[-1] - PATH[-2]) + 3 * a + (11 + STEPS) / 100 * b
    weights = np.tri(HORIZON) @ np.tri(HORIZON)
    covariance = weights @ weights.T * (1 + 1e-4 * np.outer(b, b)) + 0.25 * np.eye(HORIZON)
    return model, fit, mean, covariance


def test_a_regression_with_a_static_column(regression):
    model, fit, mean, covariance = regression
    future = dsp.forecast(fit, horizon=HORIZON, X=X.iloc[::-1, ::-1], model=model)
    assert_moments(future.y, mean, covariance)
    np.testing.assert_allclose(future.beta.sel(coef="a"), 3)
    assert list(future.dynamic_coef.values) == ["intercept", "b"]


def test_held_out_values_are_matched_by_label_across_a_gap(regression):
    model, fit, mean, covariance = regression
    rows = [0, 1, 5]
    y = pd.Series(mean + 1, MONTHS[12:]).iloc[rows]
    found = dsp.log_predictive_density(fit, y, X=X.loc[y.index], model=model)
    exact = stats.norm.logpdf(1, 0, np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(found, exact[rows], atol=0.03)
    assert labels_of(found).equals(y.index)
    with pytest.raises(ValueError, match="not among the times that follow"):
        dsp.log_predictive_density(fit, Y, X=X, model=model)


@pytest.fixture(scope="module")
def volatile():
    prior = dsp.DynamicHorseshoe(covariates=X.a[:12])
    model = dsp.TrendFilter(Y, prior=prior, noise=dsp.StochasticVolatility())
    volatility = {"sigma": np.linspace(1, 3, 12), "sv_mu": 1.0, "sv_phi": 0.9, "sv_sd": 0.3}
    shrinkage = {"h": np.arange(12.0) - 9, "mu": -3.0, "phi": 0.8, "effect": 2.0}
    return fit_of(model, shape=SHAPE, beta=PATH, **volatility, **shrinkage)


def test_h_and_the_volatility_follow_their_autoregressions(volatile):
    future = dsp.forecast(volatile, horizon=HORIZON, covariates=X.a)
    lags = np.abs(STEPS[:, None] - STEPS)
    weights = np.tril(0.8**lags)
    mean = -3 + 5 * 0.8**STEPS + weights @ (2 * X.a[12:].to_numpy())
    assert_moments(future.h, mean, np.pi**2 * weights @ weights.T)
    weights = np.tril(0.9**lags)
    mean = 1 + (np.log(9) - 1) * 0.9**STEPS
    assert_moments(2 * np.log(future.sigma), mean, 0.09 * weights @ weights.T)
    assert_moments((future.y - future.beta) / future.sigma, 0, np.eye(HORIZON))
    beta = np.concatenate([np.broadcast_to(PATH[-2:], (*SHAPE, 2)), future.beta], axis=2)
    assert_moments(np.diff(beta, 2) / np.exp(future.h / 2), 0, np.eye(HORIZON))


def test_a_loaded_fit_gives_the_same_forecast_and_a_seed_another(volatile, tmp_path):
    dsp.save(volatile, tmp_path / "fit.nc")
    options = {"horizon": HORIZON, "covariates": X.a}
    future = dsp.forecast(volatile, **options)
    xr.testing.assert_identical(dsp.forecast(dsp.load(tmp_path / "fit.nc"), **options), future)
    assert (dsp.forecast(volatile, seed=1, **options).y != future.y).all()
    assert labels_of(future).equals(MONTHS[12:])
    assert len(np.unique(future.y)) == future.y.size


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020Q1", periods=312, freq="Q"),
        pd.date_range("2021-03-27", periods=312, freq="h", tz="Europe/Berlin"),
    ],
)
def test_explosive_h_stays_finite_and_the_labels_go_on(index):
    model = dsp.TrendFilter(Y.set_axis(index[:12]), order=3)
    fit = fit_of(model, beta=PATH, h=50.0, mu=900.0, phi=0.999, sigma=1.0)
    future = dsp.forecast(fit, horizon=300)
    assert future.h.max() > 200 and np.isfinite(future.y).all()
    assert labels_of(future).equals(index[12:])
    assert np.isfinite(dsp.bands(future, "y").band_upper).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the future covariates"),
        ({"covariates": X.a[:15]}, "covariates has no row for 2021-04-30"),
        ({"covariates": X.b}, "covariates has no column 'a'"),
        ({"covariates": [1, 2]}, "covariates has the shape"),
        ({"covariates": np.nan}, "covariates is missing"),
        ({"covariates": 0, "X": X}, "has no predictors"),
        ({"exposure": 1}, "does not take exposure=. It takes covariates"),
        ({"horizon": 0}, "horizon must be from 1"),
        ({"horizon": 10**5}, "over the limit"),
        ({"quantiles": [5, 95]}, "between 0 and 1"),
    ],
)
def test_bad_requests_are_named(volatile, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dsp.forecast(volatile, **{"horizon": HORIZON} | options)


def test_a_fit_that_lacks_draws_says_which():
    with pytest.raises(ValueError, match="needs the draws of mu"):
        dsp.forecast(fit_of(dsp.TrendFilter(Y), beta=PATH), horizon=1)
