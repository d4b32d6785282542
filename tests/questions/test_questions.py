"""The questions, asked of series that share one compiled sweep."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import dspjax as dsp
from dspjax.posterior.arviz_compat import groups_of
from dspjax.questions.scores import score_draws
from tests.compiling import compiled_sweeps
from tests.sampling.helpers import assert_same_fit

DATES = pd.date_range("1950", periods=64, freq="YS")
NOISE = lfilter([0.9], [1, -0.4], np.random.default_rng(0).normal(size=64))
Y = pd.Series(
    NOISE + 8 * (np.arange(64) >= 25) + 9 * (np.arange(64) == 40) - 4, DATES, name="sales"
)
SHORT = {"chains": 2, "draws": 150, "warmup": 100, "thin": 1}
pytestmark = [
    pytest.mark.ci,
    pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning"),
]


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings(action="error", category=dsp.ConvergenceWarning):
        return dsp.sample(dsp.auto(Y[:60]))


def assert_agree(first, second):
    """Each has at least 100 effective draws, so this is over three standard errors."""
    for name in ("trend", "signal", "sigma"):
        a, b = (fit.posterior[name].stack(sample=("chain", "draw")) for fit in (first, second))
        assert abs((a.mean("sample") - b.mean("sample")) / b.std("sample")).max() < 0.45
        assert abs(np.log(a.std("sample") / b.std("sample"))).median() < 0.15


def test_a_step_is_one_change_and_a_spike_is_an_outlier(fit):
    (change,), (outlier,) = dsp.changepoints(fit).itertuples(), dsp.outliers(fit).itertuples()
    assert (change.time, change.kind) == (DATES[25], "level")
    assert change.probability > 0.9
    assert change.time_lower <= change.time <= change.time_upper
    assert change.size_lower < 8 < change.size_upper
    assert (outlier.time, outlier.size) == (DATES[40], pytest.approx(9, abs=2.5))


def test_a_saved_fit_answers_as_the_fit_did(fit, tmp_path):
    dsp.save(fit, tmp_path / "fit.nc")
    saved = dsp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dsp.changepoints(saved), dsp.changepoints(fit))
    xr.testing.assert_identical(dsp.forecast(saved, horizon=2), dsp.forecast(fit, horizon=2))
    assert_same_fit(dsp.update(saved, Y[60:62]), dsp.update(fit, Y[60:62]))


def test_the_picture_has_a_panel_for_each_term(fit):
    titles = " ".join(ax.get_title("left") + ax.get_title() for ax in dsp.plot(fit).axes)
    assert "Trend" in titles and "Autocorrelated errors" in titles


def test_a_few_calm_points_reweight_the_draws_and_agree_with_a_fresh_fit(fit):
    before = {name: group.copy(deep=True) for name, group in groups_of(fit).items()}
    updated = dsp.update(fit, Y[60:62])
    assert updated.attrs["reweighted"] == 2
    assert_agree(updated, dsp.sample(dsp.auto(Y[:62])))
    assert updated.surprise["tail_probability"].min() > 0.01
    total = updated.log_likelihood["y"].sum("time")
    np.testing.assert_allclose(updated.sample_stats["total_log_likelihood"], total)
    for name, group in groups_of(fit).items():
        xr.testing.assert_identical(group, before[name])
    assert dsp.sample(updated, draws=5).posterior.sizes["draw"] == 1005
    assert "reweighted" not in dsp.update(updated, Y[62:]).attrs  # Too many have gathered.


def test_a_break_in_the_new_points_is_surprising_and_is_found(fit):
    updated = dsp.update(fit, Y[60:] - 12)
    assert updated.surprise["tail_probability"][0] < 0.01
    assert DATES[60] in set(dsp.changepoints(updated)["time"])
    whole = pd.concat([Y[:60], Y[60:] - 12])
    assert_agree(updated, dsp.sample(dsp.Additive(**dsp.auto(Y[:60]).arguments | {"y": whole})))


@pytest.mark.parametrize(
    ("new", "message"),
    [(Y[58:62], "not among the times that follow"), (Y.iloc[[60, 61, 60]], "more than once")],
)
def test_an_update_refuses_times_that_do_not_follow(fit, new, message):
    with pytest.raises(ValueError, match=message):
        dsp.update(fit, new)


def test_a_state_extends_to_a_longer_series_under_jit():
    old, new = (dsp.TrendFilter(Y[:stop], order=1) for stop in (20, 24))
    key = jax.random.key(0)
    state = old.init(key)
    state = state.with_component(0, state.components[0].replace(beta=state.y))
    longer = jax.jit(lambda model, state: model.extend(state, key))(new, state)
    np.testing.assert_allclose(new.centre + new.scale * longer.beta, [*Y[:20], *[Y.iloc[19]] * 4])
    np.testing.assert_allclose(longer.y, new.response)


def test_an_impact_sees_nothing_after_its_start_and_finds_a_planted_effect():
    options = {"start": DATES[56], "model": dsp.auto, **SHORT}
    placebo = dsp.impact(Y, **options)
    planted = dsp.impact(Y + 20 * (DATES[56] <= DATES), **options)
    xr.testing.assert_identical(planted["counterfactual"], placebo["counterfactual"])
    lower, upper = planted["mean_effect"].quantile([0.025, 0.975])
    assert 10 < lower < 20 < upper < 30
    assert planted["tail_probability"] < 0.01 < placebo["tail_probability"]
    np.testing.assert_allclose(planted["cumulative"][..., -1], 8 * planted["mean_effect"])
    assert "excludes zero" in planted.attrs["summary"]
    assert "no control series" in placebo.attrs["summary"]
    assert len(dsp.plot(planted).axes) == 3


@pytest.mark.parametrize(
    ("start", "message"),
    [("1951", "1 observations before it"), ("2030", "0 from it on"), (30, "must be a time of y")],
)
def test_an_impact_needs_a_start_inside_the_series(start, message):
    with pytest.raises(ValueError, match=message):
        dsp.impact(Y, start=start)


def test_a_backtest_sees_nothing_after_each_origin_and_compiles_once(fit):
    options = {"horizon": 3, "origins": 3, "spacing": 1, **SHORT}
    with compiled_sweeps() as compiled:
        table = dsp.backtest(Y, **options)
    assert not compiled
    assert table[["model", "horizon"]].to_numpy().tolist() == [
        [name, step] for name in ("auto", "seasonal naive") for step in (1, 2, 3)
    ]
    # The last value is the truth of one forecast alone.
    changed = dsp.backtest(Y + 50 * (DATES[-1] == DATES), **options)
    pd.testing.assert_frame_equal(changed.query("horizon < 3"), table.query("horizon < 3"))
    assert (changed["mase"] > table["mase"] + 5)[table["horizon"] == 3].all()
    errors = [abs(Y.iloc[s] - Y.iloc[s - 1]) / Y[:s].diff().abs().mean() for s in (59, 60, 61)]
    assert table["mase"][3] == pytest.approx(np.mean(errors))
    assert len(dsp.plot(table).axes) == 4


def test_the_scores_of_normal_draws_are_those_of_the_normal():
    draws = np.random.default_rng(0).normal(size=(200_000, 1))
    found = score_draws(draws, np.array([3.0]), 0.95)[:, 0]
    np.testing.assert_allclose(found, [3, 2.4366, 3.92 + 40 * 1.04, 0], rtol=0.02)


def test_a_backtest_that_is_too_long_for_the_series_is_refused():
    with pytest.raises(ValueError, match="too few for 60 origins"):
        dsp.backtest(Y, origins=60)


def test_an_update_sorts_its_times(fit):
    with pytest.warns(UserWarning, match="Sorted the rows of new_y"):
        updated = dsp.update(fit, Y[60:62][::-1])
    assert_same_fit(updated, dsp.update(fit, Y[60:62]))
