"""Fits and checkpoints that b75eaa1 saved, one for each of `cases.py`. Never write them again."""

import contextlib
import shutil
from pathlib import Path

import h5netcdf
import jax
import numpy as np
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.posterior.arviz_compat import as_fit, groups_of
from dspjax.posterior.migrations import FORMAT_VERSION
from dspjax.sampling import states
from dspjax.sampling.fits import file_name
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from tests.formats.answers import saved_in
from tests.formats.cases import CASES
from tests.formats.moving import later
from tests.formats.test_saved_fits import warming_up_again

pytestmark = [
    pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:.*warm up again"),
]

FOLDER = Path(__file__).parent / "format-1"


def slow_but(*quick, among=CASES):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in among]


def copy(name, path):
    return shutil.copy(FOLDER / f"{name}.nc", path)


def unverifiable(name):
    return (
        pytest.warns(match="only its data and its parts' names")
        if name == "own"
        else contextlib.nullcontext()
    )


def resumed(name, fit):
    job = Job(CASES[name].model(), Settings.from_attrs(fit.attrs), 4)
    job.recorder.allocate()
    job.resume(fit)
    return job


def in_folder(name, folder):
    """The file as `sample_many` leaves it, with the options of that call."""
    with h5netcdf.File(copy(name, folder / file_name(name)), "a") as file:
        file.attrs["series_key"] = name
    return CASES[name].settings | {"out": folder, "pad": name == "padded"}


@pytest.mark.parametrize("name", slow_but("warm-up"))
def test_its_state_suits_the_model(name):
    fit = dsp.load(FOLDER / f"{name}.nc")
    groups = groups_of(fit)
    np.testing.assert_array_equal(groups["constant_data"]["y"], CASES[name].model().series.values)
    assert fit.attrs["draws"] == (0 if name == "warm-up" else 4)
    with warming_up_again(saved_in(1)[name]):
        job = resumed(name, fit)
    restored, converted = states._named_leaves(job.states[1]), ()
    if name == "regression":  # Its static predictor is now centred, and its draws are the same.
        converted = "components.0.beta", "components.0.initial", "signal"
        beta = jax.jit(type(job.model).record)(job.model, job.states[1], jax.random.key(0))["beta"]
        beta = job.model.variables["beta"].to_user_units(beta)
        np.testing.assert_allclose(beta, groups["posterior"]["beta"][1, -1])
        np.testing.assert_allclose(restored["signal"], groups["sampler_state"]["signal"][1])
    for leaf, saved in groups["sampler_state"].drop_vars(converted).items():
        if converted:
            np.testing.assert_allclose(restored[leaf], saved[1], atol=1e-12, err_msg=leaf)
        else:
            np.testing.assert_array_equal(restored[leaf], saved[1], err_msg=leaf)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_continues_resumes_and_forecasts(name, tmp_path):
    case, path = CASES[name], copy(name, tmp_path / "run.nc")
    model, fit = case.model(), dsp.load(path)
    done, given = fit.attrs["draws"], {"model": model} if name == "own" else {}
    saved = saved_in(1)[name]
    done = 0 if saved.has_other_priors else done
    with unverifiable(name), warming_up_again(saved):
        longer = dsp.sample(fit, draws=6 - done, model=model)
    assert (longer.attrs["dspjax_format"], longer.posterior.sizes["draw"]) == (FORMAT_VERSION, 6)
    for variable, draws in groups_of(fit).get("posterior", {}).items():
        np.testing.assert_array_equal(longer.posterior[variable][:, :done], draws[:, :done])
    xr.testing.assert_equal(
        groups_of(dsp.sample(longer, draws=1, **given))["posterior"].isel(draw=slice(6)),
        groups_of(longer)["posterior"],
    )
    others = [] if given else [dsp.sample(fit, draws=6 - done)]
    if name != "padded":  # which `sample_many` wrote
        with unverifiable(name):
            others.append(dsp.sample(model, checkpoint=path, **case.settings | {"draws": 6}))
        assert dsp.load(path).attrs["dspjax_format"] == FORMAT_VERSION
    for other in others:
        xr.testing.assert_equal(groups_of(other)["posterior"], groups_of(longer)["posterior"])

    if name == "summary":  # It has no paths to forecast from.
        values = longer.summary["beta"].sel(statistic="mean")
    elif name == "spline":
        values = dsp.predict(fit, [1.0, 2.5], trials=[20, 20])["y"]
    else:
        future = dsp.forecast(
            fit if fit.attrs["draws"] else longer, horizon=2, **case.future, **given
        )
        values = future["beta" if name == "own" else "y"]
    assert 0.5 < np.median(values) / case.y.median() < 2


