import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import dspjax as dsp
from dspjax.plots.one_series import MOST_COEFFICIENTS
from dspjax.posterior import conversion
from dspjax.posterior.arviz_compat import as_fit
from tests.fits import fit_of

T = 40
STEP = 5.0 * (np.arange(T) >= 20)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def noise(*shape):
    return np.random.default_rng(len(shape)).normal(size=shape)


def trend(index=None, name="load", *, more=(), **options):
    model = dsp.TrendFilter(pd.Series(STEP + noise(T), index, name=name), **options)
    beta = STEP + noise(2, 50, 1) / 10
    draws = {"beta": beta, "y": beta + noise(2, 50, T), "h": -2.0, "sigma": 1.0}
    return fit_of(model, **draws | dict(more))


def regression(names=("a", "b")):
    X = pd.DataFrame(noise(T, len(names)), columns=names)
    model = dsp.DynamicRegression(1 + 3 * X.iloc[:, -1].rename("$y$"), X)
    beta = noise(2, 50, 1, len(names) + 1) / 10 + np.outer(STEP, np.eye(len(names) + 1)[-1])
    return fit_of(model, beta=beta, sigma=1.0, y=noise(2, 50, T))


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def test_a_trend_has_the_papers_four_panels():
    fit = trend()
    data, differences, sigma, innovations = dsp.plot(fit).axes
    mean, y = fit.posterior["beta"].mean(("chain", "draw")), fit.observed_data["y"]
    np.testing.assert_allclose(line(data, "posterior mean").get_ydata(), mean)
    np.testing.assert_allclose(line(differences, "data").get_ydata(), np.diff(y, 2))
    np.testing.assert_allclose(line(sigma, "posterior mean").get_ydata(), np.ones(T))
    scales = np.r_[np.nan, np.nan, np.full(T - 2, np.exp(-1))]
    np.testing.assert_allclose(line(innovations, "posterior mean").get_ydata(), scales)
    expected = dsp.bands(fit, "y")
    for band, end in zip(data.collections, ["band_upper", "upper"], strict=True):
        assert band.get_paths()[0].vertices[:, 1].max() == expected[end].max()


@pytest.mark.parametrize(
    ("index", "tick"),
    [
        (pd.RangeIndex(1871, 1871 + T), "1880"),
        (pd.period_range("2000Q1", periods=T, freq="Q"), "2004"),
        (pd.date_range("2020-01-01 09:00", periods=T, freq="min", tz="Asia/Tokyo"), "09:30"),
        (pd.timedelta_range("0h", periods=T, freq="h"), "20 hours"),
    ],
)
def test_the_axis_shows_the_users_times(index, tick):
    figure = dsp.plot(trend(index))
    assert tick in [label.get_text() for label in figure.axes[-1].get_xticklabels()]


def test_coefficient_panels():
    figure = dsp.plot(regression())
    assert [title.split()[0] for title in titles(figure)] == ["intercept", "a", "b", "Standard"]
    estimates = [line(ax, "least squares").get_ydata()[0] for ax in figure.axes[:3]]
    np.testing.assert_allclose(estimates, [1, 0, 3], atol=1e-9)
    marked = line(figure.axes[2], "band excludes zero").get_ydata()
    np.testing.assert_array_equal(np.isfinite(marked), STEP > 0)
    assert "band excludes zero" not in [line.get_label() for line in figure.axes[1].lines]


def test_an_autoregression_with_a_gap_is_drawn_as_a_regression_under_its_spectrum():
    y = np.where(np.arange(T) == 9, np.nan, 0.9 ** np.arange(T))
    fit = fit_of(dsp.DynamicAutoregression(y, lags=1), beta=noise(2, 50, 1, 2) / 10, sigma=1.0)
    _, spectrum, lag, _ = dsp.plot(fit, coefs=["lag_1"]).axes
    assert "spectral density" in spectrum.get_title("left")
    np.testing.assert_allclose(line(lag, "least squares").get_ydata(), 0.9)


def test_names_draw_as_typed():
    name = r"_cost in $ per \frac $"
    figure = dsp.plot(regression(["a", name]), coefs=[name])
    figure.canvas.draw()  # As mathematics, the name would raise an error.
    assert titles(figure)[0].startswith(name)
    with pytest.raises(ValueError, match="coefs must name some of intercept, a and b, not"):
        dsp.plot(regression(), coefs=["c"])


