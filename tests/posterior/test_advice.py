"""A preset that does not suit its data says so, and names the cure."""

import numpy as np
from scipy.signal import lfilter

import dspjax as dsp
from dspjax.posterior.advice import absurdity, misfit
from tests.fits import fit_of

NOISE = np.random.default_rng(0).normal(size=200)
STEP = 6.0 * (np.arange(200) > 90)


def advice(y):
    model = dsp.TrendFilter(STEP + y)
    return misfit(fit_of(model, beta=STEP), model)


def test_residuals_are_judged():
    assert advice(NOISE) is None
    assert "Autocorrelation(1)" in advice(lfilter([1], [1, -0.6], NOISE))
    assert "Season(12)" in advice(NOISE + np.resize([8, 0, 3, 0, 0, 5, 1, 1, 0, -4, 0, 2], 200))


def test_a_forecast_far_wider_than_the_data_is_called_out():
    model, draws = dsp.TrendFilter(STEP + NOISE), NOISE.reshape(2, 100, 1)
    assert absurdity(draws, model) is None
    assert "dspjax.auto(y)" in absurdity(100 * draws, model)
