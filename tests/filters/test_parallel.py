import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dspjax.filters import autoregression, filters, kalman, parallel, parallel_kalman, sequential
from dspjax.filters.parallel_scan import running, running_in_blocks
from dspjax.filters.path import PathProblem, as_block
from dspjax.filters.system import stack
from tests import dense

LENGTH = 19
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def mean_and_covariance(linear_map, shape):
    mean = linear_map(np.zeros(shape))
    root = np.array([linear_map(basis.reshape(shape)) - mean for basis in np.eye(np.prod(shape))])
    return mean, root.T @ root


def extreme_problem(order, seed):
    values, precisions, variances = dense.extreme_series(seed, LENGTH, gaps=seed != 1)
    if seed == 2:  # as a model has it, where the initial state decides the first levels
        variances[:order] = 0
    initial = np.array([1e6, 30.0, 2.0])[:order]
    return PathProblem(
        values=values,
        precisions=precisions,
        variances=variances,
        initial_variances=initial,
        order=order,
    )


def long_series(orders, length=20_000):
    """A curve with a jump and gaps, and variances that are tiny but for a few huge ones."""
    rng, times = np.random.default_rng(0), np.arange(length) / length
    precisions = np.full(length, 50.0)
    precisions[:30] = precisions[5000:5300] = precisions[-30:] = 0
    values = np.sin(6 * times) + (times > 0.4) + rng.normal(size=length) / 7
    variances = 10 ** rng.uniform(-24, -4 * np.array(orders) - 1, (length, len(orders)))
    variances[8000:8003], variances[12_000:19_000] = 100, 1e-24
    variances[[900, 3000, 11_000]] = 1e4
    return values * (precisions > 0), precisions, variances


def in_float32(function, *arguments):
    with jax.enable_x64(False):
        return jax.tree.map(np.asarray, function(*jax.tree.map(np.float32, arguments)))


@pytest.mark.parametrize(("length", "reverse"), [(1, False), (8, True), (17, False), (43, True)])
def test_running_joins_keep_their_order(length, reverse):
    factors = np.random.default_rng(0).normal(size=(length, 2, 2))
    stretches = [factors[t:] if reverse else factors[: t + 1] for t in range(length)]
    products = [functools.reduce(np.matmul, stretch) for stretch in stretches]
    for scan in (running, running_in_blocks):
        ours = jax.jit(functools.partial(scan, jnp.matmul, reverse=reverse))(factors)
        np.testing.assert_allclose(ours, products, rtol=1e-9)


