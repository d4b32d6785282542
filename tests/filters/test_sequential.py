import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dspjax.filters.autoregression import autoregression_from_noise
from dspjax.filters.path import PathProblem
from dspjax.filters.sequential import log_marginal, path_from_noise
from tests import dense

LENGTH = 18


def mean_and_covariance(linear_map, shape):
    """The exact law of an affine function of standard normals."""
    size = int(np.prod(shape))
    linear_map = jax.jit(linear_map)
    mean = linear_map(np.zeros(shape))
    root = np.array([linear_map(basis.reshape(shape)) - mean for basis in np.eye(size)])
    return mean, root.T @ root


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_a_path_matches_dense_algebra_at_extreme_variances(order):
    initial = np.array([1e6, 30.0, 2.0])[:order]
    design = dense.level_map(LENGTH, order)
    for seed in range(2):
        values, precisions, variances = dense.extreme_series(seed, LENGTH, gaps=seed == 0)
        problem = PathProblem(
            values=values,
            precisions=precisions,
            variances=variances,
            initial_variances=initial,
            order=order,
        )
        spread = np.concatenate([initial, variances])
        mean, covariance, evidence = dense.posterior(design, spread, values, precisions)

        def standardised(noise, problem=problem):
            draw = path_from_noise(noise, problem)
            return jnp.concatenate([draw.initial / np.sqrt(initial), draw.shocks])

        ours = mean_and_covariance(standardised, (LENGTH + order,))
        np.testing.assert_allclose(ours[0], mean, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(ours[1], covariance, rtol=1e-8, atol=1e-12)
        levels = path_from_noise(np.zeros(LENGTH + order), problem).levels
        np.testing.assert_allclose(levels, design @ (np.sqrt(spread) * mean), atol=1e-9)
        np.testing.assert_allclose(log_marginal(problem), evidence, rtol=1e-11)


def test_the_autoregression_matches_dense_algebra():
    rng = np.random.default_rng(0)
    values, precisions, _ = dense.extreme_series(0, LENGTH)
    phi, drift, xi = 0.9, rng.normal(size=LENGTH), 10 ** rng.uniform(-3, 1, LENGTH)
    differences = np.eye(LENGTH) - phi * np.eye(LENGTH, k=-1)
    covariance = np.linalg.inv(differences.T * xi @ differences + np.diag(precisions))
    mean = covariance @ (differences.T @ (xi * drift) + precisions * values)
    ours = mean_and_covariance(
        lambda noise: autoregression_from_noise(noise, values, precisions, phi, drift, xi), LENGTH
    )
    np.testing.assert_allclose(ours[0], mean, atol=1e-10)
    np.testing.assert_allclose(ours[1], covariance, atol=1e-10)
