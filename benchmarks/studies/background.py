"""Does the offset in R's log(omega^2 + c) act as a background? Four fits of the Manuf returns."""

import warnings
from collections.abc import Sequence
from typing import Any

import arviz as az
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import dspjax as dsp
from benchmarks.studies import options
from benchmarks.studies.asset_pricing import standardised
from dspjax.priors.state import PriorState

OFFSET, TINY = 1e-8, 1e-16


class WithOffset(dsp.DynamicHorseshoe):
    """The step for h reads omega^2 + OFFSET, in each path that has a TINY square. It is inexact."""

    def draw_indicators(self, state: PriorState, key: Array) -> PriorState:
        has_tiny = jnp.any(state.active & (state.log_squares < np.log(TINY)), axis=0)
        raised = jnp.where(
            has_tiny, jnp.logaddexp(state.log_squares, np.log(OFFSET)), state.log_squares
        )
        return super().draw_indicators(state.replace(log_squares=raised), key)


def models(y: pd.Series, X: pd.DataFrame) -> dict[str, Any]:
    def model(prior: Any, kernel: str = "collapsed") -> Any:
        noise = dsp.StochasticVolatility()
        return dsp.DynamicRegression(y, X, prior=prior, noise=noise, kernel=kernel)

    step = float(y.diff().std())
    return {
        "exact": model(dsp.DynamicHorseshoe()),
        "R's offset": model(WithOffset(), "gibbs"),
        "background of its size": model(dsp.DynamicHorseshoe(background=OFFSET**0.5 / step)),
        "background of 0.01": model(dsp.DynamicHorseshoe(background=0.01 / step)),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = options.parser(__doc__)
    options.add_data(parser, "french/ff_weekly_2007_2017.csv")
    weeks = pd.read_csv(parser.parse_args(argv).data, index_col=0, parse_dates=True)
    rows, exact = {}, None
    for name, model in models(*standardised(weeks, "Manuf")).items():
        lengths = {"warmup": model.default_warmup, "thin": model.default_thin}
        with warnings.catch_warnings(action="ignore", category=dsp.ConvergenceWarning):
            fit = dsp.sample(model, keep=["beta", "mu"], **lengths)
        sds = fit.posterior["beta"].std(("chain", "draw")).mean("time")
        exact = sds if exact is None else exact
        rows[name] = {
            "least sd / exact": float((sds / exact).min()),
            "most sd / exact": float((sds / exact).max()),
            "mean mu": float(fit.posterior["mu"].mean()),
            **dsp.gbpv(fit).to_series()[["CMA", "Mom"]].add_prefix("GBPV "),
            "R-hat": float(az.rhat(fit, var_names=["beta"])["beta"].max()),
        }
    print((table := pd.DataFrame(rows).T).round(3).to_string())
    return table


if __name__ == "__main__":
    main()
