import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.labels import as_coordinate, labels_of
from dspjax.posterior.storage import load, save
from dspjax.sampling import sample
from tests.mcmc.toy import Toy, Y
from tests.sampling.helpers import assert_same_fit

INDEXES = {
    "numbers": pd.Index([0.1, 0.2, 0.3]),
    "text": pd.Index(["Mkt-RF", "é/β", "=1"]),
    "dates": pd.date_range("2020", periods=3),
    "far dates": pd.DatetimeIndex(np.array(["0622", "1284", "2500"], "M8[s]")),
    "nanoseconds": pd.date_range("2020", periods=3, freq="7ns"),
    "clocks go back": pd.date_range("2021-10-31 01:00", periods=4, freq="h", tz="Europe/Paris"),
    "fixed offset": pd.to_datetime(["2020-01-01 00:00+05:30", "2020-01-02 00:00+05:30"]),
    "quarters": pd.period_range("2020Q1", periods=3, freq="Q-NOV"),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "weeks": pd.period_range("2020-01-01", periods=3, freq="W-FRI"),
    "durations": pd.to_timedelta([0, 90, 180], unit="ms"),
}


def fit_along(index):
    beta = (("chain", "draw", "time"), np.ones((1, 2, len(index))))
    posterior = xr.Dataset({"beta": beta}, {"time": as_coordinate(index, "time")})
    return as_fit({"posterior": posterior}, {"dspjax_format": 4})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", INDEXES)
def test_labels_survive_and_arviz_opens_the_file(name, tmp_path):
    import arviz as az

    fit, path = fit_along(INDEXES[name]), tmp_path / "fit.nc"
    save(fit, path)
    assert_same_fit(load(path), fit)
    labels = labels_of(load(path).posterior["beta"])
    pd.testing.assert_index_equal(
        labels, pd.Index(list(INDEXES[name]), INDEXES[name].dtype, name="time")
    )
    assert len(az.summary(az.from_netcdf(path), kind="stats")) == len(labels)


def test_a_whole_fit_survives_and_can_be_saved_over_its_own_file(tmp_path):
    fit, path = sample(Toy(Y)), tmp_path / "new" / "fit.nc"
    save(fit, path)
    save(load(str(path)), str(path))
    assert_same_fit(load(path), fit)


@pytest.mark.parametrize("fill", [b"\0", b"\xff", None])
@pytest.mark.parametrize("width", [1, 4096])
def test_damage_anywhere_is_reported(fill, width, tmp_path):
    """Of each kind of content: numbers, text, attributes, HDF5's structures and the checksum."""
    path = tmp_path / "fit.nc"
    save(fit_along(INDEXES["text"]), path)
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for start in [*range(64), *range(64, len(whole), 61), *range(len(whole) - 20, len(whole))]:
        patch = fill * width if fill else random.bytes(width)
        damaged = (whole[:start] + patch + whole[start + width :])[: len(whole)]
        if damaged != whole:
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match=r"damaged.*delete it"):
                load(path)


def test_the_checksum_covers_a_file_of_many_blocks(tmp_path):
    fit, path = fit_along(np.arange(150_000)), tmp_path / "fit.nc"
    save(fit, path)
    assert_same_fit(load(path), fit)
    whole = path.read_bytes()
    for start in range(2**19, len(whole) - 4096, 2**19):
        path.write_bytes(whole[:start] + bytes(4096) + whole[start + 4096 :])
        with pytest.raises(ValueError, match="damaged"):
            load(path)


def test_a_file_that_another_program_has_edited_is_not_damaged(tmp_path):
    path = tmp_path / "fit.nc"
    save(fit_along([1, 2]), path)
    with h5netcdf.File(path, "a") as file:
        file["posterior/beta"][0, 0, 0] = 7.0
    assert load(path).posterior["beta"][0, 0, 0] == 7
    save(fit_along([1, 2]), path)
    xr.Dataset({"a": 1}).to_netcdf(path, mode="a", group="notes", engine="h5netcdf")
    assert load(path).notes["a"] == 1


def test_wrong_files_are_named(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(FileNotFoundError, match="no file"):
        load(path)
    with pytest.raises(TypeError, match="Expected a fit"):
        save(path, fit_along([1]))
    with pytest.raises(IsADirectoryError, match="file name"):
        save(fit_along([1]), tmp_path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit of dspjax"):
        load(path)
    save(fit_along([1]), path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["dspjax_format"] = 99
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        load(path)
    for content in (path.read_bytes()[:3000], b"time,y\n", b""):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            load(path)
