"""What earlier releases saved and answered.

Never write those files again: a new format gets a new folder.
"""

import contextlib
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.posterior.conversion import plain_attrs
from dspjax.posterior.fitted_model import model_of
from tests.formats.answers import PATHS, SHARES, WITHOUT_FORECAST, saved_in
from tests.formats.cases import SETTINGS

pytestmark = [
    pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:A fit with steps or parts of your own"),
    pytest.mark.filterwarnings("ignore:This call builds another model"),
]

FORMAT = 4
EVERY = [saved for format in (1, 2, 3) for saved in saved_in(format).values()]
ANSWERED = [saved for saved in EVERY if saved.format > 1]
FORECAST = [saved for saved in ANSWERED if saved.name not in WITHOUT_FORECAST]


def slow_but(*quick, among=ANSWERED):
    return [
        pytest.param(saved, id=str(saved), marks=() if str(saved) in quick else pytest.mark.slow)
        for saved in among
    ]


def unverifiable(saved):
    """Format 2 hashed a user's code in another way, so that it can be compared only by name."""
    is_by_name = saved.format == 2 and saved.given
    return pytest.warns(match="cannot be compared") if is_by_name else contextlib.nullcontext()


def warming_up_again(saved):
    """Where today's priors are not those of the old draws, continuing has to say so."""
    if saved.has_other_priors:
        return pytest.warns(match="warm up again")
    return contextlib.nullcontext()


def groups_in(fit):
    return list(fit.children if isinstance(fit, xr.DataTree) else fit.groups())


def places(part, grid):
    """Where the values of `part` lie on the whole grid, along each of its axes."""
    return tuple(grid.get_index(dim).get_indexer(part[dim].values) for dim in grid.dims)


def assert_whole(fit, file):
    """Every number in the file is in the fit, where today's layout has it."""
    is_gibbs = fit.attrs["model"] == "Gibbs"
    moved = () if is_gibbs else ("observed_data", "posterior_predictive", "log_likelihood")
    if not is_gibbs:  # The leaves have other names, and tests/formats/test_states.py reads them.
        moved += ("sampler_state",)
    for group in file.keys() - {*moved, "model"}:
        variables = dict(fit[group].variables)
        for name, values in file[group].items():
            if values.attrs.get("NAME", b"").startswith(b"This is a netCDF dimension but not"):
                continue
            assert variables[name].shape == values.shape
            if variables[name].dtype.kind in "bif":  # Times and text are encoded.
                np.testing.assert_array_equal(variables[name], values, err_msg=name)
    if is_gibbs:
        return
    grid, y = fit.constant_data["y"], fit.observed_data["y"]
    np.testing.assert_array_equal(grid, file["observed_data/y"])
    np.testing.assert_array_equal(y, grid.values[seen := places(y, grid)])
    assert y.notnull().all()
    assert (y.dtype.kind == "i") == (fit.attrs["noise"] in ("NegativeBinomial", "Binomial"))
    if "posterior_predictive" in file:
        whole, groups = file["posterior_predictive/y"][:], ("posterior_predictive", "predictions")
        parts = [fit[group]["y"] for group in groups if group in groups_in(fit)]
        for part in parts:
            np.testing.assert_array_equal(part, whole[..., *places(part, grid)])
            assert part.dtype == y.dtype
        assert sum(part.size for part in parts) == whole.size and parts[0].shape[2:] == y.shape
    if "log_likelihood" in file:
        if grid.ndim == 1 and fit.attrs["model"] != "DynamicAutoregression":
            logs = fit.log_likelihood["y"]
        else:
            assert "log_likelihood" not in groups_in(fit)
            logs = fit.sample_stats["time_log_likelihood"][..., np.unique(seen[0])]
        np.testing.assert_array_equal(logs, file["log_likelihood/y"])


@pytest.mark.parametrize("saved", EVERY, ids=str)
def test_it_opens_whole_and_reads_as_it_did(saved, tmp_path):
    fit = dsp.load(path := saved.copy_to(tmp_path))
    with h5py.File(path) as file:
        assert file.attrs["dspjax_format"] == fit.attrs["first_format"] == saved.format
        assert_whole(fit, file)
    assert fit.attrs["dspjax_format"] == FORMAT
    assert ("unavailable" in fit["model"].attrs) == saved.name.startswith("own")
    if not saved.name.startswith("own"):  # It says of its model all that a new fit would.
        own = plain_attrs(model_of(fit).attrs | {"order": None})  # Format 2 counted it otherwise.
        assert own.items() <= fit.attrs.items()
    if saved in ANSWERED:
        readings, released = saved.readings(fit), saved.answers["readings"]
        assert {key: readings[key] for key in released} == pytest.approx(released, rel=1e-6)


