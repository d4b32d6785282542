"""Unrelated fits share no random numbers, though all have the default seed."""

import numpy as np
import pytest
from scipy import stats

import dspjax as dsp
from dspjax.posterior.seeds import data_key
from tests.fits import fit_of

SHAPE = (2, 500)
FIRST, SECOND = np.random.default_rng(0).normal(size=(2, 30))


def assert_unrelated(first, second):
    first, second = (np.reshape(np.asarray(a), (np.prod(SHAPE), -1)) for a in (first, second))
    found = [stats.spearmanr(a, b).statistic for a, b in zip(first.T, second.T, strict=True)]
    np.testing.assert_allclose(found, 0, atol=4.5 / len(first) ** 0.5)


def made_up(y, **attrs):
    model = dsp.TrendFilter(y, order=1, prior=dsp.Horseshoe())
    fit = fit_of(model, shape=SHAPE, beta=0.0, h=-3.0, mu=-3.0, sigma=1.0)
    fit.attrs.update(attrs)
    return fit


@pytest.mark.parametrize(
    ("y", "attrs"), [(SECOND, {}), (FIRST, {"seed": 1}), (FIRST, {"series_key": "twin"})]
)
def test_forecasts_of_two_fits_are_independent(y, attrs):
    first, again, other = (
        dsp.forecast(fit, horizon=3)["y"]
        for fit in (made_up(FIRST), made_up(FIRST), made_up(y, **attrs))
    )
    np.testing.assert_array_equal(first, again)
    assert_unrelated(first, other)


def test_so_are_their_predictions():
    splines = (dsp.Spline(y, np.arange(30.0)) for y in (FIRST, SECOND))
    fits = (fit_of(model, shape=SHAPE, beta=0.0, sigma=1.0) for model in splines)
    assert_unrelated(*(dsp.predict(fit, [3.0, 20.0])["y"] for fit in fits))


@pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
def test_so_are_their_chains():
    options = {"chains": SHAPE[0], "draws": SHAPE[1], "warmup": 200, "thin": 20}
    models = (dsp.TrendFilter(y, order=1, kernel="gibbs") for y in (FIRST, SECOND))
    fits = [dsp.sample(model, **options) for model in models]
    assert_unrelated(*(fit.posterior["beta"] for fit in fits))
    assert_unrelated(*(fit.posterior_predictive["y"] for fit in fits))


@pytest.mark.parametrize("y", [FIRST, np.array([0, 1, 0, np.nan, 3, 0]), np.c_[FIRST, SECOND]])
def test_other_units_give_the_same_numbers(y):
    assert data_key(y) == data_key(1.8 * y + 32) == data_key(1e200 * y) != data_key(y[::-1])


def test_two_steep_series_differ():
    assert data_key(np.cumsum(5e4 + FIRST)) != data_key(np.cumsum(5e4 + SECOND))
