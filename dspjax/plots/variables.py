"""The figure of a fit with no series y, such as a `Gibbs` sampler's: a panel for each variable."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.plots.contents import Contents, checked_coefs

_MOST_PANELS, _MOST_LINES, _MOST_INTERVALS = 12, 8, 12


def plot_variables(fit: Contents, names: Sequence[str] | None) -> Figure:
    """Draw the arrays at full width, and under them the traces of the scalars, three in a row."""
    kept = list(fit.variables)
    chosen = checked_coefs(kept[:_MOST_PANELS] if names is None else names, kept)
    scalars = [name for name in chosen if fit.dims(name) == ("chain", "draw")]
    page = canvas.Page(columns=int(np.clip(len(scalars), 1, 3)))
    for name in chosen:
        if name not in scalars:
            _draw_array(page.row(2.6, share_x=False), fit, name)
    for name in scalars:
        ax = page.cell(1.8)
        ax.plot(fit.draws(name).to_numpy().T, lw=0.5, alpha=0.7)
        canvas.style_panel(ax, f"{name}, in each chain")
    if names is None and len(chosen) < len(kept):
        canvas.add_heading(page.figure, f"{len(chosen)} of {len(kept)} variables")
    return page.finish()


def _draw_array(ax: Axes, fit: Contents, name: str) -> None:
    """Draw a short or named vector as intervals, a long one as a path, and a matrix as paths."""
    summary = fit.summary(name)
    dim, means = canvas.horizontal_dim(summary), summary["mean"]
    has_names = summary[dim].dtype.kind in "OUT"
    if means.ndim > 1:
        _draw_paths(ax, summary.drop_vars(dim) if has_names else summary, dim, name)
    elif has_names or (dim != "time" and means.size <= _MOST_INTERVALS):
        x, stride = np.arange(means.size), math.ceil(means.size / _MOST_INTERVALS)
        ax.vlines(x, summary["lower"], summary["upper"], color=canvas.BAND)
        ax.plot(x, means, "o", color=canvas.MEAN, label="posterior mean")
        ax.set_xticks(x[::stride], summary[dim].to_numpy()[::stride], parse_math=False)
        canvas.style_panel(ax, name)
        ax.margins(x=0.1)
    else:
        panels.draw_path(ax, summary, name)
        for y in fit.group("observed_data").values():
            if _is_fit_to(means.to_numpy(), y.to_numpy()):
                marks.draw_points(ax, means.copy(data=y.to_numpy()))
                break


def _is_fit_to(path: np.ndarray, y: np.ndarray) -> bool:
    """Say whether a path lies within the range of y, and is nearer to y than y's mean is."""
    if y.shape != path.shape or np.isnan(y).all():
        return False
    is_within = np.nanmin(y) <= path.min() and path.max() <= np.nanmax(y)
    return bool(is_within and np.nanmean((y - path) ** 2) < np.nanvar(y))


def _draw_paths(ax: Axes, summary: xr.Dataset, dim: str, name: str) -> None:
    """Draw a few paths along `dim` as lines with intervals, and more as an image of their means."""
    x, others = canvas.positions(summary), [d for d in summary["mean"].dims if d != dim]
    paths = summary.stack(line=others).transpose("line", dim)
    means, lower, upper = (paths[end].to_numpy() for end in ("mean", "lower", "upper"))
    if len(means) > _MOST_LINES:
        reach, rows = np.abs(means).max(), range(len(means))
        mesh = ax.pcolormesh(
            x, rows, means, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, pad=0.01)
        ax.set_ylabel(", ".join(map(str, others)), fontsize=9, parse_math=False)
    else:
        for i, label in enumerate(paths["line"].to_numpy()):
            (line,) = ax.plot(x, means[i], lw=1.4, label=", ".join(map(str, label)))
            ax.fill_between(x, lower[i], upper[i], color=line.get_color(), alpha=0.15, lw=0)
        ax.legend(frameon=False, fontsize=9, ncols=4)
    canvas.style_panel(ax, name, summary)
