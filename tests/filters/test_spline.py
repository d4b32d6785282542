import jax
import numpy as np
import pytest
from scipy.interpolate import BSpline

from dspjax.filters import parallel_spline, spline
from dspjax.filters.spline import SplineProblem, reduce_data
from dspjax.models.scatter import basis_at
from tests import dense

KNOTS = 14
SIZE = KNOTS + 2


def scattered(seed):
    """Ties, a crowded interval, lone points, empty intervals inside and at the end, and gaps."""
    rng = np.random.default_rng(seed)
    crowd = rng.uniform(0.16, 0.22, 7)
    x = np.sort([0, 0.3, 0.3, 0.3, 9 / 13, 0.8, *crowd, *rng.uniform(0.6, 0.8, 7)])
    precisions = rng.uniform(0.5, 20, len(x))
    precisions[[3, 12]] = 0
    values = np.where(precisions > 0, rng.normal(size=len(x)).cumsum(), 0)
    return x, values, precisions, dense.extreme_series(seed, SIZE)[2]


def design_of(x):
    return BSpline(np.arange(-3, KNOTS + 3) / (KNOTS - 1), np.eye(SIZE), 3)(x)


@pytest.mark.parametrize(
    ("filters", "order"),
    [(spline, 1), (spline, 2), (spline, 3), (parallel_spline, 2)]
    + [pytest.param(parallel_spline, order, marks=pytest.mark.slow) for order in (1, 3)],
)
def test_draws_and_likelihood_match_dense_algebra(filters, order):
    initial = np.array([1e4, 3.0, 0.1][:order])

    @jax.jit
    def solve(basis, values, precisions, variances, change):
        precisions *= jax.numpy.exp(change)
        data = reduce_data(basis, values, precisions, SIZE, order, filters.accumulate)
        problem = SplineProblem(data.with_noise_change(change), variances, initial)
        noises = np.eye(1 + order + SIZE, order + SIZE, -1)
        draws = jax.lax.map(lambda z: filters.path_from_noise(z, problem), noises)
        return draws, filters.log_marginal(problem)

    for seed in range(3):
        x, values, precisions, variances = scattered(seed)
        draws, height = solve(basis_at(x, KNOTS), values, precisions, variances, 0.7 * seed)
        levels, every = dense.level_map(SIZE, order), np.append(initial, variances)
        mean, covariance, exact = dense.posterior(design_of(x) @ levels, every, values, precisions)
        z = np.hstack([draws.initial / np.sqrt(initial), draws.shocks])
        np.testing.assert_allclose(z[0], mean, atol=1e-8)
        np.testing.assert_allclose((z[1:] - z[0]).T @ (z[1:] - z[0]), covariance, atol=1e-8)
        np.testing.assert_allclose(draws.levels, z * np.sqrt(every) @ levels.T, atol=1e-8)
        assert height == pytest.approx(exact, abs=1e-8)


def test_a_crowded_interval_leaves_the_misfit_of_least_squares():
    """The parallel scan carries a misfit along only in an interval of many points."""
    rng, opens = np.random.default_rng(0), np.isin(np.arange(45), [0, 30])
    loadings, values = rng.uniform(size=(45, 4)), rng.normal(size=45)
    _, misfits = jax.jit(parallel_spline.accumulate)(loadings, values, np.ones(45), opens)
    exact = [np.linalg.lstsq(loadings[at], values[at])[1] for at in (slice(30), slice(30, 45))]
    np.testing.assert_allclose(misfits.sum(), np.sum(exact))


def test_the_banded_basis_is_the_dense_one():
    x, coefficients = np.linspace(0, 1, 53), np.random.default_rng(0).normal(size=SIZE)
    np.testing.assert_allclose(basis_at(x, KNOTS).curve(coefficients), design_of(x) @ coefficients)


def test_no_product_may_be_rounded_by_an_accelerator():
    x, values, precisions, _ = scattered(0)
    with jax.enable_x64(False):
        reduce = jax.jit(reduce_data, static_argnums=(3, 4, 5))
        arguments = basis_at(x, KNOTS), values, precisions, SIZE, 2, spline.accumulate
        program = reduce.lower(*arguments).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert all("HIGHEST" in line for line in products)
