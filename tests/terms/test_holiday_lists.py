"""Which days a country's code stands for, and for which years they are all known."""

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.data.holiday_lists import holidays_of
from dspjax.posterior.migrations.calls import lost_calendars
from dspjax.terms import Events

YEARS = range(2023, 2027)


def days_of(code):
    return set(np.concatenate(list(holidays_of(code, YEARS)[0].values())).astype(str))


@pytest.mark.parametrize(
    ("code", "kept", "ordinary"),
    [
        ("GB", {"2024-04-01", "2024-08-26", "2040-04-02"}, {"2024-01-02", "2024-07-12"}),
        ("GB-SCT", {"2024-01-02"}, {"2024-04-01", "2024-08-26"}),
        ("CA", {"2024-05-20", "2024-10-14"}, {"2024-06-24"}),
    ],
)
def test_a_country_has_the_days_that_most_of_its_regions_keep(code, kept, ordinary):
    days = days_of(code)
    assert kept <= days and not ordinary & days


@pytest.mark.parametrize(
    ("code", "feast"), [("NP", "Dashami"), ("FJ", "Diwali"), ("NZ", "Matariki")]
)
def test_a_year_is_complete_only_while_the_tables_of_its_feasts_last(code, feast):
    days, complete = holidays_of(code, YEARS)
    last = max(own[-1] for name, own in days.items() if feast in name).item().year
    assert 2026 in complete and max(complete) <= last
    assert last + 5 not in holidays_of(code, range(last + 4, last + 8))[1]


def test_a_holiday_that_was_abolished_leaves_later_years_complete():
    assert holidays_of("DK", range(2015, 2027))[1] == list(range(2015, 2101))


def test_a_fit_that_was_saved_without_a_calendar_keeps_the_national_days():
    y = pd.Series(np.arange(400.0), pd.date_range("2024", periods=400))
    model = dsp.Additive(y, [Events(holidays="GB")])
    (saved,) = lost_calendars(model, {}, {"first_format": 2})
    assert ("Easter Monday", 0) in model.components[0].calendar.columns
    assert ("Easter Monday", 0) not in saved.columns
