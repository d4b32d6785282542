"""`summary`: any result in a few plain sentences."""

from typing import Any

import pandas as pd
import xarray as xr

from dspjax.posterior.arviz_compat import is_fit, is_gibbs
from dspjax.posterior.bands import check_level
from dspjax.questions.findings import describe_fit
from dspjax.questions.prose import Summary
from dspjax.questions.sentences import describe_backtest, describe_forecast, describe_impact
from dspjax.questions.variables import describe_variables


def summary(result: Any, *, level: float = 0.95, model: Any = None) -> Summary:
    """What the command says of a fit, or of a result of `forecast`, `impact` or `backtest`.

    Of a fit: its data and model, whether it converged, its changes and outliers, and which
    predictors matter. `level` is that of the intervals, except that a backtest keeps its own. A fit
    with parts of your own needs its `model` for the changes. Of a `Gibbs` sampler it gives the
    estimate of each variable.

    Returns:
        A string, which a notebook shows as paragraphs and lists.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> print(dsp.summary(fit).splitlines()[0])
        Read 100 values of flow from 1871 to 1970 in steps of 1.
        >>> print(dsp.summary(dsp.forecast(fit, horizon=5), level=0.8).splitlines()[0])
        Forecast 5 steps ahead, with 80% intervals:
    """
    check_level(level)
    if is_fit(result) and is_gibbs(result):
        return Summary(describe_variables(result, level))
    if is_fit(result):
        return Summary(describe_fit(result, level, model))
    if isinstance(result, xr.Dataset) and "counterfactual" in result:
        return Summary(describe_impact(result, level))
    if isinstance(result, xr.Dataset) and "y" in result and {"draw", "time"} <= {*result["y"].dims}:
        return Summary(describe_forecast(result, level))
    if isinstance(result, pd.DataFrame) and "mase" in result:
        return Summary(describe_backtest(result))
    raise TypeError(
        "Expected a fit, or a result of forecast, impact or backtest, but got a "
        f"{type(result).__name__}. A model must first be fitted, with dspjax.sample."
    )
