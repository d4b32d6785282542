import json

import numpy as np
import pandas as pd
import pytest

from dspjax.data import as_series, future_index


def on(index):
    return as_series(pd.Series(np.arange(len(index), dtype=float), index=index))


def dates(freq, start="2021-01-01", tz=None):
    return pd.date_range(start, periods=40, freq=freq, tz=tz, name="when")


NEW_YORK = "America/New_York"
GRIDS = [
    (pd.Index(np.arange(1871, 1911)), "1"),
    (pd.Index(np.arange(-50, 150, 5)), "5"),
    (pd.Index(np.round(np.arange(40) * 0.1, 1)), "0.1"),
    (pd.period_range("2001Q3", periods=40, freq="Q"), "1 period Q-DEC"),
    (pd.period_range("2001-03", periods=40, freq="M"), "1 period M"),
    (pd.timedelta_range("1h", periods=40, freq="90s"), "90 seconds"),
    (dates("5min"), "300 seconds"),
    (dates("20ms"), "0.02 seconds"),
    (dates("D"), "1 day"),
    (dates("30D"), "30 days"),
    (dates("B"), "1 business day"),
    (dates("W-FRI"), "1 week"),
    (dates("4W"), "4 weeks"),
    (dates("MS"), "1 month"),
    (dates("ME"), "1 month end"),
    (dates("BME"), "1 business month end"),
    (dates("BMS"), "1 business month start"),
    (dates("QS"), "3 months"),
    (dates("QE"), "3 month ends"),
    (dates("YS"), "12 months"),
    (dates("YE"), "12 month ends"),
    (dates("MS") + pd.Timedelta(days=14, hours=9), "1 month"),
    (dates("D", "2021-03-10", NEW_YORK), "1 day"),
    (dates("h", "2021-11-06 20:00", NEW_YORK), "3600 seconds"),
    (dates("h", "2021-03-13 20:00", NEW_YORK), "3600 seconds"),
    (dates("6h", "2021-03-11").tz_localize(NEW_YORK), "21600 clock seconds"),
    (dates("ME", tz="Europe/London"), "1 month end"),
]


@pytest.mark.parametrize(("full", "step"), GRIDS, ids=[step for _, step in GRIDS])
def test_skipped_steps_are_restored_and_the_grid_continues(full, step):
    rows = np.delete(np.arange(30), [3, 4, 5, 17, 28])
    series = on(full[rows])
    assert series.interval == step
    assert series.index.equals(full[:30])
    assert series.index.name == full.name
    np.testing.assert_array_equal(series.rows, rows)
    np.testing.assert_array_equal(series.values[rows], np.arange(25))
    assert np.isnan(series.values).sum() == 5
    assert future_index(series.index, json.loads(json.dumps(step)), 10).equals(full[30:])


def test_half_months_continue_by_their_frequency():
    full = dates("SME")
    assert future_index(full[:30], on(full[:30]).interval, 10).equals(full[30:])


def test_periods_continue_after_being_stored_as_dates():
    full = pd.period_range("2001Q3", periods=8, freq="Q")
    future = future_index(full[:5].to_timestamp(), on(full[:5]).interval, 3)
    assert future.equals(full[5:].to_timestamp())


@pytest.mark.parametrize(("seconds", "jitter"), [(10, 2), (60, 3), (300, 5), (86400, 4)])
def test_jitter_is_tolerated_and_rows_keep_their_labels(seconds, jitter):
    rng = np.random.default_rng(0)
    rows = np.delete(np.arange(500), [7, *range(100, 300)])
    offsets = rows * seconds + rng.integers(-jitter, jitter + 1, len(rows))
    index = pd.Timestamp("2021-01-01") + pd.to_timedelta(offsets, unit="s")
    series = on(index)
    np.testing.assert_array_equal(series.rows, rows)
    assert series.interval == f"{seconds} seconds"
    assert series.index[rows].equals(index)
    assert series.index.is_monotonic_increasing


def test_a_holiday_may_move_a_weekly_or_monthly_row():
    weeks = dates("W-FRI").to_series()
    weeks.iloc[[5, -1]] -= pd.Timedelta(days=1)
    series = on(pd.DatetimeIndex(weeks))
    assert len(series.index) == 40
    assert future_index(series.index, series.interval, 1)[0].day_name() == "Friday"
    months = dates("BME").to_series()
    months.iloc[4] -= pd.Timedelta(days=3)
    assert on(pd.DatetimeIndex(months)).interval == "1 business month end"


def test_rounded_decimal_years_are_months():
    rows = np.delete(np.arange(120), [30, 31])
    np.testing.assert_array_equal(on(np.round(1990 + rows / 12, 3)).rows, rows)


def test_dates_as_text_or_date_objects():
    full = dates("D")
    assert on(full.strftime("%Y-%m-%d").delete(3)).index.equals(full)
    assert on(pd.Index(full.date).delete(3)).index.equals(full)


@pytest.mark.parametrize(
    "index",
    [
        np.cumsum(np.random.default_rng(0).exponential(size=30)),
        np.arange(1, 200) ** 1.02,
        [0, 1, 2.5, 3.5],
        [0, 2, 5, 7, 10],
        pd.to_datetime(np.cumsum([10, 15] * 20), unit="s"),
        pd.to_datetime(np.cumsum(np.random.default_rng(0).uniform(100, 900, 30)), unit="s"),
    ],
)
def test_an_index_with_no_grid_points_to_the_spline(index):
    with pytest.raises(ValueError, match=r"dspjax\.Spline\(y, x\)"):
        on(index)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([1, 2, 2, 3], "2 more than once"),
        ([1, 3, 2], "not sorted: 2 comes after 3"),
        (dates("D").insert(3, pd.NaT), "missing at position 3"),
        (["a", "b"], "neither clear dates nor"),
        ([0.0, 1.0, np.inf], "neither clear dates nor"),
        (pd.MultiIndex.from_tuples([(1, 1), (1, 2)]), "MultiIndex"),
        (dates("s").append(pd.DatetimeIndex(["2121-01-01"])), "over the limit.*2121"),
        ([0, 1, 2, 2**62], "over the limit"),
        ([0, 0.5, 1, 1e300], "over the limit"),
    ],
)
def test_a_bad_index_is_refused(index, message):
    with pytest.raises((ValueError, TypeError), match=message):
        on(index)


@pytest.mark.parametrize("horizon", [0, -1, 2.5, True, 10**12])
def test_a_bad_horizon_is_refused(horizon):
    with pytest.raises((ValueError, TypeError), match="horizon"):
        future_index(pd.RangeIndex(3), "1", horizon)


@pytest.mark.parametrize(
    ("path", "step", "skipped"),
    [
        ("cpu/ec2_cpu_utilization_825cc2.csv", "300 seconds", 2),
        ("cpu/ec2_cpu_utilization_ac20cd.csv", "300 seconds", 5),
        ("small/eur_exchange_rates_daily.csv", "1 business day", 58),
    ],
)
def test_real_series(shared_data, path, step, skipped):
    y = pd.read_csv(shared_data / path, index_col=0, parse_dates=True).iloc[:, 0]
    series = as_series(y)
    expected = y.asfreq("B" if "business" in step else "5min")
    assert (series.interval, np.isnan(series.values).sum()) == (step, skipped)
    assert series.index.equals(expected.index)
    np.testing.assert_array_equal(series.values, expected)


def test_an_index_of_digits_that_are_months_is_not_a_counter():
    assert on([202011, 202012, 202102]).index.equals(pd.date_range("2020-11", periods=4, freq="MS"))
    assert list(on([202001, 202002]).index) == [202001, 202002]
