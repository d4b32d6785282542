import datetime
import warnings

import jax
import numpy as np
import pandas as pd
import polars as pl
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
@pytest.mark.filterwarnings("ignore:Each date of y")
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
        (lambda: Events(holidays="US", before=-1), "before must be a whole number from 0"),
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


def weekly_spikes(label):
    """Weekly sums of days, of which four stand out, and those days."""
    y, dates = (
        series("2023-01-03", 420, "D"),
        ["2023-03-15", "2023-06-08", "2023-09-01", "2024-01-10"],
    )
    y[dates] += 30
    return y.resample("W-MON", label=label, closed=label).sum(), dates


@pytest.mark.parametrize(
    ("code", "name"),
    [("NG", "Eid al-Fitr"), ("PH", "Eid al-Adha"), ("IN", "Eid al-Fitr"), ("AL", "Eid al-Fitr")],
)
def test_a_feast_whose_date_is_estimated_has_the_column_that_was_learned(code, name):
    y = series("2022-01-01", 730, "D")
    past, future = (table(y, Events(holidays=code), horizon=h) for h in (0, 4000))
    assert past[name].any()
    assert set(future.index[future[name] > 0].year) == set(range(2024, 2035))
    assert not any("estimated" in column for column in future)


def test_days_in_lieu_have_columns_of_their_own_that_hold_in_every_year():
    found = table(series("2022-01-01", 3000, "D"), Events(holidays="NG"))
    assert days(found["Christmas Day (observed)"])[0] == "2022-12-27"
    assert "2028-02-29" in days(found["Eid al-Fitr (observed)"])  # It is also "estimated".
    found = table(series("2023-01-01", 730, "D"), Events(holidays="CN"))
    assert found["Day off (substituted)"].sum() > 5


def test_two_holidays_on_one_day_each_count():
    found = table(series("2008-01-01", 366, "D"), Events(holidays="DE"))
    assert days(found["Ascension Day"]) == days(found["Labor Day"]) == ["2008-05-01"]


@pytest.mark.parametrize("code", ["DE", "CA", "NG", "TH"])
def test_names_do_not_depend_on_the_language_of_the_machine(code, monkeypatch):
    y = series("2024-01-01", 20, "D")
    names = list(table(y, Events(holidays=code)))
    monkeypatch.setenv("LANGUAGE", "th:fr:uk")
    assert list(table(y, Events(holidays=code))) == names


@pytest.mark.parametrize("code", ["DE-Augsburg", "de-augsburg", "DE-AUGSBURG"])
def test_a_region_may_be_in_any_case(code):
    found = table(series("2024-08-01", 10, "D"), Events(holidays=code))
    assert days(found.sum(axis=1)) == ["2024-08-08"]


def test_years_that_a_list_lacks_are_named():
    with pytest.warns(UserWarning, match="'DE' lacks .* 1985 to 1990, which count as ordinary"):
        table(series("1985-01-01", 120, "MS"), Events(holidays="DE"))
    with pytest.warns(UserWarning, match="'IN' lacks .* 1999 to 2000,"):  # It has the fixed ones.
        table(series("1999-01-01", 48, "MS"), Events(holidays="IN"))
    with pytest.warns(UserWarning, match="'US' lacks .* 2105,"):
        y = series("2099-01-01", 12, "MS")
        model = dsp.Additive(y, [Events(holidays="US")])
        model.ahead(y.index.shift(72), {})


def test_ordinary_events_raise_no_warning():
    events = Events(["2024-01-05", "2025-01-05"], holidays="IN")
    with warnings.catch_warnings(action="error"):
        table(series("2024-01-01", 60, "D"), events, horizon=400)


@pytest.mark.parametrize("date", ["2042-01-10", "2204-01-10", "2014-01-10"])
def test_a_mistyped_year_is_named(date):
    with pytest.warns(UserWarning, match=f"'sale' falls outside .* on {date}. Check the year"):
        table(series("2024-01-01", 60, "D"), Events({"sale": ["2024-01-05", date]}))


EVENING = pd.DatetimeIndex(["2024-01-09 20:00"], tz="UTC")


@pytest.mark.parametrize(
    "dates",
    [
        EVENING,
        ["2024-01-09T20:00Z", "2024-01-10T03:00+01:00", "2024-01-10"],
        pd.DataFrame({"holiday": "event", "ds": EVENING}),
        pl.DataFrame({"holiday": ["event"], "ds": list(EVENING)}),
        pl.LazyFrame({"holiday": ["event"], "ds": [datetime.date(2024, 1, 10)]}),
        pl.Series(list(EVENING)),
    ],
)
def test_an_event_falls_on_the_day_of_the_series_own_clock(dates):
    y = series("2024-01-01", 20, "D", tz="Asia/Tokyo")
    assert days(table(y, Events(dates))["event"]) == ["2024-01-10"]
    assert days(table(y[:5], Events(dates), horizon=9)["event"]) == ["2024-01-10"]


def test_beside_a_series_with_no_zone_an_event_keeps_its_own_date():
    assert days(table(series("2024-01-01", 20, "D"), Events(EVENING))["event"]) == ["2024-01-09"]


@pytest.mark.parametrize(("label", "weeks"), [("right", "end"), ("left", "start")])
def test_the_data_say_how_weeks_are_dated(label, weeks):
    y, dates = weekly_spikes(label)
    with pytest.warns(UserWarning, match=f"the {weeks} of its week, which suits the events"):
        found = table(y, Events(dates))
        ahead = table(y[:45], Events(dates), horizon=15)
    assert days(found["event"]) == days(y - 15)
    assert days(ahead["event"]) == days(y - 15)[-1:]


def test_a_reading_of_weeks_that_is_assumed_is_named():
    y = series("2024-01-01", 40, "W-MON")
    with pytest.warns(UserWarning, match="start of its week, though y does not show it.*weeks="):
        table(y, Events(["2024-03-13"]))
    with warnings.catch_warnings(action="error"):
        assert days(table(y, Events(["2024-03-13"], weeks="end"))["event"]) == ["2024-03-18"]
        assert days(table(y.to_period(), Events(["2024-03-13"]))["event"]) == ["2024-03-18"]


def test_a_week_whose_date_a_holiday_moved_keeps_its_days():
    y = series("2024-01-05", 13, "W-FRI").rename(
        {pd.Timestamp("2024-03-29"): pd.Timestamp("2024-03-28")}
    )
    found = table(y, Events(["2024-01-17", "2024-03-29"], weeks="end"))
    assert days(found["event"]) == ["2024-01-19", "2024-03-28"]
