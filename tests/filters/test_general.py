"""Several series, varying transitions, selection matrices and intercepts, against dense algebra."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.linalg import block_diag

from dspjax.filters import filters, kalman, parallel_kalman
from dspjax.filters.block import Block
from dspjax.filters.path import as_block
from dspjax.filters.system import initial_after, integrate, split, stack
from tests import dense

T = 6
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def varying(rng, series, size=2, count=1):
    """Return a block in which everything varies over time."""
    return Block(
        loadings=rng.normal(size=(T, *series, size)),
        transition=rng.normal(size=(T, size, size)) / size**0.5,
        selection=rng.normal(size=(T, size, count)),
        variances=10 ** rng.uniform(-3, 1, (T, count)),
        intercept=rng.normal(size=(T, size)),
        initial_mean=rng.normal(size=size),
        initial_root=np.tril(rng.uniform(0.5, 2, (size, size))),
        columns=rng.normal(size=(T, *series, 2)),
        column_variances=[4.0, 0.1],
    )


def shared_cycle(rng, series):
    """Return a block of constant lists, with more innovations than states."""
    return Block(
        loadings=[[1, 1], [0, -0.4]],
        transition=[[1, 0], [0, jnp.asarray(0.7)]],
        selection=[[1, 0, 0.3], [0.5, 1, 0]],
        variances=[0.2, 1.0, 0.5],
        intercept=[0.3, 0],
        initial_variances=[400.0, 9.0],
    )


def uneven_trends(rng, series):
    """Return three local linear trends at uneven times, which are held as two vectors."""
    transition = np.eye(2) + rng.uniform(0.2, 3, (T, 1, 1)) * np.eye(2, k=1)
    block = as_block(rng.normal(size=(T, *series, 3)), rng.uniform(size=(T, 3)), np.ones((2, 3)))
    return block.replace(transition=transition, initial_mean=np.arange(6.0))


def correlated_walks(rng, series):
    return Block(
        loadings=rng.normal(size=(*series, 5)), selection=rng.normal(size=(5, 2)), variances=0.5
    )


CASES = {
    "more series than states": ((3,), [varying]),
    "one series": ((), [varying]),
    "one column of series": ((1,), [varying]),
    "constant lists": ((2,), [shared_cycle, varying]),
    "large blocks": ((2,), [functools.partial(varying, size=9), uneven_trends, correlated_walks]),
}


def problem(case):
    """Return the blocks, and data with gaps in single values and at a whole time."""
    (series, makers), rng = CASES[case], np.random.default_rng(0)
    precisions = rng.uniform(0.5, 20, (T, *series))
    precisions[2] = precisions.flat[[0, -2]] = 0
    values = np.where(precisions > 0, 3 * rng.normal(size=precisions.shape), 0)
    return [make(rng, series) for make in makers], values, precisions


def as_regression(block, shape):
    """Return the prior mean of a block's signal, and the signal's map from standard normals."""
    means, maps = dense.state_map(block, T)
    loadings = np.broadcast_to(block.loadings, (*shape, means.shape[1])).reshape(
        T, -1, len(means.T)
    )
    design = (loadings @ maps).reshape(np.prod(shape), -1)
    if block.columns is not None:
        columns = block.columns * np.sqrt(block.column_variances)
        design = np.hstack([design, columns.reshape(len(design), -1)])
    return (loadings @ means[..., None]).ravel(), design


def exact(blocks, values, precisions):
    offsets, designs = zip(*(as_regression(block, values.shape) for block in blocks), strict=True)
    design, rest = np.hstack(designs), values.ravel() - sum(offsets)
    return dense.posterior(design, np.ones(design.shape[1]), rest, precisions.ravel())


def cases(quick):
    methods = {"sequential": kalman, "parallel": parallel_kalman}
    return [
        (pytest.param if case == quick else slow)(case, method, id=f"{case}-{name}")
        for case in CASES
        for name, method in methods.items()
    ]


@pytest.mark.parametrize(("case", "method"), cases(quick="more series than states"))
def test_the_draw_and_the_likelihoods_are_exact(case, method):
    given, values, precisions = problem(case)

    def solve(normals):
        blocks = [block.over(*values.shape) for block in given]
        system = stack(blocks, values, precisions)
        draw = method.draw_from_noise(ravel_pytree(kalman.no_noise(system))[1](normals), system)
        pieces = [
            (jnp.linalg.solve(block.initial_root, own.initial), own.shocks.ravel(), coefficients)
            for block, own in zip(blocks, split(draw, blocks), strict=True)
            for coefficients in [own.coefficients / block.column_variances**0.5]
        ]
        standard = jnp.concatenate([piece for own in pieces for piece in own])
        return standard, draw.states, method.log_likelihood(system), kalman.log_marginal(system)

    mean, covariance, log_marginal = exact(given, values, precisions)
    count, run = len(mean) + values.size, jax.jit(solve)
    found = [run(normals) for normals in np.eye(count + 1, count, -1)]
    standard, states, likelihoods, marginals = map(np.array, zip(*found, strict=True))
    np.testing.assert_allclose(standard[0], mean, atol=1e-9)
    spread = standard[1:] - standard[0]
    np.testing.assert_allclose(spread.T @ spread, covariance, atol=1e-9)
    np.testing.assert_allclose(marginals[0], log_marginal, rtol=1e-10)

    bare = [block.replace(columns=None) for block in given]
    constant = np.sum(precisions > 0) * np.log(2 * np.pi) / 2
    np.testing.assert_allclose(likelihoods[0] - constant, exact(bare, values, precisions)[2], 1e-10)

    means, maps = zip(*(dense.state_map(block, T) for block in given), strict=True)
    widths = [0 if block.columns is None else block.columns.shape[-1] for block in given]
    for t in range(T):
        rows = [np.pad(own[t], ((0, 0), (0, p))) for own, p in zip(maps, widths, strict=True)]
        expected = np.hstack(means)[t] + standard @ block_diag(*rows).T
        np.testing.assert_allclose(states[:, t], expected, atol=1e-8)


def test_future_times_go_on_from_a_known_state():
    (block,), values, precisions = problem("more series than states")
    last, innovations = np.array([0.7, -1.2]), np.random.default_rng(1).normal(size=(T, 1))

    @jax.jit
    def ahead():
        full = block.over(*values.shape)
        system, initial = stack([full], values, precisions), initial_after(full, last)
        states = integrate(system, initial, block.variances**0.5 * innovations)
        return states, *kalman.moments(system, initial)

    first = block.intercept[0] + block.transition[0] @ last
    known = block.replace(initial_mean=first, initial_root=np.zeros((2, 2)), columns=None)
    (means, maps), (signal, design) = dense.state_map(known, T), as_regression(known, values.shape)
    states, mean, variance = ahead()
    np.testing.assert_allclose(states, means + maps @ np.append([0, 0], innovations))
    np.testing.assert_allclose(mean.ravel(), signal)
    np.testing.assert_allclose(variance.ravel(), np.sum(design**2, axis=1))


def test_a_single_time_is_filtered_like_any_other():
    """Its arrays look like those that hold at every time."""
    block = Block(loadings=np.ones((1, 5)), variances=0.2, initial_variances=0.0).over(1)
    system = stack([block], np.array([2.0]), np.array([1.0]))
    mean = jax.jit(lambda: filters.Filters().posterior_mean(system).states)()
    np.testing.assert_allclose(mean, np.full((1, 5), 0.2))


@pytest.mark.slow
def test_several_series_survive_float32():
    (block,), values, precisions = problem("more series than states")

    def mean():
        system = stack([block.over(*values.shape)], jnp.asarray(values), jnp.asarray(precisions))
        return filters.Filters().posterior_mean(system).states

    with jax.enable_x64(False):
        rough = np.asarray(jax.jit(mean)())
    np.testing.assert_allclose(rough, jax.jit(mean)(), atol=1e-4)


@pytest.mark.slow
def test_the_marginal_has_a_gradient_in_every_matrix():
    (block,), values, precisions = problem("more series than states")
    block = jax.tree.map(jnp.asarray, block)
    rng = np.random.default_rng(1)
    direction = jax.tree.map(lambda leaf: leaf * rng.normal(size=leaf.shape), block)

    def moved(size):
        return jax.tree.map(lambda leaf, change: leaf + size * change, block, direction)

    def log_marginal(size):
        return kalman.log_marginal(stack([moved(size).over(*values.shape)], values, precisions))

    up, down = (jax.tree.map(np.asarray, moved(size)) for size in (1e-6, -1e-6))
    slope = (exact([up], values, precisions)[2] - exact([down], values, precisions)[2]) / 2e-6
    assert jax.jit(jax.grad(log_marginal))(0.0) == pytest.approx(slope, rel=1e-6)


def test_zeros_and_ones_on_the_host_are_skipped():
    transition = np.eye(2) + np.arange(T)[:, None, None] * np.eye(2, k=1)
    block = Block(loadings=[[1, 0], [1, 0]], transition=transition, selection=[[0], [1]])
    system = stack([block.over(T, 2)], np.zeros((T, 2)), np.ones((T, 2)))
    (level, gaps), slope = system.transition
    constants = [level, *slope, *system.loadings, *system.intercept, *np.ravel(system.selection)]
    assert constants == [1, 0, 1, 1, 0, 0, 0, 0, 1]
    assert all(type(entry) is int for entry in jax.tree.leaves([level, slope, system.selection]))
    np.testing.assert_array_equal(gaps, np.arange(T))


@pytest.mark.parametrize(
    ("name", "shape", "needed"),
    [
        ("loadings", (T, 2), r"\(6, 3, 2\)"),
        ("transition", (T - 1, 2, 2), r"\(2, 2\) or \(6, 2, 2\)"),
        ("transition", (3, 3), r"\(2, 2\)"),
        ("selection", (3, 1), r"\(2, 1\) or \(6, 2, 1\)"),
        ("variances", (3,), r"\(6, 2\)"),
        ("intercept", (T,), r"\(6, 2\)"),
        ("initial_root", (2,), r"\(2, 2\)"),
        ("columns", (T, 4), r"\(6, 3, 4\)"),
    ],
)
def test_a_wrong_shape_is_named(name, shape, needed):
    block = Block(**{"loadings": np.ones(2), name: np.ones(shape)})
    with pytest.raises(ValueError, match=f"{name} must have the shape {needed}"):
        block.over(T, 3)
