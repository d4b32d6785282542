"""Each prior alone: its steps against the joint distribution, its density against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import dspjax as dsp
from tests.joint import TAME

DATES = np.column_stack([np.arange(9) % 3 == 0, np.linspace(-1, 1, 9)])


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("prior", "shape"),
    [
        pytest.param(
            dsp.DynamicShrinkage(0.7, 2.0, covariates=DATES, effect_prior=(1, 2), **TAME),
            (9, 2),
            marks=pytest.mark.ci,
        ),
        (dsp.Lasso(), (9, 2)),
        (dsp.NormalInverseGamma(shape=2, rate=3), (9, 2)),
        slow(dsp.DynamicHorseshoe(covariates=DATES[:, 0], phi=0.8), (9,)),
        slow(dsp.DynamicShrinkage(0.3, 0.7, mu=-2.0, **TAME), (9,)),
        slow(dsp.DynamicShrinkage(0.1, 0.1, **TAME), (9,)),
        slow(dsp.Horseshoe(scale=5), (9, 3)),
        slow(dsp.Lasso(), (9,)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_an_update_keeps_the_joint_distribution(prior, shape):
    def simulate(key):
        return prior.simulate(key, shape), jnp.zeros(shape)

    def redraw(pair, key):
        omega = jnp.exp(pair[0].h / 2) * jax.random.normal(key, shape)
        return pair[0], omega.at[2].set(jnp.nan)

    def statistics(pair):
        state = pair[0]
        return prior.record(state) | {"density": prior.log_density(state)}

    result = dsp.joint_distribution_test(
        simulate,
        jax.random.key(0),
        step=lambda pair, key: (prior.update(*pair, key), pair[1]),
        redraw_data=redraw,
        statistics=statistics,
        rounds=20,
    )
    assert result, result
    assert result.details["h"] != "never moved"


def z_logpdf(x, alpha, beta):
    return stats.betaprime.logpdf(np.exp(x), alpha, beta) + x


def test_the_log_density_is_the_papers():
    prior, rng = dsp.DynamicShrinkage(0.5, 1.5, scale=2.0), np.random.default_rng(0)
    h, mu, phi, mu_0 = rng.normal(size=(6, 2)), np.array([-1.0, 0.5]), np.array([0.3, 0.9]), -2.0
    state = prior.init(np.ones((6, 2))).replace(h=h, mu=mu, phi=phi, mu_0=mu_0)
    eta = h - mu - phi * (np.vstack([mu, h[:-1]]) - mu)
    expected = (
        z_logpdf(eta, 0.5, 1.5).sum()
        + z_logpdf(mu - mu_0, 0.5, 0.5).sum()
        + z_logpdf(mu_0 - np.log(4 / 12), 0.5, 0.5)
        + stats.beta.logpdf(phi, 10, 2, loc=-1, scale=2).sum()
    )
    np.testing.assert_allclose(jax.jit(prior.log_density)(state), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dsp.DynamicHorseshoe(phi=1.0), r"phi of DynamicHorseshoe must lie in \(-1, 1\)"),
        (lambda: dsp.DynamicHorseshoe(phi_prior=3), "pair of numbers"),
        (lambda: dsp.DynamicHorseshoe(mu=np.nan), "mu of DynamicHorseshoe"),
        (lambda: dsp.DynamicShrinkage(0, 1), "alpha of DynamicShrinkage"),
        (lambda: dsp.Horseshoe(scale="big"), "must be a number"),
        (lambda: dsp.NormalInverseGamma(rate=-1), "rate of NormalInverseGamma"),
        (lambda: dsp.Lasso().init(np.ones((2, 2, 2))), "Put time first"),
        (lambda: dsp.DynamicHorseshoe(covariates=DATES).init(np.ones(5)), "9 rows"),
    ],
)
def test_a_bad_hyperparameter_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
