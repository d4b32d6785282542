"""The figures of a forecast, of change points, of a backtest and of impulse responses."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, multiples, panels
from dspjax.plots.contents import Contents
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.labels import labels_of
from dspjax.questions.prose import percent, when

_SCORES = {
    "mase": "MASE",
    "crps": "CRPS",
    "interval_score": "Interval score",
    "coverage": "Coverage",
}
_HORIZONS_SHOWN, _FEWEST_SHOWN = 6, 150
"""Before a forecast come this many horizons of data, or this many times if that is more."""
_MOST_RESPONSES = 8
_COLOURS = canvas.MEAN, canvas.CHANGE, canvas.FORECAST, canvas.LEAST_SQUARES, canvas.SIGNIFICANT


def plot_forecast(idata: Fit, future: xr.Dataset, *, level: float) -> Figure:
    """Draw a forecast of one series, after only as much of the data as leaves it legible."""
    page, fit = canvas.Page(), Contents(idata, level)
    ax, y, title = page.row(4.2), fit.y, fit.name
    recent = y.tail(time=max(_HORIZONS_SHOWN * future.sizes["time"], _FEWEST_SHOWN))
    marks.join_points(ax, recent)
    marks.draw_points(ax, recent)
    marks.draw_forecast(ax, future["y"], level)
    if recent.size < y.size:
        title += f" (the last {recent.size:,} of {y.size:,} time points)"
    canvas.style_panel(ax, f"{title}, and its forecast", y)
    canvas.add_legend(page.figure)
    return page.finish()


def plot_changes(idata: Fit, changes: pd.DataFrame, *, level: float) -> Figure:
    """Draw the data and the term "trend", with a line at each row of a result of `changepoints`."""
    page, fit = canvas.Page(), Contents(idata, level)
    panels.draw_data(page.row(3.4), fit)
    # Where the date of a level shift is in doubt, the simultaneous band would dwarf the trend.
    trend = marks.pointwise(fit.summary("trend"))
    panels.draw_path(page.row(2.1), trend, "Trend, on the model's scale" if fit.scale else "Trend")
    for ax in page.figure.axes:
        marks.draw_changes(ax, changes)
    canvas.add_legend(page.figure)
    return page.finish()


def plot_backtest(table: pd.DataFrame) -> Figure:
    """Draw each score against the horizon, with a line for each model."""
    figure = canvas.new_figure(5.2)
    axes = figure.subplots(2, 2, sharex=True).ravel()
    for ax, (score, title) in zip(axes, _SCORES.items(), strict=True):
        for name, rows in table.groupby("model", sort=False):
            style = {"color": canvas.BAND, "ls": "--"} if name == "seasonal naive" else {}
            label = str(name).replace("$", r"\$")  # A legend would read it as mathematics.
            ax.plot(rows["horizon"], rows[score], marker="o", ms=3, label=label, **style)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set_ylim(bottom=0)
        canvas.style_panel(ax, f"{title}, by horizon")
    coverage = axes[-1]
    coverage.axhline(table.attrs.get("level", 0.95), color=canvas.INK, lw=0.8)
    coverage.set_ylim(0, 1.05)
    return figure


def plot_responses(responses: xr.Dataset, series: Sequence[str] | None) -> Figure:
    """Draw impulse responses: a row for each series, a column per shock, and a colour per date."""
    for dim in ("time", "series", "shock"):
        if dim not in responses.dims:
            responses = responses.expand_dims(dim)
    names = multiples.pick_series(responses, series, _MOST_RESPONSES)
    shocks = responses["shock"].to_numpy().tolist()
    if series is not None and shocks == responses["series"].to_numpy().tolist():
        shocks = names
    shocks = shocks[:_MOST_RESPONSES]
    figure = canvas.new_figure(2.2 * len(names), width=max(6, 3.6 * len(shocks)))
    grid = figure.subplots(len(names), len(shocks), sharex=True, squeeze=False)
    x, share = responses["horizon"], percent(responses.attrs["level"])
    for (i, j), ax in np.ndenumerate(grid):
        for k, (date, colour) in enumerate(zip(labels_of(responses), itertools.cycle(_COLOURS))):
            own = responses.sel(series=names[i], shock=shocks[j]).isel(time=k)
            label = f"{when(date)}: median and {share}"
            ax.fill_between(x, own["lower"], own["upper"], color=colour, alpha=0.15, lw=0)
            ax.plot(x, own["median"], color=colour, lw=1.7, label=label)
        marks.draw_zero(ax)
        ax.xaxis.get_major_locator().set_params(integer=True)
        canvas.style_panel(ax, f"{names[i]}, after a shock to {shocks[j]}")
    if series is None:
        multiples.note_the_rest(figure, responses, len(names))
    return figure
