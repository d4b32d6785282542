"""A name either lasts through sampling, saving and loading, or is refused before the run."""

import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.posterior.fitted_model import model_of
from dspjax.sampling import lengths, single
from dspjax.sampling.job import Job
from dspjax.terms import Events, Regression, Trend
from tests.fits import fit_of
from tests.mcmc.toy import Toy

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
SHORT = {"chains": 1, "draws": 4, "warmup": 2, "thin": 1}
Y = pd.Series(np.sin(np.arange(12.0)), pd.date_range("2024-01-01", periods=12))
ODD = ["a.b", "..", " a b ", "a\nb", "é😀", "a%2Fb", "a\\b", "NaN", "y"]


def start(data, key):
    return {"x": np.zeros(12)}


def step(state, key):
    return state | {"x": jax.random.normal(key, (12,))}


def recording(*names, **options):
    return dsp.Gibbs(
        start, [step], record=lambda state: dict.fromkeys(names, state["x"]), **options
    )


def holding(**more):
    return dsp.Gibbs(lambda *given: start(*given) | more, [step])


REFUSED = {
    "a slash": (lambda: recording("km/h"), "'km/h' cannot name"),
    "an empty name": (lambda: recording(""), "'' cannot name"),
    "a dot": (lambda: recording("."), "'.' cannot name"),
    "xarray's own": (lambda: recording("__values__"), "cannot name"),
    "a null": (lambda: recording("a\0b"), "cannot be saved"),
    "an axis": (lambda: recording("x", dims={"x": "km/h"}), "'km/h' cannot name"),
    "a number for an axis": (lambda: recording("x", dims={"x": [0]}), "0 cannot name"),
    "draw": (lambda: recording("draw"), "both a variable and an axis"),
    "a numbered axis": (lambda: recording("x", "x_dim_0"), "both a variable and an axis"),
    "data": (lambda: recording("x", data={"km/h": Y}), "'km/h' cannot name"),
    "data named time": (lambda: recording("x", data={"time": Y}), "both a variable and an axis"),
    "a label": (lambda: recording("x", data=Y.set_axis(["a\0b"] * 12)), "cannot be saved"),
    "a state": (lambda: holding(**{"a\0b": 0.0}), "cannot be saved"),
    "twins in a state": (lambda: holding(**{"a.b": 0.0, "a": {"b": 1.0}}), "Two variables"),
    "twins in a record": (lambda: holding(a_b=0.0, a={"b": 1.0}), "Two variables"),
    "the name of y": (lambda: Toy(Y.rename("\udc80")), "cannot be saved"),
    "a variable": (lambda: trend().with_variables(**{"km/h": 0.0}), "'km/h' cannot name"),
    "a variable named time": (lambda: trend().with_variables(time=0.0), "variable and an axis"),
    "a nested one": (lambda: trend().with_variables(log={"likelihood": 0.0}), "already records"),
}


def trend():
    return dsp.TrendFilter(Y, prior=dsp.NormalInverseGamma(), kernel="gibbs")


@pytest.fixture
def no_run(monkeypatch):
    monkeypatch.setattr(single, "run_job", lambda *_: pytest.fail("The run was started."))


@pytest.mark.parametrize("what", REFUSED)
def test_a_name_that_a_fit_cannot_hold_is_refused_before_the_run(what, no_run):
    build, message = REFUSED[what]
    with pytest.raises(ValueError, match=message):
        dsp.sample(build(), **SHORT)


@pytest.mark.parametrize("name", ["statistic", "x_probes"])
def test_so_is_one_that_a_summary_needs(name, no_run):
    with pytest.raises(ValueError, match=name):
        dsp.sample(recording("x", name, dims={"x": "time", name: "time"}), summary_only=True)


def test_any_other_name_stays_as_written(tmp_path):
    model = recording(*ODD, dims={"a.b": "an axis. é"}, coords={"an axis. é": ["km/h"] * 12})
    dsp.save(dsp.sample(model, **SHORT), tmp_path / "fit.nc")
    posterior = dsp.sample(dsp.load(tmp_path / "fit.nc"), draws=1, model=model).posterior
    assert set(posterior.data_vars) == set(ODD) and posterior.sizes["draw"] == 5
    assert posterior["a.b"]["an axis. é"][0] == "km/h"


def test_series_predictors_and_events_may_have_any_name(tmp_path):
    names = [*ODD, "km/h", ".", "time", "draw", "observation"]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(12, len(names))), Y.index, names)
    events = Events({name: [Y.index[i % 12]] for i, name in enumerate(names)})
    one = dsp.Additive(Y.rename("km/h"), [Trend(), Regression(table, static=True), events])
    for model, variables in (
        (one, ["regression_beta", "events_effect_size"]),
        (dsp.Panel(table, own=[Trend()]), ["signal"]),
    ):
        dsp.save(fit_of(model, y=0.0, **dict.fromkeys(variables, 0.0)), tmp_path / "fit.nc")
        fit = dsp.load(tmp_path / "fit.nc")
        for axis in (fit.posterior[name].dims[-1] for name in variables):
            assert set(fit.posterior[axis].values) == set(model_of(fit).coords[axis]) == set(names)


def fail(*_, **__):
    raise KeyError("a fault")


def test_a_failure_in_labelling_costs_no_draw_and_no_checkpoint(monkeypatch, tmp_path):
    model, path = Toy(Y), tmp_path / "run.nc"
    whole = dsp.sample(model, **SHORT | {"draws": 6})
    dsp.sample(model, checkpoint=path, **SHORT)
    monkeypatch.setattr(Job, "_fixed_groups", property(fail))
    with pytest.warns(RuntimeWarning, match="could not be labelled.*a fault"):
        bare = dsp.sample(model, checkpoint=path, **SHORT | {"draws": 6})
    np.testing.assert_array_equal(bare.posterior["beta"], whole.posterior["beta"])
    np.testing.assert_array_equal(bare.posterior["y"], whole.posterior_predictive["y"])
    assert dsp.load(path).attrs["draws"] == 4
    with pytest.warns(RuntimeWarning, match="could not be labelled"):
        fits = dsp.sample_many({"a": model}, out=tmp_path / "many", **SHORT)
    assert fits["a"].posterior["beta"].shape == (1, 4, 12)


@pytest.mark.parametrize(
    ("module", "name"),
    [(single, "convergence_problem"), (single, "misfit"), (lengths, "meets_aim")],
)
def test_nor_does_a_failure_in_checking_them(module, name, monkeypatch):
    monkeypatch.setattr(module, name, fail)
    with pytest.warns(RuntimeWarning, match="could not be checked.*a fault"):
        assert dsp.sample(recording("x"), chains=1).posterior.sizes["draw"] == 1000
