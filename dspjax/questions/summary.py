"""`summary`: any result in a few plain sentences."""

import pandas as pd
import xarray as xr

from dspjax.models.base import Model
from dspjax.posterior.arviz_compat import Fit, is_fit
from dspjax.posterior.bands import check_level
from dspjax.questions.contents import Contents
from dspjax.questions.findings import describe_fit
from dspjax.questions.prose import Summary
from dspjax.questions.sentences import describe_backtest, describe_forecast, describe_impact


def summary(
    result: Fit | xr.Dataset | pd.DataFrame, *, level: float = 0.95, model: Model | None = None
) -> Summary:
    """Describe a result in a few sentences, as the command `dspjax` does.

    For a fit they give its data and model, whether it converged, its changes and outliers, and
    which predictors matter. For a `Gibbs` sampler they give the estimate of each variable.

    Args:
        result: A fit, or a result of `forecast`, `impact` or `backtest`.
        level: The probability of the intervals. A backtest keeps the one that it was run with.
        model: The model of the fit, which is needed for the changes if it has parts of your own.

    Returns:
        A string, which a notebook shows as paragraphs and lists.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> print(dsp.summary(fit).splitlines()[0])
        Read 100 values of flow from 1871 to 1970 at intervals of 1.
        >>> print(dsp.summary(dsp.forecast(fit, horizon=5), level=0.8).splitlines()[0])
        Forecast 5 time points ahead, with 80% intervals:
    """
    check_level(level)
    if is_fit(result):
        return Summary(describe_fit(Contents(result, level), model))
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