@pytest.mark.parametrize("order", [0, 1, 2, slow(3)])
def test_a_path_matches_dense_algebra_and_the_sequential_draw(order):
    design = dense.level_map(LENGTH, order)
    for seed in range(3):
        problem = extreme_problem(order, seed)
        spread = np.concatenate([problem.initial_variances, problem.variances])
        mean, covariance, evidence = dense.posterior(
            design, spread, problem.values, problem.precisions
        )

        moments = mean[order:] ** 2 + np.diag(covariance)[order:]
        for method in (sequential, parallel):
            scores, informations, *errors = method.smooth(problem)
            np.testing.assert_allclose(problem.variances**0.5 * scores, mean[order:], 1e-8, 1e-11)
            np.testing.assert_allclose(
                1 + problem.variances * (scores**2 - informations), moments, 1e-8, 1e-11
            )
            height = sequential.log_density(problem.precisions, *errors)
            np.testing.assert_allclose(height, evidence, rtol=1e-10)

        def standardised(noise, problem=problem):
            draw = parallel.path_from_noise(noise, problem)
            return np.append(np.divide(draw.initial, problem.initial_variances**0.5), draw.shocks)

        ours = mean_and_covariance(standardised, LENGTH + order)
        np.testing.assert_allclose(ours[0], mean, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(ours[1], covariance, rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(parallel.log_marginal(problem), evidence, rtol=1e-11)
        noise = np.random.default_rng(seed).normal(size=LENGTH + order)
        both = (method.path_from_noise(noise, problem) for method in (parallel, sequential))
        for mine, theirs in zip(*both, strict=True):
            np.testing.assert_allclose(mine, theirs, rtol=1e-9, atol=1e-9)


def test_a_path_with_no_data_is_drawn_from_its_prior():
    """So it is where a gate is always off."""
    problem = extreme_problem(2, 0).replace(precisions=np.zeros(LENGTH))
    noise = np.random.default_rng(0).normal(size=LENGTH + 2)
    draw = parallel.path_from_noise(noise, problem)
    np.testing.assert_allclose(draw.initial, problem.initial_variances**0.5 * noise[:2])
    np.testing.assert_allclose(draw.shocks, noise[2:])


@pytest.mark.parametrize("order", [1, slow(2)])
def test_the_marginal_likelihood_has_the_sequential_gradient(order):
    problem = extreme_problem(order, 0)

    def gradient(method):
        def height(h):
            return method.log_marginal(problem.replace(variances=jnp.exp(h)))

        return jax.jit(jax.grad(height))(np.log(problem.variances))

    np.testing.assert_allclose(gradient(parallel), gradient(sequential), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(("shape", "phi"), [((300,), 0.999), ((LENGTH, 3), [-0.9, 0.0, 0.6])])
def test_the_autoregression_is_the_sequential_one(shape, phi):
    rng = np.random.default_rng(0)
    noise, values, drift = rng.normal(size=(3, *shape))
    precisions, xi = rng.uniform(0.1, 9, shape), 10 ** rng.uniform(-6, 4, shape)
    precisions[:2] = precisions[7:12] = precisions[-3:] = 0
    arguments = noise, values, precisions, np.array(phi), drift, xi
    np.testing.assert_allclose(
        parallel.autoregression_from_noise(*arguments),
        autoregression.autoregression_from_noise(*arguments),
        rtol=1e-9,
    )


@pytest.mark.parametrize("order", [1, slow(2), slow(3)])
def test_a_long_path_survives_float32(order):
    values, precisions, variances = long_series([order])
    problem = PathProblem(
        values=values,
        precisions=precisions,
        variances=variances[:, 0],
        initial_variances=np.full(order, 1e4),
        order=order,
    )
    noise = np.random.default_rng(1).normal(size=len(values) + order)
    exact = sequential.path_from_noise(noise, problem)
    rough = in_float32(parallel.path_from_noise, noise, problem)
    # No level is known better than to 1 / sqrt(50 T), which is 1e-3.
    np.testing.assert_allclose(rough.levels, exact.levels, atol=1e-3)
    assert np.sqrt(np.mean((rough.shocks - exact.shocks) ** 2)) < 0.01
    height = in_float32(parallel.log_marginal, problem)
    np.testing.assert_allclose(height, sequential.log_marginal(problem), atol=0.05)
    smoothed = in_float32(parallel.smooth, problem), sequential.smooth(problem)
    slopes = [variances[:, 0] * (np.float64(s.scores) ** 2 - s.informations) for s in smoothed]
    np.testing.assert_allclose(*slopes, atol=0.02)


@pytest.mark.slow
def test_a_long_regression_survives_float32_under_either_scan(monkeypatch):
    orders, rng = (2, 2, 1), np.random.default_rng(1)
    values, precisions, variances = long_series(orders)
    X = np.column_stack([np.ones(len(values)), rng.normal(size=(len(values), 2))])
    blocks = [
        as_block(X[:, own], variances[:, own], np.full((order, len(own)), 100.0)).over(len(X))
        for order, own in ((2, [0, 1]), (1, [2]))
    ]
    system, noise = stack(blocks, values, precisions), rng.normal(size=6 * len(X) + 5)
    none = kalman.no_noise(system)
    mean, expected = (method.draw_from_noise(none, system) for method in (parallel_kalman, kalman))
    np.testing.assert_allclose(mean.states, expected.states, atol=1e-4)
    monkeypatch.setattr(filters, "normal", lambda key, shape: jnp.asarray(noise, float))
    exact = filters.Filters(parallel=True).draw_system(None, system)
    for scan in (False, True):
        rough = in_float32(functools.partial(filters.Filters(scan).draw_system, None), system)
        np.testing.assert_allclose(rough.states, exact.states, atol=1e-3)
        np.testing.assert_allclose(rough.shocks, exact.shocks, atol=0.01)
