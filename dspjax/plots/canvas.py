"""The look of a figure: its layout, its colours, its titles and its horizontal axes."""

import math
from typing import Final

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

_MARGINS = 0.9
"""The inches of a figure's height that its legend and its lowest labels take."""
_SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def new_figure(height: float, width: float = 10) -> Figure:
    """Return an empty figure with room for panels of this total height, in inches."""
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    figure = pyplot.figure(figsize=(width, height + _MARGINS), layout=layout)
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)  # A notebook shows the value of the cell, and would show it again.
    return figure


class Page:
    """A figure that grows downwards as panels are added. Heights and widths are in inches.

    Add the rows of full width first, then any cells of a grid, and call `finish` at the end.
    """

    def __init__(self, *, columns: int = 1, width: float = 10) -> None:
        self.figure, self._columns = new_figure(0, width), columns
        self._heights: list[float] = []
        self._rows: list[Axes] = []
        self._cells: list[Axes] = []
        self._on_shared_axis: list[Axes] = []

    def row(self, height: float, *, share_x: bool = True) -> Axes:
        """Add a panel of full width, which by default shares the horizontal axis of the others."""
        others = self._on_shared_axis if share_x else []
        ax = self.figure.add_subplot(sharex=others[0] if others else None)
        others.append(ax)
        self._rows.append(ax)
        self._heights.append(height)
        return ax

    def cell(self, height: float) -> Axes:
        """Add a panel that is one column wide, and has a horizontal axis of its own."""
        if len(self._cells) % self._columns == 0:
            self._heights.append(height)
        self._cells.append(self.figure.add_subplot(1, self._columns, 1))
        return self._cells[-1]

    def finish(self) -> Figure:
        """Put each panel in its place. The last cell takes the rest of its row."""
        self.figure.set_figheight(sum(self._heights) + _MARGINS)
        heights = self._heights
        grid = self.figure.add_gridspec(len(heights), self._columns, height_ratios=heights)
        for row, ax in enumerate(self._rows):
            ax.set_subplotspec(grid[row, :])
        for place, ax in enumerate(self._cells, len(self._rows) * self._columns):
            row, column = divmod(place, self._columns)
            ax.set_subplotspec(grid[row, column:] if ax is self._cells[-1] else grid[row, column])
        for ax in self._on_shared_axis[:-1]:
            ax.tick_params(labelbottom=False)
            ax.xaxis.offsetText.set_visible(False)
        return self.figure


def style_panel(
    ax: Axes, title: str, like: xr.DataArray | xr.Dataset | None = None, *, small: bool = False
) -> None:
    """Give a panel its title and its style, and ticks that suit the times of `like`."""
    size = 8.5 if small else 10.5
    ax.set_title(title, loc="left", fontsize=size, color=INK, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(BAND)
    ax.tick_params(labelsize=7.5 if small else 9, color=BAND, labelcolor=INK)
    ax.margins(x=0.01)
    if small:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(3))
    if like is not None:
        _set_ticks(ax, labels_of(like, horizontal_dim(like)))


def add_heading(figure: Figure, text: str) -> None:
    """Write a heading over all the panels. Like a title, it is never read as mathematics."""
    figure.suptitle(text, color=INK, parse_math=False, usetex=False)


def add_legend(figure: Figure) -> None:
    """Add one legend under all the panels, with each label once."""
    entries = {
        label: handle
        for ax in figure.axes
        if ax.get_legend() is None
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        ncols = len(entries) if len(entries) <= 5 else math.ceil(len(entries) / 2)
        place: Final = "outside lower center"
        figure.legend(entries.values(), entries, loc=place, ncols=ncols, frameon=False, fontsize=9)


def horizontal_dim(data: xr.DataArray | xr.Dataset) -> str:
    """Name the axis along which `data` is drawn: time, or else the first axis of one draw."""
    dims = [str(dim) for dim in data.dims if dim not in ("chain", "draw", "statistic")]
    return "time" if "time" in dims else dims[0]


def positions(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Return where the entries of `data` lie on the horizontal axis."""
    return as_positions(labels_of(data, horizontal_dim(data)))


def as_positions(labels: pd.Index | pd.Series) -> np.ndarray:
    """Convert dates to times in UTC, periods to their first instant, and durations to seconds."""
    index = pd.Index(labels)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index, pd.TimedeltaIndex):
        index = index.total_seconds()
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return index.to_numpy()


def _set_ticks(ax: Axes, labels: pd.Index) -> None:
    most = 5 if ax.get_position().width < 0.3 else 9
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        zone = labels.tz if isinstance(labels, pd.DatetimeIndex) else None
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=most + 2)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        ax.xaxis.get_offset_text().set_fontsize(9)
    elif isinstance(labels, pd.TimedeltaIndex):
        span = (labels[-1] - labels[0]).total_seconds()
        unit = next((name for name, size in _SECONDS_IN.items() if span >= 3 * size), "seconds")
        size = _SECONDS_IN[unit]
        ticks = ticker.MaxNLocator(most).tick_values(0, span / size)
        ax.xaxis.set_major_locator(ticker.MultipleLocator(size * (ticks[1] - ticks[0])))
        ax.xaxis.set_major_formatter(lambda seconds, _: f"{seconds / size:g} {unit}")
    else:
        whole = labels.dtype.kind in "iu"
        ax.xaxis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
        ax.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
