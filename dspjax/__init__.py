"""Dynamic shrinkage processes in JAX: Bayesian trend filtering and time-varying regression.

Names load on first use, so that `dspjax --help` and `read_table` need not wait for JAX.
"""

import importlib

from dspjax.collector import collector_paused as _collector_paused

__version__ = "0.3.0"

_HOMES = {
    "models.additive": ["Additive"],
    "choosing": ["auto"],
    "observation.transform": ["Logit"],
    "observation.zeros": ["Zeros"],
    "models.trend": ["TrendFilter"],
    "models.regression": ["DynamicRegression"],
    "models.structural": ["StructuralModel"],
    "models.autoregression": ["DynamicAutoregression"],
    "models.factor.model": ["FactorModel"],
    "models.vector_autoregression": ["VectorAutoregression"],
    "models.panel.model": ["Panel"],
    "models.spline": ["Spline"],
    "models.gibbs": ["Gibbs"],
    "priors.threshold": ["ThresholdShrinkage"],
    "priors.vector": ["VectorShrinkage"],
    "priors.dynamic": ["DynamicHorseshoe", "DynamicShrinkage"],
    "priors.horseshoe": ["Horseshoe"],
    "priors.lasso": ["Lasso"],
    "priors.normal_inverse_gamma": ["NormalInverseGamma"],
    "noise.gaussian": ["Gaussian"],
    "noise.stochastic_volatility": ["StochasticVolatility"],
    "noise.adaptive_volatility": ["AdaptiveVolatility"],
    "noise.student_t": ["StudentT"],
    "noise.outliers": ["Outliers"],
    "noise.negative_binomial": ["NegativeBinomial"],
    "noise.binomial": ["Binomial"],
    "mcmc": ["compose", "run", "joint_distribution_test"],
    "mcmc.bridge": ["blackjax_step", "numpyro_step", "as_sampling_algorithm"],
    "sampling": ["sample", "sample_many"],
    "cache": ["enable_compilation_cache"],
    "posterior.storage": ["save", "load"],
    "posterior.convergence": ["ConvergenceWarning"],
    "posterior.bands": ["bands", "simbas", "gbpv"],
    "posterior.forecast": ["forecast", "log_predictive_density"],
    "posterior.totals": ["totals"],
    "posterior.changepoints": ["changepoints"],
    "posterior.outliers": ["outliers"],
    "questions.impact": ["impact", "detectable_effect"],
    "questions.backtest": ["backtest"],
    "questions.update": ["update"],
    "posterior.prediction": ["predict"],
    "posterior.spectrum": ["spectrum"],
    "posterior.covariance": ["covariance"],
    "posterior.responses": ["impulse_responses"],
    "questions.summary": ["summary"],
    "questions.frames": ["to_frame"],
    "errors": ["OptionError"],
    "plots": ["plot"],
    "data": ["read_table"],
}
_MODULES = {
    "steps": "models.sweep.steps",
    "terms": "terms",
    "datasets": "datasets",
    "random": "random",
    "statespace": "statespace",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = [*_HOME_OF, *_MODULES]


@_collector_paused()
def __getattr__(name: str) -> object:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
