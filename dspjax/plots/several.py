"""The figure of a fit of several series: a row for each of a few, or else small multiples.

A series' signal is y without its noise.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit

from dspjax.observation.transform import in_units_of
from dspjax.plots import canvas, marks, multiples, panels
from dspjax.plots.contents import Contents
from dspjax.posterior.bands import bands_of

_MOST_ROWS, _MOST_COMMON_PATHS = 8, 6
_HORIZONS_SHOWN, _FEWEST_SHOWN = 4, 40
"""Before a forecast, a small panel shows this many horizons of data, or this many times if more."""


def plot_several(
    fit: Contents, forecast: xr.Dataset | None, series: Sequence[str] | None
) -> Figure:
    """Draw the series, with their forecasts if given. With a forecast of totals, draw those."""
    y = fit.y
    is_summed = forecast is not None and "members" in forecast
    if forecast is not None and is_summed:
        members = forecast["members"].sel(member=y["series"].to_numpy())
        y = y.rename(series="member").where(members, 0).sum("member", skipna=False)
    names = multiples.pick_series(y, series)
    # Series that may share terms get small multiples, which leave room to draw the shared terms.
    suits_rows = fit.has("signal") and fit.has("sigma") and "shared" not in fit.attrs
    if suits_rows and not is_summed and len(names) <= _MOST_ROWS:
        return _plot_rows(fit, names, forecast)
    if forecast is None:
        figure = _plot_signals(fit, names)
    else:
        figure = _plot_forecasts(y, names, forecast, fit.level)
    if series is None:
        multiples.note_the_rest(figure, y, len(names))
    return figure


def _plot_rows(fit: Contents, names: list[str], forecast: xr.Dataset | None) -> Figure:
    """Draw each series with its signal, and beside it the standard deviation of its noise."""
    y, signals, sigmas = fit.y, marks.pointwise(fit.summary("signal")), fit.summary("sigma")
    lags = list(map(int, fit.listed("lags")))
    for lag in lags:  # A time at which a lag is missing has no mean.
        signals = signals.where(y.shift(time=lag).notnull().all("series"))
    what = "mean given the past" if lags else "common component"
    figure = canvas.new_figure(1.9 * len(names), width=12)
    grid = figure.subplots(len(names), 2, width_ratios=(2, 1), squeeze=False)
    for name, (left, right) in zip(names, grid, strict=True):
        points, signal = y.sel(series=name), signals.sel(series=name)
        panels.draw_path(left, signal, f"{name}, with its {what}")
        marks.draw_points(left, points)
        marks.frame(left, points, signal)
        if forecast is not None:
            marks.draw_forecast(left, forecast["y"].sel(series=name), fit.level)
        panels.draw_sd(right, sigmas.sel(series=name), points, "sd of its own noise")
    return figure


def _plot_signals(fit: Contents, names: list[str]) -> Figure:
    """Draw each series with its signal in a small panel, under the paths that are common."""
    common = list(_common_paths(fit).items())[:_MOST_COMMON_PATHS]
    figure, small, large = multiples.new_grid(len(names), len(common))
    for ax, (title, summary) in zip(large, common, strict=True):
        draw = panels.draw_coefficient if "coef" in summary.coords else panels.draw_path
        draw(ax, summary, title)
    for ax, name in zip(small, names, strict=True):
        points = fit.y.sel(series=name)
        if fit.has("signal"):
            signal = _signal_in_units_of_y(fit, name)
            marks.draw_bands(ax, signal)
            marks.draw_mean(ax, signal["mean"], width=0.8)
        else:
            marks.join_points(ax, points)
        marks.draw_points(ax, points, size=1.8)
        if (span := float(points.max() - points.min())) > 0:
            ax.set_ylim(float(points.min()) - span / 4, float(points.max()) + span / 4)
        canvas.style_panel(ax, name, points, small=True)
    return figure


def _plot_forecasts(
    y: xr.DataArray, names: list[str], forecast: xr.Dataset, level: float
) -> Figure:
    recent = y.tail(time=max(_HORIZONS_SHOWN * forecast.sizes["time"], _FEWEST_SHOWN))
    figure, axes, _ = multiples.new_grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        points = recent.sel(series=name)
        marks.join_points(ax, points)
        marks.draw_points(ax, points, size=1.8)
        marks.draw_forecast(ax, forecast["y"].sel(series=name), level)
        canvas.style_panel(ax, name, points, small=True)
    return figure


def _common_paths(fit: Contents) -> dict[str, xr.Dataset]:
    """Summarise the shared and the pooled terms, or else their coefficients, by title."""
    paths = {}
    for role in ("shared", "pooled"):
        for name in (f"{role}_{term}" for term in fit.listed(role)):
            if fit.has(name):
                paths[name.replace("_", " ")] = fit.summary(name)
            elif fit.has(f"{name}_beta"):
                summary = fit.summary(f"{name}_beta").rename({f"{name}_coef": "coef"})
                for coef in summary["coef"].to_numpy():
                    paths[f"{role} effect of {coef}"] = summary.sel(coef=coef)
    return paths


def _signal_in_units_of_y(fit: Contents, series: str) -> xr.Dataset:
    if fit.has_draws("signal"):  # The other series may be thousands, and are not summarised.
        summary = bands_of(fit.draws("signal").sel(series=series), fit.level)
    else:
        summary = fit.summary("signal").sel(series=series)

    def undo_scale(z: np.ndarray) -> np.ndarray:
        if fit.link is None:
            return in_units_of(fit.attrs, z)
        least = 1 if "zeros" in fit.attrs else 0  # A count other than zero is at least 1.
        return least + (np.exp(z) if fit.link == "log" else expit(z))

    summary = marks.pointwise(summary)
    return summary.copy(data={end: undo_scale(z.to_numpy()) for end, z in summary.items()})
