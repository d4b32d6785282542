from pathlib import Path

import jax
import numpy as np
import pytest

import dspjax as dsp
from examples import dose_response as example


def test_the_example_is_short():
    assert len(Path(example.__file__).read_text().splitlines()) < 60


@pytest.mark.slow
def test_the_example_recovers_its_parameters():
    y, dose, baseline = example.simulate(np.random.default_rng(0))
    _, draws = dsp.run(example.model(y, dose), jax.random.key(0), draws=2000, warmup=1000)
    for name, truth in example.TRUTH.items():
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std(), name
        assert draws[name].std() < 0.2 * truth, name
    assert np.sqrt(np.mean((draws["baseline"].mean(axis=0) - baseline) ** 2)) < 0.15
