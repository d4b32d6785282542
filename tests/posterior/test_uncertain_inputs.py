"""Future predictors that are draws, against the sum of two normal variances."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.terms import Regression, Smooth, Trend
from tests.fits import fit_of

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(20, 2)), columns=["heat", "price"])
DRAWS = RNG.normal(5, 2, (4000, 3))
HEAT = xr.DataArray(DRAWS.reshape(2, -1, 3), {"time": [20, 21, 22]}, ("chain", "draw", "time"))
PRICE = np.array([1.0, 2, 3])


def fit_with(term, **draws):
    model = dsp.Additive(pd.Series(np.cos(np.arange(20))), [Trend(level=False, slope=False), term])
    model = model.with_design(labels=model.labels | {"trend_entry": [0], "smooth_knot": [0, 1]})
    return fit_of(model, shape=(2, 2000), sigma=4.0, trend=0.0, trend_last=-model.centre, **draws)


@pytest.fixture(scope="module")
def fit():
    return fit_with(Regression(X, static=True), regression_beta=[1.5, -10.0])


@pytest.mark.parametrize(
    "future",
    [
        {"heat": HEAT, "price": PRICE},
        {
            "heat": HEAT.isel(time=[2, 0, 1]).to_dataset(name="y"),
            "price": pd.Series(PRICE, HEAT.time),
        },
        {"heat": DRAWS[:1000], "price": list(PRICE)},
        np.stack([DRAWS, PRICE + 0 * DRAWS], axis=2),
        xr.concat([0 * HEAT + PRICE, HEAT], pd.Index(["price", "heat"], name="series")),
    ],
)
def test_the_uncertainty_of_x_carries_through(fit, future):
    draws = dsp.forecast(fit, horizon=3, X=future)["y"].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(draws.mean(axis=0), 7.5 - 10 * PRICE, atol=0.4)
    np.testing.assert_allclose(draws.std(axis=0), np.hypot(1.5 * 2, 4), rtol=0.05)


def test_each_draw_of_x_goes_through_the_curve():
    fit = fit_with(Smooth(X["heat"], knots=3), smooth_effect_size=[0.0, 2.0])
    curve = dsp.forecast(fit, horizon=3, X=(HEAT - 5).to_dataset(name="y"))["smooth"]
    middle = (X["heat"].median() + (X["heat"].min() + X["heat"].max()) / 2) / 2
    expected = 2 * np.maximum(HEAT - 5 - middle, 0) / np.ptp(X["heat"])
    np.testing.assert_allclose(curve, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("future", "message"),
    [
        (HEAT, "no values of 'price'"),
        ({"heat": HEAT[..., :2], "price": PRICE}, "no row for 22"),
        ({"heat": HEAT.where(HEAT.time != 21), "price": PRICE}, "not finite at 21"),
        (np.zeros((9, 2, 3)), r"the shape \(draws, 3, 2\)"),
    ],
)
def test_bad_draws_are_refused(fit, future, message):
    with pytest.raises(ValueError, match=message):
        dsp.forecast(fit, horizon=3, X=future)
