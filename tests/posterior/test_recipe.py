import json

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.conversion import data_groups
from dspjax.posterior.recipe import model_of, recipe_of
from dspjax.sampling.fingerprint import fingerprint

RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=12), RNG.normal(size=(12, 2))
HOURS = pd.date_range("2021-10-30 20:00", periods=13, freq="h", tz="Europe/Paris").delete(3)
QUARTERS = pd.period_range("2020Q1", periods=12, freq="Q")


def saved(model, tmp_path):
    dsp.save(as_fit(data_groups(model) | {"model": recipe_of(model)}, {}), tmp_path / "fit.nc")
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
}


@pytest.mark.parametrize("name", BUILDERS)
def test_a_saved_fit_rebuilds_its_model(name, tmp_path):
    model = BUILDERS[name]()
    rebuilt = model_of(saved(model, tmp_path))
    assert fingerprint(rebuilt) == fingerprint(model)
    assert (rebuilt.series.name, rebuilt.series.step) == (model.series.name, model.series.step)
    for dim, labels in model.coords.items():
        assert pd.Index(rebuilt.coords[dim]).equals(pd.Index(labels))


class OwnNoise(dsp.Gaussian):
    pass


def test_a_model_with_the_users_own_steps_or_parts_must_be_passed(tmp_path):
    plain = dsp.TrendFilter(Y)
    for model, reason in [
        (plain.with_steps(plain.steps[::-1]), "steps or parts were changed"),
        (dsp.TrendFilter(Y, noise=OwnNoise()), "OwnNoise is not part of dspjax"),
    ]:
        fit = saved(model, tmp_path)
        with pytest.raises(ValueError, match=f"{reason}.*model="):
            model_of(fit)
        assert model_of(fit, model) is model


@pytest.mark.parametrize(("module", "name"), [("builtins", "dict"), ("dspjax", "save")])
def test_a_recipe_calls_nothing_but_models_and_parts(module, name, tmp_path):
    fit = saved(dsp.TrendFilter(Y), tmp_path)
    call = {"type": "call", "module": module, "class": name, "arguments": {}}
    fit["model"].attrs["call"] = json.dumps(call)
    with pytest.raises(ValueError, match="not a model or a part"):
        model_of(fit)
