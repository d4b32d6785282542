"""The panels of which figures are made. Each function draws one on the axes that it is given.

A `summary` is a result of `dspjax.bands` for one path: its mean, pointwise intervals and
simultaneous band. The signal is y without its noise, beta is the trend or the coefficients, and h
is the log variance of beta's innovations.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from dspjax.plots import canvas, marks
from dspjax.plots.contents import Contents
from dspjax.posterior.bands import bands_of
from dspjax.posterior.labels import labels_of
from dspjax.posterior.outliers import outlier_draws, outliers
from dspjax.posterior.spectrum import spectrum

_DIFFERENCES = {1: "First differences", 2: "Second differences", 3: "Third differences"}
_HEAVY_TAILED = "Outliers", "StudentT"


def draw_path(ax: Axes, summary: xr.Dataset, title: str) -> None:
    """Draw the posterior mean and the bands of one path."""
    marks.draw_bands(ax, summary)
    marks.draw_mean(ax, summary["mean"])
    canvas.style_panel(ax, title, summary)


def draw_coefficient(ax: Axes, summary: xr.Dataset, title: str) -> None:
    """Draw a path, and mark the times at which its simultaneous band excludes zero."""
    draw_path(ax, summary, title)
    marks.draw_significance(ax, summary)


def draw_sd(ax: Axes, summary: xr.Dataset, y: xr.DataArray, title: str) -> None:
    """Draw a standard deviation over the times of y, whether it varies or not."""
    summary = marks.pointwise(summary)
    if not summary.dims:
        summary = summary.broadcast_like(y).assign_coords(y.coords)
    draw_path(ax, summary, title)
    ax.set_ylim(0, 1.1 * float(summary["upper"].max()))


def draw_data(ax: Axes, fit: Contents) -> None:
    """Draw y with the bands of the posterior predictive, or else with those of the signal."""
    y, title = fit.y, fit.name
    signal = "signal" if fit.has("signal") else "beta"
    shows_signal = fit.has(signal) and fit.scale is None and "coef" not in fit.dims(signal)
    if fit.has("y"):
        summary = fit.summary("y")
        _draw_predictive_bands(ax, fit, summary, y)
        marks.draw_mean(ax, fit.mean(signal) if shows_signal else summary["mean"])
        title += ", with its posterior predictive"
    elif shows_signal:
        summary = fit.summary(signal)
        draw_path(ax, summary, title)
        marks.frame(ax, y, summary)
        title += ", with its signal"
    marks.draw_points(ax, y)
    if fit.listed("terms") and outlier_draws(fit.fit) is not None:
        marks.draw_rings(ax, y, outliers(fit.fit)["time"], "outlier", canvas.SIGNIFICANT)
    if "time" in (surprise := fit.group("surprise")).dims:  # `update` has scored the new points.
        odd = labels_of(surprise)[surprise["tail_probability"].to_numpy() < 1 - fit.level]
        marks.draw_rings(ax, y, odd, "surprising new point", canvas.FORECAST)
    canvas.style_panel(ax, title, y)


def draw_differences(ax: Axes, fit: Contents) -> None:
    """Draw the differences that the prior shrinks: those of the trend, of y and of its draws."""
    order = int(fit.attrs["order"])
    points = fit.y.diff("time", order)
    if fit.has_draws("y"):
        summary = bands_of(fit.draws("y").diff("time", order), fit.level)
        _draw_predictive_bands(ax, fit, summary, points)
    marks.draw_points(ax, points)
    marks.draw_mean(ax, fit.mean("beta").diff("time", order))
    canvas.style_panel(ax, f"{_DIFFERENCES[order]} of the data and the trend", fit.y)


def draw_innovation_sd(ax: Axes, fit: Contents) -> None:
    """Draw the posterior mean of exp(h / 2), the standard deviation of the trend's innovations."""
    title = "Standard deviation of the innovations"
    if fit.has_draws("h"):
        # One chain at a time saves memory, and the cap keeps the sum finite.
        means = [np.exp(np.minimum(h / 2, 600)).mean(axis=0) for h in fit.draws("h").to_numpy()]
        sds = fit.y.copy(data=np.mean(means, axis=0))
    else:
        sds = xr.ufuncs.exp(fit.mean("h") / 2)
        title += " (geometric mean)"
    # Where no data bear on an innovation, exp(h / 2) has no mean, and nothing is drawn.
    is_informed = seen = fit.y.notnull().to_numpy()
    if order := int(fit.attrs["order"]):
        earlier = seen.cumsum() - seen
        is_informed = (order <= earlier) & (earlier < seen.sum())
    marks.draw_mean(ax, sds.where(is_informed))
    canvas.style_panel(ax, title, sds)
    ax.set_ylim(bottom=0)


def draw_spectrum(ax: Axes, fit: Contents) -> None:
    """Draw the posterior median of an autoregression's spectral density at each time."""
    density = spectrum(fit.fit, draws=200)["median"]
    mesh = ax.pcolormesh(
        canvas.positions(density),
        density["frequency"].to_numpy(),
        density.to_numpy().T,
        norm=LogNorm(*np.quantile(density, [0.001, 0.999])),
        cmap="magma",
        rasterized=True,
    )
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.01, 0, 0.012, 1)))
    bar.ax.tick_params(labelsize=8, which="both")
    ax.set_ylim(0, 0.5)
    canvas.style_panel(ax, "Median spectral density, by cycles per time interval", density)


def draw_volatility(ax: Axes, fit: Contents) -> None:
    """Draw sigma, the standard deviation of the noise."""
    y = fit.y.isel(measurement=0, drop=True, missing_dims="ignore")
    draw_sd(ax, fit.summary("sigma"), y, "Standard deviation of the noise")


def draw_outliers(ax: Axes, fit: Contents) -> None:
    """Draw the posterior mean of the additive outliers: of several at one time, the largest."""
    sizes = fit.mean("outlier").where(fit.y.notnull())
    if "measurement" in sizes.dims:
        sizes = sizes.isel(measurement=abs(sizes).fillna(0).argmax("measurement"), drop=True)
    ax.axhline(0, color=canvas.BAND, lw=0.8)
    visible = (abs(sizes) >= abs(sizes).max() / 200).to_numpy()
    ax.vlines(canvas.positions(sizes)[visible], 0, sizes[visible], color=canvas.MEAN, lw=1.5)
    canvas.style_panel(ax, "Outliers", sizes)


def noise_panels(fit: Contents) -> list[Callable[[Axes, Contents], None]]:
    """Return the functions that draw what the fit holds of its noise."""
    every = {"outlier": draw_outliers, "sigma": draw_volatility}
    return [draw for name, draw in every.items() if fit.has(name)]


def _draw_predictive_bands(
    ax: Axes, fit: Contents, summary: xr.Dataset, points: xr.DataArray
) -> None:
    # The simultaneous band counts standard deviations, which suits no skewed or heavy-tailed y.
    if fit.scale or fit.attrs.get("noise") in _HEAVY_TAILED:
        summary = marks.pointwise(summary)
    marks.draw_bands(ax, summary)
    marks.frame(ax, points, summary)
