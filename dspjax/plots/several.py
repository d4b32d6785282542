"""Several series with their signals and volatilities, and a VAR's impulse responses."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.plots.multiples import picked, plot_multiples, say_how_many
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.labels import labels_of

MOST_SERIES = 8
_COLOURS = canvas.MEAN, canvas.CHANGE, canvas.FORECAST, canvas.LEAST_SQUARES, canvas.SIGNIFICANT


def plot_several(
    idata: Fit, *, level: float, forecast: xr.Dataset | None, series: Sequence[str] | None
) -> Figure:
    """A row for each of a few series. More of them, or a panel's, are small multiples."""
    y = panels.observed(idata)
    is_summed = forecast is not None and "members" in forecast
    names = [] if is_summed else picked(y["series"].to_numpy().tolist(), series, MOST_SERIES + 1)
    if idata.attrs.get("model") == "Panel" or not 0 < len(names) <= MOST_SERIES:
        return plot_multiples(idata, level=level, forecast=forecast, series=series)
    signal, sigma = (panels.summary_of(idata, name, level) for name in ("signal", "sigma"))
    figure = canvas.new_figure([1.9] * len(names), width=12)
    grid = figure.subplots(len(names), 2, width_ratios=(2, 1), squeeze=False)
    what = "one-step mean" if "lags" in idata.attrs else "common component"
    for name, (left, right) in zip(names, grid, strict=True):
        points, own = y.sel(series=name), signal.sel(series=name)[["mean", "lower", "upper"]]
        for lag in json.loads(idata.attrs.get("lags", "[]")):  # Without it a time has no mean.
            own = own.where(y.shift(time=lag).notnull().all("series"))
        panels.path_panel(left, own, f"{name}, with its {what}")
        marks.draw_points(left, points)
        marks.frame(left, points, own)
        if forecast is not None:
            marks.draw_forecast(left, forecast["y"].sel(series=name), level)
        sds = sigma.sel(series=name)[["mean", "lower", "upper"]].broadcast_like(points)
        panels.path_panel(right, sds.assign_coords(points.coords), "sd of its own noise")
        right.set_ylim(0, 1.1 * float(sds["upper"].max()))
    return figure


def plot_responses(responses: xr.Dataset, chosen: Sequence[str] | None) -> Figure:
    """A row for each series, a column for each shock, and a colour for each date."""
    responses = responses if "time" in responses.dims else responses.expand_dims("time")
    every, shocks = (np.atleast_1d(responses[dim]).tolist() for dim in ("series", "shock"))
    series = picked(every, chosen, MOST_SERIES)
    shocks = [name for name in series if name in shocks] if chosen and shocks == every else shocks
    shocks = shocks[:MOST_SERIES]
    figure = canvas.new_figure([2.2] * len(series), width=max(6, 3.6 * len(shocks)))
    grid = figure.subplots(len(series), len(shocks), sharex=True, squeeze=False)
    dates = [str(date).removesuffix(" 00:00:00") for date in labels_of(responses)]
    for (i, j), ax in np.ndenumerate(grid):
        picks = {"series": series[i], "shock": shocks[j]}
        pair = responses.sel({dim: name for dim, name in picks.items() if dim in responses.dims})
        for k, date in enumerate(dates):
            own, colour = pair.isel(time=k), _COLOURS[k % len(_COLOURS)]
            label = f"{date}: median and {marks.percent(responses.attrs['level'])}"
            ax.fill_between(
                own["horizon"], own["lower"], own["upper"], color=colour, alpha=0.15, lw=0
            )
            ax.plot(own["horizon"], own["median"], color=colour, lw=1.7, label=label)
        ax.axhline(0, color=canvas.INK, lw=0.8)
        ax.xaxis.get_major_locator().set_params(integer=True)
        canvas.finish(ax, f"{series[i]}, after a shock to {shocks[j]}")
    say_how_many(figure, len(series), len(every) if chosen is None else 0)
    return figure
