"""`dsp.statespace` against dense algebra."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import dspjax as dsp
from tests.composition.differences import assert_gradient
from tests.dense import level_map

KEY, T, INITIAL = jax.random.key(0), 9, 3.0
slow = pytest.mark.slow
CASES = [(2, None), (1, 2), *(pytest.param(*c, marks=slow) for c in [(0, None), (3, None), (2, 1)])]
CASES += [(2, (3, 2)), *(pytest.param(*c, marks=slow) for c in [(1, (2, 5)), (3, (4, 1))])]


def problem(paths):
    if isinstance(paths, tuple):
        return measured(*paths)
    rng = np.random.default_rng(0)
    y, shape = 5 * rng.normal(size=T), (T, paths) if paths else (T,)
    y[[0, 4, -1]] = np.nan
    X = np.where(np.isnan(y)[:, None], np.nan, rng.normal(size=shape)) if paths else None
    return y, rng.uniform(0.5, 4, T), rng.uniform(0.1, 2, shape), X


def measured(count, paths):
    """With gaps in single entries, and at a whole time."""
    rng = np.random.default_rng(0)
    y = np.where(rng.random((T, count)) < 0.2, np.nan, 5 * rng.normal(size=(T, count)))
    y[4] = np.nan
    X = np.where(np.isnan(y)[..., None], np.nan, rng.normal(size=(T, count, paths)))
    return y, rng.uniform(0.5, 4, y.shape), rng.uniform(0.1, 2, (T, paths)), X


def dense(y, precisions, variances, X, order):
    """The mean and covariance of beta, flattened path by path, and the log marginal."""
    levels, seen, columns = level_map(T, order), ~np.isnan(y), variances.reshape(T, -1).T
    prior = block_diag(
        *(levels * np.r_[[INITIAL] * order, [0] * order, v[order:]] @ levels.T for v in columns)
    )
    X = np.ones((T, 1)) if X is None else X
    design = np.einsum("t...p,ts->t...ps", X, np.eye(T))[seen].reshape(seen.sum(), -1)
    shared = prior @ design.T
    spread = design @ shared + np.diag(1 / precisions[seen])
    gain = shared @ np.linalg.inv(spread)
    height = multivariate_normal(cov=spread).logpdf(y[seen])
    return gain @ y[seen], prior - gain @ shared.T, height


@pytest.mark.parametrize(("order", "paths"), CASES)
def test_draws_have_the_exact_posterior(order, paths):
    *data, X = problem(paths)
    count, options = 20_000, {"order": order, "X": X, "initial_variance": INITIAL}
    draw = jax.vmap(lambda key: dsp.statespace.draw_states(key, *data, **options))
    beta, omega = map(np.asarray, draw(jax.random.split(KEY, count)))
    assert beta.shape == omega.shape == (count, *data[2].shape)
    assert (omega[:, :order] == 0).all()
    np.testing.assert_allclose(omega[:, order:], np.diff(beta, order, axis=1), atol=1e-9)

    mean, covariance, _ = dense(*data, X, order)
    flat, sd = np.moveaxis(beta, 1, -1).reshape(count, -1), np.sqrt(np.diag(covariance))
    assert np.abs((flat.mean(0) - mean) / sd).max() < 4.5 / np.sqrt(count)
    assert np.abs((np.cov(flat.T) - covariance) / np.outer(sd, sd)).max() < 4.5 * np.sqrt(2 / count)


@pytest.mark.parametrize(("order", "paths"), CASES)
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_marginal_is_exact_in_any_units(order, paths, unit):
    y, precisions, variances, X = problem(paths)
    scaled = unit * y, precisions / unit**2, variances * unit**2
    height = dsp.statespace.log_marginal(
        *scaled, order=order, X=X, initial_variance=INITIAL * unit**2
    )
    jacobian = np.isfinite(y).sum() * np.log(unit)
    assert height + jacobian == pytest.approx(dense(y, precisions, variances, X, order)[2])


@pytest.mark.parametrize(("order", "paths"), CASES)
def test_the_marginal_has_the_right_gradient_in_every_array(order, paths):
    y, precisions, variances, X = problem(paths)
    point = {"y": y, "precisions": precisions, "variances": variances, "X": X}
    point["initial_variance"] = INITIAL
    assert_gradient(lambda arrays: dsp.statespace.log_marginal(**arrays, order=order), point)


def test_with_no_data_the_marginal_is_zero():
    y, precisions, variances, _ = problem(None)
    assert dsp.statespace.log_marginal(y * np.nan, precisions, variances, order=2) == 0
    assert dsp.statespace.log_marginal(y, 0 * precisions, variances, order=2) == 0


@slow
def test_the_marginal_is_that_of_a_trend_filter():
    model = dsp.TrendFilter(problem(None)[0])
    state = model.init(KEY)
    precisions, variances = state.pseudo_observations[1], model.prior.variances(state.prior)
    height = dsp.statespace.log_marginal(
        state.y, precisions, variances, order=2, initial_variance=1e4
    )
    jacobian = np.isfinite(state.y).sum() * np.log(model.scale)
    assert height - jacobian == pytest.approx(float(model.log_marginal(state)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.ones((T, 1))}, r"y must have the shape \(T,\)"),
        ({"y": np.full(T, np.inf)}, "y must be finite"),
        ({"precisions": np.ones(T + 1)}, "precisions must be a number or have the shape"),
        ({"precisions": -1}, "precisions must be finite and not negative"),
        ({"variances": np.ones(T - 1)}, "the first times included"),
        ({"variances": -np.ones(T)}, r"pass exp\(h\)"),
        ({"X": np.ones(T)}, "single predictor"),
        ({"X": np.ones((T, 2)), "variances": np.ones(T)}, r"shape \(9, 2\)"),
        ({"X": np.full((T, 2), np.nan)}, "X must be finite"),
        ({"X": np.ones((T, 2)), "order": 0}, "With X, order"),
        ({"y": np.ones((T, 2)), "X": np.ones((T, 3, 2))}, r"X must have the shape \(9, 2, p\)"),
        ({"y": np.ones((T, 2)), "X": np.full((T, 2, 1), np.nan)}, "X must be finite"),
        ({"order": 4}, "order must be one of"),
        ({"initial_variance": 0}, "initial_variance must be finite and positive"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"y": [1] * T, "precisions": 1, "variances": 1, "order": 1} | change
    with pytest.raises(ValueError, match=message):
        dsp.statespace.draw_states(KEY, **arguments)
