"""The weights of an update, and the draws that they carry over, against exact answers.

The fit is made up: it has a few distinct draws, each many times over. Given one, the new signal is
normal, so dense algebra or a grid gives the posterior.
"""

import numpy as np
import pytest
from scipy import stats

import dspjax as dsp
from dspjax.posterior.future import model_ahead, next_times, simulate
from dspjax.priors.z_process import ZProcess
from dspjax.questions import reweighting
from dspjax.terms import Autocorrelation, Season, Trend
from tests.fits import fit_of

Y = 100 + 7 * np.random.default_rng(0).normal(size=12)
NEW, SEEN, STEPS = np.array([103.0, np.nan, 108.0]), [0, 2], np.arange(1, 4)
SHAPE = 50, 400
KINDS = np.arange(SHAPE[1]) % 4
LEVEL, DRIFT, WANDER, ERROR, RHO, SD, SIGMA, WAVE = np.array(
    [
        [100.0, 0.5, 2.0, 1.0, 0.8, 1.0, 1.0, 0.5],
        [102.0, 1.5, 0.5, -2.0, 0.3, 1.5, 0.6, -1.0],
        [99.0, 0.0, 1.0, 2.0, -0.5, 0.7, 3.0, 0.0],
        [104.0, -0.5, 3.0, 0.0, 0.6, 2.0, 0.4, 1.5],
    ]
).T
DF, RATE = 3.0, 0.2


class ConstantVariance(ZProcess):
    def simulate_h(self, state, key, last):
        return state.mu + 0 * state.h


def with_outliers(x):
    """The factors 4 and 16 share the rate as 3 to 1."""
    chances = {1: 1 - RATE, 4: 0.75 * RATE, 16: 0.25 * RATE}
    return sum(chance * stats.norm.pdf(x, scale=factor) for factor, chance in chances.items())


NOISES = {
    "normal": (dsp.Gaussian(), stats.norm.pdf),
    "student": (dsp.StudentT(), stats.t(DF).pdf),
    "outliers": (dsp.Outliers(widest=16), with_outliers),
}


def made_up(noise):
    """The fit, its model, and the model over the new points."""
    trend = Trend(slope=False, drift=True, prior=ConstantVariance(), tau=None)
    terms = [trend, Autocorrelation(1), Season(4, prior=None, name="season")]
    model = dsp.Additive(Y, terms, noise=noise)
    own = {
        "trend_last": np.column_stack([LEVEL - DRIFT - model.centre, DRIFT]),
        "trend_h": 2 * np.log(WANDER)[:, None],
        "trend_mu": 2 * np.log(WANDER),
        "autocorrelation_last": ERROR[:, None],
        "autocorrelation_partial_1": RHO,
        "autocorrelation_sd": SD,
        "season_effect_size": WAVE[:, None],
        "sigma": SIGMA,
        "signal": np.arange(4.0)[:, None],  # The past tells which kind a draw is.
        "total_log_likelihood": -np.arange(4.0),
    }
    draws = {name: values[KINDS] for name, values in own.items()}
    rest = "y", "log_likelihood", "trend", "trend_shock", "autocorrelation", "season", "outlier"
    shared = dict.fromkeys(rest, 0.0) | {"df": DF, "outlier_rate": RATE}
    draws |= {name: value for name, value in shared.items() if name in model.variables}
    entries = {"trend_entry": ["level", "drift"], "autocorrelation_entry": ["error"]}
    fit = fit_of(model.with_design(labels=model.labels | entries), shape=SHAPE, **draws)
    return fit, model, model_ahead(model, next_times(model, 3), np.arange(3), {}, NEW)


def by_dense_algebra(mean, covariance, sigma, density):
    """The density of the new points, and the moments of their signal given them."""
    total = covariance + sigma**2 * np.eye(2)
    gain = covariance @ np.linalg.inv(total)
    evidence = stats.multivariate_normal(mean, total).pdf(NEW[SEEN])
    return evidence, mean + gain @ (NEW[SEEN] - mean), covariance - gain @ covariance


def by_quadrature(mean, covariance, sigma, density):
    axis, width = np.linspace(70, 135, 651, retstep=True)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    masses = stats.multivariate_normal(mean, covariance).pdf(grid) * width**2
    masses *= np.prod(density((NEW[SEEN] - grid) / sigma) / sigma, axis=1)
    spread = np.cov(grid.T, aweights=masses, ddof=0)
    return masses.sum(), np.average(grid, axis=0, weights=masses), spread


