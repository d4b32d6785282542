"""What a fitted panel recovers, and that every question can be asked of it."""

import subprocess

import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from benchmarks import pooling
from dspjax.models.panel import model as panel
from dspjax.terms import Regression, Season, Trend
from tests.sampling.helpers import python

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
T, N, SHORT = 48, 12, {"chains": 2, "draws": 150, "warmup": 150, "thin": 1}
LEVEL = Trend(slope=False)


def market(seed=0):
    """All rise at 20 and the third falls at 32. The first has six values, and the second none."""
    rng, times = np.random.default_rng(seed), np.arange(T + 4)[:, None]
    X, effects = rng.normal(size=(T + 4, N, 1)), np.append(np.full(N - 1, -0.2), 0.5)
    logs = rng.normal(3, 0.3, N) + 0.3 * np.cos(np.pi * times / 2) + effects * X[..., 0]
    logs += 0.5 * (times >= 20) - 0.6 * (times >= 32) * (np.arange(N) == 2)
    logs += rng.normal(0, 0.02, times.shape).cumsum(axis=0) + rng.normal(0, 0.04, logs.shape)
    index = pd.date_range("2000", periods=T + 4, freq="QS", name="ds")
    Y = pd.DataFrame(np.exp(logs), index, [f"s{i}" for i in range(N)])
    past = Y.iloc[:T].copy()
    past.iloc[:-6, 0] = past.iloc[:, 1] = np.nan
    prices = Y.melt(var_name="unique_id", ignore_index=False).reset_index()
    return past, Y.iloc[T:], prices.drop(columns="value").assign(price=X[..., 0].T.ravel())


PAST, LATER, X = market()


def build(Y, X, **options):
    pooled = [Season(4, prior=None), Regression(X, static=True)]
    return dsp.Panel(Y, shared=[LEVEL], pooled=pooled, own=[LEVEL], transform="log", **options)


@pytest.fixture(scope="module")
def fit():
    return dsp.sample(build(PAST, X), **SHORT)


@pytest.fixture(scope="module")
def future(fit):
    return dsp.forecast(fit, horizon=4, X=X)


def test_short_series_borrow_and_an_odd_one_goes_its_own_way(fit, future):
    effects = fit.posterior["pooled_regression_effect_size"].median(("chain", "draw"))[:, 0]
    np.testing.assert_allclose(effects[[0, 1, -1]], [-0.2, -0.2, 0.5], atol=0.04)
    errors = np.log(future["y"].median(("chain", "draw")).to_numpy() / LATER.to_numpy())
    assert abs(errors[:, 0]).max() < 0.2
    assert errors[:, 1].std() < 0.1  # Its level is unknown, but not its season or its price effect.


def test_the_signal_is_the_sum_of_the_recorded_parts(fit):
    draw = fit.posterior.isel(chain=0, draw=-1)
    prices = fit.constant_data["pooled_regression_X"][..., 0].sel(series="s3")
    own = draw.sel(series="s3")
    parts = own["level"] + own["shared_trend"] + own["own_trend"] + own["pooled_season_4"]
    parts += own["own_season_4"] + own["pooled_regression_effect_size"][0] * (
        prices - prices.mean()
    )
    np.testing.assert_allclose(parts, own["signal"], atol=1e-4)


def test_forecasts_err_together(future):
    logs = np.log(np.concatenate(future["y"].to_numpy())[:, -1, 3:])
    assert np.median(np.corrcoef(logs.T)) > 0.2


def test_a_change_in_all_is_told_from_a_change_in_one(fit):
    changes = dsp.changepoints(fit)
    assert changes["series"].tolist() == ["all", "s2"]
    assert changes["time"].tolist() == list(PAST.index[[20, 32]])
    np.testing.assert_allclose(changes["size"], [0.5, -0.6], atol=0.1)
    text = " ".join(dsp.summary(fit).lines)
    assert "of all the series rose" in text and "of s2 fell" in text and "price: negative" in text


def test_every_change_of_a_series_that_has_many_is_listed():
    """Shocks at over a tenth of the times would count as its ordinary changes."""
    past, starts = PAST.copy(), [5, 12, 26, 40]
    past["s5"] *= np.exp(np.searchsorted(starts, np.arange(T), side="right") % 2 * 0.8)
    changes = dsp.changepoints(dsp.sample(build(past, X), **SHORT))
    assert changes.query("series == 's5'")["time"].tolist() == list(PAST.index[starts])


def test_changes_that_a_fit_had_no_room_for_are_mentioned(fit):
    with pytest.warns(UserWarning, match="keeps 1 shocks.*s2.* had more"):
        dsp.changepoints(fit.isel(rank=[0]))


def test_the_future_must_be_whole_and_known(fit):
    with pytest.raises(ValueError, match="no 'price' for the series 's11' at 2012-10"):
        dsp.forecast(fit, horizon=4, X=X[:-1])
    with pytest.raises(ValueError, match="rows for 'new'"):
        dsp.forecast(fit, horizon=4, X=X.replace("s1", "new"))
    with pytest.raises(ValueError, match="future predictors"):
        dsp.forecast(fit, horizon=5)


@pytest.mark.ci
def test_it_is_saved_and_goes_on_as_a_longer_run_would(fit, future, tmp_path):
    dsp.save(fit, tmp_path / "fit.nc")
    loaded = dsp.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(dsp.forecast(loaded, horizon=4)["y"], future["y"])
    options = SHORT | {"checkpoint": tmp_path / "checkpoint.nc"}
    dsp.sample(build(PAST, X), **options | {"draws": 100})
    longer = dsp.sample(build(PAST, X), **options | {"draws": 155})
    np.testing.assert_allclose(
        dsp.sample(loaded, draws=5).posterior["signal"], longer.posterior["signal"]
    )


