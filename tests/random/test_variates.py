import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from dspjax.elementary import log, sine, softplus
from dspjax.random import log_chi_square as mixture
from dspjax.random.gamma import log_gamma
from dspjax.random.keys import fast_key
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal, uniform

KEY = fast_key(jax.random.key(0))
quick = settings(derandomize=True, deadline=None, max_examples=200, database=None)
jitted_log = jax.jit(log)


@quick
@given(st.floats(1e-300, 1e300))
def test_the_logarithm_is_accurate_to_rounding(x):
    np.testing.assert_allclose(jitted_log(np.float64(x)), np.log(x), rtol=1e-15, atol=1e-300)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_logarithm_hides_no_failure(dtype):
    x = np.array([0.0, -0.0, -1e-30, -1.0, -np.inf, np.inf, np.nan, 1.0], dtype)
    expected = [-np.inf, -np.inf, np.nan, np.nan, np.nan, np.inf, np.nan, 0.0]
    np.testing.assert_array_equal(jitted_log(x), expected)
    assert jax.grad(log)(dtype(4)) == 0.25


def test_the_other_elementary_functions_are_too():
    x = np.linspace(-np.pi / 2, np.pi / 2, 1001)
    np.testing.assert_allclose(sine(x), np.sin(x), atol=1e-15)
    np.testing.assert_allclose(softplus(500 * x), np.logaddexp(0, 500 * x), rtol=1e-15, atol=1e-15)
    assert jax.grad(softplus)(0.0) == 0.5
    assert np.isnan(jitted_log(np.float64(np.nan)))


def test_the_generator_is_splitmix64():
    """The reference implementation's first outputs from the seed 0."""
    key = jax.random.wrap_key_data(np.zeros(2, np.uint32), impl=jax.random.key_impl(KEY))
    expected = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert jax.random.bits(key, (3,), np.uint64).tolist() == expected


def test_derived_keys_give_independent_uniform_streams():
    def streams(i):
        key = jax.random.fold_in(KEY, i)
        keys = key, *jax.random.split(key), jax.random.fold_in(key, 0), jax.random.fold_in(key, 1)
        return jax.numpy.concatenate([uniform(each, (3,)) for each in keys])

    draws = np.asarray(jax.jit(jax.vmap(streams))(np.arange(50_000)))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-4
    correlations = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T) - np.eye(30)
    assert np.abs(correlations).max() < 5 / np.sqrt(len(draws))


def test_normals_are_normal():
    draws = np.asarray(normal(KEY, (1_000_000,)))
    assert stats.kstest(draws, "norm").pvalue > 1e-4
    assert (
        stats.binomtest((abs(draws) > 3.5).sum(), len(draws), 2 * stats.norm.sf(3.5)).pvalue > 1e-4
    )


def component_densities(x):
    sds = np.sqrt(mixture.VARIANCES)
    return mixture.WEIGHTS * stats.norm.pdf(x[:, None], mixture.MEANS, sds)


def test_the_mixture_is_close_to_log_chi_square():
    x = np.linspace(-25, 4, 500)
    exact = stats.chi2.pdf(np.exp(x), 1) * np.exp(x)
    np.testing.assert_allclose(component_densities(x).sum(axis=1), exact, atol=5e-4)


def test_indicators_follow_bayes_rule():
    residuals, count = np.array([-70.0, -12.0, -3.0, 0.0, 2.5]), 100_000
    drawn = np.asarray(mixture.draw_components(KEY, np.tile(residuals, (count, 1))))
    chances = component_densities(residuals)
    chances /= chances.sum(axis=1, keepdims=True)
    shares = (drawn[..., None] == np.arange(10)).mean(axis=0)
    assert np.all(
        abs(shares - chances) <= 4.5 * np.sqrt(chances * (1 - chances) / count) + 2 / count
    )


def test_a_slice_step_moves_and_keeps_its_target():
    start = np.random.default_rng(0).gamma(2.0, size=100_000)
    end = np.asarray(slice_step(KEY, lambda x: jax.numpy.log(x) - x, start, width=3.0))
    assert np.all(end != start)
    assert stats.kstest(end, "gamma", (2.0,)).pvalue > 1e-4


def test_the_slice_step_and_the_gamma_of_an_accelerator_are_exact_too(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    start = np.random.default_rng(0).gamma(2.0, size=50_001)
    end = np.asarray(slice_step(KEY, lambda x: jax.numpy.log(x) - x, start, width=30.0))
    assert np.mean(end != start) > 0.999
    assert stats.kstest(end, stats.gamma(2).cdf).pvalue > 1e-3
    gammas = np.exp(log_gamma(KEY, np.full(50_001, 0.3)))
    assert stats.kstest(gammas, stats.gamma(0.3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_a_slice_step_is_exact_when_its_interval_is_shorter_than_the_slice(monkeypatch, backend):
    """Only then does it matter where the interval lies."""
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    start = np.random.default_rng(0).exponential(size=100_000)
    step = jax.jit(
        lambda x: slice_step(KEY, lambda x: jax.numpy.where(x > 0, -x, np.nan), x, width=2.0)
    )
    end = np.asarray(step(start))
    assert np.mean(end != start) > 0.999
    assert stats.kstest(end, "expon").pvalue > 1e-4


def test_the_log_gammas_of_an_accelerator_have_their_exact_moments(monkeypatch):
    """Few proposals are rejected, and those in the tails, so a wrong bar takes many to show."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    shapes, count = np.array([1.0, 3.0]), 1_500_000
    draws = jax.jit(lambda shapes: log_gamma(KEY, shapes))(np.tile(shapes, (count, 1)))
    centred = np.asarray(draws) - special.digamma(shapes)
    for terms in centred, centred**2 - special.polygamma(1, shapes):
        np.testing.assert_array_less(abs(terms.mean(axis=0)), 4.5 * terms.std(axis=0) / count**0.5)


def test_an_accelerator_makes_enough_attempts_to_draw_the_gammas_of_a_cpu(monkeypatch):
    def draw():
        return jax.jit(lambda shapes: log_gamma(KEY, shapes))(np.full(20_000, 0.05))

    expected = draw()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(draw(), expected, atol=1e-9)
