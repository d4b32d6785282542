"""Runs that choose their own length, and series that share a compiled sweep."""

import sys

import numpy as np
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.sampling import lengths
from tests.compiling import compiled_sweeps
from tests.sampling.helpers import assert_same_fit

Y = np.random.default_rng(0).normal(np.repeat([0.0, 5.0], 16))
MODEL = dsp.TrendFilter(Y[:30], order=1)


@pytest.fixture
def hard(monkeypatch):
    """An aim that takes this model one longer run."""
    monkeypatch.setattr(lengths, "meets_aim", lambda fit, model: fit.attrs["thin"] >= 4)


def lengths_of(fit):
    return {name: fit.attrs[name] for name in ("warmup", "thin")}


def test_an_easy_fit_stops_early_and_given_lengths_are_kept():
    assert lengths_of(dsp.sample(MODEL)) == {"warmup": 500, "thin": 2}
    assert lengths_of(dsp.sample(MODEL, thin=1)) == {"warmup": 1000, "thin": 1}
    assert lengths_of(dsp.sample(MODEL, draws=99)) == {"warmup": 1000, "thin": 5}


@pytest.mark.parametrize(("summary_only", "group"), [(False, "posterior"), (True, "summary")])
@pytest.mark.optimised
def test_a_lengthened_run_is_the_run_of_its_last_lengths(hard, summary_only, group):
    fit = dsp.sample(MODEL, summary_only=summary_only)
    assert fit.attrs["thin"] == 4
    asked = dsp.sample(MODEL, summary_only=summary_only, **lengths_of(fit))
    xr.testing.assert_equal(fit[group]["beta"], asked[group]["beta"])


def test_a_run_that_never_mixes_stops_at_the_cap(monkeypatch):
    monkeypatch.setitem(lengths._AIM, "min_ess", 1e9)
    fit = dsp.sample(MODEL, draws=250)
    assert (fit.attrs["thin"], fit.posterior.sizes["draw"]) == (64, 250)


@pytest.mark.parametrize(("length", "growth"), [(400, 32), (1000, 16), (2000, 8), (9000, 4)])
def test_the_cap_falls_with_the_length(length, growth):
    model = dsp.TrendFilter(np.resize(Y, length))
    assert lengths.most_thin(model) == growth * lengths.first_thin(model)


def test_a_checkpoint_resumes_in_either_stage(hard, monkeypatch, tmp_path):
    whole = dsp.sample(MODEL)
    with monkeypatch.context() as patch:
        patch.setattr(lengths, "meets_aim", lambda fit, model: sys.exit())
        with pytest.raises(SystemExit):
            dsp.sample(MODEL, checkpoint=tmp_path / "run.nc")
    for _ in range(2):
        assert_same_fit(dsp.sample(MODEL, checkpoint=tmp_path / "run.nc"), whole)


def test_many_series_lengthen_and_a_rerun_knows_their_files(hard, tmp_path):
    for _ in range(2):
        fits = dsp.sample_many({"a": MODEL, "b": MODEL}, out=tmp_path)
        assert [fit.attrs["thin"] for fit in fits.values()] == [4, 4]


def test_the_next_series_compiles_nothing():
    dsp.sample(MODEL, draws=99)
    with compiled_sweeps() as compiled:
        fit = dsp.sample(dsp.TrendFilter(Y[:27], order=1), draws=99)
    assert fit.posterior.sizes["time"] == 27
    assert not compiled
