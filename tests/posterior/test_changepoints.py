import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.labels import as_coordinate

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
DRAWS, TIME = 400, np.arange(100)


def made_up(steps, order=1, index=TIME, coefs=None):
    """A fit whose differences are `steps`, with a little wandering."""
    beta = steps + 1e-3 * np.random.default_rng(0).normal(size=steps.shape)
    for _ in range(order):
        beta = beta.cumsum(axis=1)
    dims = ("chain", "draw", "time", "coef")[: beta.ndim + 1]
    coords = {"time": as_coordinate(index, "time")} | ({"coef": coefs} if coefs else {})
    return as_fit({"posterior": xr.Dataset({"beta": (dims, beta[None])}, coords)}, {"order": order})


def steps_at(*changes):
    steps = np.zeros((DRAWS, len(TIME)))
    for time, size in changes:
        steps[np.arange(DRAWS), time] += size
    return steps


@pytest.mark.parametrize(("order", "kind"), [(1, None), (2, "slope"), (3, "curvature")])
def test_a_change_is_labelled_with_the_first_time_of_the_new_regime(order, kind):
    (row,) = dsp.changepoints(made_up(steps_at((40, -2)), order)).to_dict("records")
    assert (row["time"], row["probability"], row.get("kind")) == (40, 1, kind)
    assert row["size"] == pytest.approx(-2, rel=0.01)


@pytest.mark.parametrize("order", [2, 3])
def test_a_jump_is_one_change_at_every_order(order):
    steps = np.diff(steps_at((40, 5)), order - 1, prepend=np.zeros((DRAWS, order - 1)))
    table = dsp.changepoints(made_up(steps, order))
    assert table[["time", "kind"]].to_numpy().tolist() == [[40, "level"]]
    assert table["size"][0] == pytest.approx(5, rel=0.01)


def test_a_precisely_known_curve_has_no_jumps():
    table = dsp.changepoints(made_up(steps_at((5, 1), (30, -2), (70, 2)), order=3))
    assert table["time"].tolist() == [5, 30, 70] and set(table["kind"]) == {"curvature"}


def test_the_mass_of_one_shift_is_merged():
    times = np.resize([38, 39, 40, 40, 42], DRAWS)
    real = np.arange(DRAWS) < 0.8 * DRAWS
    (row,) = dsp.changepoints(made_up(steps_at((times, 3 * real)))).to_numpy()
    np.testing.assert_allclose(row, [40, 0.8, 3], rtol=0.01)


def test_steps_in_a_row_are_one_shift_and_steps_apart_are_two():
    table = dsp.changepoints(made_up(steps_at((20, 1), (21, 3), (60, 2), (64, 2))))
    np.testing.assert_allclose(table[["time", "size"]], [[21, 4], [60, 2], [64, 2]], rtol=0.01)


def test_drift_and_changes_of_unknown_sign_are_not_shifts():
    table = dsp.changepoints(made_up(0.3 + steps_at((50, np.resize([4, -4], DRAWS)))))
    assert table.empty and list(table) == ["time", "probability", "size"]


def test_coefficients_keep_their_names_and_dates_their_zone():
    dates = pd.date_range("2020-01-01", periods=len(TIME), tz="Europe/Paris")
    steps = np.stack([steps_at((70, 1)), steps_at(), steps_at((30, -1))], axis=-1)
    table = dsp.changepoints(made_up(steps, index=dates, coefs=["a", "b", "c"]))
    assert list(zip(table.time, table.coef, strict=True)) == [(dates[30], "c"), (dates[70], "a")]


def test_bad_requests_are_explained():
    fit = made_up(steps_at())
    with pytest.raises(ValueError, match="Choose from beta"):
        dsp.changepoints(fit, "sigma")
    with pytest.raises(ValueError, match="min_probability"):
        dsp.changepoints(fit, min_probability=50)
    with pytest.raises(ValueError, match="summary_only"):
        dsp.changepoints(as_fit({}, {}))


def fitted(y):
    model = dsp.TrendFilter(y, order=1, prior=dsp.ThresholdShrinkage(), noise=dsp.Outliers())
    return dsp.sample(model, chains=2, draws=400, warmup=500, thin=2)


@pytest.mark.slow
def test_the_nile_drops_in_1899_in_any_units():
    nile = dsp.datasets.nile()
    plain, other = (dsp.changepoints(fitted(y)) for y in (nile, 1e-6 * nile + 5))
    for table, unit in (plain, 1), (other, 1e-6):
        assert table["time"].tolist() == [1899] and table["probability"][0] > 0.8
        assert table["size"][0] / unit == pytest.approx(
            nile[28:].mean() - nile[:28].mean(), rel=0.15
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_has_no_changes(seed):
    assert dsp.changepoints(fitted(np.random.default_rng(seed).normal(size=100))).empty


@pytest.mark.slow
@pytest.mark.parametrize("height", [8, -1e4])
def test_a_lone_spike_is_an_outlier_and_not_two_changes(height):
    y = np.random.default_rng(0).normal(size=100) + 6 * (TIME >= 70)
    y[30], y[[0, 31, 50]] = height, np.nan
    fit = fitted(y)
    assert dsp.changepoints(fit)["time"].tolist() == [70]
    sizes = np.median(fit.posterior["outlier"], axis=(0, 1))
    assert np.flatnonzero(sizes).tolist() == [30] and sizes[30] == pytest.approx(height, abs=1)


@pytest.mark.parametrize(("time", "size"), [(55, 1.4), (46, 1.4), (51, -1.4), (49, -1.4)])
def test_a_doubtful_step_beside_a_jump_is_a_part_of_it(time, size):
    drawn = size * (np.arange(DRAWS) < 0.6 * DRAWS)
    (row,) = dsp.changepoints(made_up(steps_at((50, 4 - drawn), (time, drawn)))).to_numpy()
    np.testing.assert_allclose(row, [50, 1, 4], rtol=0.01)


@pytest.mark.parametrize(("time", "size"), [(53, -4), (65, 1.4)], ids=["return", "far"])
def test_a_doubtful_return_or_a_distant_step_keeps_its_row(time, size):
    drawn = size * (np.arange(DRAWS) < 0.7 * DRAWS)
    assert dsp.changepoints(made_up(steps_at((50, 4), (time, drawn))))["time"].tolist() == [
        50,
        time,
    ]


def test_a_doubtful_step_does_not_join_two_clear_ones():
    drawn = 1.0 * (np.arange(DRAWS) < 0.6 * DRAWS)
    table = dsp.changepoints(made_up(steps_at((42, 4), (48, drawn), (50, 4 - drawn))))
    np.testing.assert_allclose(table[["time", "size"]], [[42, 4], [50, 4]], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("size", [4, 15])
def test_one_jump_in_a_default_fit_is_one_row(size):
    for seed in range(20, 50):
        y = np.random.default_rng(seed).normal(size=100) + size * (TIME >= 50)
        fit = dsp.sample(dsp.TrendFilter(y, order=1), chains=2, draws=300, keep="beta")
        assert (abs(dsp.changepoints(fit)["time"] - 50) <= 6).sum() == 1, seed
