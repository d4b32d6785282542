"""A fit's columns of events stay its own when the `holidays` package changes."""

import holidays
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.models.rebuilding import rebuilt, until
from dspjax.posterior.arviz_compat import as_fit, groups_of
from dspjax.posterior.calendars import calendars_of, with_calendars
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.future import model_ahead, next_times
from dspjax.posterior.saved_model import group_without_model
from dspjax.sampling.fingerprint import fingerprint
from dspjax.terms import Events
from tests.fits import fit_of

Y = pd.Series(np.random.default_rng(0).normal(size=700), pd.date_range("2023-01-01", periods=700))


@pytest.fixture
def install(monkeypatch):
    """Gives the package one country, with a name for each day of March in each year."""

    def install(names):
        class Country(holidays.HolidayBase):
            def _populate(self, year):
                self.update({f"{year}-03-{day:02}": name for day, name in names(year).items()})

        monkeypatch.setattr(holidays, "country_holidays", lambda *_, **__: Country())

    return install


def build(y=Y, **options):
    return dsp.Additive(y, [Events({"sale": "2023-05-05"}, holidays="XX")], **options)


def columns(model, horizon=0):
    """The days of each column, over the data or over the times that follow."""
    index = next_times(model, horizon) if horizon else model.series.index
    own = model_ahead(model, index, np.arange(horizon), {}) if horizon else model
    pairs = zip(model.coords["events_coef"], own.components[0].loadings.T, strict=True)
    return [(name, index[column > 0].strftime("%y-%m-%d").tolist()) for name, column in pairs]


def as_in_format_2(model, names):
    """The model, as a fit with these columns of events and no calendar has it."""
    groups = groups_of(fit_of(model, y=0.0)) | {"model": group_without_model("of its age")}
    posterior = xr.DataArray(np.zeros(len(names)), {"events_coef": names}).to_dataset(name="size")
    return model_of(as_fit(groups | {"posterior": posterior}, {"first_format": 2}), model)


class OwnNoise(dsp.Gaussian):
    pass


@pytest.mark.parametrize("noise", [dsp.Gaussian(), OwnNoise()])
def test_an_upgrade_moves_no_column_of_a_saved_fit(noise, install, tmp_path):
    install(lambda _: {1: "Feast", 9: "Fair"})
    model = build(noise=noise)
    dsp.save(fit_of(model, events_effect_size=0.0), tmp_path / "fit.nc")
    install(lambda _: {2: "A feast", 9: "Fair", 20: "New day"})
    given = build(noise=noise) if isinstance(noise, OwnNoise) else None
    saved = model_of(dsp.load(tmp_path / "fit.nc"), given)
    assert (columns(saved), columns(saved, 900)) == (columns(model), columns(model, 900))
    assert columns(until(saved, 100)) == columns(until(model, 100))
    assert fingerprint(saved) == fingerprint(model) == fingerprint(build(noise=noise))
    assert "New day" in dsp.Additive(Y, saved.terms).coords["events_coef"]


@pytest.mark.parametrize("noise", [dsp.Gaussian(), OwnNoise()])
def test_an_upgrade_moves_no_closed_day_of_a_saved_fit(noise, install, tmp_path):
    def closed():
        y = Y.mask((Y.index.month == 3) & (Y.index.day == 1), 0)
        return build(y, noise=noise, zeros=dsp.Zeros(holidays="XX"))

    install(lambda _: {1: "Feast"})
    dsp.save(fit_of(closed(), events_effect_size=0.0), tmp_path / "fit.nc")
    install(lambda _: {2: "Feast"})
    saved = model_of(dsp.load(tmp_path / "fit.nc"), closed() if type(noise) is OwnNoise else None)
    for model in saved, rebuilt(saved, lambda _, data: data):
        index = next_times(model, 100)
        slots = model_ahead(model, index, np.arange(100), {}).observation.zeros.start[2]
        assert list(index[slots == 0]) == [pd.Timestamp("2025-03-01")]


