"""An additive model's arguments, units and transforms, against closed forms."""

import jax
import numpy as np
import pytest
from scipy import stats

import dspjax as dsp
from dspjax.terms import Autocorrelation, Regression, Season, Trend
from tests.fits import fit_of

Y = np.exp(np.random.default_rng(0).normal(3, 0.3, 16))
CONSTANT = [Trend(level=False, slope=False)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dsp.Additive(Y, []), "terms must be a list"),
        (lambda: dsp.Additive(Y, [Trend]), "Each term"),
        (lambda: dsp.Additive(Y, [Trend(), Trend()]), "another name="),
        (lambda: dsp.Additive(Y, [Season(12)]), "under two cycles"),
        (lambda: dsp.Additive(Y - 20, [Trend()], transform="log"), "needs positive values"),
        (lambda: dsp.Additive(Y, [Trend()], transform="sqrt"), "Box-Cox power"),
        (lambda: dsp.Additive(Y // 1, CONSTANT, noise=dsp.NegativeBinomial(), transform=0), "out"),
        (lambda: dsp.Additive(Y, [Trend(), Regression(np.ones(16))]), "is constant"),
        (lambda: Trend(slope=False, damped=True), "no slope to damp"),
        (lambda: Autocorrelation(0), "lags must be"),
        (lambda: dsp.Horseshoe(background=0), "background"),
        (lambda: Season(4, wander=0.1), "Pass prior=None"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_a_density_is_in_the_units_of_y(power):
    model = dsp.Additive(Y, CONSTANT, transform=power or "log")
    level, sigma, new = stats.boxcox(20.0 * np.ones(1), power)[0], 0.4, np.array([12.0, 31.0])
    model = model.with_design(labels=model.labels | {"trend_entry": [0]})
    fit = fit_of(model, sigma=sigma, trend=level, trend_last=level - model.centre)
    expected = stats.norm.logpdf(stats.boxcox(new, power), level, sigma) + (power - 1) * np.log(new)
    np.testing.assert_allclose(dsp.log_predictive_density(fit, new), expected, rtol=1e-6)
    assert dsp.forecast(fit, horizon=50)["y"].median() == pytest.approx(20, rel=0.03)


def test_under_vmap_each_series_gets_its_own_posterior_and_pointwise_density():
    """With sigma known, a constant has a normal posterior."""

    def fit(y, key):
        model = dsp.Additive(y, CONSTANT, noise=dsp.Gaussian(sigma=0.3), transform="log")
        return dsp.run(model, key, draws=2000, warmup=1)[1]

    data = np.stack([Y, 100 * Y[::-1]])
    draws = jax.jit(jax.vmap(fit))(data, jax.random.split(jax.random.key(0), 2))
    levels, sd = np.asarray(draws["trend"][..., 0]), 0.3 / 4
    np.testing.assert_allclose(levels.mean(1), np.log(data).mean(1), atol=4 * sd / 2000**0.5)
    np.testing.assert_allclose(levels.std(1), sd, rtol=0.07)
    expected = stats.lognorm.logpdf(data[:, None], 0.3, scale=np.exp(levels)[..., None])
    np.testing.assert_allclose(draws["log_likelihood"], expected, rtol=1e-9)
    assert np.log(draws["y"][1]).std() == pytest.approx(np.hypot(0.3, sd), rel=0.03)


def test_autocorrelated_errors_start_from_their_stationary_law():
    values = {"sd": 1.0, "partial_1": 0.8, "partial_2": -0.5, "partial_3": 0.3}
    block = Autocorrelation(3).block(values).over(1)
    first = block.initial_root @ block.initial_root.T + np.diag(block.variances[0])
    transition = np.array(block.transition)
    following = transition @ first @ transition.T + np.diag(block.variances[0])
    np.testing.assert_allclose(following, first, atol=1e-12)
    assert first[0, 1] / first[0, 0] == pytest.approx(0.8)
