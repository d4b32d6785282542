"""The pictures of a forecast, of changes, of an impact and of a backtest."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.posterior.arviz_compat import Fit

_SCORES = {
    "mase": "MASE",
    "crps": "CRPS",
    "interval_score": "Interval score",
    "coverage": "Coverage",
}
_HORIZONS_SHOWN, _FEWEST_SHOWN = 6, 150


def plot_forecast(fit: Fit, future: xr.Dataset, *, level: float) -> Figure:
    """The forecast, after no more of the data than leaves it room to be read."""
    figure, (ax,) = canvas.stacked_panels([4.2])
    y = panels.observed(fit)
    recent = y[-max(_HORIZONS_SHOWN * future.sizes["time"], _FEWEST_SHOWN) :]
    ax.plot(canvas.positions(recent), recent, color=canvas.BAND, lw=1)
    marks.draw_points(ax, recent)
    marks.draw_forecast(ax, future["y"], level)
    part = f" (the last {recent.size:,} of {y.size:,} steps)" * (recent.size < y.size)
    canvas.finish(ax, f"{panels.name_of(fit)}{part}, and its forecast", y)
    canvas.add_legend(figure)
    return figure


def plot_changes(fit: Fit, changes: pd.DataFrame, *, level: float) -> Figure:
    """The data and the trend of an additive fit, with a line at each of its `changes`."""
    figure, axes = canvas.stacked_panels([3.4, 2.1])
    panels.data_panel(axes[0], fit, level)
    is_scaled = panels.link_of(fit) or "power" in fit.attrs
    title = "Trend, on the model's scale" if is_scaled else "Trend"
    # Where the date of a jump is in doubt, the simultaneous band would dwarf the trend.
    trend = panels.summary_of(fit, "trend", level)[["mean", "lower", "upper"]]
    panels.path_panel(axes[1], trend, title)
    for ax in axes:
        marks.draw_changes(ax, changes)
    canvas.add_legend(figure)
    return figure


def plot_impact(result: xr.Dataset, *, level: float) -> Figure:
    """The data beside the counterfactual, their difference, and its running total."""
    figure, axes = canvas.stacked_panels([3.0, 2.0, 2.0])
    before, name = result["y_before"], result["y"].attrs["long_name"]
    if "fitted" in result:
        style: dict[str, Any] = {"color": canvas.MEAN, "lw": 1.0, "label": "fitted"}
        axes[0].plot(canvas.positions(before), result["fitted"], **style)
        axes[1].plot(canvas.positions(before), before - result["fitted"], **style)
    x = np.append(canvas.positions(before), canvas.positions(result["y"]))
    axes[0].plot(
        x, np.append(before, result["y"]), "o", ms=3, mew=0, c=canvas.INK, label="data", zorder=3
    )
    titles = {
        "counterfactual": f"{name}, and what was to be expected without the intervention",
        "effect": "Effect at each time",
        "cumulative": "Cumulative effect",
    }
    for ax, (variable, title) in zip(axes, titles.items(), strict=True):
        draw_quantiles(ax, result[variable], level)
        ax.axvline(x[len(before)], color=canvas.CHANGE, lw=1, ls="--", label="start")
        if variable != "counterfactual":
            ax.axhline(0, color=canvas.INK, lw=0.8)
        canvas.finish(ax, title, result["y"])
    return figure


def plot_backtest(table: pd.DataFrame) -> Figure:
    """Each score by horizon, with a line for each model."""
    figure = canvas.new_figure([2.6, 2.6])
    axes = figure.subplots(2, 2, sharex=True).ravel()
    for ax, (score, title) in zip(axes, _SCORES.items(), strict=True):
        for name, rows in table.groupby("model", sort=False):
            style = {"color": canvas.BAND, "ls": "--"} if name == "seasonal naive" else {}
            label = str(name).replace("$", r"\$")  # A legend would read it as mathematics.
            ax.plot(rows["horizon"], rows[score], marker="o", ms=3, label=label, **style)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set_ylim(bottom=0)
        canvas.finish(ax, f"{title}, by horizon")
    axes[-1].axhline(table.attrs.get("level", 0.95), color=canvas.INK, lw=0.8)
    axes[-1].set_ylim(0, 1.05)
    return figure


def draw_quantiles(ax: Axes, draws: xr.DataArray, level: float) -> None:
    shares = (1 - level) / 2, 0.5, (1 + level) / 2
    lower, median, upper = np.quantile(draws, shares, axis=(0, 1))
    x, label = canvas.positions(draws), f"median and {marks.percent(level)} interval"
    fill = ax.fill_between if len(x) > 1 else ax.vlines
    fill(x, lower, upper, color=canvas.FORECAST, alpha=0.2, lw=0 if len(x) > 1 else 6)
    ax.plot(x, median, color=canvas.FORECAST, lw=1.7, label=label, marker="o" * (len(x) == 1))
