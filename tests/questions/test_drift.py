"""The drift that `impact` learns from its controls; its placebos, power and treated series."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import dspjax as dsp
from dspjax.data import as_series
from dspjax.questions import drift, treated

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
SHORT, BEFORE, AFTER = {"chains": 1, "draws": 300, "warmup": 100, "thin": 1}, 24, 10


def regions(rng, count=12, bend=0.15):
    """They share a walk, and each has a slope that wanders. None nears zero, where draws stop."""
    shape = BEFORE + AFTER, count
    Y = 100 + rng.normal(0, 2, (shape[0], 1)).cumsum(axis=0) + rng.normal(0, 0.5, shape)
    Y += (bend * rng.normal(size=shape)).cumsum(axis=0).cumsum(axis=0)
    return pd.DataFrame(Y, columns=[f"r{i}" for i in range(count)])


def sd_of(y, X):
    return drift.drift_sd(*drift.differences_of(as_series(y), np.asarray(X), BEFORE, []))


@pytest.mark.parametrize("bend", [0, 0.15])
def test_the_learned_sd_is_that_of_the_quick_estimators_error(bend):
    rng, scores = np.random.default_rng(0), []
    for _ in range(200):
        steps = np.diff(regions(rng, 20, bend), axis=0)
        rest = drift.ridge_residuals(steps[:, 0], steps[:, 1:], BEFORE - 1)
        scores.append(
            drift._local_level_errors(rest[:, None], BEFORE - 1)[0]
            / drift.drift_sd(steps, BEFORE - 1)
        )
    assert 0.9 <= np.mean(np.abs(scores) < 1.96) <= 0.99


@pytest.mark.parametrize("gain", [0.0, 0.15, 0.999])
def test_the_local_level_forecast_is_that_of_dense_algebra(gain):
    before, later = 7, 4
    differences = np.random.default_rng(0).normal(size=(before + later, 1))
    # In units of the noise's variance, the differences have this covariance.
    covariance = toeplitz([2 + gain**2 / (1 - gain), -1, *np.zeros(before + later - 2)])
    past, cross = covariance[:before, :before], covariance[before:, :before]
    weights = np.tri(later).mean(axis=0)  # of each later difference, in the later mean
    old, new = np.split(differences[:, 0], [before])
    noise_variance = old @ np.linalg.solve(past, old) / before
    unexplained = covariance[before:, before:] - cross @ np.linalg.solve(past, cross.T)
    expected = [
        -(np.linalg.slogdet(past)[1] + before * np.log(noise_variance)) / 2,
        weights @ (new - cross @ np.linalg.solve(past, old)),
        noise_variance * weights @ unexplained @ weights,
    ]
    np.testing.assert_allclose(drift._local_level(differences, before, gain)[:, 0], expected)


def test_it_follows_the_units_of_y_alone_and_never_sees_the_effect():
    Y = regions(np.random.default_rng(0))
    y, X = Y.pop("r0"), Y
    sd = sd_of(y, X)
    assert sd_of(5 * y + 100 * (y.index >= BEFORE), X * np.arange(1, 12) + 7) == pytest.approx(
        5 * sd
    )
    assert sd_of(y, X.iloc[:, :4]) == 0 == sd_of(y, np.eye(len(y))[:, :9])


def test_the_drift_makes_up_the_variance_that_is_lacking():
    rng, seen = np.random.default_rng(0), np.arange(8) != 5
    means = rng.normal(0, 3, 40_000)
    assert (means + drift.drifts(means, 5, seen, rng)[:, seen].mean(axis=1)).std() == pytest.approx(
        5, rel=0.02
    )
    assert not drift.drifts(means, 2, seen, rng).any()


def test_bad_requests_are_refused():
    Y = regions(np.random.default_rng(0))
    with pytest.raises(ValueError, match="start names 'r99'"):
        dsp.impact(Y, start={"r99": 20})
    with pytest.raises(ValueError, match=r"In the series 'r1'.*leaves 1 observations"):
        dsp.impact(Y, start={"r0": 20, "r1": 1})
    with pytest.raises(ValueError, match="at most 31"):
        dsp.detectable_effect(Y["r0"], horizon=40)


def test_series_that_err_together_are_paired():
    rng = np.random.default_rng(0)
    Y = regions(rng, bend=0)
    Y[["r0", "r1"]] += rng.normal(0, 3, (len(Y), 1))
    each = treated.interventions(Y, None, {"r0": BEFORE, "r1": BEFORE + 2}, None)
    assert each["r0"].before.predictors == list(Y)[2:]
    assert np.corrcoef(treated._correlated_ranks(each, 1000, 0))[0, 1] > 0.8


@pytest.mark.slow
def test_placebos_rank_a_large_effect_first():
    Y = regions(np.random.default_rng(1))
    result = dsp.impact(
        Y.pop("r0") + 60 * (Y.index >= BEFORE), Y, start=BEFORE, placebos=True, **SHORT
    )
    lower, upper = (result["placebo_mean_effect"].sel(statistic=end) for end in ("lower", "upper"))
    assert result["rank"] == 1 and np.sum((lower > 0) | (upper < 0)) <= 2
    assert list(result["placebo"].values) == list(Y) and (result["backdated"] < BEFORE).all()
    assert "ranks 1 of 12" in result.attrs["summary"] and len(dsp.plot(result).axes) == 2


@pytest.mark.slow
def test_several_treated_series_have_their_own_effects_and_starts():
    Y = regions(np.random.default_rng(2), bend=0)
    Y.loc[20:, "r0"] += 4
    Y.loc[26:, "r1"] += 8
    result = dsp.impact(Y, start={"r0": 20, "r1": 26}, **SHORT)
    np.testing.assert_allclose(result["mean_effect"].median(("chain", "draw")), [4, 8], atol=1)
    np.testing.assert_allclose(result["effect"].mean("time"), result["mean_effect"])
    assert float(result["overall_effect"].median()) == pytest.approx(6, abs=0.8)
    assert result["effect"][0, 0].isnull().sum("time").values.tolist() == [0, 6]
    assert "r1, from 26" in dsp.summary(result) and len(dsp.plot(result).axes) == 2


@pytest.mark.slow
def test_a_detectable_effect_is_detected_about_as_often_as_was_said():
    rng, found = np.random.default_rng(3), []
    for _ in range(30):
        x = rng.normal(size=70).cumsum()
        y = 20 + x + rng.normal(size=70)
        effect = dsp.detectable_effect(y[:60], x[:60], horizon=10, **SHORT)["effect"].iloc[-1]
        result = dsp.impact(y + effect * (np.arange(70) >= 60), x, start=60, **SHORT)
        found.append(result["mean_effect"].quantile(0.025) > 0)
    assert 0.7 <= np.mean(found) < 1
