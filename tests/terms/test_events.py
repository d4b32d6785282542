import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.posterior.future import model_ahead, next_times
from dspjax.terms import Events, Season, Trend


def series(start, periods, freq, **options):
    index = pd.date_range(start, periods=periods, freq=freq, **options)
    return pd.Series(np.random.default_rng(0).normal(size=periods), index)


def table(y, *terms, horizon=0):
    """The columns of the last term, over the data or over the times that follow."""
    model = dsp.Additive(y, [Trend(), *terms])
    index = next_times(model, horizon) if horizon else y.index
    own = model_ahead(model, index, np.arange(horizon), {}) if horizon else model
    return pd.DataFrame(own.components[-1].loadings, index, model.coords["events_coef"])


def days(column):
    return column.index[column > 0].strftime("%Y-%m-%d").tolist()


def test_each_day_around_a_holiday_has_a_column():
    found = table(series("2023-01-01", 730, "D"), Events(holidays="US", before=1, after=2))
    assert days(found["Thanksgiving Day"]) == ["2023-11-23", "2024-11-28"]
    assert days(found["Thanksgiving Day -1"]) == ["2023-11-22", "2024-11-27"]
    assert days(found["Thanksgiving Day +2"]) == ["2023-11-25", "2024-11-30"]


def test_easter_moves_between_months_and_a_fixed_holiday_is_left_to_the_season():
    found = table(series("2022-01-01", 36, "MS"), Season(12), Events(holidays="US"))
    assert days(found["Easter Sunday"]) == ["2022-04-01", "2023-04-01", "2024-03-01"]
    assert "Christmas Day" not in found


@pytest.mark.parametrize(
    ("freq", "weeks", "week"),
    [
        ("W-MON", None, "2024-03-25"),
        ("W-SAT", None, "2024-04-06"),
        ("W-SAT", "start", "2024-03-30"),
    ],
)
def test_easter_falls_in_the_week_that_holds_it(freq, weeks, week):
    found = table(series("2024-01-01", 40, freq), Events(holidays="US", weeks=weeks))
    assert days(found["Easter Sunday"]) == [week]


def test_the_hours_of_a_local_day_share_one_effect():
    y = series("2024-03-29", 120, "h", tz="Europe/Berlin")
    assert days(table(y, Events(["2024-03-31"]))["event"]) == ["2024-03-31"] * 23  # clocks change


def test_a_forecast_fills_in_holidays_and_events_that_are_still_to_come():
    events = Events({"launch": ["2025-01-10"]}, holidays="DE-BY")
    y = series("2024-01-01", 350, "D")
    assert not table(y, events)["launch"].any()
    found = table(y, events, horizon=40)
    assert days(found["launch"]) == ["2025-01-10"]
    assert days(found["Epiphany"]) == ["2025-01-06"]


def test_a_frame_of_events_is_read_by_name():
    frame = pd.DataFrame({"holiday": list("aab"), "ds": ["2024-01-03", "2024-01-09", "2024-01-05"]})
    found = table(series("2024-01-01", 20, "D"), Events(frame))
    assert (days(found["a"]), days(found["b"])) == (["2024-01-03", "2024-01-09"], ["2024-01-05"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Events(), "needs dates, or a country"),
        (lambda: Events(holidays="Atlantis"), "no holidays for 'Atlantis'"),
        (lambda: Events("US"), "pass holidays='US'"),
        (lambda: Events([3, 4]), "needs dates"),
        (lambda: Events(holidays="US", before=-1), "before must be from 0"),
        (lambda: dsp.Additive(np.arange(9.0), [Events(holidays="US")]), "Events need dates"),
    ],
)
def test_bad_events_are_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.slow
def test_a_planted_holiday_is_recovered_and_forecast_and_the_others_shrink():
    y = series("2021-01-01", 1080, "D")
    y[(y.index.month == 12) & (y.index.day == 25)] += 8
    model = dsp.Additive(y, [Trend(slope=False), Events(holidays="US")])
    fit = dsp.sample(model, draws=200, warmup=200, thin=1, chains=2)
    effects = fit.posterior["events_effect_size"].mean(("chain", "draw")).to_series()
    assert effects.pop("Christmas Day") == pytest.approx(8, abs=2)
    assert effects.abs().max() < 1.5
    median = dsp.forecast(fit, horizon=20)["quantiles"].sel(quantile=0.5).to_series()
    assert median.idxmax() == pd.Timestamp("2023-12-25")


@pytest.mark.slow
def test_the_sweep_is_exact_with_events():
    y = series("2024-01-01", 12, "D")
    model = dsp.Additive(y, [Events(["2024-01-03", "2024-01-08"], after=1)])
    assert (result := dsp.joint_distribution_test(model, jax.random.key(0))), result
