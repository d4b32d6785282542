"""Whole sweeps against the joint distribution, against each other, and against NUTS."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats
from scipy.stats import kstest

import dspjax as dsp
from dspjax.mcmc.diagnostics import rhat_and_ess
from dspjax.moves import paths
from tests import dense
from tests.joint import PROPER, TAME, joint_test, small_series

PRIOR = dsp.DynamicHorseshoe(scale=3.0, **TAME)
X = np.random.default_rng(1).normal(size=(12, 2)) * (np.arange(12) > [[-1], [3]]).T


def trend(**options):
    return dsp.TrendFilter(small_series(), **({"prior": PRIOR, "noise": PROPER} | options))


def regression(**options):
    return dsp.DynamicRegression(small_series(), X, **({"prior": PRIOR, "noise": PROPER} | options))


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "model",
    [
        trend(kernel="gibbs"),
        pytest.param(trend(), marks=[pytest.mark.ci, pytest.mark.unoptimised]),
        pytest.param(regression(static=["x0"]), marks=pytest.mark.ci),
        slow(regression(kernel="gibbs")),
        slow(regression(order=2, static=["intercept"])),
        slow(regression(prior=dsp.Lasso(), noise=dsp.StochasticVolatility(mu_prior=(-2, 1)))),
        slow(trend(order=0)),
        slow(trend(order=1, prior=dsp.Horseshoe())),
        slow(trend(order=3, kernel="gibbs")),
        slow(trend(prior=dsp.NormalInverseGamma(shape=2, rate=0.2))),
        slow(trend(prior=dsp.DynamicHorseshoe(phi=0.5, mu=-3), noise=dsp.Gaussian(sigma=0.5))),
        slow(trend(prior=dsp.DynamicShrinkage(1, 0.5, covariates=X, effect_prior=(0, 2), **TAME))),
    ],
    ids=repr,
)
def test_a_sweep_keeps_the_joint_distribution(model):
    result = joint_test(model)
    assert result, result


@pytest.mark.slow
@pytest.mark.parametrize("build", [trend, regression])
def test_so_does_the_sweep_of_a_long_path(build, monkeypatch):
    monkeypatch.setattr(paths, "LONG", 5)
    result = joint_test(build())
    assert result, result


def test_the_noise_scale_follows_quadrature():
    """tau's prior depends on sigma, too weakly for the joint test to notice."""
    model = trend(noise=dsp.Gaussian(), prior=dsp.Horseshoe())
    state = jax.jit(model.init)(jax.random.key(0))
    own = state.components[0]
    state = state.replace(components=(own.replace(prior=own.prior.replace(mu=jnp.array(-9.0))),))

    def step(state, key):
        state = dsp.steps.draw_noise(state, key)
        return state, jnp.exp(state.noise.log_variance / 2)

    draws = jax.lax.scan(step, state, jax.random.split(jax.random.key(1), 50_000))[1][::5]
    sigma = np.linspace(0.2, 8, 8000)
    # The paper's conditional, for 10 observed values of 12 whose squares add to 10.
    weights = sigma**-12 * np.exp(-5 / sigma**2) / (1 + 12 * np.exp(-9) / sigma**2)
    cumulative = np.cumsum(weights) / weights.sum()
    assert kstest(draws, lambda x: np.interp(x, sigma, cumulative)).pvalue > 1e-4


def nuts_draws(y, key):
    """The same model written afresh, with dense algebra and none of the package's densities."""
    length, seen = len(y), ~np.isnan(y)
    centre, scale = np.nanmean(y), np.nanstd(y)
    values, design = (y[seen] - centre) / scale, dense.level_map(length, 1)

    def log_z(x):
        return jnp.sum(-jnp.logaddexp(x / 2, -x / 2))

    def unpack(position):
        log_variance, mu, phi, h = position[0], position[1], jnp.tanh(position[2]), position[3:]
        prior = design * jnp.concatenate([jnp.array([1e4, 0]), jnp.exp(h[1:])]) @ design.T
        spread = prior[seen][:, seen] + jnp.exp(log_variance) * np.eye(seen.sum())
        return log_variance, mu, phi, h, prior, spread

    def log_density(position):
        log_variance, mu, phi, h, _, spread = unpack(position)
        return (
            stats.multivariate_normal.logpdf(values, 0 * values, spread)
            + log_z(h - mu - phi * jnp.append(0, h[:-1] - mu))
            + log_z(mu - log_variance + np.log(length))
            + 8 * jnp.log1p(phi)
            + 4 * jnp.log1p(-phi)
            - 3 * log_variance
            - 0.3 * jnp.exp(-log_variance)
        )

    def summarise(state, _):
        log_variance, mu, phi, _, prior, spread = unpack(state.position)
        beta = centre + scale * prior[:, seen] @ jnp.linalg.solve(spread, values)
        sigma = scale * jnp.exp(log_variance / 2)
        return {"beta": beta, "phi": phi, "mu": mu + 2 * np.log(scale), "sigma": sigma}

    warm_key, run_key = jax.random.split(key)
    adaptation = blackjax.window_adaptation(blackjax.nuts, log_density, target_acceptance_rate=0.9)
    (state, tuned), _ = adaptation.run(warm_key, jnp.full(length + 3, -0.5), num_steps=1000)
    algorithm = blackjax.nuts(log_density, **tuned)
    return blackjax.util.run_inference_algorithm(
        run_key, algorithm, 12_000, initial_state=state, transform=summarise
    )[1]


def mean_and_error(draws):
    draws = np.asarray(draws).reshape(len(draws), -1)
    sizes = np.array([rhat_and_ess(column[None])[1] for column in draws.T])
    return draws.mean(axis=0), draws.std(axis=0) / np.sqrt(sizes)


@pytest.mark.slow
def test_both_kernels_agree_with_each_other_and_with_nuts():
    y = small_series() + 4 * (np.arange(12) > 6)
    runs = [nuts_draws(y, jax.random.key(0))]
    for kernel in ("gibbs", "collapsed"):
        prior = dsp.DynamicHorseshoe(**TAME)
        model = dsp.TrendFilter(y, order=1, prior=prior, noise=PROPER, kernel=kernel)
        runs.append(dsp.run(model, jax.random.key(1), draws=40_000, warmup=1000, thin=5)[1])
    for name in ("beta", "phi", "mu", "sigma"):
        summaries = [mean_and_error(run[name]) for run in runs]
        for (a, a_error), (b, b_error) in zip(
            summaries, summaries[1:] + summaries[:1], strict=True
        ):
            assert np.all(abs(a - b) < 4.5 * np.hypot(a_error, b_error)), name
