"""A panel for each variable of a `Gibbs` sampler, which suits its axes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.questions.frames import kept_names

_MOST_PANELS, _MOST_LINES, _MOST_INTERVALS = 12, 8, 12


def plot_variables(idata: Fit, *, level: float, names: Sequence[str] | None = None) -> Figure:
    """Those with axes come first, at full width, and then the scalars' traces, three in a row."""
    kept = kept_names(idata)
    chosen = kept[:_MOST_PANELS] if names is None else [names] if isinstance(names, str) else names
    if not chosen or not set(chosen) <= set(kept):
        raise ValueError(f"coefs must name some of {', '.join(kept)}, but it is {names!r}.")
    scalars = [name for name in chosen if panels.stored(idata, name).dims == ("chain", "draw")]
    others, columns = [name for name in chosen if name not in scalars], np.clip(len(scalars), 1, 3)
    heights = [2.6] * len(others) + [1.8] * -(-len(scalars) // columns)
    figure = canvas.new_figure(heights)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for row, name in enumerate(others):
        _estimates(figure.add_subplot(grid[row, :]), idata, name, level)
    for i, name in enumerate(scalars):
        ax = figure.add_subplot(grid[len(others) + i // columns, i % columns])
        ax.plot(panels.stored(idata, name).to_numpy().T, lw=0.5, alpha=0.7)
        canvas.finish(ax, f"{name}, in each chain")
    if len(chosen) < len(kept) and names is None:
        figure.suptitle(f"{len(chosen)} of {len(kept)} variables", color=canvas.INK)
    canvas.add_legend(figure)
    return figure


def _estimates(ax: Axes, idata: Fit, name: str, level: float) -> None:
    summary = panels.summary_of(idata, name, level)
    axis, means = canvas.axis_of(summary), summary["mean"]
    has_names = summary[axis].dtype.kind in "OUT"
    if means.ndim == 1 and (has_names or (axis != "time" and means.size <= _MOST_INTERVALS)):
        ax.vlines(x := np.arange(means.size), summary["lower"], summary["upper"], color=canvas.BAND)
        ax.plot(x, means, "o", color=canvas.MEAN, label="posterior mean")
        stride = -(-means.size // _MOST_INTERVALS)
        ax.set_xticks(x[::stride], summary[axis].to_numpy()[::stride], parse_math=False)
        canvas.finish(ax, name)
        ax.margins(x=0.1)
    elif means.ndim == 1:
        panels.path_panel(ax, summary, name)
        _draw_data(ax, idata, means)
    else:
        _several_paths(ax, summary.drop_vars([axis] * has_names), axis, name)


def _draw_data(ax: Axes, idata: Fit, path: xr.DataArray) -> None:
    """Under a path that is plainly a fit to them."""
    for y in groups_of(idata).get("observed_data", xr.Dataset()).values():
        if y.shape == path.shape and y.std() > 0 and y.min() <= path.min() <= path.max() <= y.max():
            points = path.copy(data=y.to_numpy())
            if ((points - path) ** 2).mean() < points.var():
                marks.draw_points(ax, points)
                return


def _several_paths(ax: Axes, summary: xr.Dataset, axis: str, name: str) -> None:
    """A few as lines with their intervals, and more as an image of their means."""
    means, lower, upper = (
        summary[end].transpose(axis, ...).to_numpy().reshape(summary.sizes[axis], -1).T
        for end in ("mean", "lower", "upper")
    )
    x, others = canvas.positions(summary), [d for d in summary["mean"].dims if d != axis]
    if len(means) > _MOST_LINES:
        reach = np.abs(means).max()
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "rasterized": True}
        ax.figure.colorbar(ax.pcolormesh(x, range(len(means)), means, **style), ax=ax, pad=0.01)
        ax.set_ylabel(", ".join(map(str, others)), fontsize=9, parse_math=False)
    else:
        labels = summary.stack(line=others)["line"].to_numpy()
        for label, mean, low, high in zip(labels, means, lower, upper, strict=True):
            (line,) = ax.plot(x, mean, lw=1.4, label=", ".join(map(str, label)))
            ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, lw=0)
        ax.legend(frameon=False, fontsize=9, ncols=4)
    canvas.finish(ax, name, summary)
