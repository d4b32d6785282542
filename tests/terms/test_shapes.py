"""Seasons by the calendar, and curves in a predictor: their columns, and their posteriors."""

import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.data import as_series
from dspjax.filters import kalman
from dspjax.models.rebuilding import until
from dspjax.terms import Regression, Season, Smooth, Trend
from dspjax.terms.cycles import cycles_of
from dspjax.terms.shape import bends, sawtooths


def noise_at(times):
    return pd.Series(np.random.default_rng(0).normal(size=len(times)), times)


def columns(times, *seasons):
    model = dsp.Additive(noise_at(times), list(seasons))
    return np.hstack([term.loadings for term in model.components[: len(seasons)]])


def misfit(table, pattern):
    table, pattern = np.column_stack([np.ones(len(table)), table]), np.asarray(pattern, float)
    return np.abs(table @ np.linalg.lstsq(table, pattern, rcond=1e-9)[0] - pattern).max()


def test_a_sawtooth_is_one_fall_and_has_no_mean():
    table = sawtooths(np.arange(12) / 12, 12, 1 / 12)
    np.testing.assert_allclose(table.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(table - np.roll(table, 1, axis=0), 1 / 12 - np.eye(12), atol=1e-12)


def test_a_bend_is_one_change_of_slope():
    table = bends(knots := np.arange(7.0), knots)
    np.testing.assert_allclose(6 * np.diff(table, 2, axis=0), np.eye(6)[1:], atol=1e-12)
    assert not table[3].any()


HOURS = pd.date_range("2024-03-18", "2024-04-15", freq="h", tz="Europe/Berlin")
DAYS = pd.date_range("2019-01-01", "2021-03-31")
WORKDAYS = pd.bdate_range("2019-01-01", "2021-03-31")
WEEKS = pd.date_range("2015-01-04", "2022-01-02", freq="W")


@pytest.mark.parametrize(
    ("times", "seasons", "pattern"),
    [
        (HOURS, [Season("day")], HOURS.hour == 8),
        (HOURS, [Season("day"), Season("week")], (HOURS.hour == 8) & (HOURS.day_of_week < 5)),
        (HOURS.tz_localize(None)[:200].to_period("h"), [Season("day")], HOURS.hour[:200] == 8),
        (DAYS, [Season("week")], DAYS.day_of_week == 2),
        (DAYS, [Season("month")], DAYS.is_month_end + 2 * (DAYS.day == 25)),
        (WORKDAYS, [Season("month")], WORKDAYS.isin(pd.date_range("2019", "2022", freq="BME"))),
        (DAYS, [Season("year", peaks="12-25")], (DAYS.month == 12) & (DAYS.day == 25)),
        (DAYS, [Season("year", peaks="12-31/01-01")], DAYS.is_year_end | DAYS.is_year_start),
        (WEEKS, [Season("year", peaks="12-25")], (WEEKS.month == 12) & (WEEKS.day >= 25)),
        (pd.RangeIndex(200), [Season(50, knots=50)], np.arange(200) % 50 == 7),
    ],
)
def test_a_season_can_draw_what_people_do(times, seasons, pattern):
    assert misfit(columns(times, *seasons), pattern) < 1e-6


def test_counting_times_misses_the_change_of_the_clocks():
    assert misfit(columns(HOURS, Season(24)), HOURS.hour == 8) > 0.3


@pytest.mark.parametrize(
    ("times", "name"),
    [(HOURS, "day"), (HOURS, "week"), (DAYS, "month"), (DAYS, "year"), (WEEKS, "year")],
)
def test_the_future_columns_are_those_of_the_longer_series(times, name):
    whole, seen = dsp.Additive(noise_at(times), [Season(name)]), len(times) // 3
    ahead = until(whole, seen).ahead(times[seen:], {})
    np.testing.assert_allclose(
        ahead.components[0].loadings, whole.components[0].loadings[seen:], atol=1e-9
    )


@pytest.mark.parametrize(
    ("freq", "year"),
    [("4W", 365.25 / 28), ("13W", 365.25 / 91), ("SMS", 24), ("QS", 4), ("MS", 12), ("5YS", None)],
)
def test_the_times_in_a_year(freq, year):
    times = pd.date_range("1950-01-01", periods=14, freq=freq, unit="ns")
    assert cycles_of(as_series(noise_at(times))).get("year") == pytest.approx(year)


X = np.linspace(0, 1, 30)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dsp.Additive(X, [Season("week")]), "needs dates"),
        (lambda: dsp.Additive(noise_at(DAYS), [Season("day")]), "Choose from week, month, year"),
        (lambda: dsp.Additive(noise_at(DAYS), [Season("weekly")]), "also takes 'day'"),
        (lambda: Season("year", peaks=["25 December"]), "as '12-25'"),
        (lambda: Season("year", peaks=["02-30"]), "as '12-25'"),
        (lambda: Season("week", peaks=["12-25"]), "Only Season"),
        (lambda: dsp.Additive(X, [Season(4, memory=2)]), "memory needs knots"),
        (lambda: dsp.Additive(X, [Smooth(np.ones(30))]), "is constant"),
        (lambda: dsp.Additive(X, [Smooth(np.ones((30, 2)))]), "one predictor"),
        (lambda: Smooth(X, knots=2), "knots"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
def test_many_columns_get_the_ridge_estimate(size):
    rng = np.random.default_rng(0)
    errors, means = size * rng.normal(size=(90, 41)), rng.normal(size=40)
    table, target = np.vstack([errors[:, 1:], np.eye(40)]), np.append(errors[:, 0], means)
    expected = np.linalg.lstsq(table, target)[0]
    np.testing.assert_allclose(kalman.regress(errors, means), expected, atol=1e-9)


def test_under_vmap_each_series_gets_its_own_curve():
    x = np.random.default_rng(0).uniform(-1, 1, 80)
    truths = np.stack([np.abs(x), np.maximum(x - 0.3, 0)])

    def curve(y, key):
        return dsp.run(dsp.Additive(y, [Smooth(x)]), key, draws=200, warmup=100)[1]["signal"]

    data = truths + 0.03 * np.random.default_rng(1).normal(size=truths.shape)
    draws = np.asarray(jax.jit(jax.vmap(curve))(data, jax.random.split(jax.random.key(0), 2)))
    assert np.sqrt(np.mean((draws.mean(axis=1) - truths) ** 2)) < 0.015


def test_the_printed_code_gives_each_term_its_columns():
    table = pd.DataFrame({"price": np.cos(9 * X), "heat": X**2, "wind": np.sin(7 * X)})
    terms = [Trend(), Regression(table[["price"]]), Smooth(table["heat"]), Smooth(table["wind"])]
    model = dsp.Additive(pd.Series(X), terms)
    again = eval(repr(model), {"dsp": dsp, "y": pd.Series(X), "X": table})
    assert again.contributions == ("trend", "regression", "smooth_heat", "smooth_wind")
    assert again.predictors == ["price", "heat", "wind"]
