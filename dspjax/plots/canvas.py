"""The look of a figure: its layout, its colours, its titles and its axis of time."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from dspjax.posterior.labels import labels_of

INK, MEAN, INTERVAL, BAND = "#22272e", "#0086b3", "#d9dee4", "#aab4c0"
SIGNIFICANT, LEAST_SQUARES, CHANGE, FORECAST = "#d1344b", "#2e8b57", "#d98200", "#7a5cc0"

_DURATIONS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def new_figure(heights: Sequence[float], width: float = 10) -> Figure:
    """An empty figure whose rows have these heights, in inches."""
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    figure = pyplot.figure(figsize=(width, sum(heights) + 0.9), layout=layout)
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)  # A notebook shows the value of the cell, and would show it again.
    return figure


def stacked_panels(
    heights: Sequence[float], *, apart: Sequence[float] = ()
) -> tuple[Figure, list[Axes]]:
    """Panels of full width that share their horizontal axis, and under them some that do not."""
    figure = new_figure(every := [*heights, *apart])
    grid = figure.add_gridspec(len(every), height_ratios=every)
    axes = [figure.add_subplot(grid[0])]
    for i in range(1, len(every)):
        axes.append(figure.add_subplot(grid[i], sharex=axes[0] if i < len(heights) else None))
    for ax in axes[: len(heights) - 1]:
        ax.tick_params(labelbottom=False)
        ax.xaxis.offsetText.set_visible(False)
    return figure, axes


def finish(ax: Axes, title: str, like: xr.DataArray | xr.Dataset | None = None) -> None:
    """Style a panel, whose horizontal axis is that of `like`. The title is drawn as typed."""
    ax.set_title(title, loc="left", fontsize=10.5, color=INK, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(BAND)
    ax.tick_params(labelsize=9, color=BAND, labelcolor=INK)
    ax.margins(x=0.01)
    if like is not None:
        _label_axis(ax, labels_of(like, axis_of(like)))


def add_legend(figure: Figure) -> None:
    """One legend under all the panels, with each label once."""
    entries = {
        label: handle
        for ax in figure.axes
        if ax.get_legend() is None
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    for legend in list(figure.legends):
        legend.remove()
    if entries:
        columns = len(entries) if len(entries) <= 5 else -(-len(entries) // 2)
        style: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": 9}
        figure.legend(entries.values(), entries, loc="outside lower center", **style)


def axis_of(data: xr.DataArray | xr.Dataset) -> str:
    """Time, or what stands for it."""
    dims = [str(dim) for dim in data.dims if dim not in ("chain", "draw", "statistic")]
    return "time" if "time" in dims else dims[0]


def positions(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Where the entries of `data` lie on the horizontal axis."""
    return as_positions(labels_of(data, axis_of(data)))


def as_positions(labels: Any) -> np.ndarray:
    """Dates as times in UTC, periods as their first instant, and durations in seconds."""
    index = pd.Index(labels)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return (index.total_seconds() if isinstance(index, pd.TimedeltaIndex) else index).to_numpy()


def _label_axis(ax: Axes, labels: pd.Index) -> None:
    most = 5 if ax.get_position().width < 0.3 else 9
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        zone = getattr(labels, "tz", None)
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=most + 2)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        ax.xaxis.get_offset_text().set_fontsize(9)
    elif isinstance(labels, pd.TimedeltaIndex):
        span = (labels[-1] - labels[0]).total_seconds()
        unit, size = next((p for p in _DURATIONS.items() if span >= 3 * p[1]), ("seconds", 1))
        steps = ticker.MaxNLocator(most).tick_values(0, span / size)
        ax.xaxis.set_major_locator(ticker.MultipleLocator(size * (steps[1] - steps[0])))
        ax.xaxis.set_major_formatter(lambda seconds, _: f"{seconds / size:g} {unit}")
    else:
        whole = labels.dtype.kind in "iu"
        ax.xaxis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
        ax.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
