"""A forecast has a floor at zero only where the user or the data say so, and no cap on growth."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dspjax as dsp
from dspjax.choosing.model import counterfactual_model
from dspjax.cli.messages import in_flags
from dspjax.posterior.advice import note_crossing_zero

pytestmark = pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")

SHORT = {"chains": 2, "draws": 400, "warmup": 300, "thin": 1}
RNG = np.random.default_rng(0)
DECAY = 100 * np.exp(-np.arange(36) / 15 + RNG.normal(0, 0.05, 36))
COUNTS = 1.0 + RNG.poisson(2, 36)


def months(values):
    return pd.Series(values, pd.date_range("2019", periods=len(values), freq="MS"))


def lowest(model):
    """The y that a draw far down on the scale of the terms stands for."""
    if not model.noise.standardises:
        return 0
    return float(model.observation.from_scale(-1e9, 0.0))


@pytest.mark.parametrize("choose", [dsp.auto, counterfactual_model])
@pytest.mark.parametrize(
    "path",
    [
        np.linspace(120, 20, 24),
        np.linspace(100, 30, 12),
        np.interp(range(48), [0, 32, 47], [30, 150, 20]),
    ],
    ids=["falling", "short", "rising and falling"],
)
def test_a_series_that_heads_for_zero_has_no_floor(choose, path):
    for seed in range(4):
        assert lowest(choose(path + np.random.default_rng(seed).normal(0, 4, len(path)))) < 0


@pytest.mark.parametrize("y", [DECAY, COUNTS, np.maximum(RNG.normal(9, 9, 36), 0)])
def test_the_data_may_show_a_floor_and_the_user_may_deny_it(y):
    assert lowest(dsp.auto(y)) >= 0
    for bounds in ((None, None), (None, 1000), (-50, None)):
        assert lowest(dsp.auto(y, bounds=bounds)) <= -50


def test_the_user_may_state_a_floor():
    assert lowest(dsp.auto(np.linspace(120, 20, 24) + DECAY[:24] % 5, bounds=(0, None))) >= 0


def test_a_panel_has_a_floor_on_the_same_terms():
    rng = np.random.default_rng(1)
    steady = 100 + rng.normal(0, 3, (30, 6))
    assert dsp.auto(steady).power == 0
    assert lowest(dsp.auto(steady, bounds=(None, None))) < 0
    assert lowest(dsp.auto(rng.poisson(2, (30, 2)), bounds=(None, None))) < 0
    steady[:, 0] -= np.linspace(0, 75, 30)
    assert lowest(dsp.auto(steady)) < 0
    steady[5, 1] = 0
    assert lowest(dsp.auto(steady)) >= 0


def test_a_forecast_that_crosses_zero_mentions_the_bounds():
    terms, draws = [dsp.terms.Trend()], np.linspace([1, -1], 10, 100)
    with pytest.warns(UserWarning, match=r"bounds=\(0, None\)") as caught:
        note_crossing_zero(draws, dsp.Additive(DECAY, terms))
    assert "--bounds 0,none" in in_flags(caught[0].message)
    panel = dsp.Panel(pd.DataFrame({"a": DECAY, "b": COUNTS}), own=terms)
    with pytest.warns(UserWarning, match="below zero for 'b',"):
        note_crossing_zero(draws[:, None], panel)
    with warnings.catch_warnings(action="error"):
        note_crossing_zero(draws + 0.9, dsp.Additive(DECAY, terms))
        note_crossing_zero(draws, dsp.Additive(DECAY - 50, terms))
        note_crossing_zero(draws, dsp.Additive(DECAY, terms, bounds=(None, None)))


def test_headroom_keeps_each_series_counts_whole_and_their_quantiles():
    Y = np.column_stack([COUNTS, 0 * COUNTS])
    model = dsp.Panel(Y, own=[dsp.terms.Trend()], noise=dsp.NegativeBinomial(), headroom=3)
    wild = np.floor(np.exp(np.random.default_rng(0).normal([8, -12], 4, (1000, 3, 2))))
    model.observation.damp_upper_tail(damped := wild.copy())
    shares = np.arange(1, 100) / 100
    np.testing.assert_array_equal(*(np.quantile(each, shares, axis=0) for each in (wild, damped)))
    ceiling = np.sort(wild[..., 0], axis=0)[-10]
    highest = np.ceil(ceiling * (1 + np.log(wild[..., 0].max(axis=0) / ceiling)))
    np.testing.assert_array_equal(damped[..., 0].max(axis=0), highest)
    assert not np.any(damped % 1)


def test_headroom_damps_a_replicated_outlier_but_not_a_signal_that_grows():
    observation = dsp.Additive(DECAY, [dsp.terms.Trend()], transform="log", headroom=3).observation
    assert observation.from_scale(50.0, 3.0) < 50 * 3 * DECAY.max()
    assert observation.from_scale(50.0, 49.5) == pytest.approx(np.exp(50))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_falling_profit_is_forecast_to_become_a_loss(seed):
    y = months(120 - 110 / 59 * np.arange(60) + np.random.default_rng(seed).normal(0, 3, 60))
    fit = dsp.sample(dsp.auto(y), **SHORT)
    with pytest.warns(UserWarning, match="bounds="):
        lower, _, median, _, upper = dsp.forecast(fit, horizon=12)["quantiles"][:, -1]
    assert lower < 120 - 110 / 59 * 71 < upper and median < 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_sudden_growth_is_forecast_as_it_would_be_without_headroom(seed):
    noise = np.random.default_rng(seed).lognormal(0, 0.03, 60)
    model = dsp.auto(months(100 * 1.5 ** np.maximum(np.arange(60) - 49, 0) * noise))
    fit, free = dsp.sample(model, **SHORT), dsp.Additive(**model.arguments | {"headroom": None})
    found, expected = (
        dsp.forecast(fit, horizon=12, quantiles=(0.01, 0.5, 0.975, 0.99), model=own)["quantiles"]
        for own in (model, free)
    )
    np.testing.assert_allclose(found, expected)
    assert found[0, -1] < 100 * 1.5**22 < found[2, -1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_first_frost_is_no_effect(seed, recwarn):
    rng, weeks = np.random.default_rng(seed), pd.date_range("2022-01-03", periods=44, freq="W-MON")
    air = np.r_[np.linspace(22, 5, 30), np.linspace(4, -9, 14)] + rng.normal(0, 1.5, 44)
    X = pd.DataFrame(air[:, None] + [0, 1, -1] + rng.normal(0, 0.3, (44, 3)), weeks, list("yab"))
    result = dsp.impact(X.pop("y"), X, start=weeks[30], **SHORT)
    lower, upper = result["mean_effect"].quantile([0.025, 0.975])
    assert lower < 0 < upper
    assert not [w for w in recwarn if "bounds=" in str(w.message)]
