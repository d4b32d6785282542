"""What is drawn inside a panel: points, lines, bands and marks."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from dspjax.plots import canvas
from dspjax.plots.canvas import as_positions, positions

_MOST_COLUMNS = 5000
"""A longer band is drawn as its envelope, which looks the same."""


def draw_points(ax: Axes, values: xr.DataArray) -> None:
    """Observations, smaller and fainter the more there are."""
    size = float(np.clip(45 / values.size**0.5, 1.6, 4.5))
    style: dict[str, Any] = {"ms": size, "mew": 0, "alpha": min(0.8, 0.2 + size / 6)}
    style |= {"color": canvas.INK, "rasterized": values.size > _MOST_COLUMNS}
    ax.plot(positions(values), values, "o", label="data", zorder=3, **style)


def draw_mean(ax: Axes, values: xr.DataArray) -> None:
    width = 1.7 if values.size < 1000 else 1.1
    ax.plot(positions(values), values, c=canvas.MEAN, lw=width, label="posterior mean", zorder=4)


def draw_bands(ax: Axes, summary: xr.Dataset) -> None:
    """The pointwise interval of a result of `bands`, over its simultaneous band if it has one."""
    share, x = percent(summary.attrs["level"]), positions(summary)
    for prefix, colour, label in (
        ("band_", canvas.BAND, f"{share} simultaneous band"),
        ("", canvas.INTERVAL, f"{share} pointwise interval"),
    ):
        if prefix + "lower" in summary:
            lower, upper = (summary[prefix + end].to_numpy() for end in ("lower", "upper"))
            starts = np.arange(0, len(x), -(-len(x) // _MOST_COLUMNS))
            ends = np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)
            ax.fill_between(x[starts], *ends, color=colour, lw=0, label=label)


def draw_significance(ax: Axes, summary: xr.Dataset) -> None:
    """The zero line, which is red wherever the simultaneous band excludes it."""
    ax.axhline(0, color=canvas.INK, lw=0.8, zorder=3)
    if "band_lower" not in summary:
        return
    excluded = ((summary["band_lower"] > 0) | (summary["band_upper"] < 0)).to_numpy()
    if excluded.any():
        alone = excluded & ~np.r_[False, excluded[:-1]] & ~np.r_[excluded[1:], False]
        style: dict[str, Any] = {"c": canvas.SIGNIFICANT, "zorder": 5}
        x, zeros = positions(summary), np.where(excluded, 0, np.nan)
        ax.plot(x, zeros, lw=3, solid_capstyle="butt", label="band excludes zero", **style)
        ax.plot(x[alone], zeros[alone], "s", ms=3, mew=0, **style)


def draw_changes(ax: Axes, changes: pd.DataFrame) -> None:
    """A line at each row of a result of `changepoints`."""
    for x in as_positions(changes["time"]):
        ax.axvline(x, color=canvas.CHANGE, lw=1, ls="--", zorder=2, label="change point")
    if "time_lower" in changes:
        for ends in zip(
            *(as_positions(changes[f"time_{end}"]) for end in ("lower", "upper")), strict=True
        ):
            ax.axvspan(*ends, color=canvas.CHANGE, alpha=0.12, lw=0, zorder=0)


def draw_rings(ax: Axes, values: xr.DataArray, times: Any, label: str, colour: str) -> None:
    """A ring around the points at these times."""
    x = positions(values)
    if (chosen := np.isin(x, as_positions(times))).any():
        ax.plot(x[chosen], values[chosen], "o", ms=8, mfc="none", mec=colour, label=label, zorder=5)


def draw_forecast(ax: Axes, draws: xr.DataArray, level: float) -> None:
    """The median and two central intervals. Heavy tails may stretch the panel only so far."""
    shares = [(1 - level) / 2, 0.25, 0.5, 0.75, (1 + level) / 2]
    lowest, lower, median, upper, highest = draws.quantile(shares, ("chain", "draw")).to_numpy()
    x, (bottom, top) = positions(draws), ax.get_ylim()
    fill: Any = ax.fill_between if len(x) > 1 else ax.vlines
    style = {"color": canvas.FORECAST, "alpha": 0.2, "lw": 0 if len(x) > 1 else 6}
    fill(x, lowest, highest, label=f"forecast: 50% and {percent(level)}", **style)
    fill(x, lower, upper, **style)
    ax.plot(x, median, color=canvas.FORECAST, lw=1.7, marker="o" if len(x) == 1 else "")
    room, margin = (top - bottom) / 2, (top - bottom) / 30
    ax.set_ylim(
        min(bottom, max(lowest.min(), min(bottom, median.min()) - room) - margin),
        max(top, min(highest.max(), max(top, median.max()) + room) + margin),
    )


def frame(ax: Axes, points: xr.DataArray, summary: xr.Dataset) -> None:
    """Fit the view to the data and most of the band, which may be vast in a gap or at a spike."""
    seen, prefix = points.notnull().to_numpy(), "band_" * ("band_lower" in summary)
    if not seen.any():
        return
    lower, upper = (summary[prefix + end].to_numpy() for end in ("lower", "upper"))
    bottom = min(float(points.min()), np.nanquantile(lower[seen], 0.02))
    top = max(float(points.max()), np.nanquantile(upper[seen], 0.98))
    if (span := top - bottom) > 0:
        bottom = np.clip(np.nanmin(lower), bottom - span / 6, bottom)
        top = np.clip(np.nanmax(upper), top, top + span / 6)
        ax.set_ylim(bottom - span / 30, top + span / 30)


def percent(level: float) -> str:
    return f"{100 * level:g}%"
