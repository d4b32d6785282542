"""What is drawn inside a panel: points, lines, bands and marks.

A `summary` is a result of `dspjax.bands` for one path. It has the `mean`, the pointwise interval
from `lower` to `upper`, and perhaps the simultaneous band from `band_lower` to `band_upper`.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dspjax.plots.canvas import (
    BAND,
    CHANGE,
    FORECAST,
    INK,
    INTERVAL,
    MEAN,
    SIGNIFICANT,
    as_positions,
    positions,
)
from dspjax.questions.prose import percent

_MOST_VERTICES = 5000
"""A longer band is drawn as its envelope, and more points as an image. Both look the same."""
_MOST_NAMES = 60
"""An axis has room for this many names."""


def pointwise(summary: xr.Dataset) -> xr.Dataset:
    """Return a summary without its simultaneous band."""
    return summary[["mean", "lower", "upper"]]


def draw_points(ax: Axes, values: xr.DataArray, *, joined: bool = False) -> None:
    """Draw observations, which are smaller and fainter the more there are."""
    size = np.clip(35 / values.size**0.5, 1.6, 3.5)
    if joined:
        ax.plot(positions(values), values, c=BAND, lw=0.8)
    (dots,) = ax.plot(positions(values), values, "o", c=INK, label="data", zorder=3)
    dots.set(ms=size, mew=0, alpha=0.2 + size / 6, rasterized=values.size > _MOST_VERTICES)


def draw_mean(ax: Axes, values: xr.DataArray, label: str = "posterior mean") -> None:
    """Draw a posterior mean, or another estimate of a path."""
    ax.plot(positions(values), values, c=MEAN, lw=1.3, label=label, zorder=4)


def draw_path(ax: Axes, summary: xr.Dataset) -> None:
    """Draw the posterior mean, over the pointwise interval and any simultaneous band."""
    share, x = percent(summary.attrs["level"]), positions(summary)
    starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_VERTICES))
    for prefix, colour, label in (
        ("band_", BAND, "simultaneous band"),
        ("", INTERVAL, "pointwise interval"),
    ):
        if prefix + "lower" in summary:
            lower = np.fmin.reduceat(summary[prefix + "lower"].to_numpy(), starts)
            upper = np.fmax.reduceat(summary[prefix + "upper"].to_numpy(), starts)
            ax.fill_between(x[starts], lower, upper, color=colour, lw=0, label=f"{share} {label}")
    draw_mean(ax, summary["mean"])


def draw_zero(ax: Axes) -> None:
    """Draw a horizontal line at zero."""
    ax.axhline(0, c=INK, lw=0.8, zorder=3)


def draw_coefficient(ax: Axes, summary: xr.Dataset) -> None:
    """Draw a path and its zero line, which is red wherever the simultaneous band excludes it."""
    draw_path(ax, summary)
    draw_zero(ax)
    if "band_lower" not in summary:
        return
    if (excluded := (summary["band_lower"] > 0) | (summary["band_upper"] < 0)).any():
        # Without the markers, a line of one point would be invisible.
        x, zeros = positions(summary), np.where(excluded, 0, np.nan)
        ax.plot(x, zeros, "|-", c=SIGNIFICANT, lw=3, ms=3, label="band excludes zero", zorder=5)


def draw_changes(ax: Axes, changes: pd.DataFrame) -> None:
    """Draw a line at each row of a result of `changepoints`, and shade any interval of its date."""
    for x in as_positions(changes["time"]):
        ax.axvline(x, c=CHANGE, lw=1, ls="--", label="change point")
    if "time_lower" in changes:
        earliest, latest = as_positions(changes["time_lower"]), as_positions(changes["time_upper"])
        for start, end in zip(earliest, latest, strict=True):
            ax.axvspan(start, end, color=CHANGE, alpha=0.12, lw=0, zorder=0)


def draw_rings(ax: Axes, y: xr.DataArray, times: ArrayLike, label: str, colour: str) -> None:
    """Draw a ring around the observations at these times, if there are any."""
    if np.size(times):
        y = y[np.isin(positions(y), as_positions(pd.Index(times)))]
        ax.plot(positions(y), y, "o", ms=8, mfc="none", mec=colour, label=label, zorder=5)


def draw_ribbon(ax: Axes, x: np.ndarray, path: xr.DataArray, label: str) -> None:
    """Draw a line and its interval in the panel's next colour. `path` is (middle, lower, upper)."""
    middle, lower, upper = path
    (line,) = ax.plot(x, middle, lw=1.5, label=label)
    ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.15, lw=0)


def draw_intervals(
    ax: Axes, names: Sequence[object], estimates: ArrayLike, colours: str | Sequence[str] = BAND
) -> None:
    """Draw estimates side by side under their names. Their rows are (middle, lower, upper)."""
    middle, lower, upper = np.asarray(estimates)
    x, named = np.arange(len(names)), slice(None, None, math.ceil(len(names) / _MOST_NAMES))
    ax.vlines(x, lower, upper, colors=colours, lw=2)
    ax.plot(x, middle, "o", ms=3.5, c=INK)
    ax.set_xticks(x[named], [str(name) for name in names[named]], rotation=90, parse_math=False)
    ax.set_xlim(-1, len(x))


def draw_fan(ax: Axes, draws: xr.DataArray, level: float, label: str = "") -> np.ndarray:
    """Draw the quartiles and the central interval of draws along time, and return their median."""
    x, shares = positions(draws), [0.5, 0.25, 0.75, (1 - level) / 2, (1 + level) / 2]
    median, *ends = np.quantile(draws.transpose("chain", "draw", ...), shares, axis=(0, 1))
    is_single = len(x) == 1  # A band over one time is then seen by its edge alone.
    for lower, upper in (ends[:2], ends[2:]):
        ax.fill_between(x, lower, upper, color=FORECAST, alpha=0.2, lw=6 * is_single)
    label += f"median, 50% and {percent(level)}"
    ax.plot(x, median, "o" if is_single else "-", c=FORECAST, lw=1.7, label=label)
    return median


def draw_forecast(ax: Axes, y: xr.DataArray, draws: xr.DataArray, level: float) -> None:
    """Draw the draws of a forecast in a panel that shows the data y."""
    frame(ax, y, draw_fan(ax, draws, level, "forecast: "))


def frame(ax: Axes, points: xr.DataArray, line: ArrayLike = ()) -> None:
    """Keep the points and a line in view, and of the bands at most half the points' range more.

    A band may be vast in a gap, at a spike, or far into the future, and would flatten the data.
    """
    if (span := float(points.max() - points.min())) > 0:
        kept = np.append(points, line)
        widest = np.nanmin(kept) - span / 2, np.nanmax(kept) + span / 2
        bottom, top = np.clip(ax.dataLim.intervaly, *widest)
        ax.set_ylim(bottom - span / 30, top + span / 30)
