"""Long series and long horizons are refused before their memory is taken."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.choosing import seasons
from dspjax.cli import main
from dspjax.data import as_series
from dspjax.mcmc.chains import shapes_of
from dspjax.sampling import memory, single
from dspjax.sampling.recorder import Recorder
from dspjax.sampling.settings import Settings
from dspjax.terms import Regression, Season, Trend
from dspjax.terms.waves import Waves
from tests.capped import needs_caps, outcomes

Y = np.random.default_rng(0).normal(size=(30, 2))
SETUP = """
import numpy as np, pandas as pd, dspjax as dsp
from tests.fits import fit_of
y = np.resize(np.random.default_rng(0).normal(size=30_000), 3_000_000)
hours = pd.date_range("1700", periods=len(y), freq="h")
cycles = sum(np.sin(np.arange(len(y)) * 2 * np.pi / period) for period in (24, 168))
hourly = pd.Series(y + 5 * cycles, hours)
fit = fit_of(dsp.TrendFilter(y[:30]), shape=(4, 1000), beta=0.0)
dsp.auto, dsp.sample, dsp.forecast
"""


@needs_caps
@pytest.mark.slow
def test_long_series_and_horizons_are_refused_under_a_cap():
    expected = {
        "dsp.sample(dsp.auto(y))": r"4 chains of 1,000 draws would take \d{3}\.\d GB",
        "dsp.auto(hourly)": "waves of 3,000,000 time points, over the limit.*fit its last",
        "dsp.auto(hourly[:1_000_000])": "A model of 1,000,000 time points would take",
        "dsp.forecast(fit, horizon=100_000)": "400,000,000 values of y, over the limit.*horizon=",
        "dsp.forecast(fit, horizon=20_000)": "20,000 time points from 4,000 draws would.*horizon=",
    }
    found = outcomes(SETUP, expected, room=800_000_000, cwd=Path(__file__).parents[2])
    for call, outcome in found.items():
        assert re.search(expected[call], outcome), call


@needs_caps
@pytest.mark.parametrize("cap", ["data", "all"])
def test_a_cap_on_the_process_counts(cap):
    setup = "from dspjax.data.room import available_bytes"
    (free,) = outcomes(setup, ["available_bytes()"], room=200_000_000, cap=cap).values()
    assert 190_000_000 < int(free) <= 201_000_000


def test_seasons_are_sought_in_the_last_points_alone(monkeypatch):
    lengths, loadings = [], Waves.loadings
    monkeypatch.setattr(
        Waves, "loadings", lambda *given: lengths.append(given[-1]) or loadings(*given)
    )
    y = np.resize([0.0, 5, 1, 9, 2, 2, 4], 20_003) + np.random.default_rng(0).normal(size=20_003)
    series = as_series(pd.Series(y, pd.date_range("1950", periods=len(y))))
    assert seasons.find_seasons(series, y[3:], []).terms[0].period == 7
    assert max(lengths) == 20_000
    whole = Waves(7, (1, 2, 3)).loadings(0, len(y))
    np.testing.assert_array_equal(np.hstack(seasons.season_groups(series, [Season(7)])), whole[3:])


def test_draws_that_cannot_fit_are_refused_before_the_model_is_hashed(monkeypatch):
    monkeypatch.setattr(single, "Job", None)
    with pytest.raises(MemoryError, match="summary_only=True"):
        dsp.sample(dsp.TrendFilter(Y[:, 0]), draws=10**12)


@pytest.mark.parametrize(
    "build",
    [
        lambda: dsp.TrendFilter(np.where(Y[:, 0] > 1, np.nan, Y[:, 0])),
        lambda: dsp.Additive(Y[:, 0], [Trend(), Season(4), Regression(Y[:, 1], static=True)]),
        pytest.param(lambda: dsp.VectorAutoregression(Y), marks=pytest.mark.slow),
    ],
    ids=["trend", "additive", "several"],
)
def test_the_early_estimate_is_never_too_high(build):
    model = build()
    shapes = shapes_of(model)[1]
    for settings in (Settings(), Settings(keep="y"), Settings(summary_only=True)):
        stored = Recorder(model, shapes, settings, 1000).size_in_bytes
        least = memory.least_stored(model, settings, 1000)
        assert least <= stored
        assert least > stored / 4 or settings.summary_only  # That keeps some draws besides.


def test_the_command_refuses_a_long_horizon_before_the_fit(tmp_path, capsys):
    pd.DataFrame({"y": Y[:, 0]}).to_csv(path := tmp_path / "y.csv", index=False)
    assert main(["fit", str(path), "--horizon", "100000", "--out", str(tmp_path)]) == 1
    assert re.search(r"over the limit.*at most --horizon \d+", capsys.readouterr().err)
