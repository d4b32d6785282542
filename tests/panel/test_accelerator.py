"""What an accelerator would run for a panel, and the precision of every model's products there."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.extend.core import jaxprs_in_params

import dspjax as dsp
from benchmarks.speed import depth
from dspjax.filters.filters import Filters
from dspjax.models.panel import effects, shared
from dspjax.models.sweep import moves
from dspjax.posterior.fitted_model import model_of
from dspjax.sampling.fingerprint import fingerprint
from dspjax.terms import Autocorrelation, Block, Regression, Season, Trend
from tests.formats.answers import saved_in
from tests.joint import joint_test
from tests.models import test_accelerator as one_series
from tests.panel.test_joint import LEVEL, MODELS, TREND, X, statistics, table, with_totals


@pytest.fixture
def accelerator():
    with depth.as_if_on_a_gpu():
        yield


def five_series_of_400_days(factors=0):
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=400)
    Y = pd.DataFrame(rng.normal(size=(400, 5)).cumsum(axis=0), days)
    trend, week = Trend(damped=True, drift=True), Season(7, prior=None, wander=0.07)
    terms = {"shared": [trend, Autocorrelation(1)], "pooled": [week], "own": [trend]}
    return dsp.Panel(Y, **terms, factors=factors, noise=dsp.Outliers())


def small_panel(**options):
    return dsp.Panel(table(), shared=[LEVEL], own=[LEVEL], **options)


def test_the_scan_reaches_the_rows_and_the_layers():
    model = small_panel(scan="parallel")
    assert model.rows.filters.parallel and model.shared[0].layers.filters.parallel
    assert "scan='parallel'" in repr(model)
    assert model.has_form_of(small_panel())
    with pytest.raises(ValueError, match="scan must be one of"):
        small_panel(scan="fast")


def test_a_panel_that_was_saved_without_a_scan_is_still_known_and_printed():
    saved = saved_in(3)["panel"]
    old, new = model_of(saved.load()), saved.case.model()
    assert fingerprint(old) == fingerprint(new)
    assert old.has_form_of(new)
    assert repr(old) == repr(new)


@pytest.mark.ci
def test_the_sweep_is_shallow_and_has_no_loop_that_waits_for_the_data(accelerator):
    known, unknown = depth.trips(five_series_of_400_days(factors=3))
    assert known < 2000
    assert not unknown


@pytest.mark.slow
def test_a_run_lowers_for_cuda_with_no_callback(accelerator):
    calls = one_series.foreign_calls(one_series.whole_run(five_series_of_400_days(factors=1)))
    assert all(name.startswith("cu") for name in calls), calls


def precisions_of_products(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("dot_general", "conv_general_dilated"):
            yield equation.params["precision"]
        for inner in jaxprs_in_params(equation.params):
            yield from precisions_of_products(inner)


EVERY_KIND = one_series.OTHERS | {
    "trend": lambda: one_series.trend(60),
    "regression": lambda: one_series.volatile_regression(60),
    "panel of trends": MODELS["trends"],
    "panel of regressions": MODELS["regressions"],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.ci] * (name == "factors")) for name in EVERY_KIND],
)
def test_no_product_of_a_sweep_or_a_draw_has_a_reduced_precision(accelerator, name):
    model, key = EVERY_KIND[name](), jax.random.key(0)
    with jax.enable_x64(False):
        draw = jax.make_jaxpr(lambda state: model.record(model.step(state, key), key))
        found = set(precisions_of_products(draw(jax.eval_shape(model.init, key)).jaxpr))
    assert found <= {(jax.lax.Precision.HIGHEST,) * 2}


def test_a_users_step_has_exact_products_too(accelerator):
    def square(x, key):
        return x @ x

    for step, expected in (square, None), (dsp.compose(square), (jax.lax.Precision.HIGHEST,) * 2):
        trace = jax.make_jaxpr(step)(jnp.eye(2), jax.random.key(0))
        assert list(precisions_of_products(trace.jaxpr)) == [expected]


@pytest.mark.parametrize("transition", [None, [[1, 1], [0, 0.9]]])
def test_the_parallel_mean_path_follows_the_state_equation(transition):
    rng = np.random.default_rng(0)
    initial, innovations = rng.normal(size=4), rng.normal(size=(9, 4))
    matrix = np.eye(4) if transition is None else np.kron(transition, np.eye(2))
    expected = [initial + innovations[0]]
    for innovation in innovations[1:]:
        expected.append(matrix @ expected[-1] + innovation)
    block = Block(loadings=np.ones(4), transition=transition)
    path = jax.jit(lambda x: shared._path_of(Filters(parallel=True), block, initial, x))
    np.testing.assert_allclose(path(innovations), expected, rtol=1e-12)


@pytest.mark.slow
def test_both_scans_give_the_static_coefficients_one_likelihood():
    pooled = [Season(3, prior=None, wander=0.5), Regression(X, prior=None)]
    model, key = dsp.Panel(table(), pooled=pooled, own=[TREND]), jax.random.key(0)
    state, likelihoods = jax.jit(model.init)(key), jax.jit(effects.likelihoods)
    parallel = state.replace(model=state.model.with_scans("parallel", "parallel"))
    for ours, expected in zip(likelihoods(parallel, key), likelihoods(state, key), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-7, atol=1e-9)


def keeps_the_joint_distribution(model, **options):
    options = {"statistics": statistics, "replicates": 1000, "rounds": 4} | options
    return joint_test(model, step=model.sweep, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trends", "regressions"])
def test_the_sweep_of_an_accelerator_keeps_the_joint_distribution(accelerator, name):
    assert (result := keeps_the_joint_distribution(MODELS[name]())), result


@pytest.mark.slow
def test_parallel_layers_in_windows_beside_sequential_rows_keep_the_joint_distribution():
    Y = np.random.default_rng(0).normal(size=(moves.SHORTEST_IN_WINDOWS + 8, 2))
    Y[3, 1] = Y[20:30, 0] = np.nan
    model = dsp.Panel(Y, shared=[LEVEL], own=[LEVEL]).with_scans("sequential", "parallel")
    result = keeps_the_joint_distribution(model, statistics=with_totals, replicates=600, rounds=3)
    assert result, result
