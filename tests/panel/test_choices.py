"""The factors and the zeros that a panel is given."""

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.data import future_index
from dspjax.observation.chances import CHANCES
from dspjax.posterior.saved_model import model_group
from dspjax.terms import Trend


def factors(Y):
    return dsp.Panel(Y, shared=[Trend()], factors=None).arguments["factors"]


@pytest.mark.parametrize("shape", [(12, 60), (60, 120), (40, 10), (300, 3), (300, 12)])
def test_independent_series_have_no_factor(shape):
    rng = np.random.default_rng(0)
    noise = rng.normal(100, 5, shape)
    with_gaps = np.where(rng.random(shape) < 0.2, np.nan, noise)
    assert factors(noise) == factors(with_gaps) == 0


def test_a_noisy_series_under_a_shared_trend_is_no_factor():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(200, 6)) * [1, 1, 1, 1, 2, 8]
    assert factors(20 * rng.normal(size=(200, 1)).cumsum(axis=0) + noise) == 0


def test_factors_are_found_under_white_noise():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(80, 3)).cumsum(axis=0).repeat(20, axis=1)
    assert factors(walks + rng.normal(size=(80, 60))) == 2


def stores(seed=0, count=6):
    rng, months = np.random.default_rng(seed), pd.date_range("2019", periods=36, freq="MS")
    logs = rng.normal(0, 0.02, (36, 1)).cumsum(axis=0) + rng.normal(0, 0.04, (36, count))
    return pd.DataFrame(np.geomspace(5e4, 4e5, count) * np.exp(logs), months).rename(columns=str)


def share_of_zeros(model, horizon):
    """By time and series, in a forecast in which no chance changes."""
    index = future_index(model.series.index, model.series.interval, horizon)
    y = np.full((horizon, model.response.shape[1]), np.nan)
    weights, beliefs, slots = model.observation.zeros.ahead(model.series, index, y).start
    return 1 - np.einsum("ih,ihsc,c->si", weights, beliefs, CHANCES)[slots]


@pytest.mark.parametrize(("count", "is_whole"), [(6, True), (20, True), (3, False)])
def test_one_zero_is_modelled_apart_and_leaves_the_scale_alone(count, is_whole):
    Y = stores(count, count).round(0 if is_whole else 2)
    Y.iloc[10, 1] = 0
    model = dsp.auto(Y)
    assert (model.attrs["noise"], model.power, model.attrs["zeros"]) == ("Outliers", 0, True)
    assert np.isnan(model.response[10, 1]) and "zeros=dsp.Zeros()" in repr(model)


def test_each_series_has_its_own_chance_of_zero_under_a_common_prior():
    Y = stores().assign(new=np.nan, never=0.0)
    Y.iloc[10, 0] = Y.iloc[:12, 1] = Y.iloc[-8:, 2] = 0
    model = dsp.Panel(Y, shared=[Trend()], transform="log", zeros=dsp.Zeros())
    shares = pd.Series(share_of_zeros(model, 1)[0], Y.columns)
    assert (shares[["0", "1", "3"]] < 0.025).all() and (shares[["2", "never"]] > 0.9).all()
    assert "unavailable" not in model_group(model)


@pytest.mark.filterwarnings("error")
def test_a_new_series_closes_when_the_others_do():
    days = pd.date_range("2024-01-01", periods=56)
    sold = np.random.default_rng(0).poisson(12, (56, 4)) * (days.day_of_week < 6)[:, None]
    model = dsp.auto(pd.DataFrame(sold, days).assign(new=np.nan))
    assert model.attrs["noise"] == "NegativeBinomial"
    sundays = np.broadcast_to(np.arange(7)[:, None] == 6, (7, 5))
    np.testing.assert_allclose(share_of_zeros(model, 7), sundays, atol=0.04)


def test_small_counts_keep_their_zeros_in_the_noise():
    model = dsp.auto(np.random.default_rng(0).poisson(0.7, (48, 4)))
    assert model.attrs["noise"] == "NegativeBinomial" and "zeros" not in model.attrs


def test_zeros_are_refused_beside_binomial_noise():
    with pytest.raises(ValueError, match="zeros of its own"):
        dsp.Panel(np.eye(6), shared=[Trend()], noise=dsp.Binomial(), zeros=dsp.Zeros())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
def test_a_panel_with_zeros_is_forecast_summed_saved_and_updated(tmp_path):
    Y = stores().round()
    Y.iloc[10, 5] = Y.iloc[-9:, 0] = Y.iloc[-1, 1] = 0
    model = dsp.Panel(Y[:-1], shared=[Trend(slope=False)], transform="log", zeros=dsp.Zeros())
    fit = dsp.sample(model, chains=2, draws=400, warmup=100, thin=1)
    dsp.save(fit, tmp_path / "fit.nc")
    future = dsp.forecast(dsp.load(tmp_path / "fit.nc"), horizon=1)
    np.testing.assert_array_equal(future["y"], dsp.forecast(fit, horizon=1)["y"])
    ends = future["quantiles"].sel(quantile=[0.025, 0.975]).squeeze("time")
    np.testing.assert_allclose(ends.sel(series="5") / Y["5"].iloc[-1], [0.9, 1.1], atol=0.1)
    assert not ends.sel(series="0").any()
    total = dsp.totals(future)["y"].median()
    assert float(total) == pytest.approx(Y.iloc[-2].sum(), rel=0.1)
    # The rare zero has its own probability, and no density on the log scale.
    usual = Y[-1:].assign(**{"1": np.nan})
    with_zero, without = (dsp.log_predictive_density(fit, y).item() for y in (Y[-1:], usual))
    assert np.log(0.001) < with_zero - without < np.log(0.03)
    longer = dsp.update(fit, Y[-1:], draws=20, warmup=20)
    assert longer.surprise["tail_probability"].squeeze().idxmin().item() == "1"
    assert longer.constant_data["zero_probability"].shape == Y.shape
