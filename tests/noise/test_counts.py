import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import dspjax as dsp
from dspjax.noise.counts import Logistic
from dspjax.random.gamma import log_gamma
from dspjax.random.variates import poisson

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")


def test_the_likelihoods_match_scipy():
    y, signal = np.array([0, 1, 7, 3e6, 0, 2e9]), np.array([-3, 0, 2, 15, 9, 21.0])
    for r in 0.2, 12.0, 1e6:
        noise = dsp.NegativeBinomial(exposure=np.full(6, 2.0))
        found = noise.log_likelihood(noise.forecast({"dispersion": r}, None, 6), y, signal)
        truth = stats.nbinom.logpmf(y, r, r / (r + 2 * np.exp(signal)))
        np.testing.assert_allclose(found, truth, rtol=1e-5)
    trials, signal = np.array([0, 1, 20, 4e6, 50, 4e9]), np.array([1, 0, -1, 1.1, -4, 0])
    noise = dsp.Binomial(trials=trials)
    found = noise.log_likelihood(noise.forecast({}, None, 6), y, signal)
    np.testing.assert_allclose(found, stats.binom.logpmf(y, trials, expit(signal)), 1e-5, 1e-12)


def test_the_balanced_likelihood_is_close_to_the_exact_one():
    small = np.repeat([0.1, 0.5, 1, 2, 5, 10, 30, 1e3, 1e5], 2)
    a, b = np.where(np.arange(18) % 2, [small, 1e5 * small], [1e5 * small, small])
    sd = np.sqrt(1 / small + 1 / small**2)
    grid = np.log(a / b) - 2 + sd * np.linspace(-25, 25, 20001)[:, None]
    exact = Logistic(a, b, 2.0)
    near = exact.balanced()
    p, q = (np.asarray(jax.nn.softmax(form.log_kernel(grid), axis=0)) for form in (exact, near))
    assert np.max(np.abs(p - q).sum(axis=0) / 2) < 0.005
    score = near.slope * (near.a - (near.a + near.b) * expit(near.slope * grid + near.offset))
    assert np.max(np.abs((p * score).sum(axis=0)) / np.sqrt(small)) < 0.005
    assert np.all(
        np.maximum(near.a / near.b, near.b / near.a) < 200 / np.sqrt(np.minimum(small, 1))
    )


def test_the_score_stays_unbiased_over_counts_that_include_zero():
    y, mean = np.arange(200.0)[:, None], np.geomspace(0.01, 60, 18)
    near = Logistic(y, 1e9, -np.log(1e9)).balanced()
    z = near.slope * np.log(mean) + near.offset
    score = near.slope * (near.a - (near.a + near.b) * expit(z))
    bias = np.sum(stats.poisson.pmf(y, mean) * score, axis=0)
    assert np.max(np.abs(bias) / np.sqrt(mean)) < 0.005


@pytest.mark.slow
def test_the_variates_have_their_distributions():
    key, size = jax.random.key(0), 20_000
    for shape in 0.05, 1.0, 3.5, 1e8:
        draws = log_gamma(key, jnp.full(size, shape))
        assert stats.kstest(draws, stats.loggamma(shape).cdf).pvalue > 1e-3
    for rate in 0.3, 40.0, 9e3, 2e4, 1e9:
        draws, law = np.asarray(poisson(key, jnp.full(size, rate))), stats.poisson(rate)
        ranks = law.cdf(draws) - np.random.default_rng(0).random(size) * law.pmf(draws)
        assert stats.kstest(ranks, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("last", "noise", "message"),
    [
        (-1, dsp.NegativeBinomial(), "y is negative at 2005"),
        (0.5, dsp.Binomial(), "not a whole number at 2005"),
        (2, dsp.Binomial(), "trials="),
        (4, dsp.Binomial(trials=3), "y exceeds trials at 2005"),
        (1, dsp.Binomial(trials=2.5), "trials is not a count"),
        (1, dsp.NegativeBinomial(exposure=[1, 0, 1, 1, 1, 1]), "not positive at 2001"),
        (1, dsp.NegativeBinomial(exposure=np.ones((6, 2))), "one number for each time"),
    ],
)
def test_what_is_not_a_count_is_refused(last, noise, message):
    with pytest.raises(ValueError, match=message):
        dsp.TrendFilter(pd.Series([0, 1, np.nan, 1, 0, last], range(2000, 2006)), noise=noise)


def fitted(y, noise):
    return dsp.sample(dsp.TrendFilter(y, order=1, noise=noise), chains=2, draws=500)


def assert_recovers(fit, truth):
    import arviz as az

    lower, upper = np.quantile(fit.posterior["beta"], [0.005, 0.995], axis=(0, 1))
    assert np.mean((lower < truth) & (truth < upper)) > 0.9
    assert az.ess(fit, var_names=["beta"])["beta"].median() > 200


SHIFT = 1.0 * (np.arange(112) >= 60)


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "dispersion"), [(3, 5), (3e6, 10), (3e6, 1e12)])
def test_counts_of_any_size_mix(mean, dispersion):
    rng = np.random.default_rng(0)
    exposure, truth = rng.uniform(1, 3, 112), np.log(mean) + SHIFT
    y = rng.poisson(rng.gamma(dispersion, exposure * np.exp(truth) / dispersion)).astype(float)
    y[[0, 30, 31]] = np.nan
    fit = fitted(y, dsp.NegativeBinomial(exposure=exposure))
    assert_recovers(fit, truth)
    median = dsp.forecast(fit, horizon=2, exposure=[1, 100])["quantiles"].sel(quantile=0.5)
    np.testing.assert_allclose(median, np.exp(truth[-1]) * np.array([1, 100]), rtol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [0, 5])
def test_a_run_of_zeros_has_a_low_rate(ending):
    fit = fitted(ending * SHIFT, dsp.NegativeBinomial(exposure=1))
    rates = np.exp(np.median(fit.posterior["beta"], axis=(0, 1)))
    assert rates[:55].max() < 0.05 and rates[-1] == pytest.approx(ending, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "level"), [(1, -1.0), (10**7, -13.0)])
def test_binary_data_and_rare_successes_mix(trials, level):
    truth = level + 2 * SHIFT
    y = np.random.default_rng(0).binomial(trials, expit(truth))
    assert_recovers(fitted(y, dsp.Binomial(trials=trials)), truth)


@pytest.mark.slow
def test_coal_mining_became_safer_around_1890(shared_data):
    y = pd.read_csv(shared_data / "small" / "coal_yearly.csv", index_col=0)["count"]
    fit = fitted(y, dsp.NegativeBinomial(exposure=1))
    rates = np.exp(fit.posterior["beta"].median(["chain", "draw"]))
    assert 1886 <= dsp.changepoints(fit)["time"][0] <= 1896
    assert rates.sel(time=1870) == pytest.approx(y.loc[:1885].mean(), rel=0.15)
    assert rates.sel(time=1910) == pytest.approx(y.loc[1895:1945].mean(), rel=0.25)
