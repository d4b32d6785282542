"""Sentences and tables, of results whose draws are made up."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.labels import as_coordinate
from dspjax.terms import Trend
from tests.fits import fit_of

T, SHAPE = 30, (2, 400)
RANDOM = np.random.default_rng(0)
STEP = 5.0 * (np.arange(T) >= 20)
TIMES = pd.date_range("2024-03-20", periods=T, tz="Europe/Berlin")
Y = pd.Series(10 + STEP + RANDOM.normal(size=T), TIMES, name="load")
X = pd.DataFrame(RANDOM.normal(size=(T, 2)), TIMES, ["a", "<b>\x1b$"])


def around(values):
    return values + RANDOM.normal(0, 0.05, (*SHAPE, 1, *np.shape(values)[1:]))


def said(result, **options):
    return " ".join(dsp.summary(result, **options).split())


@pytest.fixture(scope="module")
def regression():
    beta = around(np.outer(STEP, [0, 0, 1]))
    return fit_of(dsp.DynamicRegression(Y, X), shape=SHAPE, beta=beta)


def test_a_fit_is_summed_up_alike_after_it_is_loaded(regression, tmp_path):
    text = said(regression)
    assert "Read 30 values of load from 2024-03-20 to 2024-04-18 at intervals of 1 day" in text
    assert "converged" in text and "No clear effect at any time: intercept, a." in text
    assert r"2024-04-09: the coefficient of <b>\x1b$ rose by 5" in text
    dsp.save(regression, tmp_path / "fit.nc")
    assert said(dsp.load(tmp_path / "fit.nc")) == text


def test_a_summary_shows_itself_as_text_and_as_escaped_html(regression):
    summary = dsp.summary(regression)
    assert repr(summary) == str(summary) and "\x1b" not in summary
    html = pickle.loads(pickle.dumps(summary))._repr_html_()
    assert "<li>2024-04-09: the coefficient of &lt;b&gt;" in html and "<b>" not in html


@pytest.mark.parametrize(
    ("build", "words", "coefs"),
    [
        (lambda: dsp.TrendFilter(Y.mask(np.arange(T) == 3)), "1 value missing", ["trend"]),
        (lambda: dsp.Spline(Y.to_numpy(), np.arange(T) ** 1.1), "a spline", ["trend"]),
        (lambda: dsp.DynamicAutoregression(Y, lags=1), "an autoregression", ["intercept", "lag_1"]),
        (lambda: dsp.StructuralModel(Y, periods=7), "season of period 7", ["trend", "season_7"]),
    ],
)
def test_every_model_has_sentences_and_a_table(build, words, coefs):
    model = build()
    draws = {
        name: RANDOM.normal(size=(*SHAPE, *[1] * len(variable.dims)))
        for name, variable in model.variables.items()
        if name.endswith(("beta", "season_7"))
    }
    fit = fit_of(model, shape=SHAPE, **draws)
    assert words in said(fit) and "No abrupt change" in said(fit)
    assert dsp.to_frame(fit)["coef"].unique().tolist() == coefs


def test_the_table_of_a_fit_has_its_bands_and_y_at_the_users_times(regression):
    table = dsp.to_frame(regression, level=0.5).query("coef == 'a'")
    assert list(table["time"]) == list(TIMES) and table["time"].dt.tz is not None
    np.testing.assert_array_equal(table["y"], Y)
    of_bands = dsp.to_frame(bands := dsp.bands(regression, level=0.5)).query("coef == 'a'")
    np.testing.assert_array_equal(table[of_bands.columns], of_bands)
    np.testing.assert_array_equal(table["upper"], bands["upper"].sel(coef="a"))


def test_an_additive_fit_has_a_row_for_each_time_in_the_units_of_y():
    path = around(np.log(10 + STEP))
    fit = fit_of(dsp.Additive(Y, [Trend()], transform="log"), shape=SHAPE, signal=path, trend=path)
    table = dsp.to_frame(fit)
    np.testing.assert_allclose(table["mean"], 10 + STEP, rtol=0.01)
    np.testing.assert_allclose(table["trend_mean"], np.log(10 + STEP), rtol=0.01)
    assert "on the log scale" in said(fit) and "Changes were not looked for" in said(fit)


def test_a_fit_that_keeps_too_little_is_not_called_converged():
    fit = fit_of(dsp.TrendFilter(Y), shape=SHAPE, h=around(STEP))
    assert "keeps none of the variables by which convergence is judged" in said(fit)


def test_several_series_become_a_column():
    coords = {"time": as_coordinate(TIMES, "time"), "series": ["007", "NA"]}
    values, dims = np.outer(STEP, [1, -1]), ("chain", "draw", "time", "series")
    groups = {
        "posterior": xr.Dataset({"signal": (dims, around(values))}, coords),
        "constant_data": xr.Dataset({"y": (dims[2:], values)}, coords),
    }
    fit = as_fit(groups, {"description": "The model is a FactorModel."})
    assert "60 values of 2 series (007 and NA)" in said(fit) and "FactorModel" in said(fit)
    table = dsp.to_frame(fit)
    np.testing.assert_allclose(table["mean"], table["y"], atol=0.02)
    future = groups["posterior"].rename(signal="y")
    last = dsp.to_frame(future).iloc[-1]
    assert (last["time"], last["series"], round(last["median"])) == (TIMES[-1], "NA", -5)
    assert "for 2024-04-18: 007: " in said(future)


def test_a_forecast_has_the_quantiles_of_its_level():
    draws = np.broadcast_to(np.arange(1.0, 1001)[None, :, None], (1, 1000, 2))
    future = xr.Dataset({"y": (("chain", "draw", "time"), draws)}, {"time": [7, 8]})
    assert dsp.to_frame(future, level=0.5).iloc[1].tolist() == [8, 500, 250, 750, 250, 750]
    assert said(future, level=0.5).endswith(
        "50% intervals: 7: 500 (250 to 750) 8: 500 (250 to 750)"
    )


def test_a_forecast_of_several_measurements_lists_each_at_its_time():
    draws = np.broadcast_to([[1.0, 2.0], [3.0, 4.0]], (1, 10, 2, 2))
    future = xr.Dataset({"y": (("chain", "draw", "time", "measurement"), draws)}, {"time": [7, 8]})
    assert said(future).endswith("7: 1 (1 to 1) 7: 2 (2 to 2) 8: 3 (3 to 3) 8: 4 (4 to 4)")


def test_a_backtest_is_compared_with_the_naive_forecast():
    scores = {"horizon": 1, "mase": np.nan, "crps": [3.0, 2.0], "coverage": 0.9}
    text = said(pd.DataFrame({"model": ["auto", "seasonal naive"]} | scores))
    assert "auto was 50% worse than the seasonal naive" in text and "nan" not in text


@pytest.mark.parametrize("name", ["summary", "to_frame"])
def test_what_is_no_result_is_refused(name, regression):
    with pytest.raises(TypeError, match="Expected a fit"):
        getattr(dsp, name)(dsp.TrendFilter(Y))
    with pytest.raises(ValueError, match="level must lie"):
        getattr(dsp, name)(regression, level=95)


@pytest.mark.parametrize(("noise", "mean"), [(dsp.NegativeBinomial, 1), (dsp.Binomial, 0.5)])
def test_a_subclass_of_a_noise_for_counts_keeps_its_link(noise, mean):
    class Own(noise):
        pass

    model = dsp.Additive(np.arange(20) % 2, [dsp.terms.Trend()], noise=Own())
    np.testing.assert_allclose(dsp.to_frame(fit_of(model, signal=0.0))["mean"], mean)


def test_a_model_of_any_class_describes_itself_and_lists_its_outliers():
    class Own(dsp.TrendFilter):
        pass

    fit = fit_of(
        Own(STEP, order=1, noise=dsp.Outliers()), outlier=4.0 * (np.arange(len(STEP)) == 7)
    )
    assert "a trend of order 1, with the DynamicHorseshoe prior and noise with outliers" in said(
        fit
    )
    assert "Set aside 1 outlier: 7 (4 too high)" in said(fit)