def test_pictures_and_tables(fit, future):
    assert len(dsp.plot(fit).axes) == N + 3
    assert len(dsp.plot(fit, forecast=future, series=["s0", "s5"]).axes) == 2
    sums = dsp.totals(future, {"parity": np.arange(N) % 2})
    assert [ax.get_title("left") for ax in dsp.plot(fit, forecast=sums).axes] == ["all", "0", "1"]
    assert len(dsp.to_frame(fit)) == T * N and len(dsp.to_frame(future)) == 4 * N
    with pytest.raises(ValueError, match=r"series must name some of s0, .*, not \['x'\]"):
        dsp.plot(fit, series=["x"])


@pytest.mark.slow
def test_a_large_panel_keeps_a_summary_and_still_answers(monkeypatch):
    monkeypatch.setattr(panel, "LARGE", 10)
    fit = dsp.sample(build(PAST, X), **SHORT)
    assert "signal" in fit.summary and "own_trend" not in fit.posterior
    assert dsp.forecast(fit, horizon=4, X=X)["y"].shape == (2, 150, 4, N)
    assert len(dsp.changepoints(fit)) == 2 and dsp.plot(fit).axes and len(dsp.to_frame(fit))


@pytest.mark.slow
def test_update_and_backtest(fit):
    longer = dsp.update(fit, LATER.assign(s5=10 * LATER["s5"]), X)
    chances = longer.surprise["tail_probability"].max("time")
    assert longer.posterior.sizes["time"] == T + 4 and chances.idxmin().item() == "s5"
    table = dsp.backtest(pd.concat([PAST, LATER]), X, horizon=4, origins=1, model=build, **SHORT)
    scores = table.groupby("model")[["crps", "coverage"]].mean()
    assert scores["crps"]["build"] < 0.5 * scores["crps"]["seasonal naive"]
    assert scores["coverage"]["build"] > 0.85


@pytest.mark.slow
def test_the_steps_run_under_vmap_over_data_sets():
    models = [build(past, X) for past, _, X in map(market, (1, 2))]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *models)

    def run(model):
        return dsp.run(
            model, jax.random.key(0), draws=20, warmup=40, keep="pooled_regression_start"
        )[1]

    np.testing.assert_allclose(jax.vmap(run)(stacked)["pooled_regression_start"], -0.2, atol=0.06)


@pytest.mark.slow
def test_a_traits_effect_varies_over_time():
    rng, times = np.random.default_rng(0), np.arange(40)
    treated, effect = np.arange(30) % 2, 2.0 * (times >= 15)
    Y = np.sin(times / 5)[:, None] + effect[:, None] * treated + rng.normal(0, 0.5, 30)
    Y += rng.normal(0, 0.5, Y.shape) + rng.normal(0, 0.05, Y.shape).cumsum(axis=0)
    traits = pd.DataFrame({"unique_id": range(30), "treated": treated})
    fit = dsp.sample(dsp.Panel(Y, shared=[Trend(), Regression(traits)], own=[LEVEL]), **SHORT)
    band = dsp.bands(fit, "shared_regression_beta").isel(shared_regression_coef=0)
    assert np.all((band["band_lower"] < effect) & (effect < band["band_upper"]))
    assert np.all(band["band_lower"][16:] > 1) and np.all(band["band_upper"][:14] < 1)
    y = dsp.forecast(fit, horizon=1)["y"].mean(("chain", "draw", "time")).to_numpy()
    assert y[1::2].mean() - y[::2].mean() == pytest.approx(2, abs=0.6)


@pytest.mark.slow
def test_counts_with_exposures():
    rng = np.random.default_rng(0)
    exposure, season = rng.uniform(1, 5, (40, 8)), np.tile([0.5, 0, -0.5, 0], 10)[:, None]
    Y = rng.poisson(exposure * np.exp(1 + season))
    noise = dsp.NegativeBinomial(exposure=exposure)
    fit = dsp.sample(dsp.Panel(Y, pooled=[Season(4, prior=None)], noise=noise), **SHORT)
    y = dsp.forecast(fit, horizon=4, exposure=10)["y"]
    np.testing.assert_allclose(
        y.mean(("chain", "draw", "series")), 10 * np.exp(1 + season[:4, 0]), rtol=0.12
    )
    assert not np.any(y % 1)


SHARDED = """
import jax, numpy as np, dspjax as dsp
Y, level = np.random.default_rng(0).normal(size=(12, 5)), dsp.terms.Trend(slope=False)
models = [dsp.Panel(Y, shared=[level], own=[level], shard=shard) for shard in (False, True)]
one, two = (dsp.sample(m, chains=1, draws=3, warmup=2, thin=1).posterior["signal"] for m in models)
state = jax.eval_shape(models[1].init, jax.random.key(0))
program = jax.make_jaxpr(models[1].sweep)(state, jax.random.key(0))
print(float(abs(one - two).max()), "shard_map" in str(program))
"""


@pytest.mark.slow
def test_series_shared_out_among_devices_give_the_same_draws():
    devices = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    difference, is_sharded = subprocess.check_output(**python(SHARDED, **devices)).split()
    assert float(difference) < 1e-6 and is_sharded == "True"


@pytest.mark.slow
def test_intervals_cover_the_truth():
    found = pd.DataFrame([pooling.coverage(seed, **SHORT) for seed in range(20, 26)])
    assert (found.mean() >= 0.9).all(), found
