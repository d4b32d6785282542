"""Files that earlier releases saved. Never write them again: add a new file for a new format.

format-1.nc holds 2 chains of 10 draws from the first 20 years of the Nile, with 1875 left out,
under `TrendFilter(y, order=1, noise=StochasticVolatility(), kernel="gibbs")`.
"""

from pathlib import Path

import numpy as np
import pytest

import dspjax as dsp


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
def test_format_1_opens_whole_and_can_be_plotted_forecast_and_continued():
    fit = dsp.load(Path(__file__).parent / "format-1.nc")
    flow = dsp.datasets.nile().iloc[:20]
    np.testing.assert_array_equal(fit.constant_data["y"], flow.mask(flow.index == 1875))
    assert set(fit.posterior.data_vars) == {
        *("beta", "h", "mu", "phi"),
        *("sigma", "sv_mu", "sv_phi", "sv_sd"),
    }
    assert fit.log_likelihood["y"].shape == (2, 10, 19)

    future = dsp.forecast(fit, horizon=2)
    assert list(future["time"]) == [1891, 1892]
    assert len(dsp.plot(fit, forecast=future).axes) == 4
    longer = dsp.sample(fit, draws=5).posterior["beta"]
    np.testing.assert_array_equal(longer[:, :10], fit.posterior["beta"])
    assert 900 < longer[:, 10:].median() < 1250
