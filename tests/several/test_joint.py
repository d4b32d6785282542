"""Joint-distribution tests of the models of several series, and of each step on the factors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dspjax as dsp
from dspjax.models.factor import steps as factors
from dspjax.terms.samplers import PathSampler
from tests.joint import PROPER, joint_test

CALM = dsp.StochasticVolatility(mu_prior=(-1.0, 0.5), phi_prior=(8.0, 4.0), sd_scale=0.4)
BOUNDED = dsp.DynamicHorseshoe(phi=0.5, mu=-6.0, background=0.05, bound=0.1)


def table(length, count):
    y = np.random.default_rng(0).normal(size=(length, count))
    y[3, 1] = y[-1, 0] = np.nan
    return y


def factor_model(**options):
    X = np.random.default_rng(1).normal(size=(8, 1))
    options = {"factors": 2, "prior": None, "noise": PROPER, "factor_noise": CALM} | options
    return dsp.FactorModel(table(8, 3), X, **options)


def stable_var(length, count, **options):
    """Under the horseshoe's tails a path would pass the bound at which it is cut off."""
    model = dsp.VectorAutoregression(table(length, count), **options)
    (term,) = model.rows.components
    term = term.replace(initial_variances=0 * term.initial_variances + 0.1, shrunk=())
    return model.replace(rows=model.rows.replace(components=(term,)))


def residuals_of(state):
    values, precisions = jax.vmap(lambda row: row.pseudo_observations)(state.regressions)
    return values - state.regressions.signal, precisions


def statistics(state):
    """Standardised residuals and first states tie the parts together."""
    model, (part,) = state.model, state.rows.components
    residuals, precisions = residuals_of(state)
    variances = jax.vmap(lambda term, own: PathSampler(term).start_variances(own))
    first = part.initial / variances(model.rows.components[0], part) ** 0.5
    values = {
        "beta": state.beta[:, -1],
        "residuals": residuals * precisions**0.5,
        "misfit": jnp.sum(residuals**2 * precisions),
        "first states": first,
        "variances": model.variances(state)[-1],
    }
    if part.prior is not None:
        values["h"] = part.prior.h[:, -2]
    if (own := state.factors) is not None:
        seen = jax.vmap(model.factor_noise.pseudo_observations)(own.noise, own.paths.T)
        values |= {"paths": own.paths, "sizes": own.log_sizes, "volatility": seen.precisions[:, -1]}
        values["spread of the paths"] = jnp.sum(seen.values**2 * seen.precisions, axis=1)
        parts = factors.loadings_of(state) * own.paths * precisions[..., None] ** 0.5
        pulls = jnp.sum(parts * values["residuals"][..., None], axis=(0, 1))
        values["residuals along each factor"] = pulls / jnp.sum(parts**2, axis=(0, 1)) ** 0.5
        values["paths by columns"] = model.columns(state).T @ own.paths
    return values


def check(model, **options):
    return joint_test(model, statistics=statistics, **{"replicates": 3000, "rounds": 8} | options)


@pytest.mark.slow
def test_the_steps_on_the_factors():
    model = factor_model()
    assert (result := check(model, step=dsp.compose(*model.steps[1:]))), result


@pytest.mark.slow
def test_a_factors_size_and_the_scale_of_its_path_beside_quadrature():
    model = factor_model(factors=1)
    state = jax.jit(model.init)(jax.random.key(0))
    path, (residuals, precisions) = state.factors.paths, residuals_of(state)
    part, own = factors.loadings_of(state)[..., 0] * path.T, state.factors.noise.log_variance
    size, scale = np.meshgrid(np.linspace(-12, 3, 600), np.linspace(-3, 3, 300))
    errors = np.asarray(residuals + part) - np.exp(size + scale)[..., None, None] * np.asarray(part)
    logs = size / 2 - np.exp(2 * size) / 4 - np.sum(np.asarray(precisions) * errors**2, (2, 3)) / 2
    logs += len(path) * scale - np.exp(2 * scale) * float(np.sum(path.T**2 / np.exp(own))) / 2

    def step(state, key):
        state = factors.draw_factor_sizes(state, key)
        return state, (state.factors.log_sizes[0], jnp.log(state.factors.paths[0, 0] / path[0, 0]))

    sizes, scales = jax.lax.scan(step, state, jax.random.split(jax.random.key(1), 40_000))[1]
    for drawn, grid in ((sizes, size), (sizes + scales, size + scale)):
        weights, drawn = np.exp(logs - logs.max()), np.exp(drawn)
        mean = np.average(np.exp(grid), weights=weights)
        sd = np.average((np.exp(grid) - mean) ** 2, weights=weights) ** 0.5
        assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("step", range(1, 5))
def test_each_step_on_the_factors_beside_changing_loadings(step):
    model = factor_model(prior=BOUNDED)
    assert (result := check(model, step=model.steps[step])), result


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"prior": BOUNDED, "noise": CALM}, marks=pytest.mark.ci),
        {"prior": dsp.Horseshoe(), "factor_noise": dsp.Gaussian(sigma=1.0), "scan": "parallel"},
        {"noise": dsp.Outliers(noise=PROPER), "factor_noise": dsp.StudentT(df=5.0, sigma=1.0)},
    ],
)
def test_the_factor_model(options):
    assert (result := check(factor_model(**options))), result


@pytest.mark.ci
def test_a_var_with_constant_coefficients():
    model = stable_var(16, 2, prior=None, noise=PROPER)
    assert (result := check(model)), result


@pytest.mark.slow
def test_a_var_with_changing_coefficients_and_volatility():
    model = stable_var(14, 3, lags=2, prior=BOUNDED, noise=CALM)
    assert (result := check(model)), result
