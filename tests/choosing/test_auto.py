"""What `auto` chooses. Only the slow tests sample."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from threadpoolctl import threadpool_info, threadpool_limits

import dspjax as dsp
from dspjax.choosing.model import counterfactual_model
from dspjax.sampling.fingerprint import fingerprint
from dspjax.terms import Autocorrelation, Events, Regression, Season

RNG = np.random.default_rng(0)
T = np.arange(120)
NOISE = RNG.normal(size=120)


def dated(values, freq="MS"):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values), freq=freq))


def periods(model):
    return [term.period for term in model.terms if isinstance(term, Season)]


def wave(length, period):
    return np.sin(2 * np.pi * np.arange(length) / period)


AWKWARD = {
    "12 points": NOISE[:12] + 20,
    "gaps": np.where(T % 7 < 2, np.nan, NOISE + T / 9),
    "zeros": np.maximum(NOISE * 30, 0),
    "negative": -50 - T + NOISE,
    "constant": np.full(30, 7.5),
    "all zero": np.zeros(30),
    "line": 3.0 + T[:30],
    "intermittent": RNG.poisson(0.3, 120) * RNG.integers(1, 5, 120),
    "decay": 1000 * np.exp(-T / 15 + 0.05 * NOISE),
    "far from zero": 1e9 + NOISE.cumsum(),
}


@pytest.mark.parametrize(
    ("freq", "length", "planted"),
    [
        ("MS", 120, {12: 12}),
        ("MS", 18, {"year": 12}),
        ("QS", 40, {4: 4}),
        ("SMS", 100, {24: 24}),
        ("W", 200, {"year": 52.18}),
        ("D", 1200, {7: 7, "year": 365.25}),
        ("D", 300, {7: 7, 14: 14}),
        ("h", 800, {"day": 24, "week": 168}),
    ],
)
def test_the_dates_name_the_seasons_and_the_data_confirm_them(freq, length, planted):
    noise = np.random.default_rng(1).normal(size=length)
    y = dated(noise + sum(2 * wave(length, period) for period in planted.values()), freq)
    assert periods(dsp.auto(y)) == list(planted)


@pytest.mark.parametrize(
    ("period", "expected"), [(5, [5]), ([7, "month"], [7, "month"]), ((), []), (1, [])]
)
def test_a_given_period_takes_the_place_of_those_found(period, expected):
    assert periods(dsp.auto(dated(3 * wave(120, 7) + NOISE, "D"), period=period)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 100}, "under two cycles"),
        ({"period": "fortnight"}, "also takes 'day'"),
        ({"period": "day"}, "under two intervals"),
        ({"bounds": (0, None)}, "at row 2001-02-01"),
        ({"bounds": (5, -5)}, "the lowest y first"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dsp.auto(dated(NOISE), **options)


def test_the_notes_say_what_else_was_considered():
    notes = " ".join(dsp.auto(dated(AWKWARD["intermittent"], "D")).design.notes)
    assert "read as counts" in notes and "As y as it is, its log density is lower by" in notes
    assert "no season of 7 time points" in notes


def test_a_curve_is_told_from_a_line_and_a_changing_effect_from_a_constant():
    X = pd.DataFrame(np.random.default_rng(4).normal(size=(120, 7)), columns=list("abcdefg"))
    y = X.sum(axis=1) + 3 * X["b"].abs() + 2 * X["g"] * (T > 70) + 0.5 * NOISE
    _, regression, smooth, _ = dsp.auto(y, X).terms
    assert list(smooth.x) == ["b"]
    assert "g" not in regression.static and len(regression.static) >= 4


def test_few_series_without_a_season_get_one():
    walks = np.random.default_rng(2).normal(size=(40, 120)).cumsum(axis=1)
    assert sum(bool(periods(dsp.auto(y))) for y in walks) <= 2
    assert sum(bool(periods(dsp.auto(dated(y)))) for y in walks) <= 14  # Dates lower the bar.


@pytest.mark.parametrize("period", [7, 12, 17])
def test_a_season_is_found_without_dates(period):
    assert periods(dsp.auto(3 * wave(120, period) + NOISE)) == [period]


def test_growth_in_proportion_gets_the_log_and_a_signed_series_no_transform():
    assert dsp.auto(dated(np.exp(T / 30 + 0.3 * wave(120, 12) + 0.05 * NOISE))).power == 0
    assert dsp.auto(AWKWARD["decay"]).power == 0
    assert dsp.auto(AWKWARD["negative"]).power is None


def test_small_counts_get_a_noise_for_counts_and_large_ones_do_not():
    assert isinstance(dsp.auto(AWKWARD["intermittent"]).noise, dsp.NegativeBinomial)
    assert isinstance(dsp.auto(NOISE > 0.5).noise, dsp.Binomial)
    assert isinstance(dsp.auto(np.round(1000 + 30 * NOISE)).noise, dsp.Outliers)


@pytest.mark.parametrize("length", [128, 1024])
def test_errors_may_not_pass_for_a_smooth_curve(length):
    assert dsp.auto(dsp.datasets.noisy_signal("heavisine", length)[0]).terms[-1].limits[1] == 0.9
    assert dsp.auto(np.random.default_rng(0).normal(size=length).cumsum()).terms[-1].limits[1] > 0.9


def test_predictors_and_holidays_become_terms():
    y = dated(NOISE, "D")
    X = pd.DataFrame({"price": RNG.normal(size=120)}, y.index)
    kinds = set(map(type, dsp.auto(y, X, holidays="US").terms))
    assert {Regression, Events, Autocorrelation} <= kinds


@pytest.mark.parametrize("name", [*AWKWARD, "seasonal"])
def test_the_printed_code_builds_the_same_model(name):
    y = AWKWARD.get(name, dated(np.exp(T / 30 + wave(120, 12) + 0.05 * NOISE)))
    model = dsp.auto(y)
    assert fingerprint(eval(repr(model), {"dsp": dsp, "y": y})) == fingerprint(model)


def test_a_frame_is_read_as_its_one_series():
    y = dated(NOISE + 3 * wave(120, 12)).rename("y")
    frames = y.to_frame(), y.rename_axis("ds").reset_index()
    assert {fingerprint(dsp.auto(frame)) for frame in frames} == {fingerprint(dsp.auto(y))}


def test_a_long_hourly_series_has_a_small_state():
    length = 100_000
    y = 3 * wave(length, 24) + wave(length, 168) + np.random.default_rng(3).normal(size=length)
    model = dsp.auto(dated(y, "h"))
    assert periods(model)[:2] == ["day", "week"]
    assert (
        sum(own.initial.size for own in jax.eval_shape(model.init, jax.random.key(0)).components)
        < 10
    )


@pytest.mark.parametrize("choose", [dsp.auto, counterfactual_model])
def test_the_quick_fits_use_one_thread(choose, monkeypatch):
    pools, inverse = [], np.linalg.inv

    def watched(matrix):
        if not pools:
            pools.extend(pool for pool in threadpool_info() if pool["user_api"] == "blas")
        return inverse(matrix)

    monkeypatch.setattr(np.linalg, "inv", watched)
    with threadpool_limits(2, "blas"):
        choose(NOISE[:20])
    assert all(pool["num_threads"] == 1 for pool in pools)


def test_too_few_points_are_refused():
    with pytest.raises(ValueError, match="too few points: 2 observed"):
        dsp.auto([1.0, np.nan, 2.0])


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_series_gets_a_converged_fit_and_a_sane_forecast(name, recwarn):
    y = AWKWARD[name]
    future = dsp.forecast(dsp.sample(dsp.auto(y)), horizon=min(12, len(y) // 2))
    lower, *_, upper = future["quantiles"].to_numpy()
    assert not [w for w in recwarn if issubclass(w.category, dsp.ConvergenceWarning)]
    room = 3 * (np.nanmax(y) - np.nanmin(y)) + 0.01
    assert np.nanmin(y) - room < lower.min() <= upper.max() < np.nanmax(y) + room
    if name in ("decay", "far from zero", "12 points"):
        assert lower.min() > 0


def leaps(decay, length=1200):
    """Noise, and forty leaps that each die away at this rate."""
    rng = np.random.default_rng(3)
    pushes = np.zeros(length)
    pushes[15::30] = rng.uniform(8, 16, 40) * rng.choice([-1, 1], 40)
    return lfilter([1], [1, -decay], pushes) + rng.normal(size=length) + wave(length, 7)


@pytest.mark.parametrize(("decay", "is_burst"), [(0, False), (0.6, True), (1, False)])
def test_bursts_are_told_from_outliers_and_from_changes(decay, is_burst):
    model = dsp.auto(dated(leaps(decay), "D"))
    assert (model.terms[-1].prior is not None) == is_burst
    assert isinstance(model.noise, dsp.Outliers) != is_burst


@pytest.mark.slow
def test_bursts_are_listed_as_outliers_and_a_shift_among_them_as_a_change(tmp_path):
    y = dated(leaps(0.6) + 10 * (np.arange(1200) >= 600), "D")
    dsp.save(dsp.sample(dsp.auto(y), chains=2, draws=500), tmp_path / "fit.nc")
    fit = dsp.load(tmp_path / "fit.nc")
    assert dsp.changepoints(fit)["time"].tolist() == [y.index[600]]
    found = dsp.outliers(fit)["time"]
    assert len(found) > 30 and found.isin(y.index[15::30]).all()
    assert "outliers" in str(dsp.summary(fit))
    middle = dsp.forecast(fit, horizon=14)["y"].median(["chain", "draw"])
    np.testing.assert_allclose(middle, 10 + wave(1214, 7)[1200:], atol=1)
