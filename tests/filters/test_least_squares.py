"""The dense algebra of the parallel filters, on both sides of the size that goes to the library."""

import jax
import numpy as np
import pytest

from dspjax.filters.least_squares import integrate_out, triangle


@pytest.mark.parametrize("count", [4, 9])
@pytest.mark.parametrize(("dtype", "reach"), [(np.float64, 40), (np.float32, 12)])
def test_a_triangle_keeps_the_inner_products_at_any_rank_and_scale(count, dtype, reach):
    rows = np.random.default_rng(0).normal(size=(12, count + 2))
    rows[:, 1], rows[:, 2] = 0, 3 * rows[:, 0]
    scales = np.geomspace(10.0**-reach, 10.0**reach, count + 2)
    upper = jax.jit(triangle, static_argnums=1)(dtype(rows * scales), count) / scales
    assert not np.tril(upper, -1).any()
    tolerance = 1000 * np.finfo(dtype).eps
    np.testing.assert_allclose((upper.T @ upper)[:count], (rows.T @ rows)[:count], atol=tolerance)


@pytest.mark.parametrize("count", [0, 3, 9])
def test_normals_are_integrated_out_as_by_the_normal_equations(count):
    rows, wanted = np.random.default_rng(0).normal(size=(2, 5, count + 2))
    root, mean, rest = jax.jit(integrate_out, static_argnums=2)(rows, wanted, count)
    (on_z, on_x), (of_z, of_x) = np.hsplit(rows, [count]), np.hsplit(wanted, [count])
    covariance = np.linalg.inv(np.eye(count) + on_z.T @ on_z)
    slopes = covariance @ on_z.T @ on_x
    np.testing.assert_allclose(root @ root.T, of_z @ covariance @ of_z.T, atol=1e-12)
    np.testing.assert_allclose(mean, of_x - of_z @ slopes, atol=1e-12)
    np.testing.assert_allclose(rest.T @ rest, on_x.T @ (on_x - on_z @ slopes), atol=1e-12)
