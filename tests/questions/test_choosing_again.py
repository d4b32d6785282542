"""Where the questions choose a model again: on the earlier data, or to hold a new value."""

import functools

import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr

import dspjax as dsp
from dspjax.posterior.fitted_model import model_of
from dspjax.questions import backtest, scores, treated
from dspjax.questions.effects import intervention_at
from dspjax.questions.extension import longer_model
from dspjax.questions.placebos import placebos_of
from dspjax.questions.subject import subject_of
from dspjax.sampling.fingerprint import fingerprint
from dspjax.terms import Trend
from tests.fits import fit_of

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")

SHORT = {"chains": 2, "draws": 200, "warmup": 200, "thin": 1}
RNG, T = np.random.default_rng(0), np.arange(72)
MONTHS = pd.date_range("2019", periods=72, freq="MS")
CALM = pd.Series(100 + RNG.normal(0, 2, 72), MONTHS)
LIFTED = CALM + 5 * np.maximum(T - 51, 0) * RNG.normal(1, 0.1, 72)
GROWTH = pd.Series(np.exp(T / 15 + RNG.normal(0, 0.05, 72)), MONTHS)[:60]
SHARE = pd.Series(100 / (1 + np.exp((30 - T) / 8 + RNG.normal(0, 0.06, 72))), MONTHS)[:60]
X = pd.DataFrame(RNG.normal(size=(72, 2)), MONTHS, ["b", "a"])


def test_a_model_or_a_saved_fit_from_auto_is_chosen_again_on_the_earlier_part(tmp_path):
    y, options = LIFTED + 9 * X["b"].abs(), {"bounds": (0, None), "period": 4, "holidays": "US"}
    model = dsp.auto(y, X, **options)
    assert model.predictors == ["a", "b"]  # The curve in b has changed their order.
    dsp.save(fit_of(model, sigma=1.0), tmp_path / "fit.nc")
    expected = fingerprint(dsp.auto(y[:52], X[:52], **options))
    for given in ((model, None, None), (dsp.load(tmp_path / "fit.nc"), None, None), (y, X, model)):
        assert fingerprint(intervention_at(MONTHS[52], *given).before) == expected


def test_a_model_that_does_not_record_the_call_of_auto_is_recognised_unless_it_was_edited():
    copy = dsp.Additive(**dsp.auto(LIFTED).arguments)
    assert fingerprint(subject_of(copy, None, None).before(52)) == fingerprint(dsp.auto(CALM[:52]))
    edited = dsp.Additive(**copy.arguments | {"transform": 0.33})
    assert subject_of(edited, None, None).before(52).power == 0.33


def test_no_origin_of_a_backtest_and_no_placebo_sees_later_data():
    found = []
    for model in map(dsp.auto, (CALM, LIFTED)):
        placebos = placebos_of(intervention_at(MONTHS[52], model, None, None), None, has_data=False)
        origins = backtest._models_at_origins(subject_of(model, None, None), [48, 52])
        found.append(
            [fingerprint(own) for own in (*origins, *(p.before for p in placebos.values()))]
        )
    assert found[0] == found[1]


def test_a_panel_from_auto_is_chosen_again():
    Y = pd.DataFrame({"up": LIFTED, "flat": CALM[::-1].to_numpy()})
    before = subject_of(dsp.auto(Y, X, period=()), None, None).before(52)
    assert fingerprint(before) == fingerprint(dsp.auto(Y[:52], X[:52], period=()))


def test_impact_passes_bounds_and_period_to_each_model_that_it_chooses():
    stated = {"bounds": (0, None), "period": 5}
    table = X.assign(a=X["a"] + 50, y=CALM)
    (real,) = treated.interventions(table, None, {"y": MONTHS[52]}, None, **stated).values()
    placebos = placebos_of(real, None, has_data=True, **stated)
    assert real.learns_drift and placebos["b"].before.arguments["bounds"] is None
    assert all("season_5" in own.before.contributions for own in (real, *placebos.values()))
    assert real.before.arguments["bounds"] == placebos["a"].before.arguments["bounds"] == (0, None)
    with pytest.raises(ValueError, match="outside its bounds"):
        dsp.impact(LIFTED, start=MONTHS[52], bounds=(0, 120))
    with pytest.raises(ValueError, match="outside its bounds"):
        dsp.detectable_effect(LIFTED, horizon=20, bounds=(0, 120))
    with pytest.raises(TypeError, match="passed your own"):
        dsp.impact(CALM, start=MONTHS[52], model=dsp.TrendFilter, period=5)


