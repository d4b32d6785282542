"""The public face of `dsp.random`."""

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax.random.polya_gamma_exact import polya_gamma_exact as exact

KEY, TILTS = jax.random.key(0), np.full(20_000, 1.5)


def test_every_name_is_a_function_and_no_submodule_hides_it():
    assert all(callable(getattr(dsp.random, name)) for name in dsp.random.__all__)


@pytest.mark.parametrize("options", [{}, {"shape": 1.0}, {"shape": np.ones(len(TILTS))}])
def test_shape_one_is_the_exact_sampler(options):
    np.testing.assert_array_equal(dsp.random.polya_gamma(KEY, TILTS, **options), exact(KEY, TILTS))


def test_another_shape_has_its_mean():
    draws = np.asarray(dsp.random.polya_gamma(KEY, TILTS, shape=2.7))
    assert abs(draws.mean() - 2.7 * np.tanh(0.75) / 3) < 4.5 * draws.std() / np.sqrt(len(draws))


def test_a_shape_may_be_traced_and_must_be_positive():
    draws = jax.eval_shape(lambda shape: dsp.random.polya_gamma(KEY, 0, shape=shape), np.ones(3))
    assert draws.shape == (3,)
    with pytest.raises(ValueError, match="shape must be positive"):
        dsp.random.polya_gamma(KEY, 1.0, shape=0)
