"""What 54758bc saved and answered, for each of `cases_2.py`. Never write those files again."""

import contextlib
import json
import shutil
from pathlib import Path

import h5netcdf
import jax
import numpy as np
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.posterior.arviz_compat import groups_of
from dspjax.posterior.recipe import model_of
from dspjax.posterior.storage import FORMAT_VERSION
from dspjax.sampling.job import Job
from dspjax.sampling.recognition import as_first_chosen, mismatch
from dspjax.sampling.settings import Settings
from dspjax.sampling.single import allocated
from dspjax.wiring.adoption import mark_of
from dspjax.wiring.rebuilding import inputs_of
from tests.formats import answers
from tests.formats.answers import EVERY_CASE, given
from tests.formats.cases import SETTINGS
from tests.formats.cases_2 import CASES, MANY
from tests.formats.moving import later

pytestmark = [
    pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:A fit with steps or parts of your own"),
    pytest.mark.filterwarnings("ignore:This fit was saved by version 0.1.0"),
    pytest.mark.filterwarnings("ignore:.* an earlier choice of auto"),
]

FOLDER = Path(__file__).parent / "format-2"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


def slow_but(*quick, among=EVERY_CASE):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in among]


def path_of(name):
    return answers.path_of(name, FOLDER)


def job_of(model, fit):
    return Job(model, Settings.from_attrs(fit.attrs), 4)


def unverifiable(name):
    return pytest.warns(match="cannot be compared") if given(name) else contextlib.nullcontext()


@pytest.mark.parametrize("name", EVERY_CASE)
def test_it_opens_whole_and_reads_as_it_did(name):
    fit = dsp.load(path_of(name))
    with h5netcdf.File(path_of(name)) as file:
        assert file.attrs["dspjax_format"] == 2
        for key, group in file.groups.items():
            assert set(groups_of(fit)[key].variables) >= set(group.variables)
    readings, released = answers.readings(name, fit), ANSWERS[name]["readings"]
    assert {key: readings[key] for key in released} == pytest.approx(released, rel=1e-6)


@pytest.mark.parametrize("name", slow_but("controls", "terms", "own", "own-term"))
def test_it_is_recognised_and_its_state_is_that_of_its_last_draw(name):
    fit = dsp.load(path_of(name))
    job = job_of(as_first_chosen(path_of(name), fit.attrs, EVERY_CASE[name].model()), fit)
    with unverifiable(name):
        assert mismatch(path_of(name), fit.attrs, job) is None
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


@pytest.mark.parametrize(
    "name", slow_but("controls", "terms", among=[n for n in ANSWERS if "forecast" in ANSWERS[n]])
)
def test_it_forecasts_as_it_did(name):
    """As many of today's paths lie under each of the release's quantiles as should."""
    count, shares = 4000, answers.SHARES[:, None]
    paths = answers.paths(name, dsp.load(path_of(name)), count)[:, None].round(5)
    quantiles = np.array(ANSWERS[name]["forecast"])
    margin = 5 * np.sqrt(shares * (1 - shares) * (1 / count + 1 / answers.PATHS))
    assert np.all(np.mean(paths < quantiles, axis=0) < shares + margin)
    assert np.all(np.mean(paths <= quantiles, axis=0) > shares - margin)  # Counts have ties.


@pytest.mark.parametrize("name", slow_but("unfinished", "updated", "own"))
def test_it_continues_and_resumes(name, tmp_path):
    case, fit = EVERY_CASE[name], dsp.load(path_of(name))
    done = fit.attrs["draws"]
    with unverifiable(name):
        longer = dsp.sample(fit, draws=2, **given(name))
    assert (longer.attrs["dspjax_format"], longer.attrs["draws"]) == (FORMAT_VERSION, done + 2)
    posterior = groups_of(longer)["posterior"]
    for variable, draws in groups_of(fit)["posterior"].items():
        np.testing.assert_allclose(posterior[variable][:, :done], draws, rtol=1e-9, atol=1e-9)
    if name != "summary":
        old, new = np.split(longer.posterior_predictive["y"].to_numpy(), [done], axis=1)
        errors = [np.nanmedian(np.abs(y - fit.observed_data["y"].to_numpy())) for y in (old, new)]
        assert errors[1] < 3 * errors[0]
    if name in CASES and name != "updated":  # No call of `sample` wrote the others.
        path = shutil.copy(path_of(name), tmp_path)
        resumed = dsp.sample(case.model(), checkpoint=path, **case.settings | {"draws": done + 2})
        xr.testing.assert_equal(groups_of(resumed)["posterior"], posterior)


def test_a_checkpoint_of_auto_keeps_its_model_for_the_same_call_alone():
    fit, today = dsp.load(path := path_of("auto")), CASES["auto"].model()
    with pytest.warns(match="an earlier choice of auto"):
        assert (
            mismatch(path, fit.attrs, job_of(as_first_chosen(path, fit.attrs, today), fit)) is None
        )
    y, X = today.arguments["y"], inputs_of(today, slice(None))["X"]
    for other in (dsp.auto(y, X), dsp.auto(y + 1, X, holidays="US"), dsp.auto(y, holidays="US")):
        assert as_first_chosen(path, fit.attrs, other) is other


def test_going_on_beside_a_far_predictor_says_that_the_priors_have_changed():
    fit = dsp.load(path_of("auto"))
    job = job_of(model_of(fit), fit)
    with pytest.warns(match="saved by version 0.1.0, whose priors were badly scaled"):
        allocated(job, False).resume(fit)


@pytest.mark.parametrize("name", ["unfinished", "default", "own", "own-term", "vector"])
def test_the_same_values_on_other_dates_are_refused(name):
    fit, other = dsp.load(path_of(name)), later(CASES[name].model())
    assert "its time has" in mismatch(path_of(name), fit.attrs, job_of(other, fit))


def test_sample_many_skips_its_folder(tmp_path):
    out = shutil.copytree(FOLDER / "many", tmp_path / "many")
    fits = dsp.sample_many({name: case.model() for name, case in MANY.items()}, out=out, **SETTINGS)
    for name in MANY:
        assert fits.paths[name].read_bytes() == path_of(name).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["controls", "updated"])
def test_it_can_be_updated(name):
    fit, X = dsp.load(path_of(name)), CASES[name].future["X"][:1]
    expected = ANSWERS[name]["forecast"][1][0]
    longer = dsp.update(fit, [expected], X)
    assert longer.surprise["tail_probability"].item() > 0.1
    assert longer.posterior.sizes["time"] == fit.posterior.sizes["time"] + 1
