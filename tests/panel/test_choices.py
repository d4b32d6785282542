"""The factors and the zeros that a panel is given."""

import numpy as np
import pytest

import dspjax as dsp
from dspjax.terms import Trend


def factors(Y):
    return dsp.Panel(Y, shared=[Trend()], factors=None).arguments["factors"]


@pytest.mark.parametrize("shape", [(12, 60), (60, 120), (40, 10), (300, 3), (300, 12)])
def test_independent_series_have_no_factor(shape):
    rng = np.random.default_rng(0)
    noise = rng.normal(100, 5, shape)
    with_gaps = np.where(rng.random(shape) < 0.2, np.nan, noise)
    assert factors(noise) == factors(with_gaps) == 0


def test_a_noisy_series_under_a_shared_trend_is_no_factor():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(200, 6)) * [1, 1, 1, 1, 2, 8]
    assert factors(20 * rng.normal(size=(200, 1)).cumsum(axis=0) + noise) == 0


def test_factors_are_found_under_white_noise():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(80, 3)).cumsum(axis=0).repeat(20, axis=1)
    assert factors(walks + rng.normal(size=(80, 60))) == 2
