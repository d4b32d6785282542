"""`plot`: the figure that suits a fit's model."""

import importlib
from collections.abc import Sequence

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.plots.impacts import plot_placebos, plot_treated
from dspjax.plots.questions import plot_backtest, plot_impact
from dspjax.plots.regression import plot_regression
from dspjax.plots.several import plot_responses, plot_several
from dspjax.plots.trend import plot_trend
from dspjax.plots.variables import plot_variables
from dspjax.posterior.arviz_compat import Fit, is_gibbs
from dspjax.posterior.bands import check_level

_MODULES = {
    "Additive": "structural",
    "StructuralModel": "structural",
    "DynamicAutoregression": "autoregression",
    "Spline": "spline",
}
"""Each has a `plot_fit(idata, *, level)`, whose first panel holds the data."""


def plot(
    idata: Fit,
    *,
    level: float = 0.95,
    forecast: xr.Dataset | None = None,
    coefs: Sequence[str] | None = None,
    series: Sequence[str] | None = None,
) -> Figure:
    """The paper's four panels for a trend, or a panel for each coefficient of a regression.

    `forecast` is a result of `dspjax.forecast`, and `coefs` names the coefficients to draw. At
    order 1, dashed lines mark the change points, unless beta has over 10,000 values. An `Additive`
    fit has a panel for each term. One of several series has one for each, up to 40 or for those in
    `series`; and with a forecast of `totals`, for each total. That of a `Gibbs` sampler has one for
    each variable, or for those in `coefs`. It also draws a result of `impact`, `backtest` or
    `impulse_responses`.

    Returns:
        A Matplotlib figure.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.plot(fit, forecast=dsp.forecast(fit, horizon=3)).savefig("nile.png")
    """
    check_level(level)
    if isinstance(idata, pd.DataFrame | xr.Dataset):
        return _plot_answer(idata, level, series)
    if forecast is not None and not (isinstance(forecast, xr.Dataset) and "y" in forecast):
        raise TypeError("forecast must be the result of dspjax.forecast(idata, horizon=...).")
    if is_gibbs(idata):
        return plot_variables(idata, level=level, names=coefs)
    module, axes = _MODULES.get(idata.attrs.get("model")), panels.observed(idata).dims
    if forecast is not None and "measurement" in axes:
        raise ValueError("Several measurements at each time make no one line. Leave forecast out.")
    is_several = "series" in axes
    is_regression = not (module or is_several) and "coef" in panels.stored(idata, "beta").dims
    if coefs is not None and not is_regression:
        raise ValueError("coefs chooses among the panels of a DynamicRegression. Leave it out.")
    if series is not None and not is_several:
        raise ValueError("series chooses among several series, and this fit has one. Leave it out.")
    if is_several:
        figure = plot_several(idata, level=level, forecast=forecast, series=series)
    elif module:
        figure = importlib.import_module(f"dspjax.plots.{module}").plot_fit(idata, level=level)
    elif is_regression:
        figure = plot_regression(idata, level=level, coefs=coefs, with_data=forecast is not None)
    else:
        figure = plot_trend(idata, level=level)
    if forecast is not None and not is_several:
        marks.draw_forecast(figure.axes[0], forecast["y"], level)
    canvas.add_legend(figure)
    return figure


def _plot_answer(
    answer: pd.DataFrame | xr.Dataset, level: float, series: Sequence[str] | None
) -> Figure:
    if isinstance(answer, xr.Dataset) and "overall_effect" in answer:
        figure = plot_treated(answer, level=level, series=series)
    elif isinstance(answer, xr.Dataset) and "placebo_effect" in answer:
        figure = plot_placebos(answer, level=level)
    elif isinstance(answer, xr.Dataset) and "counterfactual" in answer:
        figure = plot_impact(answer, level=level)
    elif isinstance(answer, xr.Dataset) and "response" in answer:
        figure = plot_responses(answer, series)
    elif isinstance(answer, pd.DataFrame) and "mase" in answer:
        figure = plot_backtest(answer)
    else:
        raise TypeError(
            f"Expected a fit, or a result of impact or backtest, not a {type(answer).__name__}. "
            "The picture of a fit shows its changes and outliers, and takes forecast=."
        )
    canvas.add_legend(figure)
    return figure