def exact(name, kind, ahead):
    """The density of the new points, and the moments of the new trend and errors given them."""
    decays = np.tril(RHO[kind] ** np.abs(STEPS[:, None] - STEPS))
    root = np.kron(np.diag([WANDER[kind], 0]), np.tri(3)) + np.kron(np.diag([0, SD[kind]]), decays)
    mean = np.append(LEVEL[kind] + DRIFT[kind] * STEPS, ERROR[kind] * RHO[kind] ** STEPS)
    prior, sums = root @ root.T, np.tile(np.eye(3)[SEEN], 2)
    season = WAVE[kind] * ahead.components[2].loadings[SEEN].sum(axis=1)
    before = sums @ mean + season, sums @ prior @ sums.T
    solve = by_dense_algebra if name == "normal" else by_quadrature
    evidence, *after = solve(*before, SIGMA[kind], NOISES[name][1])
    gain = prior @ sums.T @ np.linalg.inv(before[1])
    mean += gain @ (after[0] - before[0])
    return evidence, mean, prior + gain @ (after[1] - before[1]) @ gain.T


def assert_mean(values, expected, *, to):
    """Draws repeat within a chain, but chains are independent. `to` keeps the test sharp."""
    means = values.mean(axis=1)
    errors = means.std(axis=0, ddof=1) / len(means) ** 0.5
    assert np.all(errors < to)
    np.testing.assert_array_less(np.abs(means.mean(axis=0) - expected), 4.5 * errors)


@pytest.fixture(
    scope="module",
    params=[
        "normal",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("outliers", "student")),
    ],
)
def case(request):
    fit, model, ahead = made_up(NOISES[request.param][0])
    answers = zip(*(exact(request.param, kind, ahead) for kind in range(4)), strict=True)
    weighed = []

    def noting(*arguments, **options):
        for batch in simulate(*arguments, **options):
            weighed.append(batch[0])
            yield batch

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reweighting, "simulate", noting)
        draws = reweighting.carried_over(fit, model, ahead, 0)
    weights = np.exp(np.concatenate(weighed)) / reweighting._EXTENSIONS / model.scale ** len(SEEN)
    return request.param, weights, draws, *map(np.array, answers)


def kinds_of(draws):
    return draws["signal"][..., 0].astype(int)


def test_a_weight_is_on_average_the_density_of_the_new_points(case):
    _, weights, _, evidence, *_ = case
    assert_mean(weights.reshape(SHAPE[0], -1, 4) / evidence, 1, to=0.015)


def test_the_draws_are_kept_as_often_as_the_new_points_favour_them(case):
    _, _, draws, evidence, *_ = case
    kinds = kinds_of(draws)
    assert_mean(kinds[..., None] == np.arange(4), evidence / evidence.sum(), to=0.005)
    np.testing.assert_allclose(draws["sigma"], SIGMA[kinds])


def test_the_new_states_have_their_posterior(case):
    _, _, draws, _, means, covariances = case
    kinds = kinds_of(draws)
    states = np.concatenate([draws[name][..., -3:] for name in ("trend", "autocorrelation")], 2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    white = np.einsum("cdij,cdj->cdi", whiten[kinds], states - means[kinds])
    assert_mean(white, 0, to=0.015)
    assert_mean(white[..., None] * white[..., None, :], np.eye(6), to=0.04)
    # The next update or forecast goes on from these.
    last = draws["autocorrelation_last"][..., 0]
    np.testing.assert_allclose(last, states[..., -1])


def test_the_log_likelihood_is_that_of_the_new_states(case):
    name, _, draws, *_ = case
    kinds = kinds_of(draws)
    signal = (draws["signal"] + draws["autocorrelation"])[..., -3:]
    sigma = SIGMA[kinds][..., None]
    expected = np.log(NOISES[name][1]((NEW - signal)[..., SEEN] / sigma) / sigma)
    np.testing.assert_allclose(draws["log_likelihood"][..., len(Y) :][..., SEEN], expected)
    total = draws["total_log_likelihood"]
    np.testing.assert_allclose(total, expected.sum(axis=-1) - kinds)


@pytest.mark.parametrize(("suited", "is_kept"), [(70, False), (90, True)])
def test_a_fifth_of_every_chain_must_suit_the_new_points(monkeypatch, suited, is_kept):
    logs = np.zeros(SHAPE)
    logs[-1, suited:] = -50
    monkeypatch.setattr(reweighting, "simulate", lambda *_, **__: [(logs.ravel(), {})])
    assert (reweighting.carried_over(*made_up(dsp.Gaussian()), 0) is not None) == is_kept