def test_the_crps_is_that_of_the_draws_whatever_the_default_of_scoringrules(monkeypatch):
    other = functools.partial(scoringrules.crps_ensemble, estimator="pwm")
    monkeypatch.setattr(scoringrules, "crps_ensemble", other)
    draws = X.to_numpy()[:5]
    expected = abs(draws - 0.3).mean(axis=0) - abs(draws - draws[:, None]).mean(axis=(0, 1)) / 2
    np.testing.assert_allclose(scores.score_draws(draws, np.full(2, 0.3), 0.9)[1], expected)


def longer(model, value):
    def append(_, data):
        return data.reindex(MONTHS[:61], fill_value=value)

    return longer_model(model, append)[0]


@pytest.mark.parametrize(
    ("y", "bounds", "value"),
    [
        (GROWTH, None, 0),
        (GROWTH, None, -3),
        (GROWTH, (0, None), 0),
        (SHARE, (0, 100), 100),
        (pd.Series(RNG.poisson(2.0, 60), MONTHS[:60]), None, 2.5),
        (pd.DataFrame({"a": GROWTH, "b": 2 * GROWTH**1.1}), None, 0),
    ],
)
def test_an_update_lets_auto_choose_again_for_a_value_that_its_scale_cannot_hold(y, bounds, value):
    with pytest.warns(UserWarning, match="auto has chosen again"):
        new = longer(dsp.auto(y, bounds=bounds), value)
    whole = y.astype(float).reindex(MONTHS[:61], fill_value=value)
    assert fingerprint(new) == fingerprint(dsp.auto(whole, bounds=bounds))


def test_an_update_changes_the_least_of_a_model_of_the_users_own():
    with pytest.warns(UserWarning, match="Zeros"):
        new = longer(dsp.Additive(GROWTH, [Trend()], transform="log"), 0)
    assert new.power == 0 and new.observation.zeros.is_zero[-1] == 1
    with pytest.warns(UserWarning, match="Logit"):
        new = longer(dsp.Additive(SHARE, [Trend()], transform=dsp.Logit(0, 100)), 100)
    assert new.observation.limits == (0, 100) and np.isfinite(new.response).all()
    with pytest.warns(UserWarning, match="Zeros"):
        panel = dsp.Panel(pd.DataFrame({"a": GROWTH, "b": SHARE}), own=[Trend()], transform="log")
        assert longer(panel, 0).observation.zeros.is_zero[-1].all()
    for options in ({"transform": "log"}, {"transform": dsp.Logit(0, 100)}, {"bounds": (0, 100)}):
        with pytest.raises(ValueError, match="build it on all the data"):
            longer(dsp.Additive(SHARE, [Trend()], **options), -1)


@pytest.mark.slow
def test_two_series_with_one_past_have_one_counterfactual():
    first, second = (dsp.impact(dsp.auto(y), start=MONTHS[52], **SHORT) for y in (CALM, LIFTED))
    xr.testing.assert_identical(first["counterfactual"], second["counterfactual"])


@pytest.mark.slow
def test_an_update_takes_a_zero_under_a_log_and_goes_on_from_it():
    fit, last = dsp.sample(dsp.auto(GROWTH), **SHORT), GROWTH.iloc[-1]
    with pytest.warns(UserWarning, match="cannot hold"):
        updated = dsp.update(fit, [0.0])
    assert updated.observed_data["y"][-1] == 0 and updated.surprise["tail_probability"] < 0.05
    draws = dsp.forecast(updated, horizon=1)["y"]
    assert draws.min() >= 0 and draws.quantile(0.75) == pytest.approx(last, rel=0.3)
    assert model_of(dsp.update(updated, [last])).design.auto_call is not None
