"""Noise that is tiny beside the series: a meter's reading, or one huge shift."""

import jax
import numpy as np
import pytest
from scipy.stats import kstest, laplace_asymmetric

import dspjax as dsp
from dspjax.terms import Trend

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")

TIMES, NOISE = np.arange(120), np.random.default_rng(0).normal(size=120)
SPIKE = 15.0 * (TIMES == 60)
FINE = {
    "meter": np.cumsum(5e4 + NOISE),
    "line": 1e6 + 5e4 * TIMES + NOISE,
    "shift": 1e6 * (TIMES > 40) + NOISE,
}
SHORT = {"chains": 2, "draws": 300, "warmup": 500, "thin": 2}


@pytest.mark.parametrize("name", FINE)
@pytest.mark.slow
def test_only_a_spike_is_an_outlier_and_the_forecast_is_as_fine_as_the_noise(name):
    assert dsp.outliers(dsp.sample(dsp.auto(FINE[name]), **SHORT)).empty
    fit = dsp.sample(dsp.auto(FINE[name] + SPIKE), **SHORT)
    assert dsp.outliers(fit)["time"].tolist() == [60]
    # The meter's own increments make a change near 47 as likely as not.
    assert dsp.changepoints(fit, min_probability=0.75)["time"].tolist() == [41] * (name == "shift")
    low, high = dsp.forecast(fit, horizon=1)["y"].quantile([0.16, 0.84])
    assert 0.8 < (high - low) / 2 < 2


@pytest.mark.parametrize("sd", [1e-3, 0])
@pytest.mark.slow
def test_noise_that_is_finer_than_the_filter_makes_no_outliers(sd):
    fit = dsp.sample(dsp.auto(1e6 + 5e4 * TIMES + sd * NOISE), **SHORT)
    assert dsp.outliers(fit).empty
    np.testing.assert_allclose(dsp.forecast(fit, horizon=1)["y"].median(), 7e6, rtol=1e-4)


def test_a_typical_change_leaves_a_drift_out_only_for_a_term_that_can_carry_it():
    def typical(y, trend):
        model = dsp.Additive(y, [trend])
        return model.components[0].step * model.scale

    gapped = np.where(TIMES % 7 == 3, np.nan, FINE["meter"])
    assert 20 < typical(gapped, Trend(drift=True)) < 40
    assert typical(FINE["meter"], Trend(slope=False)) == pytest.approx(5e4, rel=1e-3)
    assert typical(NOISE, Trend()) == pytest.approx(np.sqrt(np.mean(np.diff(NOISE) ** 2)))


@pytest.mark.parametrize("name", ["terms", "draw_noise"])
def test_the_wall_in_the_noises_prior_is_where_the_filter_stops(name):
    """With every y missing, log(sigma^2) has its prior alone: a ramp that ends at the wall."""
    noise = dsp.Gaussian(precision_prior=(2.0, 1e-30))
    model = dsp.Additive(np.arange(5.0), [dsp.terms.Trend(prior=None)], noise=noise)
    (step,) = model.plan.without(*set(model.plan.names) - {name})
    wall, state = -np.log(1e13), jax.jit(model.init)(jax.random.key(0))
    state = state.replace(y=state.y * np.nan).with_noise(state.noise.replace(log_variance=wall))

    def move(state, key):
        state = step(state, key)
        return state, state.noise.log_variance - wall

    draws = jax.lax.scan(move, state, jax.random.split(jax.random.key(1), 60_000))[1][::60]
    assert kstest(draws, laplace_asymmetric(kappa=1 / 7, scale=1 / 14).cdf).pvalue > 1e-4
