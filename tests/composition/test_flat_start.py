"""The default first state of `dsp.statespace` is flat, in any units and at any offset."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

import dspjax as dsp
from dspjax.filters.filters import Filters
from dspjax.filters.inputs import checked
from tests.composition.differences import assert_gradient
from tests.composition.test_states_alone import T, problem
from tests.dense import level_map
from tests.joint import TAME, joint_test

KEY, NILE = jax.random.key(0), dsp.datasets.nile().to_numpy(float)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


CASES = [(2, None), (1, 2), slow(1, None), slow(3, None), slow(2, (3, 2))]


def dense(y, precisions, variances, X, order):
    """The mean and covariance of beta, path by path, and the integral of the joint density."""
    seen, differences = ~np.isnan(y), np.diff(np.eye(T), order, axis=0)
    variances = variances.reshape(T, -1)[order:]
    penalty = block_diag(*(differences.T / v @ differences for v in variances.T))
    X = np.ones((T, 1)) if X is None else X
    design = np.einsum("t...p,ts->t...ps", X, np.eye(T))[seen].reshape(seen.sum(), -1)
    y, weights = y[seen], precisions[seen]
    covariance = np.linalg.inv(penalty + design.T * weights @ design)
    mean = covariance @ design.T @ (weights * y)
    misfit = weights @ (y - design @ mean) ** 2 + mean @ penalty @ mean
    constants = np.log(2 * np.pi / weights).sum() + np.log(2 * np.pi * variances).sum()
    return mean, covariance, (np.linalg.slogdet(2 * np.pi * covariance)[1] - constants - misfit) / 2


def moved(y, precisions, variances, X, unit, offset):
    """The problem whose beta is `unit * (beta + offset)`."""
    shift = offset * (1 if X is None else X.sum(axis=-1))
    return unit * (y + shift), precisions / unit**2, variances * unit**2


@pytest.mark.parametrize(("order", "paths"), CASES)
def test_draws_have_the_exact_posterior(order, paths):
    *data, X = problem(paths)
    count, (mean, covariance, _) = 20_000, dense(*data, X, order)
    sd = np.sqrt(np.diag(covariance))

    @jax.jit
    def draws(*data):
        options, keys = {"order": order, "X": X}, jax.random.split(KEY, count)
        return jax.vmap(lambda key: dsp.statespace.draw_states(key, *data, **options))(keys)

    for unit, offset in (1.0, 0.0), (1e9, 1e9), (1e-9, -1e9):
        beta, omega = (np.asarray(x) / unit for x in draws(*moved(*data, X, unit, offset)))
        np.testing.assert_allclose(omega[:, order:], np.diff(beta, order, axis=1), atol=1e-5)
        flat = np.moveaxis(beta - offset, 1, -1).reshape(count, -1)
        assert np.abs((flat.mean(0) - mean) / sd).max() < 4.5 / np.sqrt(count)
        errors = (np.cov(flat.T) - covariance) / np.outer(sd, sd)
        assert np.abs(errors).max() < 4.5 * np.sqrt(2 / count)


@pytest.mark.parametrize(("order", "paths"), CASES)
def test_the_marginal_is_the_diffuse_likelihood(order, paths):
    *data, X = problem(paths)
    X = X if X is None else X * [1, 30]
    free = np.isfinite(data[0]).sum() - order * data[2][0].size
    for unit, offset in (1.0, 0.0), (1e9, 1e6), (1e-9, -1e6):
        height = dsp.statespace.log_marginal(*moved(*data, X, unit, offset), order=order, X=X)
        assert height + free * np.log(unit) == pytest.approx(dense(*data, X, order)[2], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "paths"), [(3, None), (2, 2)])
def test_its_gradient_is_right_in_every_array(order, paths):
    point = dict(zip(("y", "precisions", "variances", "X"), problem(paths), strict=True))
    assert_gradient(lambda arrays: dsp.statespace.log_marginal(**arrays, order=order), point)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "paths"), [(2, None), (1, 2)])
def test_float32_and_an_accelerators_filters_agree(order, paths):
    *data, X = problem(paths)
    mean, covariance, height = dense(*data, X, order)

    @jax.jit
    def found(key):
        standard, units = checked(*data, X, None, order).standardised()
        draw = jax.vmap(lambda key: standard.draw(key, Filters(parallel=True))[0])
        beta = units.centre + units.scale * draw(jax.random.split(key, 5000))
        return beta, units.log_jacobian + standard.log_marginal(Filters(parallel=True))

    with jax.enable_x64(False):
        beta, own = jax.device_get(found(KEY))
        assert own == pytest.approx(height, abs=1e-3)
        assert dsp.statespace.log_marginal(*data, order=order, X=X) == pytest.approx(own, abs=1e-3)
    scores = (np.moveaxis(beta, 1, -1).reshape(5000, -1) - mean) / np.sqrt(np.diag(covariance))
    assert np.abs(scores.mean(0)).max() < 4.5 / np.sqrt(5000)
    assert np.abs(scores.std(0) - 1).max() < 4.5 / np.sqrt(10_000)


def test_a_predictor_that_the_data_say_nothing_of_changes_nothing_else():
    y, precisions, variances, X = problem(2)
    for scale in (1.0, 50.0):
        both = dsp.statespace.log_marginal(y, scale * precisions, variances, order=1, X=X * [1, 0])
        assert both == pytest.approx(dense(y, scale * precisions, variances[:, 0], X[:, :1], 1)[2])


def test_the_nile_has_the_variances_of_durbin_and_koopman():
    def cost(logs):
        noise, level = np.exp(logs)
        return -float(dsp.statespace.log_marginal(NILE, 1 / noise, level, order=1))

    found = minimize(cost, [9.0, 9.0], method="Nelder-Mead", options={"xatol": 1e-5}).x
    np.testing.assert_allclose(np.exp(found), [15_099, 1469.1], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "paths", "order"),
    [
        (dsp.DynamicHorseshoe(**TAME), (), 2),
        (dsp.DynamicHorseshoe(phi=0.5, mu=-2.0, background=0.3, bound=3.0), (2,), 2),
    ],
    ids=["a trend", "rare shocks in a regression"],
)
def test_move_states_keeps_all_that_does_not_depend_on_the_first_state(prior, paths, order):
    """Under a flat prior those statistics have one joint law wherever the first state is."""
    shape, levels = (T, *paths), level_map(T, order)
    X = 2 + np.random.default_rng(0).normal(size=shape) if paths else None

    def signal(beta):
        return beta if X is None else jnp.sum(X * beta, axis=1)

    def redraw_data(state, key):
        return state | {"y": signal(state["beta"]) + jax.random.normal(key, (T,)) / 2}

    def simulate(key):
        keys = jax.random.split(key, 3)
        own = prior.simulate(keys[0], shape)
        omega = (prior.variances(own) ** 0.5 * jax.random.normal(keys[1], shape)).at[:order].set(0)
        beta = 1e6 + levels[:, order:] @ omega
        return redraw_data({"beta": beta, "omega": omega, "prior": own}, keys[2])

    def step(state, key):
        data = state["y"], 4.0, prior, state["prior"]
        new = dsp.statespace.move_states(key, *data, order=order, X=X)
        return state | dict(zip(("beta", "omega", "prior"), new, strict=True))

    def statistics(state):
        shocks = state["omega"] / prior.variances(state["prior"]) ** 0.5
        errors = state["y"] - signal(state["beta"])
        return prior.record(state["prior"]) | {"shocks": shocks, "errors": errors}

    options = {"step": step, "redraw_data": redraw_data, "statistics": statistics, "rounds": 8}
    assert (result := joint_test(simulate, **options)), result
