import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dspjax as dsp
from dspjax.posterior.saved_model import model_group
from dspjax.random.keys import fast_key

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
WITH_UNITS = [
    dsp.StudentT(),
    dsp.AdaptiveVolatility(prior=dsp.ThresholdShrinkage()),
    dsp.Outliers(noise=dsp.StudentT(df=5)),
    dsp.Outliers(noise=dsp.StochasticVolatility()),
]
COUNTS = [dsp.NegativeBinomial(exposure=2), dsp.Binomial(trials=9)]
Y = np.array([1, 0, 3, np.nan, 2, 9, 4, 4, 1, 5.0])


@pytest.mark.parametrize("noise", WITH_UNITS + COUNTS, ids=lambda noise: type(noise).__name__)
def test_a_noise_declares_what_it_records_and_can_be_rebuilt(noise):
    model = dsp.TrendFilter(Y, noise=noise)
    assert "unavailable" not in model_group(model)
    noise, key = model.noise, jax.random.key(0)
    draw = jax.eval_shape(lambda: noise.record(noise.init(jnp.asarray(Y), parallel=False)))
    ahead = jax.eval_shape(lambda draw: noise.record(noise.forecast(draw, key, 3)), draw)
    for name, like in draw.items():
        dims = model.variables[name].dims
        assert (like.shape, ahead[name].shape) == (((10,), (3,)) if dims else ((), ()))


def test_a_fixed_sigma_is_in_the_units_of_y():
    model = dsp.TrendFilter(1e3 * Y, noise=dsp.Outliers(noise=dsp.StudentT(sigma=50)))
    assert model.noise.noise.sigma * model.scale == pytest.approx(50)


@pytest.mark.parametrize("noise", [dsp.Gaussian(), dsp.Outliers(noise=dsp.StudentT())])
def test_jeffreys_prior_is_not_simulated(noise):
    with pytest.raises(ValueError, match="Jeffreys' prior on sigma is improper"):
        dsp.TrendFilter(Y, noise=noise).simulate(jax.random.key(0))


def test_student_matches_scipy():
    noise = dsp.StudentT()
    state = noise.forecast({"sigma": 2.0, "df": 3.5}, None, len(Y))
    np.testing.assert_allclose(noise.log_likelihood(state, Y, 1), stats.t.logpdf(Y, 3.5, 1, 2))


def test_widest_is_a_factor_of_the_sd():
    noise = dsp.Outliers(noise=dsp.Gaussian(sigma=1.0), widest=4)
    state = noise.init(jnp.zeros(8), parallel=False).replace(rate=jnp.ones(()))
    assert noise.draw(state, jnp.zeros(20_000), jax.random.key(0)).std() == pytest.approx(4, 0.02)


def test_the_outliers_density_is_that_of_their_draws():
    noise, grid = dsp.Outliers(), np.sinh(np.linspace(-18, 18, 20_000))
    state = noise.forecast({"sigma": 2.0, "outlier_rate": 0.4}, None, len(grid))
    density = np.exp(jax.jit(noise.log_likelihood)(state, grid, 0 * grid))
    cdf = np.cumsum(density * np.gradient(grid))
    draws = jax.jit(noise.draw)(state, 0 * grid, fast_key(jax.random.key(0)))
    assert cdf[-1] == pytest.approx(1, abs=1e-4)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dsp.Outliers(noise=dsp.Binomial()), "cannot go around the counts"),
        (lambda: dsp.Outliers(noise=dsp.Outliers()), "once"),
        (lambda: dsp.Outliers(noise=dsp.Gaussian), "an instance"),
        (lambda: dsp.StudentT(df=0), "df of StudentT"),
        (lambda: dsp.NegativeBinomial(dispersion=-1), "dispersion"),
        (lambda: dsp.AdaptiveVolatility(initial_prior=(0, 0)), "sd > 0"),
        (lambda: dsp.AdaptiveVolatility(prior=dsp.Gaussian()), "an instance"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def draws_alone(noise, residuals, sweeps):
    """The second half of a chain of the noise's own updates."""
    y = jnp.asarray(residuals)

    def sweep(state, key):
        state = noise.update(state, y, jnp.zeros_like(y), key, lambda _: 0.0)
        return state, noise.record(state)

    keys = jax.random.split(fast_key(jax.random.key(0)), sweeps)
    draws = jax.jit(lambda: jax.lax.scan(sweep, noise.init(y, parallel=False), keys)[1])()
    return {name: np.asarray(values)[sweeps // 2 :] for name, values in draws.items()}


@pytest.mark.parametrize(
    "noise",
    [dsp.StochasticVolatility(), pytest.param(dsp.AdaptiveVolatility(), marks=pytest.mark.slow)],
    ids=["stochastic", "adaptive"],
)
def test_exact_zeros_in_the_dollar_returns_are_fine(noise, shared_data):
    prices = pd.read_csv(shared_data / "small" / "eur_exchange_rates_daily.csv")["USD"]
    returns = np.diff(np.log(prices))
    returns /= returns.std()
    assert np.sum(returns == 0) == 23
    sigma = draws_alone(noise, returns, 1000)["sigma"]
    assert sigma.min() > 0.01
    typical = np.median(sigma, axis=0)
    assert typical[returns == 0].min() > 0.3
    assert np.std(returns / typical) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_adaptive_volatility_follows_a_jump():
    truth = np.where(np.arange(300) < 150, 0.1, 1.0)
    residuals = truth * np.random.default_rng(0).normal(size=300)
    sigma = np.median(draws_alone(dsp.AdaptiveVolatility(), residuals, 2000)["sigma"], axis=0)
    np.testing.assert_allclose(sigma[[50, 145, 155, 250]], truth[[50, 145, 155, 250]], rtol=0.3)


@pytest.mark.slow
def test_student_learns_its_degrees_of_freedom():
    draws = draws_alone(dsp.StudentT(), 2 * np.random.default_rng(0).standard_t(3, 2000), 1000)
    for name, truth in ("df", 3), ("sigma", 2):
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < truth / 3
