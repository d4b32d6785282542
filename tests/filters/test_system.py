"""A state space of one series, sequential and parallel in time, against exact dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.linalg import block_diag

import dspjax as dsp
from dspjax.filters import filters, kalman, parallel_kalman
from dspjax.filters.block import Block
from dspjax.filters.path import as_block
from dspjax.filters.system import split, stack
from tests import dense

LENGTH = 14
RNG = np.random.default_rng(0)
VALUES, PRECISIONS, _ = dense.extreme_series(0, LENGTH)


def paths(order, count):
    variances = np.stack([dense.extreme_series(j, LENGTH)[2] for j in range(count)], axis=1)
    loadings = RNG.normal(size=(LENGTH, count))
    loadings[:7, -1] = 0
    return as_block(loadings, variances, RNG.uniform(0.1, 9, (order, count)))


TURNING = Block(
    loadings=[1.0, 0.5],
    transition=[[0.6, 0.5], [-0.4, 0.7]],
    variances=np.array([0.3, 0.0]),
    initial_root=[[1.0, 0.0], [0.5, 2.0]],
)
COLUMNS = Block(columns=RNG.normal(size=(LENGTH, 2)), column_variances=np.array([4.0, 0.01]))
LARGE = Block(loadings=RNG.normal(size=9), transition=RNG.normal(size=(9, 9)) / 4, variances=0.2)
CASES = {
    "walks": [paths(1, 3)],
    "every kind": [paths(1, 2), COLUMNS, TURNING, paths(2, 1)],
    "vectors and scalars": [paths(3, 2), paths(2, 2), paths(1, 5)],
    "a large transition": [LARGE, COLUMNS, TURNING],
    "columns alone": [COLUMNS],
}


def design(block):
    """Return the map from the standardised first state, innovations and coefficients to y."""
    rows = np.einsum("ti,tiz->tz", block.loadings, dense.state_map(block, LENGTH)[1])
    return np.hstack([rows, block.columns * np.sqrt(block.column_variances)])


@pytest.mark.parametrize(
    ("case", "method", "tolerance"),
    [(case, kalman, 1e-7) for case in CASES] + [("every kind", parallel_kalman, 1e-10)],
)
def test_a_draw_matches_dense_algebra_at_extreme_variances(case, method, tolerance):
    blocks = [block.over(LENGTH) for block in CASES[case]]
    system, designs = stack(blocks, VALUES, PRECISIONS), [design(block) for block in blocks]
    whole = np.hstack(designs)
    mean, covariance, evidence = dense.posterior(whole, np.ones(len(whole.T)), VALUES, PRECISIONS)

    def standardised(normals):
        draw = method.draw_from_noise(ravel_pytree(kalman.no_noise(system))[1](normals), system)
        pieces = [
            (own.initial, own.shocks.ravel(), own.coefficients / block.column_variances**0.5)
            for block, own in zip(blocks, split(draw, blocks), strict=True)
        ]
        loadings = system.joined(system.loadings, LENGTH)
        signal = jnp.sum(loadings * draw.states, 1) + system.columns @ draw.coefficients
        return jnp.concatenate([piece for own in pieces for piece in own]), signal

    count = len(whole.T) + LENGTH
    run = jax.jit(standardised)
    found, signals = map(np.array, zip(*map(run, np.eye(count + 1, count, -1)), strict=True))
    roots = [
        block_diag(block.initial_root, np.eye(len(own.T) - len(block.initial_root)))
        for block, own in zip(blocks, designs, strict=True)
    ]
    found = np.linalg.solve(block_diag(*roots), found.T).T
    np.testing.assert_allclose(found[0], mean, atol=tolerance)
    spread = found[1:] - found[0]
    np.testing.assert_allclose(spread.T @ spread, covariance, atol=tolerance)
    np.testing.assert_allclose(signals, found @ whole.T, atol=1e-6)
    np.testing.assert_allclose(kalman.log_marginal(system), evidence, rtol=1e-8)


@pytest.mark.parametrize("parallel", [False, True])
def test_the_prediction_errors_give_the_marginal_likelihood(parallel):
    system = stack(
        [block.over(LENGTH) for block in (CASES["walks"][0], TURNING)], VALUES, PRECISIONS
    )
    constant = np.sum(PRECISIONS > 0) * np.log(2 * np.pi) / 2
    found = filters.Filters(parallel).log_likelihood(system) - constant
    np.testing.assert_allclose(found, kalman.log_marginal(system), rtol=1e-8)


def test_the_moments_ahead_are_those_of_the_innovations():
    block = TURNING.over(LENGTH)
    mean, variance = kalman.moments(stack([block], VALUES, PRECISIONS), block.initial_root[:, 0])
    np.testing.assert_allclose(mean, design(block)[:, 0])
    np.testing.assert_allclose(variance, np.sum(design(block)[:, 2:] ** 2, axis=1))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("size", [1e-2, 1e3])
def test_a_regressions_marginal_and_its_gradient_hold_in_float32(order, size):
    rng = np.random.default_rng(1)
    X = np.column_stack([np.ones(200), rng.normal(size=(200, 2))])
    y = size * (X @ [1, 0.5, -0.3] + 0.2 * rng.normal(size=200))

    def height(logs):
        precision, variance = jnp.exp(logs)
        return dsp.statespace.log_marginal(y, precision, variance, order=order, X=X)

    point = np.log([(0.2 * size) ** -2, 0.01 * size**2])
    exact = jax.value_and_grad(height)(point)
    with jax.enable_x64(False):
        rough = jax.tree.map(np.asarray, jax.value_and_grad(height)(np.float32(point)))
    np.testing.assert_allclose(rough[0], exact[0], atol=0.02)
    np.testing.assert_allclose(rough[1], exact[1], atol=0.02)
