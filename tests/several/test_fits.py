"""Whole fits of several series: forecasts, saving, updates, devices and recovery."""

import subprocess

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import dspjax as dsp
from benchmarks.real import recovery
from tests.sampling.helpers import assert_same_fit, python

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
SHORT = {"chains": 2, "warmup": 100, "thin": 1}
TRUTH, MONTHS = (
    recovery.markets(0, count=4, length=62, latent=1),
    pd.date_range("2001", periods=62, freq="MS"),
)
Y, X = (
    pd.DataFrame(TRUTH.Y * [1, 10, 100, 1], MONTHS, list("abcd")),
    pd.DataFrame(TRUTH.X, MONTHS, ["m"]),
)
Y.iloc[:8, 1] = Y.iloc[30] = np.nan
BUILDS = {
    "constant factors": lambda: dsp.FactorModel(Y[:60], X[:60], factors=1, prior=None),
    "factors": lambda: dsp.FactorModel(Y[:60], X[:60], factors=1),
    "var": lambda: dsp.VectorAutoregression(Y[:60], lags=2),
}


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(
            name,
            marks=[pytest.mark.ci, pytest.mark.unoptimised]
            if "constant" in name
            else pytest.mark.slow,
        )
        for name in BUILDS
    ],
)
def fitted(request):
    model = BUILDS[request.param]()
    inputs = {"X": X[60:]} if model.predictors else {}
    return model, dsp.sample(model, draws=1000, **SHORT), inputs


def test_a_forecast_is_joint_and_has_the_density_that_is_reported(fitted):
    _, fit, inputs = fitted
    future = dsp.forecast(fit, horizon=2, **inputs)
    assert future["y"].dims == ("chain", "draw", "time", "series")
    assert future["quantiles"].indexes["time"].equals(MONTHS[60:])
    assert ("explosive_share" in future.attrs) == (not inputs)
    draws = future["y"][:, :, 0].to_numpy().reshape(-1, 4)
    last = dsp.covariance(fit, time=MONTHS[59], correlation=True, given_X=True)
    np.testing.assert_allclose(np.corrcoef(draws.T), last.mean(("chain", "draw")), atol=0.2)
    middle = pd.DataFrame([draws.mean(axis=0)], MONTHS[60:61], Y.columns)
    first = {name: given[:1] for name, given in inputs.items()}
    density = dsp.log_predictive_density(fit, middle, **first).item()
    normal = multivariate_normal(draws.mean(axis=0), np.cov(draws.T)).logpdf(draws.mean(axis=0))
    assert normal - 0.2 < density < normal + 1.5  # A mixture of scales peaks higher.


def test_a_saved_fit_and_a_checkpoint_go_on_as_one_run(fitted, tmp_path):
    model, _, _ = fitted
    whole, path = dsp.sample(model, draws=20, **SHORT), tmp_path / "fit.nc"
    dsp.sample(model, draws=8, checkpoint=path, **SHORT)
    assert_same_fit(dsp.sample(dsp.load(path), draws=12), whole)
    assert_same_fit(dsp.sample(model, draws=20, checkpoint=path, **SHORT), whole)


@pytest.mark.slow
def test_an_update_takes_new_rows_by_their_names(fitted):
    _, fit, inputs = fitted
    new = Y[60:][["d", "b", "a"]].assign(a=[Y.iloc[60, 0], 1e3])
    longer = dsp.update(fit, new, draws=20, **inputs)
    np.testing.assert_array_equal(longer["constant_data"]["y"][60:], new.reindex(columns=Y.columns))
    assert longer["posterior"]["beta"].sizes["time"] == 62
    assert longer["surprise"]["tail_probability"].sel(series="a")[1] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("build", [dsp.FactorModel, dsp.VectorAutoregression])
def test_data_sets_run_under_vmap_and_a_state_takes_new_data(build):
    tables, key = np.stack([TRUTH.Y[:30], 100 + TRUTH.Y[30:60]]), jax.random.key(0)

    def run(y, state=None):
        return dsp.run(build(y), key, draws=30, warmup=30, keep=["signal"], state=state)

    states, draws = jax.vmap(run)(tables)
    np.testing.assert_allclose(draws["signal"].mean(axis=(1, 2)), tables.mean(axis=1), atol=1)
    _, swapped = jax.vmap(run)(tables[::-1], states)
    np.testing.assert_allclose(swapped["signal"].mean(axis=(1, 2)), tables[::-1].mean(1), atol=1)


SHARDED = """
import jax, numpy as np, dspjax as dsp
from benchmarks.real.recovery import markets
Y, X = markets(0, count=5, length=30)[:2]
models = [dsp.FactorModel(Y, X, shard=shard) for shard in (False, True)]
one, two = (dsp.sample(m, chains=2, draws=3, warmup=0, thin=1).posterior["beta"] for m in models)
state = jax.eval_shape(models[1].init, jax.random.key(0))
program = jax.make_jaxpr(models[1].sweep)(state, jax.random.key(0))
print(float(abs(one - two).max()), "shard_map" in str(program))
"""


@pytest.mark.slow
def test_series_shared_out_among_devices_give_the_same_draws():
    devices = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    difference, is_sharded = subprocess.check_output(**python(SHARDED, **devices)).split()
    assert float(difference) < 1e-6 and is_sharded == "True"


@pytest.mark.slow
@pytest.mark.parametrize("simulate", [recovery.markets, recovery.economy])
def test_intervals_cover_the_truth(simulate):
    found = [
        recovery.coverage(simulate(s), chains=2, draws=300, warmup=300, thin=1) for s in range(3)
    ]
    assert (pd.DataFrame(found).drop(columns="warned").mean() >= 0.9).all(), found
