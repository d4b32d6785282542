"""Long scans give what `lax.scan` gives, and XLA runs them as native loops."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import dspjax as dsp
from dspjax.filters.path import PathProblem
from dspjax.filters.sequential import smooth
from dspjax.mcmc import chains
from dspjax.mcmc.loop import Stretch
from dspjax.scans import scan

LONG = 40_000  # One array of this many floats is over the size at which XLA interprets a loop.


def two_averages(loop, rate, values, reverse=False):
    def body(means, point):
        means = [jnp.where(point["seen"], rate * m + point["value"], m) for m in means]
        return means, (means, means[0][0] > 0)

    points = {"value": values, "seen": jnp.arange(len(values)) % 7 > 0}
    return loop(body, [jnp.zeros(2), jnp.ones((3, 2))], points, reverse=reverse)


@pytest.mark.parametrize(
    "use",
    [
        lambda f, x: f(0.9, x[0]),
        lambda f, x: f(0.9, x[0], reverse=True),
        lambda f, x: jax.vmap(f, (None, 0))(0.9, x[:, :2000]),
        lambda f, x: jax.vmap(jax.vmap(f, (0, None)), (None, 0))(jnp.array([0.5, 0.9]), x),
        lambda f, x: jax.grad(lambda *given: f(*given)[1][0][1].sum(), (0, 1))(0.9, x[0]),
    ],
    ids=["forward", "reverse", "large only as a batch", "two batches", "gradient"],
)
def test_it_gives_what_a_plain_scan_does(use):
    values = np.random.default_rng(0).normal(size=(4, LONG, 2))
    ours, plain = (
        jax.jit(lambda x, loop=loop: use(lambda *a, **k: two_averages(loop, *a, **k), x))(values)
        for loop in (scan, lax.scan)
    )
    for found, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(plain), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, strict=True)


def most_calls(work, folder):
    """How often XLA's interpreter started its most frequent operation, by its own profiler."""
    jax.block_until_ready(work())
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with jax.profiler.trace(folder, profiler_options=options):
        jax.block_until_ready(work())
    profile = jax.profiler.ProfileData.from_file(str(next(folder.rglob("*.xplane.pb"))))
    lines = (line for plane in profile.planes for line in plane.lines)
    return max(collections.Counter(e.name for line in lines for e in line.events).values())


def test_the_count_notices_an_interpreted_loop(tmp_path):
    def body(carry, x):
        return lax.sort(carry + x), None  # No native loop can sort.

    work = jax.jit(lambda: lax.scan(body, jnp.zeros(2), jnp.ones((500, 2)))[0])
    assert most_calls(work, tmp_path) >= 500


def series(length):
    return np.random.default_rng(0).normal(np.arange(length) % 7)


@pytest.mark.parametrize(
    "build",
    [
        # Were its many leapfrog steps interpreted, the default kernel's profile would fill memory.
        lambda y: dsp.TrendFilter(y, kernel="gibbs"),
        lambda y: dsp.Additive(y, [dsp.terms.Trend(prior=None), dsp.terms.Season(7, prior=None)]),
        *(
            pytest.param(build, marks=pytest.mark.slow)
            for build in (
                lambda y: dsp.auto(y, period=7),
                lambda y: dsp.DynamicRegression(
                    y, np.roll(y, 1)[:, None], sparse=True, kernel="gibbs"
                ),
                lambda y: dsp.TrendFilter(y, noise=dsp.StochasticVolatility(), kernel="gibbs"),
                lambda y: dsp.TrendFilter(
                    y, prior=dsp.ThresholdShrinkage(), noise=dsp.Outliers(), kernel="gibbs"
                ),
            )
        ),
    ],
    ids=["trend", "season", "auto", "sparse", "volatility", "threshold"],
)
def test_no_loop_over_time_in_a_long_sweep_is_interpreted(build, tmp_path):
    model, seed = build(series(LONG)), np.zeros(2, np.uint32)
    advance = chains.compiled_advance("cpu")
    state = jax.device_get(jax.jit(model.init)(jax.random.key(0)))

    def sweep():
        return advance(model, state, seed, Stretch(0, 1, 1, 1), capacity=1, keep=("sigma",))

    assert most_calls(sweep, tmp_path) < LONG / 4


def test_nor_is_one_in_the_smoother_that_a_leapfrog_step_runs(tmp_path):
    ones = np.ones(LONG)
    problem = PathProblem(
        values=series(LONG), precisions=ones, variances=ones, initial_variances=ones[:2], order=2
    )
    smoother = jax.jit(smooth)
    assert most_calls(lambda: smoother(problem), tmp_path) < LONG / 4


@pytest.mark.skipif(jax.__version_info__ < (0, 12), reason="It runs a batch's members in turn.")
def test_nor_is_one_whose_arrays_are_large_only_under_vmap(tmp_path):
    y = series(LONG).reshape(10, -1)
    marginal = jax.jit(jax.vmap(lambda y: dsp.statespace.log_marginal(y, 1.0, 0.1, order=2)))
    assert most_calls(lambda: marginal(y), tmp_path) < y.shape[1] / 4