@pytest.mark.parametrize("saved", slow_but("3-spline", among=EVERY))
def test_it_is_saved_again_as_it_was_loaded(saved, tmp_path):
    dsp.save(fit := saved.load(), tmp_path / "again.nc")
    again = dsp.load(tmp_path / "again.nc")
    assert again.attrs == fit.attrs and set(groups_in(again)) == set(groups_in(fit))
    for group in groups_in(fit):
        xr.testing.assert_identical(again[group], fit[group])


@pytest.mark.parametrize("saved", slow_but("3-share", among=FORECAST))
def test_it_forecasts_as_it_did(saved):
    """As many of today's paths lie under each of the release's quantiles as should."""
    count, shares = 4000, SHARES[:, None]
    paths = saved.paths(saved.load(), count)[:, None].round(5)
    quantiles = np.array(saved.answers["forecast"])
    margin = 5 * np.sqrt(shares * (1 - shares) * (1 / count + 1 / PATHS))
    assert np.all(np.mean(paths < quantiles, axis=0) < shares + margin)
    assert np.all(np.mean(paths <= quantiles, axis=0) > shares - margin)  # Counts have ties.


@pytest.mark.parametrize("saved", slow_but("3-own-gibbs", "3-autoregression"))
def test_it_continues_and_resumes(saved, tmp_path):
    fit, case = dsp.load(path := saved.copy_to(tmp_path)), saved.case
    done = 0 if saved.has_other_priors else fit.attrs["draws"]
    with unverifiable(saved), warming_up_again(saved):
        longer = dsp.sample(fit, draws=2, **saved.given)
    assert (longer.attrs["dspjax_format"], longer.attrs["draws"]) == (FORMAT, done + 2)
    assert longer.attrs["sweeps"] == fit.attrs["warmup"] + (done + 2) * fit.attrs["thin"]
    has_old_units = str(saved) in ("2-factor", "3-far-factor")
    assert ("first_format" in longer.attrs) == has_old_units
    assert set(groups_in(longer)) == set(groups_in(fit)) - {"surprise"}
    drawn = {"posterior", "posterior_predictive", "predictions", "log_likelihood"}
    for group in drawn.intersection(groups_in(fit)):
        for name, draws in fit[group].data_vars.items():
            kept = longer[group][name][:, :done]
            xr.testing.assert_allclose(kept, draws[:, :done], rtol=1e-9, atol=1e-9)
            assert longer[group][name].dtype == draws.dtype
    if "posterior_predictive" in groups_in(fit):
        old, new = (own.posterior_predictive["y"].to_numpy() for own in (fit, longer))
        new = new[:, done:]
        errors = [np.median(np.abs(y - fit.observed_data["y"].to_numpy())) for y in (old, new)]
        assert errors[1] < 3 * errors[0]
    if not saved.in_many and saved.name != "updated":  # No call of `sample` wrote the others.
        settings = case.settings | {"draws": fit.attrs["draws"] + 2}
        with warming_up_again(saved):
            resumed = dsp.sample(case.model(), checkpoint=path, **settings)
        xr.testing.assert_equal(
            resumed["posterior"].isel(draw=slice(done + 2)), longer["posterior"]
        )
        again = dsp.sample(case.model(), checkpoint=path, **settings)  # from today's format
        xr.testing.assert_equal(again.posterior, resumed.posterior)


def test_a_finished_checkpoint_under_other_priors_is_returned_and_left_as_it_is(tmp_path):
    saved = saved_in(2)["controls"]
    before = (path := saved.copy_to(tmp_path)).read_bytes()
    fit = dsp.sample(saved.case.model(), checkpoint=path, **saved.case.settings)
    xr.testing.assert_equal(fit.posterior, saved.load().posterior)
    assert path.read_bytes() == before


@pytest.mark.parametrize("format", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_sample_many_skips_its_folder(format, tmp_path):
    many = [saved for saved in saved_in(format).values() if saved.in_many]
    out = shutil.copytree(many[0].folder / "many", tmp_path / "many")
    fits = dsp.sample_many({saved.name: saved.case.model() for saved in many}, out=out, **SETTINGS)
    for saved in many:
        assert fits.paths[saved.name].read_bytes() == saved.copy_to(tmp_path).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("format", "name"),
    [(2, "controls"), (2, "updated"), (2, "default"), (3, "share"), (3, "updated")],
)
def test_it_can_be_updated(format, name):
    saved = saved_in(format)[name]
    fit, inputs = saved.load(), {key: rows[:1] for key, rows in saved.case.future.items()}
    longer = dsp.update(fit, [saved.answers["forecast"][1][0]], **inputs)
    assert longer.surprise["tail_probability"].item() > 0.1
    assert longer.posterior.sizes["time"] == fit.posterior.sizes["time"] + 1
