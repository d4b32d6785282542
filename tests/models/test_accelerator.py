"""What an accelerator would run, checked without one."""

import re

import arviz as az
import jax
import numpy as np
import pytest
import xarray as xr

import dspjax as dsp
from benchmarks.speed import depth
from dspjax.sampling.batching import batches
from dspjax.sampling.console import Bar
from dspjax.sampling.job import Job
from dspjax.sampling.settings import Settings
from tests.joint import PROPER, TAME, joint_test, small_series

SMALL = dsp.datasets.noisy_signal("heavisine", 60)[0]


def trend(length, **options):
    return dsp.TrendFilter(dsp.datasets.noisy_signal("heavisine", length)[0], **options)


def regression(length, **options):
    y, X, _ = dsp.datasets.regression_simulation(length=length, predictors=3)
    return dsp.DynamicRegression(y, X, **options)


def volatile_regression(length, **options):
    return regression(length, noise=dsp.StochasticVolatility(), **options)


def vector_regression(length, **options):
    return regression(length, order=2, prior=dsp.VectorShrinkage(), **options)


def whole_run(model):
    return jax.jit(lambda key: dsp.run(model, key, draws=2, warmup=2)[1])


def foreign_calls(run):
    text = jax.export.export(run, platforms=["cuda"])(jax.random.key(0)).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", text)
    return set(re.findall(r"custom_call @(\w+)", text))


@pytest.fixture
def accelerator():
    with depth.as_if_on_a_gpu():
        yield


@pytest.mark.ci
def test_the_default_sweep_is_shallow_and_has_no_loop_that_waits_for_the_data(accelerator):
    known, unknown = zip(*(depth.trips(build()) for build in depth.MODELS.values()), strict=True)
    assert known[0] <= 250
    assert max(known) <= 533
    assert not any(unknown)
    assert depth.trips(trend(500, order=1, kernel="gibbs", scan="sequential"))[0] > 1000


@pytest.mark.parametrize(
    ("scan", "chains", "expected"),
    [("auto", 64, "auto"), ("auto", 2048, "sequential"), ("parallel", 2048, "parallel")],
)
def test_thousands_of_chains_get_the_sequential_filter(accelerator, scan, chains, expected):
    model = trend(40, kernel="gibbs", scan=scan)
    assert Job(model, Settings(chains=chains).for_model(model, 1), 1).sampled.scan == expected


def test_many_series_count_as_many_chains(accelerator):
    model = trend(40, kernel="gibbs")
    jobs = [Job(model, Settings(chains=512).for_model(model, 1), 1) for _ in range(3)]
    ((batch, _),) = batches(jobs, Bar(), vectorize=True, batch_size=None)
    assert [job.sampled.scan for job in (jobs[0], *batch)] == ["auto", *["sequential"] * 3]
    several = dsp.VectorAutoregression(np.column_stack([SMALL, SMALL[::-1]]))
    assert [several.for_batch(chains).rows.scan for chains in (4, 512)] == ["auto", "sequential"]
    assert several.has_form_of(several.for_batch(512))  # so either takes the other's states


@pytest.mark.ci
def test_only_a_large_state_vector_calls_a_library(accelerator):
    assert depth.library_calls(regression(500)) <= 5
    # The season makes 15 states, which four likelihoods and the draw take in.
    assert 100 < depth.library_calls(depth.MODELS["auto with a season, T=500"]()) <= 400


def test_launches_are_counted_for_each_trip_of_a_loop():
    def launches(length):
        def loop(x):
            return jax.lax.fori_loop(0, length, lambda _, x: jax.numpy.sin(x @ x), x)

        return depth.launches_in(jax.jit(loop).lower(np.eye(40)).compile().as_text())

    # Each trip has a product, a sine, and at most a count and a test of the count.
    assert 200 <= launches(110) - launches(10) <= 400


