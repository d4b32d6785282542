import jax
import numpy as np
import pytest
from scipy import special, stats

from dspjax.random import polya_gamma_general as module
from dspjax.random.gamma import gamma_from_noise
from dspjax.random.polya_gamma_general import polya_gamma_general

KEY, SIZE = jax.random.key(0), 50_000


def draw(shape, tilt, key=KEY, dtype=np.float64):
    draws = polya_gamma_general(key, np.full(SIZE, shape, dtype), np.full(SIZE, tilt, dtype))
    assert draws.dtype == dtype
    return np.asarray(draws, float)


def moments(shape, tilt):
    if abs(tilt) < 1e-3:
        return shape / 4, shape / 24
    t = np.tanh(tilt / 2)
    return shape * t / (2 * tilt), shape * (2 * t - tilt * (1 - t**2)) / (4 * tilt**3)


def laplace(s, shape, tilt):
    z = np.sqrt(tilt**2 + 2 * s)
    rise = 2 * s / (z + tilt)
    ripple = np.log1p(special.expit(-tilt) * np.expm1(-rise))
    return np.exp(-shape * (rise / 2 + ripple))


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize("shape", [0.1, 1, 2.7, 7, 100])
@pytest.mark.parametrize("tilt", [0, 2, -50])
def test_moments(shape, tilt):
    draws, (mean, variance) = draw(shape, tilt), moments(shape, tilt)
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, variance)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [0.02, 1, 1e8])
def test_extremes_are_positive_and_have_the_right_law(shape, dtype):
    for tilt in [0, 1e-12, 700, -700, 1e6]:
        draws, (mean, variance) = draw(shape, tilt, dtype=dtype), moments(shape, tilt)
        assert np.all(np.isfinite(draws) & (draws > 0))
        if shape <= 1:
            for s in np.array([0.3, 3]) / np.median(draws):
                assert_mean(np.exp(-s * draws), laplace(s, shape, abs(tilt)))
        else:
            rounding = 4 * np.finfo(dtype).eps * mean
            assert abs(draws.mean() - mean) < 4.5 * np.sqrt(variance / SIZE) + rounding
            assert abs(draws.std() - np.sqrt(variance)) < 0.02 * np.sqrt(variance) + rounding


def test_the_stated_error_bounds_hold():
    w, r = module._GAMMA_WEIGHT, module._GAMMA_ROOT
    g, a = np.array(module._WEIGHTS), np.array(module._ROOTS)
    s, shapes = np.geomspace(1e-10, 1e12, 300), np.geomspace(0.02, 1e8, 30)[:, None]
    for tilt in [0, *np.geomspace(0.1, 1e6, 100)]:
        (mean, variance), scale, radius = moments(1, tilt), 2 / (r**2 + tilt**2), np.hypot(a, tilt)
        factor = mean / (w * scale + g @ radius**-1)
        assert factor**2 * (w * scale**2 + g @ radius**-3) == pytest.approx(variance, 0.002, 0)
        u = 2 * factor * s[:, None]
        exponent = w * np.log1p(factor * s * scale) + u / (np.sqrt(radius**2 + u) + radius) @ g
        assert np.abs(np.exp(-shapes * exponent) - laplace(s, shapes, tilt)).max() < 0.0003


@pytest.mark.parametrize("shape", [1.0, 3.0])
def test_the_gamma_sampler(shape):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(4, SIZE)), rng.random((4, SIZE))
    draws = jax.jit(gamma_from_noise)(np.full(SIZE, shape), *noise)
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 1), (0.1, 0.1), (0.01, 0.03), (3, 0.2)])
def test_the_gibbs_pair_leaves_z_invariant(alpha, beta):
    rng = np.random.default_rng(1)

    def exact():
        return stats.loggamma(alpha).rvs(SIZE, rng) - stats.loggamma(beta).rvs(SIZE, rng)

    eta = exact()
    for key in jax.random.split(KEY, 20):
        xi = draw(alpha + beta, eta, key)
        eta = rng.normal((alpha - beta) / (2 * xi), xi**-0.5)
    mean = special.digamma(alpha) - special.digamma(beta)
    assert_mean(eta, mean)
    assert_mean((eta - mean) ** 2, special.polygamma(1, [alpha, beta]).sum())
    assert stats.ks_2samp(eta, exact()).pvalue > 1e-3


def test_bad_lanes_leave_the_others_alone():
    tilts = np.resize([0, np.nan, 1, np.inf], SIZE)
    shapes = np.resize([2, np.nan, 0.1], SIZE)
    np.testing.assert_array_equal(np.isnan(draw(shapes, tilts)), np.isnan(shapes + tilts))


def test_shapes_broadcast_and_must_be_positive():
    for shape, tilt, expected in [(1, 0, ()), (np.ones((2, 1)), np.ones(3), (2, 3))]:
        assert jax.eval_shape(polya_gamma_general, KEY, shape, tilt).shape == expected
    with pytest.raises(ValueError, match="shape must be positive"):
        polya_gamma_general(KEY, 0.0, 1.0)
