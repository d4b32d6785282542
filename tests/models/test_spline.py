import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.posterior.fitted_model import model_of
from tests.fits import fit_of
from tests.joint import PROPER, TAME, joint_test, small_series

X = np.array([3.0, 0.5, 9.0, 3.0, 7.5, 1.0, 8.8, 3.0, 0.0, 6.1, 10.0, 2.2])
Y = small_series()


@pytest.mark.parametrize(
    "kernel",
    [
        pytest.param("gibbs", marks=[pytest.mark.ci, pytest.mark.unoptimised]),
        pytest.param("collapsed", marks=pytest.mark.slow),
    ],
)
def test_joint_distribution(kernel):
    prior = dsp.DynamicHorseshoe(**TAME)
    model = dsp.Spline(Y, X, knots=7, prior=prior, noise=PROPER, kernel=kernel)
    assert (result := joint_test(model, rounds=8)), result


def test_the_order_of_the_rows_and_the_units_of_x_do_not_matter():
    x, shuffled = X + np.arange(12) / 100, np.random.default_rng(0).permutation(12)
    dates = pd.Timestamp("2020-01-01", tz="Europe/Oslo") + pd.to_timedelta(x, "D")
    exposure, counts = 1.0 + np.arange(12), np.arange(12) % 5
    first = dsp.Spline(counts, x, noise=dsp.NegativeBinomial(exposure=exposure))
    noise = dsp.NegativeBinomial(exposure=pd.Series(exposure)[::-1])
    second = dsp.Spline(pd.Series(counts)[shuffled], pd.Series(dates), noise=noise)
    for mine, theirs in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(mine, theirs, atol=1e-12)
    np.testing.assert_array_equal(first.noise.exposure, exposure[np.argsort(x)])


@pytest.mark.parametrize(
    "x",
    [
        X,
        pd.Timestamp("2020-03-25", tz="Europe/Oslo") + pd.to_timedelta(X, "D"),
        pd.period_range("2020-01", periods=11, freq="M")[X.astype(int)],
        pd.to_timedelta(X, "h"),
    ],
)
def test_a_saved_fit_rebuilds_its_model_and_plots(x, tmp_path):
    model = dsp.Spline(pd.Series(Y, x), x, noise=dsp.Outliers())
    beta = np.random.default_rng(0).normal(size=(2, 50, 10))
    dsp.save(fit_of(model, beta=beta, sigma=1.0, outlier=0.1), tmp_path / "fit.nc")
    fit = dsp.load(tmp_path / "fit.nc")
    assert model_of(fit).arguments["limits"].equals(model.arguments["limits"])
    np.testing.assert_array_equal(fit.constant_data["y"].sortby("point"), Y)
    top = dsp.plot(fit).axes[0]
    points, curve = (line.get_xydata()[[0, -1], 0] for line in top.lines)
    np.testing.assert_allclose(points, curve, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": X[:-1]}, "Give each y one x"),
        ({"x": np.ones(12)}, "x is constant"),
        ({"x": np.where(np.isnan(Y), 1, 2)}, "only one x"),
        ({"x": np.where(X == 9, np.nan, X)}, "missing at position 2"),
        ({"x": np.ones((12, 2))}, "one column"),
        ({"x": pd.Series(X, np.arange(1, 13))}, "different indexes"),
        ({"knots": [1, 2, 3]}, "number of evenly spaced"),
        ({"limits": (1, 20)}, "outside the spline's range"),
        ({"limits": (20, -1)}, "lowest, highest"),
        ({"prior": dsp.DynamicHorseshoe(covariates=X)}, "takes no covariates"),
        ({"prior": dsp.VectorShrinkage()}, "this is a single series"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dsp.Spline(pd.Series(Y), **{"x": X} | options)


@pytest.mark.slow
def test_the_motorcycle_data_are_quiet_before_the_impact(shared_data):
    data = pd.read_csv(shared_data / "small" / "mcycle.csv")
    fit = dsp.sample(dsp.Spline(data["accel"], data["times"], noise=dsp.StochasticVolatility()))
    before, after = dsp.predict(fit, [8, 21])["y"].to_numpy().reshape(-1, 2).T
    assert abs(before.mean()) < 5
    assert -135 < after.mean() < -105
    assert after.std() > 5 * before.std()
