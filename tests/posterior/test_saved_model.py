import dataclasses
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import dspjax as dsp
from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.encoding import decode, encode
from dspjax.posterior.fitted_model import model_of
from dspjax.posterior.saved_model import model_group
from dspjax.sampling.fingerprint import fingerprint
from dspjax.terms import Regression, Smooth, Trend
from tests.formats.answers import saved_in

RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=12), RNG.normal(size=(12, 2))
HOURS = pd.date_range("2021-10-30 20:00", periods=13, freq="h", tz="Europe/Paris").delete(3)
QUARTERS = pd.period_range("2020Q1", periods=12, freq="Q")


def saved(model, tmp_path):
    dsp.save(as_fit(data_groups(model) | {"model": model_group(model)}, {}), tmp_path / "fit.nc")
    return dsp.load(tmp_path / "fit.nc")


BUILDERS = {
    "list": lambda: dsp.TrendFilter(list(Y), order=1, prior=dsp.Horseshoe(), kernel="gibbs"),
    "zoned": lambda: dsp.TrendFilter(
        pd.Series(Y, HOURS, name="load"),
        prior=dsp.DynamicShrinkage(alpha=0.3, beta=2.0),
        noise=dsp.StochasticVolatility(),
    ),
    "regression": lambda: dsp.DynamicRegression(
        pd.Series(Y, QUARTERS), pd.DataFrame(X, QUARTERS, ["a", "b/c"]), static=["a"]
    ),
    "polars": lambda: dsp.Additive(Y, [Regression(pl.DataFrame(X)), Smooth(pl.Series("z", Y**2))]),
    "covariates": lambda: dsp.TrendFilter(Y, prior=dsp.DynamicHorseshoe(covariates=pl.Series(Y))),
    "edited": lambda: dsp.TrendFilter(Y).replace(noise=dsp.StudentT()).with_variables(a=1.0),
} | {
    str(own): own.case.model
    for own in (*saved_in(1).values(), saved_in(2)["terms"], *saved_in(3).values())
    if not own.name.startswith("own")
}


def assert_alike(new, old, path="model"):
    """In every attribute, down to the types and the dtypes."""
    assert type(new) is type(old) or isinstance(old, str), path
    if dataclasses.is_dataclass(old):
        for name in vars(old).keys() | vars(new).keys():
            assert_alike(getattr(new, name), getattr(old, name), f"{path}.{name}")
    elif isinstance(old, dict):
        assert list(new) == list(old), path
        for name in old:
            assert_alike(new[name], old[name], f"{path}.{name}")
    elif isinstance(old, list | tuple):
        for i, pair in enumerate(zip(new, old, strict=True)):
            assert_alike(*pair, f"{path}.{i}")
    elif isinstance(old, pd.Index | pd.Series | pd.DataFrame | xr.DataArray):
        assert new.equals(old), path
    else:
        np.testing.assert_array_equal(new, old, path, strict=True)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_saved_fit_has_its_model_and_calls_no_constructor(name, tmp_path, monkeypatch):
    fit = saved(model := BUILDERS[name](), tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(type(model), "__init__", None)
        rebuilt = model_of(fit)
    assert_alike(rebuilt, model)
    assert fingerprint(rebuilt) == fingerprint(model)
    assert (rebuilt.series.name, rebuilt.series.interval) == (
        model.series.name,
        model.series.interval,
    )
    for dim, labels in model.coords.items():
        assert pd.Index(rebuilt.coords[dim]).equals(pd.Index(labels))


class OwnNoise(dsp.Gaussian):
    pass


def test_a_model_with_the_users_own_steps_or_parts_must_be_passed(tmp_path):
    plain = dsp.TrendFilter(Y)
    for model, reason in [
        (plain.with_steps(plain.steps[::-1]), "your own steps"),
        (dsp.TrendFilter(Y, noise=OwnNoise()), "OwnNoise is not part of dspjax"),
    ]:
        fit = saved(model, tmp_path)
        with pytest.raises(ValueError, match=f"{reason}.*model="):
            model_of(fit)
        assert model_of(fit, model) is model


@pytest.mark.parametrize("name", ["dict", "save", "Checkpoint", "OwnNoise"])
def test_a_file_makes_nothing_but_models_and_parts(name):
    content = json.dumps({"type": "object", "class": name, "fields": {}})
    with pytest.raises(ValueError, match="not a model or a part"):
        decode(xr.Dataset(attrs={"content": content}))


def test_a_field_that_a_file_lacks_takes_its_default_and_an_unknown_one_is_refused():
    group = encode(Trend(slope_size=3.0, drift_scale=4.0))
    content = json.loads(group.attrs["content"])
    del content["fields"]["slope_size"]
    term = decode(group.assign_attrs(content=json.dumps(content)))
    assert (term.slope_size, term.drift_scale) == (Trend().slope_size, 4.0)
    content["fields"]["novelty"] = 1
    with pytest.raises(ValueError, match=r"unknown Trend\.novelty\. Upgrade"):
        decode(group.assign_attrs(content=json.dumps(content)))


def test_an_array_that_a_model_holds_in_several_places_is_stored_once():
    wide = RNG.normal(size=(1000, 20))
    group = model_group(dsp.Additive(wide.sum(axis=1), [Regression(wide)]))
    assert group.nbytes < 2.3 * wide.nbytes  # X as it was given, and standardised
