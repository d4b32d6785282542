import numpy as np
import pytest

import dspjax as dsp
from dspjax.posterior.spectrum import is_stationary
from tests.fits import fit_of

Y = np.random.default_rng(0).normal(size=20)


def test_a_changing_ar2_has_its_closed_form_and_integrates_to_its_variance():
    a, b, sigma = np.linspace(-1, 1.2, 20)[:, None], -0.5, np.linspace(1, 3, 20)[:, None]
    model = dsp.DynamicAutoregression(Y, lags=2, noise=dsp.StochasticVolatility())
    fit = fit_of(model, beta=np.hstack([7 + 0 * a, a, b + 0 * a]), sigma=sigma[:, 0])
    found = dsp.spectrum(fit, frequencies=257)
    f = found["frequency"].to_numpy()
    waves = 2 * a * (1 - b) * np.cos(2 * np.pi * f) + 2 * b * np.cos(4 * np.pi * f)
    np.testing.assert_allclose(found["median"], sigma**2 / (1 + a**2 + b**2 - waves))
    variance = sigma**2 * (1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2))
    np.testing.assert_allclose(2 * found["median"].integrate("frequency"), variance[:, 0])
    assert (found["stationary"] == 1).all()


def test_intervals_are_quantiles_and_lags_may_skip():
    model = dsp.DynamicAutoregression(Y, lags=[4], intercept=False)
    fit = fit_of(model, shape=(1, 101), beta=0.5, sigma=np.arange(1, 102) ** 0.5)
    found = dsp.spectrum(fit, frequencies=[1 / 8, 1 / 4], level=0.8).isel(time=0)
    for name, variance in {"lower": 11, "median": 51, "upper": 91}.items():
        np.testing.assert_allclose(found[name], variance / np.array([1.5, 0.5]) ** 2)


def test_stationarity_agrees_with_the_roots():
    rows = np.random.default_rng(0).normal(0, 0.6, (300, 3))
    exact = [np.abs(np.roots([1, -a, -b, 0, 0, -c])).max() < 1 for a, b, c in rows]
    assert is_stationary(rows, np.array([1, 2, 5])).tolist() == exact


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="needs the fit of a DynamicAutoregression"):
        dsp.spectrum(fit_of(dsp.TrendFilter(Y), beta=0.0))
    with pytest.raises(ValueError, match="cycles per time interval"):
        dsp.spectrum(fit_of(dsp.DynamicAutoregression(Y), beta=0.0), frequencies=[12])
