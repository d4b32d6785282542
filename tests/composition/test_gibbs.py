"""A sampler of one's own: a normal sample, whose mean and precision have an exact posterior."""

import dataclasses
import functools
from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpyro.infer import NUTS
from scipy import stats

import dspjax as dsp

KEY = jax.random.key(0)
Y = pd.Series(np.random.default_rng(0).normal(1, 2, 12), pd.date_range("2020", periods=12))
Y.iloc[3] = np.nan
SHORT = {"draws": 300, "warmup": 20, "thin": 1}
pytestmark = pytest.mark.filterwarnings("error::dspjax.ConvergenceWarning")


def init(y, key):
    return {"y": y, "mean": jax.random.normal(key), "precision": 1.0}


def draw_mean(state, key):
    """Under mean ~ N(0, 1 / precision)."""
    weight = 1 + jnp.sum(~jnp.isnan(state["y"]))
    spread = jax.random.normal(key) / jnp.sqrt(weight * state["precision"])
    return state | {"mean": jnp.nansum(state["y"]) / weight + spread}


def draw_precision(state, key, extra=1):
    """Under precision ~ Gamma(3, 2). The mean's prior counts as one `extra` point."""
    squares = jnp.nansum((state["y"] - state["mean"]) ** 2) + state["mean"] ** 2
    shape = 3 + (jnp.sum(~jnp.isnan(state["y"])) + extra) / 2
    return state | {"precision": jax.random.gamma(key, shape) / (2 + squares / 2)}


def record(state):
    errors = jnp.nan_to_num(state["y"] - state["mean"])
    fit = jax.scipy.stats.norm.logpdf(errors, scale=state["precision"] ** -0.5)
    both = {"mean": state["mean"], "precision": state["precision"]}
    return both | {"error": errors + 0.01 * state["mean"], "log_likelihood": fit}


def redraw_data(state, key):
    return state | {"y": state["mean"] + jax.random.normal(key, (4,)) / state["precision"] ** 0.5}


def simulate(key):
    keys = jax.random.split(key, 3)
    precision = jax.random.gamma(keys[0], 3.0) / 2
    mean = jax.random.normal(keys[1]) / precision**0.5
    return redraw_data({"mean": mean, "precision": precision}, keys[2])


def gibbs(steps=(draw_mean, draw_precision), **options):
    return dsp.Gibbs(init, steps, **{"data": Y} | options)


def labelled(**options):
    return gibbs(record=record, dims={"error": ["time"], "log_likelihood": "time"}, **options)


def assert_exact(means):
    weight, total = 1 + Y.count(), Y.sum()
    shape, rate = 3 + Y.count() / 2, 2 + ((Y**2).sum() - total**2 / weight) / 2
    exact = stats.t(2 * shape, total / weight, (rate / shape / weight) ** 0.5)
    assert stats.kstest(np.ravel(means)[::3], exact.cdf).pvalue > 1e-3


@pytest.fixture(scope="module")
def fit():
    return dsp.sample(labelled())


def test_a_fit_is_exact_and_labelled(fit):
    assert_exact(fit.posterior["mean"])
    assert fit.attrs["adaptive"] and fit.posterior["error"].dims == ("chain", "draw", "time")
    assert fit.log_likelihood["y"].get_index("time").equals(Y.index)
    np.testing.assert_array_equal(fit.observed_data["y"], Y)


def test_by_default_it_records_what_moves_and_a_prior_in_brief():
    prior = dsp.Horseshoe()

    @jax.jit
    def shrink(state, key):
        return state | {"prior": prior.update(state["prior"], state["y"], key)}

    model = dsp.Gibbs(lambda y, key: {"y": y, "prior": prior.init(y), "n": 3}, shrink, data=Y)
    draw = jax.eval_shape(lambda key: model.record(model.init(key), key), KEY)
    assert set(draw) == {"prior_h", "prior_mu"}


