"""Bounds, the logit, headroom and zeros, against enumeration, quadrature and closed forms."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import dspjax as dsp
from dspjax.observation import chances as hidden
from dspjax.terms import Trend
from tests.fits import fit_of

Y = np.exp(np.random.default_rng(0).normal(3, 0.3, 16))
SPARSE = Y * np.resize([1, 0, 1, 1], 16)
CONSTANT = [Trend(level=False, slope=False)]


def constant_fit(y, level, *, shape=(2, 50), noise_draws=None, **options):
    model = dsp.Additive(y, CONSTANT, **options)
    model = model.with_design(labels=model.labels | {"trend_entry": [0]})
    return fit_of(model, shape=shape, trend=level, trend_last=level - model.centre, **noise_draws)


def enumerated(is_zero, slots):
    """The probability of a pattern: a sum over every set of times at which a chance is redrawn."""
    total, first = 0.0, np.flatnonzero(np.append(is_zero, 0) == 0)[0]
    hypotheses = hidden.RATES, hidden.FRESH, hidden.IS_LAUNCHED, hidden.PRIOR
    for rate, fresh, is_launched, prior in zip(*hypotheses, strict=True):
        readings = is_zero.copy()
        if is_launched:
            waits = zip(range(first + 1), is_zero, strict=False)
            prior *= np.nanprod([abs(zero - hidden.launch_chance(t)) for t, zero in waits])
            readings[: first + 1] = np.nan
        for own in (readings[slots == slot] for slot in set(slots)):
            likelihoods, chance = np.nan_to_num(np.abs(own[:, None] - hidden.CHANCES), nan=1), 0
            for cuts in itertools.product([0, 1], repeat=len(own) - 1):
                runs = np.split(likelihoods, 1 + np.flatnonzero(cuts))
                weight = np.prod(np.where(cuts, rate, 1 - rate))
                chance += weight * np.prod([fresh @ run.prod(axis=0) for run in runs])
            prior *= chance
        total += prior
    return total


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_gives_the_probability_of_the_zeros(seed):
    rng = np.random.default_rng(seed)
    is_zero, slots = rng.choice([0, 1, 1, np.nan], 9), rng.permutation(np.arange(9) % 4 % 3)
    chances = hidden.filtered(is_zero, slots).chances
    assert np.nanprod(np.abs(is_zero - chances)) == pytest.approx(enumerated(is_zero, slots))
    traced = jax.jit(lambda own: hidden.filtered(own, slots).chances)(is_zero)
    np.testing.assert_allclose(traced, chances)


def test_future_zeros_have_their_joint_law():
    past = np.array([3.0, 0, 0, 2, 0, 4, 5, 5])
    options = {"zeros": dsp.Zeros(2), "transform": "log", "noise_draws": {"sigma": 0.1}}
    fit = constant_fit(past, 1.0, shape=(2, 20_000), **options)
    draws = dsp.forecast(fit, horizon=3)["y"].to_numpy().reshape(-1, 3) == 0
    before = enumerated(1.0 * (past == 0), np.arange(8) % 2)
    for pattern in itertools.product([0.0, 1.0], repeat=3):
        chance = enumerated(np.append(past == 0, pattern), np.arange(11) % 2) / before
        share = (draws == pattern).all(axis=1).mean()
        assert abs(share - chance) < 4 * np.sqrt(chance / len(draws))


def test_a_changed_chance_stays_changed():
    """Changes are too rare for the joint law above to show this."""
    rates, fresh = hidden.RATES, hidden.FRESH
    weights, beliefs = np.eye(len(rates))[rates.argmax()], np.zeros((len(rates), 2, fresh.shape[1]))
    beliefs[..., -1] = 1
    keys, slots = jax.random.split(jax.random.key(0), 20_000), np.arange(10) % 2
    paths = jax.vmap(lambda key: hidden.future_chances(key, weights, beliefs, slots))(keys)
    kept = (1 - rates.max()) ** (1 + np.arange(10) // 2)
    np.testing.assert_allclose(paths.mean(axis=0), kept + (1 - kept) / 2, atol=0.01)


def test_a_hurdle_shares_out_the_density():
    options = {"zeros": dsp.Zeros(), "transform": "log", "noise_draws": {"sigma": 0.4}}
    found = np.exp(dsp.log_predictive_density(constant_fit(SPARSE, 3.0, **options), [0.0]))
    chance = 1 - hidden.filtered(np.append(SPARSE == 0, np.nan), np.zeros(17, int)).chances[-1]
    assert found[0] == pytest.approx(chance, rel=0.02)
    found = np.exp(dsp.log_predictive_density(constant_fit(SPARSE, 3.0, **options), [25.0]))
    assert found[0] == pytest.approx((1 - chance) * stats.lognorm.pdf(25, 0.4, scale=np.e**3), 0.02)


def test_counts_beside_a_hurdle_start_at_one():
    options = {"noise": dsp.NegativeBinomial(), "noise_draws": {"dispersion": 3.0}}
    fit = constant_fit(SPARSE // 4, np.log(2.0), shape=(2, 2000), zeros=dsp.Zeros(), **options)
    draws = dsp.forecast(fit, horizon=8)["y"].to_numpy()
    assert draws[draws > 0].mean() == pytest.approx(3, rel=0.02)
    assert np.mean(draws[draws > 0] == 1) == pytest.approx(stats.nbinom.pmf(0, 3, 0.6), rel=0.05)


def test_closed_days_are_learned_by_weekday_date_and_holiday():
    days = pd.date_range("2021-01-01", "2023-12-31")
    is_thanksgiving = (
        (days.month == 11) & (days.day_of_week == 3) & np.isin(days.day, range(22, 29))
    )
    is_closed = (days.day_of_week == 6) | is_thanksgiving | ((days.month == 8) & (days.day == 9))
    y = pd.Series(np.random.default_rng(0).gamma(50, size=len(days)) * ~is_closed, days)
    chances = dsp.auto(y, holidays="US").constant_data["zero_probability"][1][-365:]
    np.testing.assert_array_equal(chances > 0.5, is_closed[-365:])


def test_a_logit_has_its_density_in_the_units_of_y():
    fit = constant_fit(Y, -0.5, transform=dsp.Logit(5, 60), noise_draws={"sigma": 0.4})
    new = np.array([12.0, 51.0])
    expected = (
        stats.norm.pdf(special.logit((new - 5) / 55), -0.5, 0.4) * 55 / (new - 5) / (60 - new)
    )
    np.testing.assert_allclose(np.exp(dsp.log_predictive_density(fit, new)), expected, rtol=1e-6)
    middle = 5 + 55 * special.expit(-0.5)
    assert dsp.forecast(fit, horizon=50)["y"].median() == pytest.approx(middle, rel=0.02)


@pytest.mark.parametrize("level", [-6.0, 3.0, 12.0])
def test_headroom_damps_only_draws_above_it_and_above_the_99_percent_quantile(level):
    options = {"transform": "log", "noise_draws": {"sigma": 4.0}, "shape": (2, 2000)}
    fits = [constant_fit(Y, level, headroom=room, **options) for room in (None, 3)]
    wild, damped = (np.concatenate(dsp.forecast(fit, horizon=2)["y"].to_numpy()) for fit in fits)
    shares = np.arange(1, 100) / 100
    np.testing.assert_allclose(*(np.quantile(each, shares, axis=0) for each in (wild, damped)))
    ceiling = np.maximum(3 * Y.max(), np.sort(wild, axis=0)[-40])
    above = ceiling * (1 + np.log(wild / ceiling))
    np.testing.assert_allclose(damped, np.where(wild < ceiling, wild, above))


def test_headroom_leaves_the_predictive_density_alone():
    fit = constant_fit(Y, 3.0, headroom=3, transform="log", noise_draws={"sigma": 4.0})
    density = np.exp(dsp.log_predictive_density(fit, [new := 8 * Y.max()], paths=1))
    np.testing.assert_allclose(density, stats.lognorm(4.0, scale=np.e**3).pdf(new), rtol=1e-5)


def test_every_draw_keeps_within_its_bounds():
    fit = constant_fit(Y, 20.0, bounds=(5, 45), noise_draws={"sigma": 30.0})
    draws = dsp.forecast(fit, horizon=5)["y"]
    assert (draws.min(), draws.max()) == (5, 45)
    model = dsp.Additive(Y, CONSTANT, noise=dsp.Gaussian(sigma=30), bounds=(5, None))
    draws = dsp.run(model, jax.random.key(0), draws=20, warmup=1)[1]["y"]
    assert draws.min() == 5 and draws.max() > 45


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, 25)}, "at row 6, outside its bounds of 0 to 25, as it is at 1 more"),
        ({"bounds": (9, 1)}, "the lowest y first"),
        ({"bounds": (np.nan, 1)}, "the lowest y first"),
        ({"bounds": 100}, r"as in \(0, 100\)"),
        ({"bounds": ("0", "100")}, r"as in \(0, 100\)"),
        ({"transform": dsp.Logit(0, 25)}, "strictly between"),
        ({"headroom": 0.5}, "headroom"),
        ({"zeros": True}, "Zeros"),
        ({"zeros": dsp.Zeros("week")}, "needs dates"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dsp.Additive(Y, CONSTANT, **options)