def test_the_calendar_of_zeros_may_be_left_out(install):
    install(lambda _: {1: "Feast"})
    old = build()
    install(lambda _: {2: "Feast"})
    model = build(zeros=dsp.Zeros(holidays="XX"))
    model = with_calendars(model, calendars_of(old))
    assert columns(model) == columns(old)
    assert str(model.observation.zeros.calendar.holidays["Feast"][0]).endswith("03-02")


def test_a_checkpoint_gives_its_calendar_to_the_run_that_resumes_it(install, tmp_path, monkeypatch):
    install(lambda _: {1: "Feast"})
    dsp.save(fit_of(model := build(), events_effect_size=0.0), tmp_path / "run.nc")
    install(lambda _: {2: "A feast", 20: "New day"})

    def plan(resumed, *_):
        assert columns(resumed) == columns(model)
        raise InterruptedError

    monkeypatch.setattr("dspjax.sampling.single._fresh", plan)
    with pytest.raises(InterruptedError), pytest.warns(match="go on with the fit's own model"):
        dsp.sample(build(), draws=5, checkpoint=tmp_path / "run.nc")


def test_a_saved_fit_forecasts_without_the_package(install, monkeypatch):
    install(lambda _: {1: "Feast"})
    fit = fit_of(model := build(), events_effect_size=0.0)
    monkeypatch.delattr(holidays, "country_holidays")
    assert columns(model_of(fit), 400) == columns(model, 400)


def test_an_edited_model_keeps_its_edit_unless_the_columns_have_moved(install):
    def edited():
        return build().replace(noise=OwnNoise())

    install(lambda _: {1: "Feast"})
    fit = fit_of(model := edited(), events_effect_size=0.0)
    install(lambda year: {1 if year < 2025 else 2: "Feast"})
    restored = model_of(fit, edited())
    assert isinstance(restored.noise, OwnNoise) and columns(restored, 400) == columns(model, 400)
    install(lambda _: {2: "Feast"})
    with pytest.raises(ValueError, match="changed by replace"):
        model_of(fit, edited())


def test_a_longer_series_adds_columns_after_the_old(install):
    install(lambda year: {1: "Feast"} | ({5: "A new day"} if year > 2026 else {}))
    longer = rebuilt(build(Y[:200]), lambda *_: Y)
    assert list(longer.coords["events_coef"]) == ["Feast", "sale", "A new day"]


@pytest.mark.parametrize(
    ("confirmed", "past", "future"),
    [
        (2024, [["23-03-01", "24-03-01"], []], [["25-03-01"], []]),
        (2023, [["23-03-01"], ["24-03-01"]], [["25-03-01"], []]),
        (2022, [[], ["23-03-01", "24-03-01"]], [[], ["25-03-01"]]),
    ],
)
def test_a_fit_with_no_calendar_keeps_its_columns_and_forecasts_with_the_learned_one(
    confirmed, past, future, install
):
    install(lambda year: {1: "Feast" + " (estimated)" * (year > confirmed), 20: "Added since"})
    names = ["Feast", "Feast (estimated)", "sale"]
    model = as_in_format_2(build(), names)
    assert columns(model) == list(zip(names, [*past, ["23-05-05"]], strict=True))
    assert columns(model, 365) == list(zip(names, [*future, []], strict=True))
    assert fingerprint(model) == fingerprint(build())
    assert columns(model_of(fit_of(model, y=0.0)), 365) == columns(model, 365)


def test_a_fit_with_no_calendar_is_refused_if_a_holiday_was_renamed(install):
    install(lambda _: {1: "New name"})
    with pytest.raises(ValueError, match=r"effects for 'Old name'.*Install the version"):
        as_in_format_2(build(), ["Old name", "sale"])


@pytest.mark.filterwarnings("ignore:Each date of y")
def test_a_fit_with_no_calendar_keeps_its_reading_of_weeks():
    y = (Y + 50 * (Y.index == "2023-05-05")).resample("W-MON").sum()
    model = dsp.Additive(y, [Events({"sale": "2023-05-05"})])
    assert columns(model_of(fit_of(model, y=0.0))) == [("sale", ["23-05-08"])]
    assert columns(as_in_format_2(model, ["sale"])) == [("sale", ["23-05-01"])]
