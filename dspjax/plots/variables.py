"""The figure of a fit with no series y, such as a `Gibbs` sampler's: a panel for each variable."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from dspjax.plots import canvas, marks
from dspjax.plots.canvas import Page
from dspjax.questions.contents import Contents

_MOST_PANELS, _MOST_LINES, _MOST_INTERVALS = 12, 8, 12


def plot_variables(fit: Contents, coefs: Sequence[str] | None) -> Page:
    """Draw the arrays at full width, and under them the traces of the scalars, three in a row."""
    names, heading = canvas.pick("coefs", coefs, fit.variables, _MOST_PANELS)
    scalars = [name for name in names if fit.dims(name) == ("chain", "draw")]
    page = Page(min(len(scalars), 3) or 1, heading=heading)
    for name in names:
        if name not in scalars:
            _add_array(page, fit, name)
    for name in scalars:
        page.cell(f"{name}, in each chain").plot(fit.draws(name).T, lw=0.5, alpha=0.7)
    return page


def _add_array(page: Page, fit: Contents, name: str) -> None:
    """Draw a short or named vector as intervals, a long one as a path, and a matrix as paths."""
    summary = fit.summary(name)
    means, axis = summary["mean"], canvas.horizontal(summary)
    estimates, has_names = marks.pointwise(summary).to_dataarray(), axis.dtype.kind in "OUT"
    if means.ndim > 1:
        axis = canvas.horizontal(means.drop_vars(axis.dims)) if has_names else axis
        paths = estimates.stack(line=[dim for dim in means.dims if dim != axis.name])
        _draw_paths(page.row(name, axis), canvas.positions(axis), paths.transpose("line", ...))
    elif has_names or (axis.name != "time" and axis.size <= _MOST_INTERVALS):
        marks.draw_intervals(page.row(name), axis.to_numpy().tolist(), estimates)
    else:
        marks.draw_path(ax := page.row(name, axis), summary)
        for y in fit.groups["observed_data"].values():
            if y.shape == means.shape and _is_fit_to(means.to_numpy(), pd.Series(y, dtype=float)):
                marks.draw_points(ax, means.copy(data=y))
                break


def _is_fit_to(path: np.ndarray, y: pd.Series) -> bool:
    """Say whether a path is nearer to the data y than their mean is."""
    return ((y - path) ** 2).mean() < y.var(ddof=0)


def _draw_paths(ax: Axes, x: np.ndarray, paths: xr.DataArray) -> None:
    """Draw a few paths as lines with intervals, and more as an image of their means.

    Each of the `paths` has the rows (mean, lower, upper), which run along `x`.
    """
    if len(paths) <= _MOST_LINES:
        for path in paths:
            marks.draw_ribbon(ax, x, path, ", ".join(map(str, path["line"].item())))
        ax.legend(frameon=False, fontsize=9, ncols=4)
        return
    rows, norm = range(len(paths)), CenteredNorm()
    mesh = ax.pcolormesh(x, rows, paths[:, 0], cmap="RdBu_r", norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.01, 0, 0.012, 1)))
    ax.set_ylabel(", ".join(paths.get_index("line").names), parse_math=False)
