"""The same values under other labels are other data."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.comparison import other_data
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.storage import read_groups
from dspjax.sampling import fingerprint as tracing
from tests.formats.cases import CASES
from tests.formats.moving import later
from tests.mcmc.toy import Toy, Y

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")

STARTS = pd.date_range("2020-01-01", periods=len(Y), freq="MS")
HOURS = pd.date_range("2020-01-01", periods=len(Y), freq="h", tz="UTC")


def on(index):
    return pd.Series(Y, index)


def in_polars(index):
    return pl.DataFrame({"date": index.to_numpy(), "y": Y})


def in_xarray(index):
    return xr.DataArray(Y, {"time": index})


SAME = [
    (on(STARTS), on(STARTS.as_unit("s").rename("month"))),
    (on(STARTS), in_polars(STARTS)),
    (on(STARTS), in_xarray(STARTS)),
    (on(HOURS), on(HOURS.tz_convert("Etc/UTC"))),
    (on(STARTS.to_period()), on(STARTS.to_period())),
    (Y, pd.Series(Y)),
]
OTHER = [
    (on(STARTS), on(STARTS.shift(12))),
    (on(STARTS), on(pd.date_range(STARTS[0], periods=len(Y)))),
    (on(STARTS), on(STARTS.to_period())),
    (on(STARTS), Y),
    (on(STARTS.to_period()), on(STARTS.to_period() + 1)),
    (on(HOURS), on(HOURS.tz_convert("Asia/Tokyo"))),
    (on(HOURS), on(HOURS.tz_localize(None).tz_localize("Asia/Tokyo"))),
    (on(HOURS), on(HOURS.tz_localize(None))),
    (on(range(1990, 1996)), on(range(1991, 1997))),
    (in_polars(STARTS), in_polars(STARTS.shift(1))),
    (in_xarray(STARTS), in_xarray(STARTS.shift(1))),
]


def difference(first, second, folder):
    """With the first series read back from a file."""
    dsp.save(as_fit(data_groups(Toy(first)), {}), folder / "fit.nc")
    return other_data(read_groups(folder / "fit.nc"), data_groups(Toy(second)))


@pytest.mark.parametrize(("first", "second"), SAME)
def test_the_same_times_in_another_form_are_the_same_data(first, second, tmp_path):
    assert difference(first, second, tmp_path) is None


@pytest.mark.parametrize(("first", "second"), OTHER)
def test_other_times_are_other_data(first, second, tmp_path):
    assert "its time has" in difference(first, second, tmp_path)


def test_a_checkpoint_and_a_fit_refuse_other_dates(tmp_path):
    options, other = {"chains": 1, "checkpoint": tmp_path / "run.nc"}, Toy(on(STARTS.shift(12)))
    dsp.sample(Toy(on(STARTS)), draws=2, **options)
    fit = dsp.sample(Toy(in_polars(STARTS)), draws=3, **options)
    with pytest.raises(ValueError, match=r"other data \(its time has"):
        dsp.sample(other, draws=3, **options)
    with pytest.raises(ValueError, match=r"other data \(its time has"):
        dsp.sample(fit, model=other)


def test_a_rerun_of_sample_many_does_not_return_the_fit_of_other_dates(tmp_path):
    options = {"chains": 1, "draws": 2, "out": tmp_path}
    dsp.sample_many({"a": Toy(on(STARTS))}, **options)
    with pytest.warns(match="2020-01-01 00:00:00 where this has 2021-01-01"):
        assert not dsp.sample_many({"a": Toy(on(STARTS.shift(12)))}, **options)


def test_predictors_and_series_count_by_their_values_and_names():
    table = pd.DataFrame({"a": np.arange(6.0) ** 2, "b": np.cos(np.arange(6))})
    for build in (lambda X: dsp.DynamicRegression(Y, X), dsp.VectorAutoregression):
        saved = data_groups(build(table))
        assert other_data(saved, data_groups(build(table.copy()))) is None
        assert "has other values" in other_data(saved, data_groups(build(table + 1)))
        renamed = data_groups(build(table.set_axis(["b", "a"], axis=1)))
        assert "a where this has b" in other_data(saved, renamed)


def test_a_forecast_refuses_a_model_on_other_dates():
    fit = dsp.load(Path(__file__).parents[1] / "formats" / "format-2" / "own.nc")
    with pytest.raises(ValueError, match="its time has 1871 where this has 1872"):
        dsp.forecast(fit, horizon=1, sd=1.0, model=later(CASES["own"].model()))


def test_own_code_is_traced_once_as_it_is_run(monkeypatch):
    traced = mock.Mock(wraps=tracing._one_draw)
    monkeypatch.setattr(tracing, "_one_draw", lambda *arguments: traced(*arguments))
    models = {length: Toy(np.arange(length) % 3) for length in (9, 10)}
    fits = dsp.sample_many(models, chains=1, draws=2, dtype="float32")
    assert traced.call_count == 1
    assert dsp.sample(fits[9], draws=1, model=models[9]).attrs["draws"] == 3
