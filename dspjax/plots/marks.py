"""What is drawn inside a panel: points, lines, bands and marks.

A `summary` is a result of `dspjax.bands` for one path. It has the `mean`, the pointwise interval
from `lower` to `upper`, and perhaps the simultaneous band from `band_lower` to `band_upper`.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from dspjax.plots import canvas
from dspjax.plots.canvas import as_positions, positions
from dspjax.questions.prose import percent

_MOST_VERTICES = 5000
"""A longer band is drawn as its envelope, and more points as an image. Both look the same."""


def pointwise(summary: xr.Dataset) -> xr.Dataset:
    """Return a summary without its simultaneous band."""
    return summary[["mean", "lower", "upper"]]


def draw_points(ax: Axes, values: xr.DataArray, size: float | None = None) -> None:
    """Draw observations. By default they are smaller and fainter the more there are."""
    alpha = 1.0
    if size is None:
        size = float(np.clip(45 / values.size**0.5, 1.6, 4.5))
        alpha = min(0.8, 0.2 + size / 6)
    (dots,) = ax.plot(positions(values), values, "o", c=canvas.INK, label="data", zorder=3)
    dots.set(ms=size, mew=0, alpha=alpha, rasterized=values.size > _MOST_VERTICES)


def join_points(ax: Axes, values: xr.DataArray) -> None:
    """Join observations by a faint line."""
    ax.plot(positions(values), values, color=canvas.BAND, lw=0.8)


def draw_mean(ax: Axes, values: xr.DataArray, width: float | None = None) -> None:
    """Draw a posterior mean. By default the line is thinner for a long series."""
    width = width or (1.7 if values.size < 1000 else 1.1)
    ax.plot(positions(values), values, c=canvas.MEAN, lw=width, label="posterior mean", zorder=4)


def draw_bands(ax: Axes, summary: xr.Dataset) -> None:
    """Draw the pointwise interval, over the simultaneous band if the summary has one."""
    share, x = percent(summary.attrs["level"]), positions(summary)
    starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_VERTICES))
    for prefix, colour, label in (
        ("band_", canvas.BAND, f"{share} simultaneous band"),
        ("", canvas.INTERVAL, f"{share} pointwise interval"),
    ):
        if prefix + "lower" in summary:
            lower = np.fmin.reduceat(summary[prefix + "lower"].to_numpy(), starts)
            upper = np.fmax.reduceat(summary[prefix + "upper"].to_numpy(), starts)
            ax.fill_between(x[starts], lower, upper, color=colour, lw=0, label=label)


def draw_zero(ax: Axes) -> None:
    """Draw a horizontal line at zero."""
    ax.axhline(0, color=canvas.INK, lw=0.8, zorder=3)


def draw_significance(ax: Axes, summary: xr.Dataset) -> None:
    """Draw the zero line, in red wherever the simultaneous band excludes it."""
    draw_zero(ax)
    if "band_lower" not in summary:
        return
    excluded = ((summary["band_lower"] > 0) | (summary["band_upper"] < 0)).to_numpy()
    if excluded.any():
        x, zeros, red = positions(summary), np.where(excluded, 0, np.nan), canvas.SIGNIFICANT
        ax.plot(x, zeros, c=red, lw=3, solid_capstyle="butt", label="band excludes zero", zorder=5)
        # A line of one point would be invisible.
        alone = excluded & ~np.r_[False, excluded[:-1]] & ~np.r_[excluded[1:], False]
        ax.plot(x[alone], zeros[alone], "s", c=red, ms=3, mew=0, zorder=5)


def draw_changes(ax: Axes, changes: pd.DataFrame) -> None:
    """Draw a line at each row of a result of `changepoints`, and shade any interval of its date."""
    for x in as_positions(changes["time"]):
        ax.axvline(x, color=canvas.CHANGE, lw=1, ls="--", zorder=2, label="change point")
    if "time_lower" in changes:
        earliest, latest = as_positions(changes["time_lower"]), as_positions(changes["time_upper"])
        for start, end in zip(earliest, latest, strict=True):
            ax.axvspan(start, end, color=canvas.CHANGE, alpha=0.12, lw=0, zorder=0)


def draw_rings(
    ax: Axes, values: xr.DataArray, times: pd.Index | pd.Series, label: str, colour: str
) -> None:
    """Draw a ring around the observations at these times."""
    x = positions(values)
    if (chosen := np.isin(x, as_positions(times))).any():
        ax.plot(x[chosen], values[chosen], "o", ms=8, mfc="none", mec=colour, label=label, zorder=5)


def draw_quantiles(ax: Axes, draws: xr.DataArray, level: float) -> None:
    """Draw the median and the central interval of draws of shape (chain, draw, time)."""
    x, shares = positions(draws), [(1 - level) / 2, 0.5, (1 + level) / 2]
    lower, median, upper = np.quantile(draws, shares, axis=(0, 1))
    _draw_interval(ax, x, lower, upper)
    _draw_median(ax, x, median, f"median and {percent(level)} interval")


def draw_forecast(ax: Axes, draws: xr.DataArray, level: float) -> None:
    """Draw the median of a forecast, its quartiles and its central interval, after the data."""
    shares = [(1 - level) / 2, 0.25, 0.5, 0.75, (1 + level) / 2]
    quantiles = draws.quantile(shares, ("chain", "draw")).to_numpy()
    lower, lower_quartile, median, upper_quartile, upper = quantiles
    x, (bottom, top) = positions(draws), ax.get_ylim()
    _draw_interval(ax, x, lower, upper, f"forecast: 50% and {percent(level)}")
    _draw_interval(ax, x, lower_quartile, upper_quartile)
    _draw_median(ax, x, median)
    # Heavy tails may stretch the view beyond the data and the median by only half of its height.
    room, margin = (top - bottom) / 2, (top - bottom) / 30
    lowest = max(lower.min(), min(bottom, median.min()) - room)
    highest = min(upper.max(), max(top, median.max()) + room)
    ax.set_ylim(min(bottom, lowest - margin), max(top, highest + margin))


def frame(ax: Axes, points: xr.DataArray, summary: xr.Dataset) -> None:
    """Fit the view to the data and most of the band, which may be vast in a gap or at a spike."""
    seen = points.notnull().to_numpy()
    if not seen.any():
        return
    lower = summary.get("band_lower", summary["lower"]).to_numpy()
    upper = summary.get("band_upper", summary["upper"]).to_numpy()
    bottom = min(float(points.min()), np.nanquantile(lower[seen], 0.02))
    top = max(float(points.max()), np.nanquantile(upper[seen], 0.98))
    if (span := top - bottom) > 0:
        bottom = np.clip(np.nanmin(lower), bottom - span / 6, bottom)
        top = np.clip(np.nanmax(upper), top, top + span / 6)
        ax.set_ylim(bottom - span / 30, top + span / 30)


def _draw_interval(
    ax: Axes, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, label: str = ""
) -> None:
    if len(x) > 1:
        ax.fill_between(x, lower, upper, color=canvas.FORECAST, alpha=0.2, lw=0, label=label)
    else:
        ax.vlines(x, lower, upper, color=canvas.FORECAST, alpha=0.2, lw=6, label=label)


def _draw_median(ax: Axes, x: np.ndarray, median: np.ndarray, label: str = "") -> None:
    ax.plot(x, median, color=canvas.FORECAST, lw=1.7, label=label, marker="" if len(x) > 1 else "o")
