"""A spline's curve among its points, and the noise along x."""

from typing import TypeVar

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dspjax.models import scatter
from dspjax.plots import canvas, marks, panels
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import bands_of, draws_of
from dspjax.posterior.labels import as_coordinate, labels_of

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)
_GRID = 400


def plot_fit(idata: Fit, *, level: float) -> Figure:
    link, y = panels.link_of(idata), _over_x(panels.observed(idata), idata)
    extras = [name for name in ("outlier", "sigma") if panels.has(idata, name)]
    figure, axes = canvas.stacked_panels([3.8, *[2.4] * bool(link), *[1.5] * len(extras)])
    curve, name = _curve(idata, level), panels.name_of(idata)
    marks.draw_points(axes[0], y)
    if link:
        canvas.finish(axes[0], name, curve)
        panels.path_panel(axes[1], curve, f"The curve, on the {link} scale")
    else:
        panels.path_panel(axes[0], curve, f"{name}, with its curve")
    for ax, extra in zip(axes[1 + bool(link) :], extras, strict=True):
        if extra == "outlier":
            sizes = _over_x(panels.mean_of(idata, extra), idata)
            ax.vlines(canvas.positions(sizes), 0, sizes, color=canvas.MEAN, lw=1.5)
            canvas.finish(ax, "Outliers", curve)
        else:
            sigma = panels.summary_of(idata, extra, level)[["mean", "lower", "upper"]]
            sigma = _over_x(sigma.broadcast_like(panels.observed(idata)), idata)
            panels.path_panel(ax, sigma, "Standard deviation of the noise")
            ax.set_ylim(0, 1.1 * float(sigma["upper"].max()))
    axes[-1].set_xlabel(idata.attrs["x"], color=canvas.INK, parse_math=False, usetex=False)
    return figure


def _curve(idata: Fit, level: float) -> xr.Dataset:
    """Its bands on a fine grid or, if the fit keeps no draws, at the fitted points."""
    if not panels.has_draws(idata, "beta"):
        return _over_x(panels.summary_of(idata, "signal", level), idata)
    beta, shares = draws_of(idata, "beta"), np.linspace(0, 1, _GRID)
    knots = labels_of(beta, "knot")[1:-1]
    draws = scatter.basis_at(shares, len(knots)).curve(beta.to_numpy())
    x = as_coordinate(scatter.at_fractions(shares, knots[[0, -1]]), "x")
    return bands_of(xr.DataArray(draws, {"x": x}, ("chain", "draw", "x")), level)


def _over_x(data: Labelled, idata: Fit) -> Labelled:
    x = groups_of(idata)["constant_data"]["x"].to_numpy()
    zone = panels.stored(idata, "beta")["knot"].attrs
    return data.rename(point="x").assign_coords(x=xr.Variable("x", x, zone))
