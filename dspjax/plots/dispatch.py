"""The function `plot`, which chooses a figure from the variables and the axes of a result."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from dspjax.plots import answers, impacts, marks, one_series
from dspjax.plots.canvas import Page
from dspjax.plots.several import plot_several
from dspjax.plots.variables import plot_variables
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.bands import check_level
from dspjax.questions.contents import Contents


def plot(
    idata: Fit | xr.Dataset | pd.DataFrame,
    *,
    level: float = 0.95,
    forecast: xr.Dataset | None = None,
    coefs: Sequence[str] | None = None,
    series: Sequence[str] | None = None,
) -> Figure:
    """Draw a fit, or a result of `impact`, `backtest` or `impulse_responses`.

    A trend gets the four panels of Kowal, Matteson and Ruppert (2019): the data, their differences,
    and the standard deviations of the noise and of the innovations. Other fits get a panel for each
    of their terms, coefficients or series, and that of a `Gibbs` sampler gets one for each
    variable. Dashed lines mark the change points of a sum of terms, and those of a trend or
    coefficients (`beta`) of order 1 with at most 10,000 values.

    Args:
        idata: The fit or the result.
        level: The probability of the intervals and bands.
        forecast: A result of `dspjax.forecast`, to draw after the data. Given a result of
            `dspjax.totals`, the panels show the totals in place of the series.
        coefs: The coefficients of a regression to draw, or the variables of a `Gibbs` sampler.
        series: Which of several series to draw. By default they are the first 40.

    Returns:
        A Matplotlib figure.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.plot(fit, forecast=dsp.forecast(fit, horizon=3)).savefig("nile.png")
    """
    check_level(level)
    if isinstance(idata, pd.DataFrame | xr.Dataset):
        return _plot_answer(idata, level, series).finish()
    return _plot_fit(Contents(idata, level), forecast, coefs, series).finish()


def _plot_fit(
    fit: Contents,
    forecast: xr.Dataset | None,
    coefs: Sequence[str] | None,
    series: Sequence[str] | None,
) -> Page:
    if forecast is not None and not (isinstance(forecast, xr.Dataset) and "y" in forecast):
        raise TypeError("forecast must be the result of dspjax.forecast(idata, horizon=...).")
    if "y" not in fit.constants:
        return plot_variables(fit, coefs)
    if forecast is not None and "measurement" in fit.y.dims:
        raise ValueError("Several measurements at each time make no one line. Leave forecast out.")
    is_regression = "coef" in fit.dims("beta") and "series" not in fit.y.dims
    if coefs is not None and not is_regression:
        raise ValueError("coefs chooses among the coefficients of a regression. Leave it out.")
    if "series" in fit.y.dims:
        return plot_several(fit, forecast, series)
    if series is not None:
        raise ValueError("series chooses among several series, and this fit has one. Leave it out.")
    if is_regression:
        page = one_series.plot_regression(fit, coefs, with_data=forecast is not None)
    elif "x" in fit.constants:
        page = one_series.plot_spline(fit)
    else:
        page = one_series.plot_terms(fit)
    if forecast is not None:
        marks.draw_forecast(page.figure.axes[0], fit.y, forecast["y"], fit.level)
    return page


def _plot_answer(
    answer: pd.DataFrame | xr.Dataset, level: float, series: Sequence[str] | None
) -> Page:
    if isinstance(answer, pd.DataFrame):
        if "mase" in answer:
            return answers.plot_backtest(answer)
    elif "overall_effect" in answer:
        return impacts.plot_treated(answer, level, series)
    elif "placebo_effect" in answer:
        return impacts.plot_placebos(answer, level)
    elif "counterfactual" in answer:
        return impacts.plot_impact(answer, level)
    elif "response" in answer:
        return answers.plot_responses(answer, series)
    raise TypeError(
        "Expected a fit, or a result of impact, backtest or impulse_responses, not a "
        f"{type(answer).__name__}. The picture of a fit shows its changes and outliers, and takes "
        "forecast=."
    )
