"""What a Panel and `auto` make of their input, and what they refuse. Nothing is compiled."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import dspjax as dsp
from benchmarks import pooling
from dspjax.posterior.calendars import calendars_of, with_calendars
from dspjax.posterior.saved_model import model_group, saved_model
from dspjax.sampling.fingerprint import fingerprint
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from dspjax.terms import Events, Regression, Season, Smooth, Trend

MARKET = pooling.simulate(np.random.default_rng(0), count=5, length=36)
Y, X = MARKET.Y.rename_axis("ds"), MARKET.X
LONG = Y.melt(var_name="unique_id", value_name="y", ignore_index=False).reset_index()
LONG["price"] = X[..., 0].T.ravel()
PRICES = LONG.drop(columns="y")
TRAITS = pd.DataFrame({"urban": [1.0, 0, 0, 1, 1]}, Y.columns)


def roles(model):
    return {role: model.attrs[role] for role in ("shared", "pooled", "own")}


def test_every_layout_gives_the_same_model():
    history, shuffled = LONG.drop(columns="price"), PRICES.sample(frac=1, random_state=0)
    layouts = (Y, PRICES), (history, shuffled), (pl.from_pandas(history), pl.from_pandas(PRICES))
    models = [dsp.Panel(y, pooled=[Regression(x)]) for y, x in layouts]
    assert len(set(map(fingerprint, models))) == 1
    arrays = dsp.Panel(Y.to_numpy(), pooled=[Regression(X)])
    np.testing.assert_array_equal(arrays.parts[1].loadings, models[0].parts[1].loadings)


def test_auto_pools_seasons_and_prices_and_shares_traits():
    model = dsp.auto(Y, PRICES.join(TRAITS, on="unique_id"))
    assert model.power == 0 and model.predictors == ["urban", "price"]
    assert "regression" in roles(model)["shared"] and roles(model)["pooled"] == [
        "season_12",
        "regression",
    ]


def test_the_printed_code_builds_the_model():
    model = dsp.auto(Y, PRICES)
    assert fingerprint(eval(repr(model), {"dsp": dsp, "Y": Y, "X": PRICES})) == fingerprint(model)


@pytest.mark.parametrize(
    ("change", "noise", "power"),
    [
        (lambda y: (y / y.mean()).round(), "NegativeBinomial", None),
        (lambda y: y > y.mean(), "Binomial", None),
        (lambda y: np.log(y) - 5, "Outliers", None),
    ],
)
def test_auto_suits_the_values(change, noise, power):
    model = dsp.auto(change(Y))
    assert (model.attrs["noise"], model.power) == (noise, power)


def test_series_of_other_sizes_are_scaled_and_series_of_other_noise_are_not():
    rng = np.random.default_rng(0)
    walk, noise, sizes = (
        rng.normal(size=(80, 1)).cumsum(0),
        rng.normal(size=(80, 6)),
        2.0 ** np.arange(6),
    )
    scaled, noisy = (
        dsp.Panel(y, shared=[Trend()])
        for y in ((walk + noise / 3) * sizes, walk + noise * sizes / 4)
    )
    np.testing.assert_allclose(scaled.scale / scaled.scale[0], sizes, rtol=0.1)
    assert np.ptp(noisy.scale) == 0


def test_groups_that_move_together_are_factors():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(100, 3)).cumsum(0).repeat(6, axis=1) + rng.normal(size=(100, 18))
    assert dsp.Panel(walks, shared=[Trend()], factors=None).arguments["factors"] == 2


def test_the_saved_model_has_every_kind_of_part(monkeypatch):
    days = (Y / 20).round().set_axis(pd.date_range("2023-12-01", periods=len(Y)))
    model = dsp.Panel(
        days,
        shared=[Regression(TRAITS), Events(holidays="US")],
        pooled=[Season(7), Smooth(X, knots=4), Trend()],
        noise=dsp.NegativeBinomial(exposure=days + 1),
    )
    assert fingerprint(saved_model(model_group(model))) == fingerprint(model)
    (calendar,) = calendars_of(model)
    later = {name: days + np.timedelta64(1, "D") for name, days in calendar.holidays.items()}
    moved = with_calendars(model, [calendar._replace(holidays=later)]).parts[2].loadings
    assert moved[25].any() and not moved[24].any() and model.parts[2].loadings[24].any()


def test_the_draws_of_a_thousand_series_fit_in_4_gb():
    model = pooling.model_of(pooling.simulate(np.random.default_rng(0), 1000, 150))
    recorder = Job(model, Settings().for_model(model, 1000), 1000).recorder
    assert recorder.size_in_bytes < 4e9 and "signal" in recorder.names and "y" not in recorder.names


TWICE = pd.concat([PRICES, PRICES[:1]])
REFUSED = {
    "needs terms": lambda: dsp.Panel(Y),
    "several series": lambda: dsp.Panel(Y.iloc[:, :1], own=[Trend()]),
    "more than one row .* in the table": lambda: dsp.auto(
        pd.concat([LONG, LONG[:1]]).drop(columns="price")
    ),
    "more than one row for the series 'shop 0'": lambda: dsp.auto(Y, TWICE),
    "rows for 'shop 9'": lambda: dsp.auto(Y, PRICES.replace("shop 4", "shop 9")),
    "no 'price' for the series 'shop 0' at 2010-01-01": lambda: dsp.auto(Y, PRICES[1:]),
    "In the series 'shop 1'.*positive": lambda: dsp.Panel(
        Y * [1, 0, 1, 1, 1], own=[Trend()], transform="log"
    ),
    "In the series 'shop 0'.*whole": lambda: dsp.Panel(
        Y, own=[Trend()], noise=dsp.NegativeBinomial()
    ),
    "same for all": lambda: dsp.auto(Y, PRICES.assign(price=1.0)),
    "'own_trend'": lambda: dsp.Panel(Y, pooled=[Trend()], own=[Trend()]),
    "copies of the shared": lambda: dsp.Panel(Y, own=[Trend()], factors=1),
    "at most 3": lambda: dsp.Panel(Y, shared=[Trend()], factors=4),
    "longest series of Y has 2": lambda: dsp.auto(Y[:2]),
    "sparse": lambda: dsp.Panel(Y, own=[Regression(X, sparse=True)]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def forecast():
    y = np.random.default_rng(0).normal(size=(2, 10, 3, 4))
    names = ["n/1", "n/2", "s/1", "s/2"]
    return xr.Dataset(
        {"y": (("chain", "draw", "time", "series"), y)}, {"series": names, "time": [1, 2, 3]}
    )


def test_totals_add_up_in_every_draw():
    future = forecast()
    by = {
        "region": lambda name: name[0],
        "size": [1, 2, 1, 2],
        "kind": dict.fromkeys(future["series"].values, 1),
    }
    sums = dsp.totals(future, by)
    assert list(sums["series"].values) == ["all", "n", "s", "size 1", "2", "kind 1"]
    for grouping in ("all", *by):
        own = sums["y"].isel(series=(sums["grouping"] == grouping).values)
        np.testing.assert_allclose(own.sum("series"), future["y"].sum("series"))
    np.testing.assert_allclose(sums["y"].sel(series="s"), future["y"][..., 2:].sum("series"))
    assert list(dsp.to_frame(sums).columns[:4]) == ["time", "series", "grouping", "median"]


@pytest.mark.parametrize(
    ("by", "message"), [({"a": {"n/1": 1}}, "no group for 'n/2'"), ({"n/1": "n"}, "must be a dict")]
)
def test_a_grouping_must_cover_the_series(by, message):
    with pytest.raises(ValueError, match=message):
        dsp.totals(forecast(), by)
