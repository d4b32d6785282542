"""A user's program, for mypy alone. Each `ignore` marks an error that it must find."""

# mypy: warn-unused-ignores

from typing import assert_type

import jax
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import dspjax as dsp


def right(y: pd.Series) -> None:
    prior = dsp.DynamicShrinkage(0.5, 1, phi=0.5, phi_prior=(10, 2), bound=3)
    noise = dsp.Outliers(noise=dsp.StudentT(df=4, sigma_scale=2.0))
    assert_type(dsp.TrendFilter(y, order=1, prior=prior, noise=noise), dsp.TrendFilter)
    assert_type(prior.replace(phi=0.9), dsp.DynamicShrinkage)
    assert_type(dsp.auto([1.0, 2.0, 4.0], period=()), dsp.Additive)
    terms = [dsp.terms.Trend(damped=True), dsp.terms.Season(12), dsp.terms.Events(holidays="US")]
    fit = dsp.sample(dsp.Additive(y, terms), draws=500, keep=["signal"])
    assert_type(dsp.forecast(fit, horizon=3, exposure=2.0), xr.Dataset)
    assert_type(dsp.impact(y, start=1899, chains=2, checkpoint="run.nc"), xr.Dataset)
    assert_type(dsp.plot(dsp.backtest(y, horizon=2, level=0.8)), Figure)
    assert_type(dsp.random.z_sample(jax.random.key(0), 0.5, 0.5), jax.Array)
    assert_type(dsp.random.polya_gamma(jax.random.key(0), 1.0), jax.Array)
    dsp.update(fit, [1.0], seed=1, trials=10, sd=[0.5])
    print(fit.posterior["signal"].mean(), fit["sample_stats"], fit.attrs["draws"])


def traced(phi: jax.Array) -> dsp.DynamicHorseshoe:
    return dsp.DynamicHorseshoe(phi=phi)


def wrong_names(y: pd.Series) -> None:
    fit = dsp.sample(dsp.auto(y), draw=500)  # type: ignore[call-arg]
    dsp.smaple(fit)  # type: ignore[attr-defined]
    dsp.DynamicHorseshoe(rho=0.5)  # type: ignore[call-arg]
    dsp.StudentT(nu=4)  # type: ignore[call-arg]
    dsp.terms.Trend(dampen=True)  # type: ignore[call-arg]
    dsp.terms.Events(holidays="US", columns=2)  # type: ignore[call-arg]
    dsp.TrendFilter(y, degree=1)  # type: ignore[call-arg]
    dsp.forecast(fit, horizons=3)  # type: ignore[call-arg]
    dsp.impact(y, start=1899, chain=2)  # type: ignore[call-arg]
    dsp.backtest(y, checkpoint="run.nc")  # type: ignore[call-arg]


def wrong_types(y: pd.Series) -> None:
    dsp.update(dsp.load("fit.nc"), [1.0], warmup="long")  # type: ignore[arg-type]
    dsp.changepoints(dsp.TrendFilter(y))  # type: ignore[arg-type]
    dsp.impact(y, start=1899, model="trend")  # type: ignore[arg-type]
    dsp.DynamicHorseshoe(phi="high")  # type: ignore[arg-type]
    dsp.StochasticVolatility(mu_prior=1.0)  # type: ignore[arg-type]
    dsp.TrendFilter(y, prior=dsp.Gaussian())  # type: ignore[arg-type]
    dsp.impact(y, start=1899, draws="many")  # type: ignore[arg-type]
    dsp.forecast(dsp.load("fit.nc"), horizon=3, model=dsp.TrendFilter)  # type: ignore[arg-type]