def test_of_many_coefficients_the_clearest_are_drawn():
    figure = dsp.plot(regression([f"x{j}" for j in range(45)]))
    assert len(figure.axes) == MOST_COEFFICIENTS + 1 and titles(figure)[-2].startswith("x44 ")
    assert "least squares" not in [text.get_text() for text in figure.legends[0].texts]


def test_counts_outliers_and_change_points():
    model = dsp.TrendFilter(STEP + 1, noise=dsp.NegativeBinomial())
    counts = dsp.plot(fit_of(model, beta=np.log(STEP + 1), y=STEP + 2, h=0.0))
    np.testing.assert_allclose(line(counts.axes[0], "posterior mean").get_ydata(), STEP + 2)
    assert titles(counts)[1] == "Trend, on the log scale" and len(counts.axes) == 3
    parts = {"order": 1, "prior": dsp.ThresholdShrinkage(), "noise": dsp.Outliers()}
    figure = dsp.plot(trend(more={"outlier": 9 * np.eye(T)[7]}, **parts))
    assert [band.get_label() for band in figure.axes[0].collections] == ["95% pointwise interval"]
    spikes = figure.axes[titles(figure).index("Outliers")].collections[0].get_segments()
    np.testing.assert_allclose(spikes, [[[7, 0], [7, 9]]])
    assert line(figure.axes[0], "change point").get_xdata()[0] == 20


@pytest.mark.parametrize(("fit", "horizon"), [(trend, 1), (regression, 5)])
def test_a_heavy_tailed_forecast_does_not_flatten_the_data(fit, horizon):
    draws = 1e3 * noise(1, 101, horizon) ** 9
    future = xr.Dataset({"y": (("chain", "draw", "time"), draws)}, {"time": T + np.arange(horizon)})
    ax = dsp.plot(fit(), forecast=future).axes[0]
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), np.median(draws, (0, 1)))
    assert np.ptp(ax.get_ylim()) < 100 and ax.get_xlim()[1] >= T + horizon - 1


def test_a_long_summary_only_fit_and_a_fit_of_beta_alone():
    model = dsp.TrendFilter(noise(20_000))
    rows = np.outer([0, 1, -2, 2], np.ones(20_000))
    rows[3, 12_345] = 7
    summary = conversion.summary_group(model, model.variables, {"beta": rows, "h": rows})
    groups = conversion.data_groups(model) | {"summary": summary.assign_attrs(level=0.9)}
    figure = dsp.plot(as_fit(groups, model.attrs))
    (band,) = figure.axes[0].collections
    assert band.get_label().startswith("90%") and band.get_paths()[0].vertices[:, 1].max() == 7
    assert len(dsp.plot(fit_of(dsp.TrendFilter(noise(T)), beta=noise(2, 50, T))).axes) == 2


def test_a_script_can_show_the_figure_and_a_notebook_shows_it_once(monkeypatch):
    assert pyplot.fignum_exists(dsp.plot(trend()).number)
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "module://matplotlib_inline.backend")
    assert not pyplot.fignum_exists(dsp.plot(trend()).number)


@pytest.mark.slow
def test_importing_keeps_the_backend():
    code = "import matplotlib as m, dspjax; m.use('svg'); dspjax.plot; print(m.get_backend())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "svg"


def test_a_default_fit_of_order_1_has_its_change_marked():
    assert line(dsp.plot(trend(order=1)).axes[0], "change point").get_xdata()[0] == 20


@pytest.mark.parametrize("make", [trend, regression])
def test_a_figure_follows_from_what_the_fit_holds_and_not_from_its_models_name(make):
    fit = make()
    expected = titles(dsp.plot(fit))
    fit.attrs["model"] = "Spline"
    assert titles(dsp.plot(fit)) == expected


def test_a_fit_that_keeps_no_path_shows_what_it_has():
    lags = dsp.DynamicAutoregression(noise(T))
    assert titles(dsp.plot(fit_of(lags, sigma=1.0))) == ["y", "Standard deviation of the noise"]
    factors = dsp.FactorModel(noise(T, 3), factors=1)
    assert titles(dsp.plot(fit_of(factors, sigma=1.0))) == ["y0", "y1", "y2"]