@pytest.mark.slow
def test_a_step_goes_on_from_the_model_that_its_state_held():
    with unverifiable("own"):
        fit = dsp.sample(dsp.load(FOLDER / "own.nc"), draws=2, model=CASES["own"].model())
    sweeps = 60 + 2 * np.arange(1, 7)
    np.testing.assert_array_equal(fit.posterior["sweeps"][0], sweeps)
    last_sd = fit.posterior["last_sd"][0].to_numpy()
    np.testing.assert_allclose(last_sd / last_sd[0], 1.001 ** (sweeps - sweeps[0]))


@pytest.mark.parametrize(
    "name", slow_but("padded", among=[name for name in CASES if name != "warm-up"])
)
def test_sample_many_skips_it(name, tmp_path):
    options = in_folder(name, tmp_path)
    before = (tmp_path / file_name(name)).read_bytes()
    with unverifiable(name):
        fits = dsp.sample_many({name: CASES[name].model()}, **options)
    assert not fits.failures
    assert fits.paths[name].read_bytes() == before


@pytest.mark.parametrize("name", slow_but("warm-up"))
def test_other_data_or_another_model_is_refused(name, tmp_path):
    case, path = CASES[name], copy(name, tmp_path / "run.nc")
    other_kernel = case.model(kernel="gibbs" if name == "default" else "collapsed")
    others = [case.build(case.y + 1), other_kernel]
    if name == "own":
        others.append(dsp.TrendFilter(case.y, order=1, kernel="gibbs"))
    else:
        others += [case.model(scan="parallel"), case.model().with_variables(more=0.0)]
    for other in others:
        with pytest.raises(ValueError, match="other data"):
            dsp.sample(other, checkpoint=path, **case.settings)
        with pytest.raises(ValueError, match=r"other data"):
            dsp.sample(dsp.load(path), model=other)


@pytest.mark.parametrize("name", slow_but("own", among=["default", "own", "structural"]))
def test_the_same_values_on_other_dates_are_refused(name, tmp_path):
    case, path = CASES[name], copy(name, tmp_path / "run.nc")
    with pytest.raises(ValueError, match="its time has"):
        dsp.sample(later(case.model()), checkpoint=path, **case.settings)


@pytest.mark.slow
def test_a_fit_that_is_saved_again_is_still_recognised(tmp_path):
    path, case = tmp_path / "run.nc", CASES["own"]
    dsp.save(dsp.load(FOLDER / "own.nc"), path)
    with unverifiable("own"):
        assert dsp.sample(case.model(), checkpoint=path, **case.settings).attrs["draws"] == 4


def test_a_statistic_that_format_1_lacks_is_nan_in_its_draws():
    fit = dsp.load(FOLDER / "padded.nc")
    groups = groups_of(fit)
    del groups["sample_stats"]
    restored = resumed("padded", as_fit(groups, dict(fit.attrs))).recorder.groups()
    assert restored["sample_stats"]["total_log_likelihood"].isnull().sum() == 2 * 4


def without(fit, leaf, *, as_if_new=False):
    groups = groups_of(fit)
    state = groups["sampler_state"].drop_vars(leaf)
    groups["sampler_state"] = xr.Dataset(dict(state)) if as_if_new else state
    return as_fit(groups, dict(fit.attrs))


def test_a_leaf_that_format_1_lacks_comes_from_init_but_a_cut_state_is_refused():
    fit, model = dsp.load(FOLDER / "warm-up.nc"), CASES["warm-up"].model()
    for state in resumed("warm-up", without(fit, "noise.log_variance")).states:
        assert state.noise.log_variance == pytest.approx(
            jax.jit(model.init)(jax.random.key(0)).noise.log_variance
        )
        assert np.any(state.beta != 0)
    for cut in (
        without(fit, "components.0.beta"),
        without(fit, "noise.log_variance", as_if_new=True),
    ):
        with pytest.raises(ValueError, match="does not suit"):
            resumed("warm-up", cut)


def test_a_state_that_other_moves_made_is_taken_up():
    model = dsp.TrendFilter(CASES["default"].y)
    shapes = jax.eval_shape(model.init, jax.random.key(0))
    saved = states.state_group([jax.tree.map(lambda x: np.ones(x.shape, x.dtype), shapes)], model)
    saved = saved.rename({name: name.replace("hamiltonian", "windows") for name in saved})
    (state,) = states.states_from(
        as_fit({"sampler_state": saved}, {}), model, shapes, Settings(chains=1)
    )
    assert list(state.tuning) == ["hamiltonian"]
    assert (state.tuning["hamiltonian"].scale, state.tuning["hamiltonian"].acceptance) == (1, 0)
    assert (state.prior.h == 1).all()
