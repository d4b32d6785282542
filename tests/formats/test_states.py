"""How the fits of formats 2 and 3 are recognised, and with which model and state they go on."""

import jax
import numpy as np
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.models.rebuilding import inputs_of
from dspjax.models.sweep.adoption import mark_of
from dspjax.posterior.arviz_compat import groups_of
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.migrations.attributes import added_attrs
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import as_begun, mismatch
from dspjax.sampling.settings import Settings
from tests.formats import cases
from tests.formats.answers import saved_in
from tests.formats.moving import later
from tests.formats.test_saved_fits import ANSWERED, slow_but, unverifiable

pytestmark = [
    pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:A fit with steps or parts of your own"),
    pytest.mark.filterwarnings("ignore:This call builds another model"),
]

SAVED = {str(saved): saved for saved in ANSWERED}


def job_of(model, fit):
    return Job(model, Settings.from_attrs(fit.attrs), 4)


def reason_against(model, path):
    fit = dsp.load(path)
    return mismatch(path, fit.attrs, job_of(as_begun(path, fit.attrs, model), fit))


@pytest.mark.parametrize(
    "saved", slow_but("2-controls", among=[own for own in ANSWERED if own.name != "own-gibbs"])
)
def test_it_is_recognised_and_its_state_is_that_of_its_last_draw(saved, tmp_path):
    fit = dsp.load(path := saved.copy_to(tmp_path))
    job = job_of(as_begun(path, fit.attrs, saved.case.model()), fit)
    with unverifiable(saved):
        assert mismatch(path, fit.attrs, job) is None
    terms, new = getattr(job.model, "components", ()), set()
    if saved.has_other_priors:  # These follow the model's own units and priors.
        new = {f"{term.prefix}mu" for term in terms if term.prior and term.tau}
        new |= {f"{term.prefix}mu_0" for term in terms}
        new |= {f"{term.prefix}shock" for term in terms if isinstance(term, dsp.terms.Season)}
    with job.settings.precision():
        state = job.states_of(fit)[-1]
        draw = jax.jit(type(job.sampled).record)(job.sampled, state, jax.random.key(0))
        if terms:  # Otherwise the first sweep would undo what a user's step wrote to the model.
            assert state.model_mark == jax.jit(mark_of)(job.sampled)
        else:
            np.testing.assert_allclose(state.y, job.model.response)
    for variable, draws in groups_of(fit)["posterior"].items():
        if variable in new:
            continue
        last = draws[-1, -1].to_numpy()
        values = np.asarray(draw[variable])[tuple(map(slice, last.shape))]
        if variable in job.model.variables:
            values = job.model.variables[variable].to_user_units(values)
        if variable == "signal" and job.model.has_lags:  # After a gap it follows random lags.
            values, last = values[job.model.in_likelihood], last[job.model.in_likelihood]
        np.testing.assert_allclose(values, last, rtol=1e-6, atol=1e-6, err_msg=variable)


@pytest.mark.parametrize("name", ["2-factor", "3-far-factor"])
def test_a_factor_model_keeps_measuring_a_far_predictor_from_zero(name):
    fit, today = SAVED[name].load(), SAVED[name].case.model()
    assert today.origins.any()
    X = today.arguments["X"]["market"]
    for model in model_of(fit), model_of(fit, today):
        assert not model.origins.any() and not model.design.is_edited
        np.testing.assert_allclose(model.loadings[:, 1], X / np.sqrt(np.mean(X**2)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["2-auto", "3-auto"])
def test_a_checkpoint_of_auto_keeps_its_model_for_the_same_call_alone(name, tmp_path):
    fit, today = dsp.load(path := SAVED[name].copy_to(tmp_path)), SAVED[name].case.model()
    y, X = today.arguments["y"], inputs_of(today, slice(None))["X"]
    # As if `auto` had come to choose another model.
    changed = dsp.Additive(**today.arguments | {"transform": "log"})
    changed = changed.with_design(auto_call=today.design.auto_call)
    for model in today, changed:
        assert reason_against(model, path) is None
        assert repr(as_begun(path, fit.attrs, model)) == repr(model_of(fit))
    with pytest.warns(match="go on with the fit's own model"):
        as_begun(path, fit.attrs, changed)
    for other in (
        dsp.auto(y, X),
        dsp.auto(y + 1, X, holidays="US"),
        dsp.auto(y, X + 1, holidays="US"),
        dsp.auto(y, holidays="US"),
        dsp.auto(y, X, holidays="US", period=3),
        dsp.auto(y, X, holidays="US", bounds=(0, 1000)),
        today.with_variables(more=0.0),
    ):
        assert as_begun(path, fit.attrs, other) is other


@pytest.mark.parametrize("format", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_a_fit_with_own_parts_refuses_another_value_of_their_options(format, tmp_path):
    saved = saved_in(format)["own"]
    other = saved.case.model(prior=cases.LogNormal(sd=2.5))
    assert reason_against(other, saved.copy_to(tmp_path)) == "other data or another model"


@pytest.mark.parametrize(
    "saved",
    slow_but(
        "2-unfinished",
        among=[
            SAVED[f"2-{name}"] for name in ("unfinished", "default", "own", "own-term", "vector")
        ],
    ),
)
def test_the_same_values_on_other_dates_are_refused(saved, tmp_path):
    assert "its time has" in reason_against(later(saved.case.model()), saved.copy_to(tmp_path))


def test_a_fit_whose_call_fails_opens_and_is_built_once_it_can_be(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("dspjax.posterior.migrations.calls.holidays_of", lambda *_, **__: ({}, []))
        fit = SAVED["2-intercept"].load()
    with pytest.raises(ValueError, match=r"effects for .*Install the version"):
        model_of(fit)
    dsp.save(fit, tmp_path / "fit.nc")
    assert repr(model_of(dsp.load(tmp_path / "fit.nc"))) == repr(
        model_of(SAVED["2-intercept"].load())
    )


def test_only_an_old_fit_may_have_been_chosen_under_an_unstated_floor():
    saved = SAVED["3-auto"]
    assert model_of(saved.load()).design.assumed_bounds == (0, None)
    assert saved.case.model().design.assumed_bounds is None


def test_an_old_fit_tells_a_wrapped_or_renamed_noise_by_its_state():
    def added(noise, *leaves):
        groups = {"sampler_state": xr.Dataset(dict.fromkeys(leaves, 0))}
        return added_attrs(groups, {"model": "FactorModel", "noise": noise})

    assert "is_student_t" in added("Outliers", "rows.noise.inner.df", "rows.noise.inner.weights")
    assert "is_student_t" not in added("Gaussian", "common.noise.df", "common.noise.weights")
    assert "has_student_t_factors" in added("Gaussian", "common.noise.df")
    assert added("Own", "noise.values", "noise.precisions")["link"] == "logit"
    assert added("Own", "noise.values", "noise.precisions", "noise.dispersion")["link"] == "log"
