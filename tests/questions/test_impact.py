"""What `impact` does before and after its fit."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dspjax.questions.effects import intervention_at
from dspjax.questions.sentences import describe_impact


def dates(freq, start="2022-01-01", periods=500, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def first_affected(index, start):
    y = pd.Series(np.arange(len(index), dtype=float), index)
    found = intervention_at(start, y, None, lambda y: y)
    assert len(found.before) == found.first
    return str(index[found.first])


HOURS = dates("h", "2023-10-27", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("index", "start", "first"),
    [
        (dates("MS"), "2023-03-15", "2023-03-01"),
        (dates("ME"), "2023-03-15", "2023-03-31"),
        (dates("ME"), "2023-03-31 18:00", "2023-03-31"),
        (dates("BME"), "2023-04-30", "2023-04-28"),
        (dates("MS") + pd.Timedelta(days=14), "2023-03-20", "2023-03-15"),
        (dates("MS"), pd.Period("2023Q2"), "2023-04-01"),
        (dates("QS"), "2023-03-15", "2023-01-01"),
        (dates("QE"), "2023-04-01", "2023-06-30"),
        (dates("YS", periods=9), "2027-03-15", "2027-01-01"),
        (dates("SMS"), "2023-03-14", "2023-03-01"),
        (dates("SME"), "2023-03-16", "2023-03-31"),
        (dates("W-MON"), "2023-03-13", "2023-03-13"),
        (dates("W-SUN"), "2023-03-19 12:00", "2023-03-19"),
        (dates("3D"), "2022-01-15", "2022-01-13"),
        (dates("D"), "2023-03-15 12:00", "2023-03-15"),
        (dates("B"), "2023-03-18", "2023-03-20"),
        (dates("D", tz="Asia/Tokyo"), "2023-03-14 20:00Z", "2023-03-15"),
        (dates("MS", tz="America/New_York"), "2023-04-01 02:00Z", "2023-03-01"),
        (HOURS, "2023-10-28 10:59", "2023-10-28 10:00"),
        (HOURS, "2023-10-29 02:30", "2023-10-29 02:00:00+02:00"),
        (HOURS, "2023-10-29 01:30Z", "2023-10-29 02:00:00+01:00"),
        (dates("MS").to_period(), "2023-03-15", "2023-03"),
        (dates("MS").to_period(), pd.Period("2023Q2"), "2023-04"),
        (dates("MS").to_period()[::2], "2023-04-15", "2023-03"),
        (dates("W").to_period(), "2023-03-15", "2023-03-13/"),
        (pd.timedelta_range(0, periods=9, freq="h"), "270min", "0 days 04"),
        (pd.Index(range(1900, 2000, 10)), 1955, "1950"),
        (pd.Index(np.arange(9) * 0.1), 0.3, "0.3"),
    ],
)
def test_the_step_that_holds_the_start_is_the_first_that_is_not_fitted(index, start, first):
    with warnings.catch_warnings(action="error"):
        assert first_affected(index, start).startswith(first)


@pytest.mark.parametrize(("freq", "earlier", "later"), [("W-MON", 13, 20), ("W-SUN", 12, 19)])
def test_a_week_that_may_hold_the_start_is_not_fitted(freq, earlier, later):
    with pytest.warns(UserWarning, match=f"start of its week.*start='2023-03-{later}'"):
        assert first_affected(dates(freq), "2023-03-15").startswith(f"2023-03-{earlier}")


def test_a_start_may_lie_in_the_last_step_and_no_later():
    assert first_affected(dates("MS", periods=12), "2022-12-31").startswith("2022-12-01")
    with pytest.raises(ValueError, match="0 from it on"):
        first_affected(dates("MS", periods=12), "2023-01-01")


@pytest.mark.parametrize(
    ("level", "limits"),
    [(1000, r"below -38 \(-3.8%\) or above 57 \(5.7%\),"), (0, "below -38 or above 57,")],
)
def test_an_interval_that_holds_zero_says_what_it_rules_out(level, limits):
    mean = xr.DataArray(np.linspace(-40.5, 59.5, 4001)[None], dims=("chain", "draw"))
    effect = mean.expand_dims(time=[5], axis=2)
    variables = {
        "y": ("time", [level], {"long_name": "sales"}),
        "counterfactual": level - effect,
        "cumulative": effect,
        "mean_effect": mean,
        "relative_effect": mean / 1000,
        "tail_probability": 0.4,
    }
    text = " ".join(describe_impact(xr.Dataset(variables, attrs={"controls": ""}), 0.95))
    assert re.search(f"includes zero. It rules out a mean effect {limits}", text)
    assert "no clear effect" not in text
