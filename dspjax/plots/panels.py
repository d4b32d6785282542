"""The panels that show a fit's data, its noise and its innovations.

The signal is y without its noise, beta is the trend or the coefficients, and h is the log variance
of beta's innovations. A `summary` is a result of `dspjax.bands` for one path.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from dspjax.plots import canvas, marks
from dspjax.plots.canvas import LOW, TALL, Page
from dspjax.posterior.bands import bands_of
from dspjax.posterior.labels import labels_of
from dspjax.posterior.spectrum import spectrum
from dspjax.questions.contents import Contents, name_of

_DIFFERENCES = {1: "First differences", 2: "Second differences", 3: "Third differences"}
_HORIZONS_SHOWN = 5
"""A panel of a forecast shows at least this many horizons of the data before it."""


def add_data(page: Page, fit: Contents) -> Axes:
    """Draw y with the bands of the posterior predictive, or else with those of the signal."""
    y, signal = fit.y, "signal" if "signal" in fit.variables else "beta"
    shows_signal = fit.dims(signal)[-1:] == ("time",) and not fit.scale
    if "y" in fit.drawn or "y" in fit.variables:
        ax = page.row(f"{name_of(y)}, with its posterior predictive", y, TALL)
        summary = _predictive(fit, fit.summary("y"))
        marks.draw_path(ax, summary.assign(mean=fit.mean(signal)) if shows_signal else summary)
    elif shows_signal:
        marks.draw_path(
            ax := page.row(f"{name_of(y)}, with its signal", y, TALL), fit.summary(signal)
        )
    else:
        ax = page.row(name_of(y), y, TALL)
    marks.draw_points(ax, y)
    marks.frame(ax, y)
    marks.draw_rings(ax, y, fit.outliers()["time"], "outlier", canvas.SIGNIFICANT)
    if "time" in (surprise := fit.groups["surprise"]).dims:  # `update` has scored the new points.
        odd = labels_of(surprise)[surprise["tail_probability"].to_numpy() < 1 - fit.level]
        marks.draw_rings(ax, y, odd, "surprising new point", canvas.FORECAST)
    return ax


def add_differences(page: Page, fit: Contents) -> None:
    """Draw the differences that the prior shrinks: those of the trend, of y and of its draws."""
    order = int(fit.attrs["order"])
    ax = page.row(f"{_DIFFERENCES[order]} of the data and the trend", fit.y)
    points, trend = fit.y.diff("time", order), fit.mean("beta").diff("time", order)
    if "y" in fit.drawn:
        summary = bands_of(fit.draws("y").diff("time", order), fit.level)
        marks.draw_path(ax, _predictive(fit, summary).assign(mean=trend))
    else:
        marks.draw_mean(ax, trend)
    marks.draw_points(ax, points)
    marks.frame(ax, points)


def add_innovation_sd(page: Page, fit: Contents) -> None:
    """Draw the posterior mean of exp(h / 2), the standard deviation of the trend's innovations."""
    title = "Standard deviation of the innovations"
    if "h" in fit.drawn:
        # One chain at a time saves memory, and the cap keeps the sum finite.
        means = [np.exp(np.minimum(h / 2, 600)).mean(axis=0) for h in fit.draws("h").to_numpy()]
        sds = np.mean(means, axis=0)
    else:
        sds = np.exp(fit.mean("h") / 2)
        title += " (geometric mean)"
    # Where no data bear on an innovation, exp(h / 2) has no mean, and nothing is drawn.
    is_informed = seen = fit.y.notnull().to_numpy()
    if order := fit.attrs["order"]:
        earlier = seen.cumsum() - seen
        is_informed = (order <= earlier) & (earlier < seen.sum())
    ax = page.row(title, fit.y, LOW)
    marks.draw_mean(ax, fit.y.copy(data=sds).where(is_informed))
    ax.set_ylim(bottom=0)


def add_spectrum(page: Page, fit: Contents) -> None:
    """Draw the posterior median of an autoregression's spectral density at each time."""
    density = spectrum(fit.fit, draws=200)["median"]
    ax = page.row("Median spectral density, by cycles per time interval", fit.y)
    x, norm = canvas.positions(density), LogNorm(*np.quantile(density, [0.001, 0.999]))
    mesh = ax.pcolormesh(
        x, density["frequency"], density.T, norm=norm, cmap="magma", rasterized=True
    )
    page.figure.colorbar(mesh, cax=ax.inset_axes((1.01, 0, 0.012, 1)))


def add_noise(page: Page, fit: Contents, y: xr.DataArray) -> None:
    """Draw along y what the fit keeps of its noise: the additive outliers, and the sd sigma."""
    if "outlier" in fit.variables:
        # Several measurements at one time are drawn on top of each other.
        means = np.where(y.isnull(), 0, fit.mean("outlier"))
        x, sizes = np.broadcast_arrays(canvas.positions(y), means.T)
        visible = abs(sizes) >= abs(sizes).max() / 200
        marks.draw_zero(ax := page.row("Outliers", y, LOW))
        ax.vlines(x[visible], 0, sizes[visible], color=canvas.MEAN, lw=1.5)
    if "sigma" in fit.variables:
        draw_sd(page.row("Standard deviation of the noise", y, LOW), fit.summary("sigma"), y)


def draw_sd(ax: Axes, summary: xr.Dataset, y: xr.DataArray) -> None:
    """Draw a standard deviation over the times of y, whether it varies or not."""
    times = canvas.horizontal(y)
    marks.draw_path(ax, marks.pointwise(summary).assign_coords(times.coords).broadcast_like(times))
    ax.set_ylim(0, 1.1 * summary["upper"].max().item())


def recent(y: xr.DataArray, forecast: xr.Dataset, fewest: int) -> xr.DataArray:
    """Return as much of the latest data as leaves a forecast legible, but at least `fewest`."""
    return y.tail(time=max(_HORIZONS_SHOWN * forecast.sizes["time"], fewest))


def _predictive(fit: Contents, summary: xr.Dataset) -> xr.Dataset:
    """Drop the simultaneous band, which counts sds, if y is skewed or has heavy tails."""
    is_far_from_normal = fit.scale or "has_outliers" in fit.attrs or "is_student_t" in fit.attrs
    return marks.pointwise(summary) if is_far_from_normal else summary