def test_it_is_saved_continued_and_resumed(fit, tmp_path):
    whole = dsp.sample(labelled(), **SHORT | {"draws": 600})
    dsp.sample(labelled(), **SHORT, checkpoint=(path := tmp_path / "fit.nc"))
    with pytest.raises(ValueError, match="pass it as model="):
        dsp.sample(dsp.load(path))
    longer = dsp.sample(dsp.load(path), model=labelled(), draws=300)
    resumed = dsp.sample(labelled(), **SHORT | {"draws": 600}, checkpoint=path)
    for each in (longer, resumed):
        np.testing.assert_array_equal(each.posterior["mean"], whole.posterior["mean"])
    changed = draw_mean, functools.partial(draw_precision, extra=2)
    for other in (labelled(data=Y + 1), labelled(steps=changed)):
        with pytest.raises(ValueError, match="comes from"):
            dsp.sample(other, **SHORT | {"draws": 600}, checkpoint=path)


@pytest.mark.parametrize("vectorize", [False, True])
def test_many_fits_go_on_past_one_that_fails(vectorize):
    data = {"a": Y, "b": Y + 5, "bad": Y.mask(Y > 2, np.inf)}
    with pytest.warns(UserWarning, match="could not be fitted"):
        fits = dsp.sample_many(
            {name: gibbs(data=y) for name, y in data.items()}, vectorize=vectorize, **SHORT
        )
    assert_exact(fits["a"].posterior["mean"])
    assert fits["b"].posterior["mean"].mean() > 5
    assert "returned NaN" in fits.failures["bad"]


def test_a_slow_sampler_runs_longer_and_then_warns():
    def creep(state, key):
        return 0.999 * state + 0.002**0.5 * jax.random.normal(key, (3,))

    model = dsp.Gibbs(lambda _, key: jax.random.normal(key, (3,)), [creep])
    with pytest.warns(dsp.ConvergenceWarning, match=r"state\["):
        assert dsp.sample(model, draws=250).attrs["thin"] == 32


def test_a_variable_that_has_no_step_is_named():
    with pytest.warns(dsp.ConvergenceWarning, match="precision never moved"):
        dsp.sample(labelled(steps=[draw_mean]), **SHORT)


def test_calibration_over_a_thousand_data_sets_catches_an_error():
    def ranks(steps):
        def rank(key):
            data_key, chain_key = jax.random.split(key)
            truth = simulate(data_key)
            draws = dsp.run(gibbs(steps, data=truth["y"]), chain_key, draws=9, warmup=10, thin=5)[1]
            return jnp.sum(draws["precision"] < truth["precision"])

        return np.bincount(jax.jit(jax.vmap(rank))(jax.random.split(KEY, 1000)), minlength=10)

    assert stats.chisquare(ranks([draw_mean, draw_precision])).pvalue > 1e-3
    wrong = functools.partial(draw_precision, extra=-1)
    assert stats.chisquare(ranks([draw_mean, wrong])).pvalue < 1e-6


def test_the_joint_distribution_test_takes_a_simulator():
    options = {"simulate": simulate, "redraw_data": redraw_data}
    assert dsp.joint_distribution_test(gibbs(), KEY, **options)
    wrong = gibbs([draw_mean, functools.partial(draw_precision, extra=0)])
    assert not dsp.joint_distribution_test(wrong, KEY, **options)
    with pytest.raises(TypeError, match="Pass simulate="):
        dsp.joint_distribution_test(gibbs(), KEY)


class Tuple(NamedTuple):
    y: jax.Array
    mean: jax.Array
    precision: jax.Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Fields:
    y: jax.Array
    mean: jax.Array
    precision: jax.Array


@pytest.mark.parametrize(
    ("container", "bridge", "kernel", "options"),
    [
        (Tuple, dsp.blackjax_step, blackjax.mala, {"step_size": 0.2, "repeats": 5}),
        (Fields, dsp.numpyro_step, NUTS, {"step_size": 0.4, "repeats": 3}),
    ],
)
def test_other_libraries_kernels_are_steps(container, bridge, kernel, options):
    def log_density(state):
        errors = Y.dropna().to_numpy() - state.mean
        return -state.precision * (jnp.sum(errors**2) + state.mean**2) / 2

    def noise(state, key):
        return container(**draw_precision({n: getattr(state, n) for n in Tuple._fields}, key))

    steps = bridge(kernel, log_density, variables="mean", **options), noise
    model = dsp.Gibbs(lambda y, key: container(**init(y, key)), steps, data=Y)
    assert_exact(dsp.sample(model).posterior["mean"])