OTHERS = {
    "spline": lambda: dsp.Spline(SMALL, np.arange(60)),
    "sparse": lambda: regression(60, sparse=True, noise=dsp.StudentT()),
    "vector": lambda: vector_regression(60),
    "structural": lambda: dsp.StructuralModel(SMALL, periods=4, noise=dsp.AdaptiveVolatility()),
    "autoregression": lambda: dsp.DynamicAutoregression(SMALL, lags=2),
    "factors": lambda: dsp.FactorModel(np.column_stack([SMALL, SMALL[::-1], SMALL**2])),
    "var": lambda: dsp.VectorAutoregression(np.column_stack([SMALL, SMALL[::-1]])),
    "counts": lambda: dsp.auto(np.round(np.abs(SMALL))),
    "auto": lambda: dsp.auto(SMALL + np.tile([30, 0, 0, 9], 15)),
}


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(lambda: volatile_regression(50_000), id="regression"),
        *(pytest.param(b, id=name, marks=pytest.mark.slow) for name, b in OTHERS.items()),
    ],
)
def test_a_run_lowers_for_cuda_with_no_callback(accelerator, build):
    assert all(name.startswith("cu") for name in foreign_calls(whole_run(build())))


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param("trend", marks=pytest.mark.ci), "spline", "sparse"])
def test_the_sweep_of_an_accelerator_keeps_the_joint_distribution(accelerator, name):
    y, options = small_series(), {"prior": dsp.DynamicHorseshoe(**TAME), "noise": PROPER}
    model = {
        "trend": lambda: dsp.TrendFilter(y, **options | {"noise": dsp.Outliers(noise=PROPER)}),
        "spline": lambda: dsp.Spline(y, np.arange(12) ** 1.5, knots=6, **options),
        "sparse": lambda: dsp.TrendFilter(y, order=1, sparse=True, **options),
    }[name]()
    assert (result := joint_test(model, rounds=8)), result


@pytest.mark.slow
@pytest.mark.parametrize("build", [trend, regression])
def test_a_run_that_was_traced_for_the_cpu_lowers_for_cuda_too(build):
    calls = foreign_calls(whole_run(build(100, scan="parallel")))
    assert all(name.startswith("cu") for name in calls)


@pytest.mark.slow
def test_the_parallel_trend_filter_keeps_the_joint_distribution():
    model = dsp.TrendFilter(
        small_series(),
        prior=dsp.DynamicHorseshoe(**TAME),
        noise=PROPER,
        scan="parallel",
    )
    result = joint_test(model, rounds=10)
    assert result, result


@pytest.mark.slow
def test_the_parallel_regression_keeps_the_joint_distribution():
    model = dsp.DynamicRegression(
        small_series(),
        np.random.default_rng(1).normal(size=(12, 1)),
        prior=dsp.DynamicHorseshoe(**TAME),
        noise=PROPER,
        scan="parallel",
    )
    result = joint_test(model, rounds=10)
    assert result, result


def means_and_errors(model, dtype):
    """Of the level and the squared deviation of beta at 48 times, and of sigma, phi and mu."""
    names = ["beta", "sigma", "phi", "mu"]
    fit = dsp.sample(model, chains=4, draws=500, warmup=500, thin=2, keep=names, dtype=dtype)
    beta = fit.posterior["beta"].isel(time=slice(15, None, 30))
    columns = [beta, (beta - beta.mean(["chain", "draw"])) ** 2, *map(fit.posterior.get, names[1:])]
    values = np.concatenate([column.values.reshape(4, 500, -1) for column in columns], axis=2)
    errors = az.mcse(xr.Dataset({"x": (("chain", "draw", "statistic"), values)}))["x"].values
    return values.mean(axis=(0, 1)), errors


@pytest.fixture(scope="module")
def in_float64():
    return means_and_errors(trend(1440), "float64")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
@pytest.mark.parametrize("scan", ["sequential", "parallel"])
def test_float32_gives_the_posterior_of_float64(in_float64, scan):
    means, errors = means_and_errors(trend(1440, scan=scan), "float32")
    z = (means - in_float64[0]) / np.hypot(errors, in_float64[1])
    print(f"largest |z| {np.abs(z).max():.2f}, rms {np.sqrt(np.mean(z**2)):.2f}, last {z[-3:]}")
    assert np.abs(z).max() < 4.5
    assert np.mean(z**2) < 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
@pytest.mark.parametrize("scan", ["sequential", "parallel"])
def test_float32_stays_finite_on_a_long_series(scan):
    y, truth = dsp.datasets.noisy_signal("blocks", 20_000)
    model = dsp.TrendFilter(y, scan=scan)
    fit = dsp.sample(model, chains=1, draws=20, warmup=150, thin=2, dtype="float32")
    assert all(np.isfinite(values).all() for values in fit.posterior.data_vars.values())
    error = fit.posterior["beta"].mean(["chain", "draw"]).values - truth
    assert np.sqrt(np.mean(error**2)) < 0.5  # half of the noise
