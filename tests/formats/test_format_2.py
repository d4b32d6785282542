"""How the fits that 54758bc saved are recognised, and their states converted to today's units."""

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax.models.rebuilding import inputs_of
from dspjax.models.sweep.adoption import mark_of
from dspjax.posterior.arviz_compat import groups_of
from dspjax.posterior.recipe import model_of
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import as_first_chosen, mismatch
from dspjax.sampling.settings import Settings
from dspjax.sampling.single import allocated
from tests.formats.answers import saved_in
from tests.formats.cases_2 import CASES
from tests.formats.moving import later
from tests.formats.test_saved_fits import unverifiable

pytestmark = [
    pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:A fit with steps or parts of your own"),
    pytest.mark.filterwarnings("ignore:This fit was saved by version 0.1.0"),
    pytest.mark.filterwarnings("ignore:.* an earlier choice of auto"),
]

SAVED = saved_in(2)


def slow_but(*quick, among=SAVED):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in among]


def job_of(model, fit):
    return Job(model, Settings.from_attrs(fit.attrs), 4)


@pytest.mark.parametrize("name", slow_but("controls"))
def test_it_is_recognised_and_its_state_is_that_of_its_last_draw(name, tmp_path):
    fit = dsp.load(path := SAVED[name].copy_to(tmp_path))
    job = job_of(as_first_chosen(path, fit.attrs, SAVED[name].case.model()), fit)
    with unverifiable(SAVED[name]):
        assert mismatch(path, fit.attrs, job) is None
    job = job_of(model_of(fit, job.model), fit)  # with the fit's calendar
    terms = getattr(job.model, "components", ())
    # These follow the model's own units and priors, which centred predictors have changed.
    new = {f"{term.prefix}mu" for term in terms if term.prior and term.tau}
    new |= {f"{term.prefix}mu_0" for term in terms}
    new |= {f"{term.prefix}shock" for term in terms if isinstance(term, dsp.terms.Season)}
    with job.settings.precision():
        state = job.states_of(fit)[1]
        draw = jax.jit(type(job.padded).record)(job.padded, state, jax.random.key(0))
        if terms:  # Otherwise the first sweep would undo what a user's step wrote to the model.
            assert state.model_mark == jax.jit(mark_of)(job.padded)
    for variable, draws in groups_of(fit)["posterior"].items():
        if variable in new:
            continue
        last = draws[1, -1].to_numpy()
        values = np.asarray(draw[variable])[tuple(map(slice, last.shape))]
        if variable in job.model.variables:
            values = job.model.variables[variable].to_user_units(values)
        np.testing.assert_allclose(values, last, rtol=1e-6, atol=1e-6, err_msg=variable)


@pytest.mark.slow
def test_a_checkpoint_of_auto_keeps_its_model_for_the_same_call_alone(tmp_path):
    fit, today = dsp.load(path := SAVED["auto"].copy_to(tmp_path)), CASES["auto"].model()
    with pytest.warns(match="an earlier choice of auto"):
        assert (
            mismatch(path, fit.attrs, job_of(as_first_chosen(path, fit.attrs, today), fit)) is None
        )
    y, X = today.arguments["y"], inputs_of(today, slice(None))["X"]
    for other in (dsp.auto(y, X), dsp.auto(y + 1, X, holidays="US"), dsp.auto(y, holidays="US")):
        assert as_first_chosen(path, fit.attrs, other) is other


@pytest.mark.slow
def test_going_on_beside_a_far_predictor_says_that_the_priors_have_changed():
    fit = SAVED["auto"].load()
    job = job_of(model_of(fit), fit)
    with pytest.warns(match="saved by version 0.1.0, whose priors were badly scaled"):
        allocated(job, False).resume(fit)


@pytest.mark.parametrize(
    "name", slow_but("unfinished", among=["unfinished", "default", "own", "own-term", "vector"])
)
def test_the_same_values_on_other_dates_are_refused(name, tmp_path):
    fit, other = dsp.load(path := SAVED[name].copy_to(tmp_path)), later(CASES[name].model())
    assert "its time has" in mismatch(path, fit.attrs, job_of(other, fit))
