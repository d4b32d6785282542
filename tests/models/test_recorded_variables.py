"""Each model, prior and noise takes its documented options, and records its variables."""

import jax
import numpy as np

import dspjax as dsp
from tests.formats.cases import FLOW, X

KEY, T = jax.random.key(0), len(FLOW)
PROPER = dsp.Gaussian(sigma=None, precision_prior=(3, 0.3))
DYNAMIC = {"mu": None, "scale": 2, "phi": None, "phi_prior": (8, 4), "effect_prior": (0, 1)}
HOW = {"noise": PROPER, "kernel": "gibbs", "scan": "sequential", "prior": dsp.Horseshoe()}
COEFFICIENTS = {"order": 2, "intercept": True} | HOW


def assert_records(model, names):
    draw = jax.eval_shape(lambda: model.record(model.init(KEY), KEY))
    for name in ("y", "log_likelihood", *names.split()):
        variable = model.variables[name]
        assert draw[name].shape == tuple(len(model.coords[dim]) for dim in variable.dims), name


def test_models():
    assert_records(dsp.TrendFilter(FLOW, order=0, sparse=True, **HOW), "beta h mu sigma")
    regression = dsp.DynamicRegression(FLOW, X, static=["a"], sparse=["b"], **COEFFICIENTS)
    assert_records(regression, "beta signal h mu mu_0")
    assert list(regression.coords["coef"]) == ["intercept", "a", "b"]
    lagged = {"lags": [1, 2], "static": ["lag_1"], "sparse": ["lag_2"]}
    assert_records(dsp.DynamicAutoregression(FLOW, **lagged, **COEFFICIENTS), "beta signal")
    priors = {"seasonal_prior": [dsp.Lasso()], "regression_prior": dsp.Lasso()}
    structural = dsp.StructuralModel(
        FLOW, X, periods=[4], harmonics=[1], order=1, static=["a"], **priors, **HOW
    )
    assert_records(structural, "beta trend season_4 season_4_beta regression regression_beta")
    spline = dsp.Spline(FLOW, X["b"], knots=5, order=3, limits=(0, 2), **HOW)
    assert_records(spline, "beta signal h")


def test_priors():
    dynamic = DYNAMIC | {"covariates": X}
    threshold = dsp.ThresholdShrinkage(threshold_prior=(6, 2), drop_prior=(4, 1), **dynamic)
    for prior, names in [
        (dsp.DynamicHorseshoe(**dynamic), "phi effect"),
        (dsp.DynamicShrinkage(0.5, 1, **dynamic), "phi effect"),
        (dsp.VectorShrinkage(alpha=0.5, beta=1, spillover=0.1, **dynamic), "phi effect"),
        (threshold, "phi effect threshold drop"),
        (dsp.Horseshoe(mu=-3, scale=2), ""),
        (dsp.Lasso(mu=-3, scale=2), ""),
        (dsp.NormalInverseGamma(mu=None, shape=1, rate=1), ""),
    ]:
        assert_records(dsp.DynamicRegression(FLOW, X, prior=prior), f"h mu {names}")


def test_noises():
    volatility = dsp.StochasticVolatility(mu_prior=(0, 1), phi_prior=(5, 2), sd_scale=0.5)
    adaptive = dsp.AdaptiveVolatility(prior=dsp.Horseshoe(), initial_prior=(0, 1))
    counts = dsp.NegativeBinomial(exposure=np.ones(T), dispersion=None, variation_scale=2)
    for noise, names in [
        (dsp.Gaussian(sigma=100), "sigma"),
        (dsp.StudentT(sigma=None, precision_prior=(3, 1), df=None, df_prior=(2, 1)), "sigma df"),
        (volatility, "sigma sv_mu sv_phi sv_sd"),
        (adaptive, "sigma volatility_h volatility_mu"),
        (dsp.Outliers(noise=volatility, rate_prior=(1, 20)), "sigma outlier"),
        (counts, "dispersion"),
        (dsp.Binomial(trials=np.full(T, 2000)), ""),
    ]:
        assert_records(dsp.TrendFilter(FLOW, noise=noise), names)
