"""A disk that is full, a folder that is closed, and Ctrl-C in the middle of a write."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import dspjax as dsp
from dspjax.cli.arguments import parse
from dspjax.cli.folders import _check_writable
from dspjax.cli.output import Output
from dspjax.cli.report import Report
from dspjax.posterior.writing import writable
from tests.mcmc.toy import Toy, Y
from tests.sampling.helpers import assert_same_fit, python


def fit_of_length(length):
    beta = np.arange(2.0 * length).reshape(1, 2, length)
    posterior = xr.Dataset({"beta": (("chain", "draw", "time"), beta), "name": ("k", ["a", "b"])})
    return xr.DataTree.from_dict({"posterior": posterior})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def room_for(size):
    import resource

    sys.dont_write_bytecode = True  # A module that is imported now would be cached cut short.
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))


def saving(folder):
    path, large = folder / "fit.nc", fit_of_length(100_000)
    dsp.save(large, path)
    size = path.stat().st_size
    dsp.save(fit_of_length(3), path)
    before = contents(folder)
    for room in (0, 50, 1000, 3000, 6000, size // 2, size - 3000, size - 17, size - 1):
        room_for(room)
        with pytest.raises(OSError, match=r"fit\.nc could not be written.*Free some") as caught:
            dsp.save(large, path)
        assert caught.value.errno == errno.EFBIG and contents(folder) == before
    room_for(size)
    dsp.save(large, path)
    assert dsp.load(path).posterior["beta"].equals(large.posterior["beta"])


def checkpointing(folder):
    dsp.sample(Toy(Y), draws=10, checkpoint=folder / "run.nc")
    before = contents(folder)
    room_for(5000)
    with pytest.warns(RuntimeWarning, match=r"no draw is lost.*run\.nc could not be written"):
        fit = dsp.sample(Toy(Y), draws=20, checkpoint=folder / "run.nc")
    assert_same_fit(fit, dsp.sample(Toy(Y), draws=20))
    assert contents(folder) == before


def sampling_many(folder):
    models, options = dict.fromkeys("ab", Toy(Y)), {"draws": 20, "pad": False}
    dsp.sample_many({"a": Toy(Y)}, out=folder, **options)
    before = contents(folder)
    room_for(5000)
    with pytest.warns(RuntimeWarning, match=r"1 series could not be saved.*'b'.*Free some space"):
        fits = dsp.sample_many(models, out=folder, **options)
    assert (list(fits), list(fits.paths), fits.failures) == (["a", "b"], ["a"], {})
    assert_same_fit(fits["b"], dsp.sample_many(models, **options)["b"])
    assert contents(folder) == before


def answering(folder):
    def answer(length, rows):
        report = Report(parse(["fit", "y.csv", "--json"]))
        output, fit = Output("y", folder, report), fit_of_length(length)
        output.save(fit)
        output.table("forecast.csv", fit.posterior["beta"][0, 0, :rows].to_dataframe())
        output.picture("fit.png", Figure((0.1, 0.1)))
        assert len(report.results[0]["forecast"]) == rows
        return report.results[0]["files"], report.errors

    room_for(20_000)
    files, (first, second) = answer(5000, 5000)
    assert files == list(contents(folder)) == ["fit.png"]
    assert "fit.nc could not be written" in first and "forecast.csv could not be written" in second
    assert answer(3, 3) == (["fit.nc", "forecast.csv", "fit.png"], [])
    before = contents(folder)
    files, (error,) = answer(5000, 2)
    assert "earlier results are left" in error and not files and contents(folder) == before


def fill_the_disk(root):
    warnings.simplefilter("ignore")
    for scene in (saving, checkpointing, sampling_many, answering):
        room_for(2**30)
        scene(Path(tempfile.mkdtemp(dir=root)))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of a file")
def test_a_full_disk_costs_no_draws_and_no_earlier_file(tmp_path):
    script = "import sys, tests.posterior.test_writing as here; here.fill_the_disk(sys.argv[1])"
    done = subprocess.run(**python(script, tmp_path), capture_output=True, timeout=900)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("moment", ["xarray.Dataset.dump_to_store", "os.fsync"])
def test_ctrl_c_in_the_middle_of_a_write_leaves_the_earlier_file(moment, tmp_path, monkeypatch):
    dsp.save(fit_of_length(3), tmp_path / "fit.nc")
    before = contents(tmp_path)
    # A shell's background job ignores the signal itself.
    monkeypatch.setattr(moment, lambda *_: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        dsp.save(fit_of_length(5), tmp_path / "fit.nc")
    assert contents(tmp_path) == before


def test_a_closed_folder_is_tried_once_where_access_calls_it_writable(tmp_path, monkeypatch):
    """As on Windows, where `tempfile` would go on trying other names."""
    tries = []

    def refused(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refused)
        patch.setattr(tempfile, "_mkstemp_inner", None)
        with pytest.raises(ValueError, match=r"cannot be written to \(Access is denied\)"):
            _check_writable(tmp_path / "out")
        with pytest.raises(PermissionError, match="cannot be written to"):
            writable(tmp_path / "fit.nc")
    assert len(tries) == 2
