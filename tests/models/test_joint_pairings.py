"""Joint-distribution tests of whole models, in settings that the parts' own tests do not reach."""

import jax
import numpy as np
import pytest

import dspjax as dsp
from tests.joint import PROPER, TAME, joint_test, small_series

Y = small_series()
X = np.random.default_rng(1).normal(size=(len(Y), 1))
POSITIONS = np.random.default_rng(2).uniform(size=len(Y))
TRIALS = np.array([1, 3, 2, 0, 10, 1, 40, 5, 2, 8, 1, 4.0])
PRIOR = dsp.DynamicHorseshoe(**TAME)
# Under wide priors a log variance or the log of a count would pass its numerical bounds.
CALM = dsp.DynamicHorseshoe(scale=0.01, phi_prior=(20.0, 15.0))
VOLATILITY = dsp.StochasticVolatility(mu_prior=(-1.0, 1.0), phi_prior=(8.0, 4.0), sd_scale=0.5)
STUDENT = dsp.StudentT(precision_prior=(3.0, 2.0), df_prior=(2.0, 0.5))


def narrowed(model):
    """With an initial state of size 1, so that the data are not all at an extreme."""
    (part,) = model.components
    variances = np.ones_like(part.initial_variances)
    return model.replace(components=(part.replace(initial_variances=variances),))


def trend(y=Y, *, prior=PRIOR, noise=PROPER, **options):
    return dsp.TrendFilter(y, order=1, prior=prior, noise=noise, **options)


def binomial(**options):
    return narrowed(trend(0 * Y, noise=dsp.Binomial(trials=TRIALS), **options))


def adaptive():
    prior = CALM.replace(scale=0.1)
    return trend(noise=dsp.AdaptiveVolatility(prior=prior, initial_prior=(-1.0, 1.0)))


def threshold(**options):
    prior = dsp.ThresholdShrinkage(threshold_prior=(1.0, 2.0), **TAME)
    return dsp.DynamicRegression(Y, X, prior=prior, noise=PROPER, **options)


def spline(noise, y=Y, prior=PRIOR):
    return dsp.Spline(y, POSITIONS, knots=4, order=1, prior=prior, noise=noise)


MODELS = {
    "default phi, gibbs": lambda: trend(prior=dsp.DynamicHorseshoe(), kernel="gibbs"),
    "default phi": lambda: trend(prior=dsp.DynamicHorseshoe()),
    "float32, gibbs": lambda: narrowed(trend(prior=CALM.replace(scale=1.0), kernel="gibbs")),
    "float32": lambda: narrowed(trend(prior=CALM.replace(scale=1.0))),
    "binomial, gibbs": lambda: binomial(kernel="gibbs"),
    "binomial": binomial,
    "adaptive volatility": adaptive,
    "threshold regression, gibbs": lambda: threshold(kernel="gibbs"),
    "threshold regression": threshold,
    "regression, stochastic volatility": lambda: dsp.DynamicRegression(
        Y, X, prior=PRIOR, noise=VOLATILITY
    ),
    "spline, student": lambda: spline(STUDENT),
    "spline, stochastic volatility": lambda: spline(VOLATILITY),
    "spline, adaptive volatility": lambda: spline(adaptive().noise),
    "spline, outliers": lambda: spline(dsp.Outliers(noise=PROPER, rate_prior=(3.0, 9.0))),
    "spline, binomial": lambda: narrowed(spline(dsp.Binomial(trials=TRIALS), 0 * Y)),
    "spline, counts": lambda: narrowed(spline(dsp.NegativeBinomial(), 0 * Y, CALM)),
}
QUICK = ("default phi, gibbs",)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in MODELS]
)
def test_the_sweep_keeps_the_joint_distribution(name):
    with jax.enable_x64("float32" not in name):
        model = MODELS[name]()
        # New counts come with new auxiliary variables, which would hide those that the sweep drew.
        counts = {"step": dsp.compose(dsp.steps.draw_noise, *model.steps)}
        result = joint_test(model, **{} if model.noise.standardises else counts)
    assert result, result
