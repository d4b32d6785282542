import numpy as np
import pytest

import dspjax as dsp
from tests.fits import fit_of

X = np.array([4.0, 0.0, 9.0, 1.0, 10.0, 6.0, 2.0, 8.0])
Y = 100 + 30 * np.random.default_rng(0).normal(size=8)


def test_the_curve_is_exact_and_the_noise_is_that_of_the_nearest_point():
    model = dsp.Spline(Y, X, limits=(-2, 12), noise=dsp.StochasticVolatility())
    # Cubic B-splines turn the coefficients u^2 into x^2 + spacing^2 / 3.
    beta, sigma = model.coords["knot"].to_numpy() ** 2, 1 + np.sort(X)
    fit = fit_of(model, shape=(2, 4000), beta=beta, sigma=sigma, sv_mu=0.0, sv_phi=1.0, sv_sd=0.0)
    x = np.array([12, 3.1, -2, 2.9, 3.1])
    predicted = dsp.predict(fit, x)
    np.testing.assert_allclose(predicted["signal"][0, 0], x**2 + 4 / 3)
    errors = (predicted["y"] - predicted["signal"]).to_numpy().reshape(-1, 5) / [11, 5, 1, 3, 5]
    np.testing.assert_allclose(errors.T @ errors / len(errors), np.eye(5), atol=0.06)
    assert dsp.bands(predicted, "signal")["mean"].dims == ("x",)


def test_side_inputs_apply_at_each_x():
    fit = fit_of(dsp.Spline(np.arange(8), X, noise=dsp.Binomial(trials=9)), beta=40.0)
    assert (dsp.predict(fit, [1, 5], trials=[3, 20])["y"] == [3, 20]).all()
    with pytest.raises(ValueError, match="Pass trials="):
        dsp.predict(fit, [1, 5])
    with pytest.raises(ValueError, match="a value for each x"):
        dsp.predict(fit, [1, 5], trials=[1, 2, 3])
    with pytest.raises(TypeError, match="does not take exposure="):
        dsp.predict(fit, [1, 5], trials=1, exposure=1)


def test_what_cannot_be_predicted_is_refused():
    fit = fit_of(dsp.Spline(Y, X), beta=0.0, sigma=1.0)
    with pytest.raises(ValueError, match="limits="):
        dsp.predict(fit, 10.5)
    with pytest.raises(ValueError, match="holds dates"):
        dsp.predict(fit, np.datetime64("2020-01-01"))
    with pytest.raises(ValueError, match=r"Use dspjax\.predict"):
        dsp.forecast(fit, horizon=2)
    with pytest.raises(ValueError, match=r"Use dspjax\.forecast"):
        dsp.predict(fit_of(dsp.TrendFilter(Y), beta=0.0), 1)


def test_one_chain_can_be_predicted_from_and_missing_draws_are_named():
    fit = fit_of(dsp.Spline(Y, X), beta=0.0, sigma=1.0)
    assert dsp.predict(fit.isel(chain=0), [1, 5])["y"].shape == (1, 50, 2)
    with pytest.raises(ValueError, match="needs the draws of sigma"):
        dsp.predict(fit_of(dsp.Spline(Y, X), beta=0.0), [1, 5])
    with pytest.raises(ValueError, match="This Spline is neither"):
        dsp.backtest(fit)
