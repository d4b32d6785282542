"""Panels that several models share. Each draws one part of a fit on the axes that it is given."""

import contextlib
import math
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from dspjax.plots import canvas, marks
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import bands, draws_of
from dspjax.posterior.changepoints import changepoints
from dspjax.posterior.gaps import whole_y
from dspjax.posterior.labels import labels_of
from dspjax.posterior.outliers import outlier_draws, outliers

Panel = Callable[[Axes, Fit, float], None]
"""It takes the axes, the fit and the level of the bands."""

_MOST_SEARCHED = 10_000
"""Values in a draw. Searching more for change points would take far longer than drawing them."""
LINKS = {"NegativeBinomial": "log", "Binomial": "logit"}
"""The scale of the signal under each noise for counts."""


def data_panel(ax: Axes, idata: Fit, level: float) -> None:
    """y, the mean of the signal, and the bands of the posterior predictive if the fit has them."""
    y, link = observed(idata), link_of(idata)
    title, signal = name_of(idata), "signal" if has(idata, "signal") else "beta"
    is_scaled = bool(link) or "power" in idata.attrs
    is_signal = not is_scaled and has(idata, signal) and "coef" not in stored(idata, signal).dims
    if has(idata, "y"):
        summary = summary_of(idata, "y", level)
        predictive_bands(ax, idata, summary, y)
        marks.draw_mean(ax, mean_of(idata, signal) if is_signal else summary["mean"])
        title += ", with its posterior predictive"
    elif is_signal:
        summary = summary_of(idata, signal, level)
        marks.draw_bands(ax, summary)
        marks.draw_mean(ax, summary["mean"])
        marks.frame(ax, y, summary)
        title += ", with its signal"
    marks.draw_points(ax, y)
    if idata.attrs.get("model") == "Additive" and outlier_draws(idata) is not None:
        marks.draw_rings(ax, y, outliers(idata)["time"], "outlier", canvas.SIGNIFICANT)
    if "time" in (surprise := groups_of(idata).get("surprise", xr.Dataset())).dims:
        odd = labels_of(surprise)[surprise["tail_probability"].to_numpy() < 1 - level]
        marks.draw_rings(ax, y, odd, "surprising new point", canvas.FORECAST)
    canvas.finish(ax, title, y)


def predictive_bands(ax: Axes, idata: Fit, summary: xr.Dataset, points: xr.DataArray) -> None:
    """The simultaneous band counts standard deviations, which suits no count and no heavy tail."""
    if idata.attrs.get("noise") in (*LINKS, "Outliers", "StudentT") or "power" in idata.attrs:
        summary = summary[["lower", "upper"]]
    marks.draw_bands(ax, summary)
    marks.frame(ax, points, summary)


def path_panel(ax: Axes, summary: xr.Dataset, title: str) -> None:
    """The mean and the bands of one path, from a result of `bands`."""
    marks.draw_bands(ax, summary)
    marks.draw_mean(ax, summary["mean"])
    canvas.finish(ax, title, summary)


def coefficient_panel(
    ax: Axes, summary: xr.Dataset, title: str, *, least_squares: float | None = None
) -> None:
    """A path against zero, and against the estimate of a constant coefficient."""
    path_panel(ax, summary, title)
    marks.draw_significance(ax, summary)
    if least_squares is not None:
        colour = canvas.LEAST_SQUARES
        ax.axhline(least_squares, color=colour, ls="--", lw=1.2, zorder=3, label="least squares")


def volatility_panel(ax: Axes, idata: Fit, level: float) -> None:
    """sigma, whether it varies or not."""
    summary, y = summary_of(idata, "sigma", level)[["mean", "lower", "upper"]], observed(idata)
    if not summary.dims:
        y = y.isel(measurement=0, drop=True, missing_dims="ignore")
        summary = summary.broadcast_like(y).assign_coords(y.coords)
    path_panel(ax, summary, "Standard deviation of the noise")
    ax.set_ylim(0, 1.1 * float(summary["upper"].max()))


def outlier_panel(ax: Axes, idata: Fit, level: float) -> None:
    """The mean of the additive outlier term, wherever y is observed."""
    sizes = mean_of(idata, "outlier").where(observed(idata).notnull())
    if "measurement" in sizes.dims:  # the largest at each time
        sizes = sizes.isel(measurement=abs(sizes).fillna(0).argmax("measurement"), drop=True)
    ax.axhline(0, color=canvas.BAND, lw=0.8)
    shown = (np.abs(sizes) >= np.abs(sizes).max() / 200).to_numpy()
    ax.vlines(canvas.positions(sizes)[shown], 0, sizes[shown], color=canvas.MEAN, lw=1.5)
    canvas.finish(ax, "Outliers", sizes)


def noise_panels(idata: Fit) -> list[Panel]:
    """Those that this fit's noise calls for."""
    wanted = {"outlier": outlier_panel, "sigma": volatility_panel}
    return [panel for name, panel in wanted.items() if has(idata, name)]


def changes_to_mark(idata: Fit) -> pd.DataFrame | None:
    """The change points of a path of levels, or of any path whose prior is made to find them."""
    if idata.attrs.get("model") == "Additive":
        with contextlib.suppress(
            ValueError
        ):  # Its draws were not kept, or its model is the user's.
            return changepoints(idata)
    if not has_draws(idata, "beta"):
        return None
    is_short = math.prod(stored(idata, "beta").shape[2:]) <= _MOST_SEARCHED
    is_made_for_it = idata.attrs.get("prior") == "ThresholdShrinkage"
    wanted = is_made_for_it or (idata.attrs.get("order") == 1 and is_short)
    return changepoints(idata) if wanted else None


def summary_of(idata: Fit, var: str, level: float) -> xr.Dataset:
    """`bands`, at the only level that a summary-only fit has."""
    summary = groups_of(idata).get("summary", xr.Dataset())
    return bands(idata, var, level=summary.attrs["level"] if var in summary.data_vars else level)


def mean_of(idata: Fit, var: str) -> xr.DataArray:
    values = stored(idata, var)
    if "statistic" in values.dims:
        return values.sel(statistic="mean", drop=True)
    return values.mean(("chain", "draw"), skipna=False)


def stored(idata: Fit, var: str) -> xr.DataArray:
    """The draws of a variable, or else its summary, or else an array without axes."""
    groups = groups_of(idata)
    for group in ("posterior", "posterior_predictive", "summary"):
        if group in groups and var in groups[group].data_vars:
            return draws_of(idata, var) if group == "posterior_predictive" else groups[group][var]
    return xr.DataArray()


def has(idata: Fit, var: str) -> bool:
    return stored(idata, var).ndim > 0


def has_draws(idata: Fit, var: str) -> bool:
    return "draw" in stored(idata, var).dims


def observed(idata: Fit) -> xr.DataArray:
    return whole_y(idata)


def name_of(idata: Fit) -> str:
    return str(observed(idata).attrs.get("long_name", "y"))


def link_of(idata: Fit) -> str | None:
    return LINKS.get(idata.attrs.get("noise"))
