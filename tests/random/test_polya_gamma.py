import jax
import numpy as np
import pytest
from scipy import stats

from dspjax.random.keys import fast_key
from dspjax.random.polya_gamma_exact import _retry_in_place, polya_gamma_exact

COUNT = 400_000
draw = jax.jit(polya_gamma_exact)


def log_cosh(x):
    return np.logaddexp(x, -x)


def assert_exact(draws, tilt):
    """The Laplace transform decides the law; it is cosh(c / 2) / cosh(sqrt(c^2 / 4 + s / 2))."""
    assert np.all(np.isfinite(draws)) and np.all(draws > 0)
    for s in np.array([0.1, 1, 5]) * max(4, 2 * abs(tilt)):
        terms = np.exp(-s * draws)
        exact = np.exp(log_cosh(tilt / 2) - log_cosh(np.sqrt(tilt**2 / 4 + s / 2)))
        assert abs(terms.mean() - exact) < 4.5 * terms.std() / np.sqrt(draws.size)


@pytest.mark.parametrize("tilt", [0.0, 1e-12, 0.7, -3.0, 12.0, 700.0, -700.0, 1e6])
def test_draws_have_the_exact_laplace_transform(tilt):
    assert_exact(np.asarray(draw(fast_key(jax.random.key(0)), np.full(COUNT, tilt))), tilt)


@pytest.mark.optimised
def test_the_accelerator_path_is_exact_too():
    draws = np.asarray(_retry_in_place(jax.random.key(0), np.full(COUNT, 0.5))) / 4
    assert_exact(draws, 1.0)
    assert len(np.unique(draws)) == COUNT  # No lane ran out of attempts, and took the mean.


def test_short_arrays_are_exact_and_independent_across_lanes():
    # Here most draws come from rounds in which lanes are repeated.
    tilts, keys = np.array([0.0, 0.0, 5.0]), jax.random.split(fast_key(jax.random.key(0)), 100_000)
    draws = np.asarray(jax.jit(jax.vmap(polya_gamma_exact, (0, None)))(keys, tilts))
    for lane, tilt in zip(draws.T, tilts, strict=True):
        assert_exact(lane, tilt)
    assert stats.spearmanr(draws[:, 0], draws[:, 1]).pvalue > 1e-4


def test_a_nan_lane_spoils_no_other_under_vmap():
    tilts = np.ones((3, 50))
    tilts[1], tilts[2, 7] = np.nan, np.nan
    draws = jax.vmap(polya_gamma_exact)(jax.random.split(jax.random.key(0), 3), tilts)
    np.testing.assert_array_equal(np.isnan(draws), np.isnan(tilts))
