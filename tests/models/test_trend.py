"""The trend filter as a user meets it. Every fit has one shape, so the sweep compiles once."""

import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import dspjax as dsp

LENGTH = 60
TIME = np.arange(LENGTH)
TRUTH = np.where(TIME < 30, 0.2 * TIME, 15.0)
Y = TRUTH + 0.5 * np.random.default_rng(0).normal(size=LENGTH)

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")


def fit(y, **options):
    return dsp.sample(dsp.TrendFilter(y, **options), chains=2, draws=1000).posterior


def mean(draws):
    return draws.mean(("chain", "draw")).to_numpy()


@pytest.fixture(scope="module")
def posterior():
    return fit(Y)


def test_it_stays_straight_where_the_data_are_and_jumps_where_they_jump(posterior):
    assert np.abs(mean(posterior["beta"]) - TRUTH).max() < 0.7
    assert 0.35 < mean(posterior["sigma"]) < 0.65
    # The jump arrives at 30, and the slope is taken back at 31.
    assert set(np.argsort(mean(posterior["h"]))[-2:]) == {30, 31}


@pytest.mark.parametrize(("a", "b"), [(1e-6, 0.0), (1e6, 5e14), (-1.0, 5e8)])
def test_the_answer_does_not_depend_on_the_units(posterior, a, b):
    moved = fit(a * Y + b)
    back = {
        "beta": (moved["beta"] - b) / a,
        "sigma": moved["sigma"] / abs(a),
        "h": moved["h"] - np.log(a**2),
        "mu": moved["mu"] - np.log(a**2),
        "phi": moved["phi"],
    }
    for name, draws in back.items():
        sd = posterior[name].std(("chain", "draw")).to_numpy()
        assert np.all(abs(mean(draws) - mean(posterior[name])) < 0.35 * sd), name


def test_new_data_and_new_hyperparameters_do_not_recompile(posterior, caplog):
    with jax.log_compiles():
        other = fit(3 * Y[::-1] + 1, prior=dsp.DynamicHorseshoe(phi_prior=(5, 5), scale=2))
    assert "Compiling" not in caplog.text
    assert mean(other["phi"]) < mean(posterior["phi"])


def test_skipped_dates_are_missing_values():
    series = pd.Series(Y, pd.date_range("2020-01-01", periods=LENGTH))
    gaps = np.isin(TIME, [10, 11, 12, 40])
    skipped, blanked = fit(series[~gaps]), fit(series.mask(gaps))
    np.testing.assert_array_equal(skipped["beta"], blanked["beta"])
    assert skipped.indexes["time"].equals(series.index)
    assert np.abs(mean(skipped["beta"]) - TRUTH)[gaps].max() < 0.7


@pytest.mark.parametrize(
    "y", [3.0 + 0.25 * TIME, np.where(TIME < 25, 1.0, 2.0)], ids=["line", "step"]
)
def test_noiseless_data_are_reproduced(y):
    posterior = fit(y)
    assert all(np.isfinite(draws).all() for draws in posterior.data_vars.values())
    assert np.abs(posterior["beta"] - y).max() < 1e-6


def test_fixed_parameters_stay_fixed_in_the_users_units_under_vmap_with_gaps():
    """With phi, mu and sigma all fixed, the sweep is cheap to compile."""
    ys = np.tile(100 * Y, (3, 1))
    ys[0, :5], ys[1, 20:26], ys[2, -5:] = np.nan, np.nan, np.nan
    prior, noise = dsp.DynamicHorseshoe(phi=0.5, mu=-1.0), dsp.Gaussian(sigma=50.0)

    def run(y, key):
        model = dsp.TrendFilter(y, prior=prior, noise=noise, kernel="gibbs")
        return dsp.run(model, key, draws=500, warmup=2000, thin=4)[1]

    trace = jax.jit(jax.vmap(run))(ys, jax.random.split(jax.random.key(0), 3))
    for name, value in {"phi": 0.5, "mu": -1.0, "sigma": 50.0}.items():
        np.testing.assert_allclose(trace[name], value)
    assert np.abs(np.median(trace["beta"], axis=1) - 100 * TRUTH).max() < 100
    assert np.all(np.asarray(trace["log_likelihood"])[:, 0][np.isnan(ys)] == 0)


def test_the_papers_sweep_is_made_of_importable_steps():
    names = ["indicators", "h", "precisions", "phi", "mu", "states", "noise"]
    expected = tuple(getattr(dsp.steps, f"draw_{name}") for name in names)
    assert dsp.TrendFilter(Y, kernel="gibbs").steps == expected


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.full(20, 7.0), {}, "constant"),
        ([1.0, 2.0, np.nan, 4.0], {}, "too few points"),
        (np.full(20, np.nan), {}, "missing"),
        (np.append(Y, np.inf), {}, "inf"),
        (["a", "b", "c"], {}, "text"),
        (np.ones((10, 3)), {}, "shape"),
        (pd.Series(Y[:5], [1, 2, 2, 3, 4]), {}, "duplicate"),
        (pd.Series(Y[:5], [1, 3, 2, 4, 5]), {}, "sort"),
        (Y, {"order": 4}, "order must be one of 0, 1, 2, 3"),
        (Y, {"kernel": "nuts"}, "kernel must be one of"),
        (Y, {"prior": dsp.Horseshoe}, "instance"),
        (Y, {"noise": "gaussian"}, "instance"),
    ],
)
def test_bad_input_is_refused_with_its_cause(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dsp.TrendFilter(y, **options)


def test_importing_and_building_start_no_backend_and_change_no_setting():
    program = """
import jax
settings = dict(jax.config.values)
import dspjax as dsp
for name in dsp.__all__:
    getattr(dsp, name)
model = dsp.TrendFilter([1e9, 1e9 + 1, 1e9 + 3, 1e9, 1e9 + 2])
assert model.response.dtype == "float64"
assert all(jax.config.values[name] == value for name, value in settings.items())
assert not jax._src.xla_bridge.backends_are_initialized()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
def test_a_real_series_with_dates_and_gaps_is_fitted_whole(shared_data):
    path = shared_data / "cpu" / "ec2_cpu_utilization_825cc2.csv"
    series = pd.read_csv(path, index_col="timestamp", parse_dates=True)["value"]
    beta = dsp.sample(dsp.TrendFilter(series), chains=2, draws=200, thin=2).posterior["beta"]
    assert beta.sizes["time"] == 4034
    assert np.std(mean(beta.sel(time=series.index)) - series) < 2.2
