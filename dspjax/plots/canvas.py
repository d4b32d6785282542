"""The look of a figure: its layout, its colours, its titles and its horizontal axes."""

import math
from collections.abc import Iterable, Sequence
from typing import Final, TypeAlias

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, pyplot, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from dspjax.models.words import listed
from dspjax.posterior.labels import as_plain, labels_of

INK, MEAN, INTERVAL, BAND = "#22272e", "#0086b3", "#d9dee4", "#aab4c0"
SIGNIFICANT, LEAST_SQUARES, CHANGE, FORECAST = "#d1344b", "#2e8b57", "#d98200", "#7a5cc0"
TALL, MEDIUM, LOW = 3.2, 2.0, 1.5
"""The heights in inches of the data's panel, of a path's, and of a lesser one."""
MOST_SERIES = 40
"""By default a figure shows at most this many series."""

Labelled: TypeAlias = xr.DataArray | xr.Dataset

_MARGINS = 0.9
"""The inches of a figure's height that its legend and its lowest labels take."""
_SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


class Page:
    """A figure that grows downwards as panels are added, until `finish` lays them out.

    A panel is a row of full width, or a cell of a grid that has this many `columns`. The ticks of
    its horizontal axis suit the times, or other labels, of the array that it is `like`. Titles and
    the heading hold the user's names, so they are never read as mathematics.
    """

    def __init__(self, columns: int = 1, width: float = 10, heading: str = "") -> None:
        layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
        self.figure = pyplot.figure(figsize=(width, _MARGINS), layout=layout)
        self.figure.suptitle(heading, color=INK, parse_math=False, usetex=False)
        if "inline" in matplotlib.get_backend():
            pyplot.close(self.figure)  # A notebook shows a cell's value, and would show it again.
        self._columns, self._next_column = columns, 0
        self._heights: list[float] = []
        self._places: dict[Axes, tuple[int, int | slice]] = {}
        self._above: tuple[Axes, xr.DataArray] | None = None

    @classmethod
    def of_multiples(cls, count: int, heading: str) -> "Page":
        """Return a page whose grid suits this many small cells."""
        return cls(min(5, math.ceil(count**0.5)), 13, heading)

    def row(self, title: str, like: Labelled | None = None, height: float = MEDIUM) -> Axes:
        """Add a panel of full width. It shares the axis of a row above with the same labels."""
        self._heights.append(height)
        above, ax = self._above, self._add(title, like, slice(None), is_small=False)
        self._next_column = 0
        if like is not None:
            self._above = ax, horizontal(like)
            if above and above[1].variable.equals(horizontal(like).variable):
                ax.sharex(above[0])
                above[0].tick_params(labelbottom=False)
                above[0].xaxis.offsetText.set_visible(False)
        return ax

    def cell(self, title: str, like: Labelled | None = None) -> Axes:
        """Add a panel that is one column wide, and has a horizontal axis of its own."""
        column, is_small = self._next_column, self._columns > 3
        if column == 0:
            self._heights.append(LOW if is_small else MEDIUM)
        self._next_column = (column + 1) % self._columns
        return self._add(title, like, column, is_small=is_small)

    def finish(self) -> Figure:
        """Put each panel in its place, and under them one legend that has each label once."""
        figure, heights = self.figure, self._heights
        figure.set_figheight(sum(heights) + _MARGINS)
        grid = figure.add_gridspec(len(heights), self._columns, height_ratios=heights)
        entries: dict[str, Artist] = {}
        for ax, place in self._places.items():
            ax.set_subplotspec(grid[place])
            if ax.get_legend() is None:
                handles, labels = ax.get_legend_handles_labels()
                entries |= dict(zip(labels, handles, strict=True))
        if entries:
            ncols = len(entries) if len(entries) <= 5 else math.ceil(len(entries) / 2)
            foot: Final = "outside lower center"
            figure.legend(
                entries.values(), entries, loc=foot, ncols=ncols, frameon=False, fontsize=9
            )
        return figure

    def _add(self, title: str, like: Labelled | None, column: int | slice, is_small: bool) -> Axes:
        ax, size = self.figure.add_subplot(xmargin=0.01), 7.5 if is_small else 9
        self._places[ax], self._above = (len(self._heights) - 1, column), None
        ax.set_title(title, loc="left", size=size + 1.5, c=INK, parse_math=False, usetex=False)
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[:].set_color(BAND)
        ax.tick_params(labelsize=size, color=BAND, labelcolor=INK)
        if like is not None:
            is_narrow = isinstance(column, int) and self._columns > 2
            _set_ticks(ax, labels_of(like, str(horizontal(like).name)), 5 if is_narrow else 9)
        return ax


def pick(
    argument: str, given: Sequence[str] | None, every: Iterable[str], default: int | list[str]
) -> tuple[list[str], str]:
    """Check the names that the user has `given` as an argument of `plot`, against `every` name.

    Returns:
        Those names, or else the `default`, which may be a count of the first ones; and a heading
        that says so if any are left out.
    """
    every = list(map(str, every))
    if given is None:
        given = every[:default] if isinstance(default, int) else default
    names = [given] if isinstance(given, str) else list(map(str, given))
    if (unknown := [name for name in names if name not in every]) or not names:
        raise ValueError(f"{argument} must name some of {listed(every, 24)}, not {unknown}.")
    heading = f"{len(names)} of {len(every):,} are shown, and {argument}= picks others"
    return names, heading if len(names) < len(every) else ""


def horizontal(data: Labelled) -> xr.DataArray:
    """Return the coordinate along which `data` is drawn: time, or else a draw's first axis."""
    dims = [dim for dim in data.dims if dim not in ("chain", "draw")]
    return data["time" if "time" in dims else dims[0]]


def positions(data: Labelled) -> np.ndarray:
    """Return where the entries of `data` lie on the horizontal axis."""
    return as_positions(horizontal(data).to_numpy())


def as_positions(labels: Iterable[object]) -> np.ndarray:
    """Convert dates to times in UTC, periods to their first instant, and durations to seconds."""
    values, _ = as_plain(labels)
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def _set_ticks(ax: Axes, labels: pd.Index, most: int) -> None:
    axis = ax.xaxis
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        zone = getattr(labels, "tz", None)
        axis.set_major_locator(locator := dates.AutoDateLocator(zone, 3, most + 2))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        axis.offsetText.set_fontsize(9)
    elif isinstance(labels, pd.TimedeltaIndex):
        span = (labels[-1] - labels[0]).total_seconds()
        unit = next((name for name, size in _SECONDS_IN.items() if span >= 3 * size), "seconds")
        size = _SECONDS_IN[unit]
        ticks = ticker.MaxNLocator(most).tick_values(0, span / size)
        axis.set_major_locator(ticker.MultipleLocator(size * (ticks[1] - ticks[0])))
        axis.set_major_formatter(lambda seconds, _: f"{seconds / size:g} {unit}")
    else:
        ax.locator_params("x", steps=[1, 2, 5, 10], integer=labels.dtype.kind in "iu")
        ax.ticklabel_format(axis="x", useOffset=False)