def test_a_state_may_hold_a_key(tmp_path):
    def step(state, _):
        key, own = jax.random.split(state["key"])
        return {"key": key, "x": jax.random.normal(own)}

    model = dsp.Gibbs(lambda _, key: {"key": key, "x": 0}, [step])
    with pytest.raises(TypeError, match="start x as float64 in init"):
        dsp.sample(model)
    model = dsp.Gibbs(lambda _, key: {"key": key, "x": 0.0}, [step])
    dsp.save(dsp.sample(model, **SHORT), tmp_path / "fit.nc")
    longer = dsp.sample(dsp.load(tmp_path / "fit.nc"), model=model, draws=100)
    assert len(np.unique(longer.posterior["x"])) == 1600


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda s: s | {"mean": jnp.ones(2)}, TypeError, r"shape of mean from \(\) to \(2,\)"),
        (lambda s: s | {"mean": jnp.float32(1)}, TypeError, "dtype of mean from float64 to"),
        (lambda s: {"mean": s["mean"]}, TypeError, "left precision out"),
        (lambda s: s | {"new": 1.0}, TypeError, "added new"),
        (lambda s: (s, 1.0), TypeError, "returned tuple, where the state is dict"),
        (lambda s: None, TypeError, "returned None"),
        (lambda s: s | {"mean": jnp.sqrt(s["mean"])}, FloatingPointError, "returned NaN in mean"),
    ],
)
def test_a_faulty_step_is_named(change, error, message):
    def faulty(state, key):
        return change(state)

    with pytest.raises(error, match=rf"The step faulty \(steps\[2\]\) .*{message}"):
        dsp.sample(gibbs([draw_mean, dsp.compose(draw_precision, faulty)]), **SHORT)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"steps": []}, TypeError, "one or more functions"),
        ({"record": ["mean"]}, TypeError, "record must be a function"),
        ({"record": lambda state: state["mean"]}, TypeError, "dict of named arrays"),
        ({"data": {"y": Y, "name": "rain"}}, TypeError, "Pass labels as coords"),
        ({"dims": {"maen": []}}, ValueError, "dims names 'maen'"),
        ({"dims": {"mean": ["time"]}}, ValueError, r"mean has the shape \(\)"),
        ({"dims": {"mean": ["chain", "draw"]}}, ValueError, "leave out chain and draw"),
        ({"coords": {"time": range(5)}}, ValueError, "length 12 in y, and 5 in its labels"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        dsp.sample(gibbs(**options))


def test_a_fit_is_summarised_tabulated_and_drawn(fit):
    text, mean = dsp.summary(fit), float(fit.posterior["mean"].mean())
    assert "The fit converged" in text and f"mean: {mean:.4g} (" in text
    assert dsp.to_frame(fit)["variable"].value_counts().to_dict()["error"] == len(Y)
    titles = [ax.get_title("left") for ax in dsp.plot(fit).axes]
    assert titles == ["error", "mean, in each chain", "precision, in each chain"]
    brief = dsp.sample(labelled(), summary_only=True, **SHORT)
    assert "error: 12 values along time" in dsp.summary(brief)
    assert len(dsp.plot(brief, coefs=["error"]).axes) == 1
    pyplot.close("all")


def test_questions_that_need_a_forecast_are_refused(fit):
    for ask in (dsp.forecast, dsp.backtest):
        with pytest.raises(ValueError, match="Gibbs sampler"):
            ask(fit, horizon=2)
    with pytest.raises(ValueError, match="Build it on all the data"):
        dsp.update(fit, [1.0])
