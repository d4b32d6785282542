"""The paper's coefficient panels, with the noise's volatility in the last."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import gbpv

MOST_PANELS = 23


def plot_regression(
    idata: Fit, *, level: float, coefs: Sequence[str] | None = None, with_data: bool = False
) -> Figure:
    summary, link = panels.summary_of(idata, "beta", level), panels.link_of(idata)
    names = [str(name) for name in summary["coef"].to_numpy()]
    scores = {}
    if panels.has_draws(idata, "beta"):
        scores = dict(zip(names, gbpv(idata).to_numpy(), strict=True))
    shown, noise = _chosen(names, coefs, scores), panels.noise_panels(idata)
    is_one_line = panels.observed(idata).ndim == 1
    with_data = is_one_line and (with_data or bool(link) or panels.has(idata, "outlier"))
    figure, axes = _grid(len(shown) + len(noise), with_data=with_data)
    if with_data:
        panels.data_panel(axes.pop(0), idata, level)
    estimates, changes = {} if link else least_squares(idata), panels.changes_to_mark(idata)
    for name, ax in zip(shown, axes, strict=False):
        notes = [f"{link} scale"] * bool(link) + ([f"GBPV {scores[name]:.3f}"] if scores else [])
        title = f"{name}  ({', '.join(notes)})" if notes else name
        own = summary.isel(coef=names.index(name))
        panels.coefficient_panel(ax, own, title, least_squares=estimates.get(name))
        if changes is not None:
            marks.draw_changes(ax, changes[changes["coef"] == name])
    for panel, ax in zip(noise, axes[len(shown) :], strict=True):
        panel(ax, idata, level)
    heading = f"Coefficients of {panels.name_of(idata)}"
    if len(shown) < len(names):
        heading += f": {len(shown)} of {len(names)}"
    figure.suptitle(heading, color=canvas.INK, parse_math=False, usetex=False)
    return figure


def least_squares(idata: Fit) -> dict[str, float]:
    """The constant coefficients by name, or none if they are not identified."""
    X = groups_of(idata).get("constant_data", xr.Dataset()).get("X")
    y = panels.observed(idata).to_numpy()
    if X is None:
        return {}
    design = X.to_numpy()[~np.isnan(y)]
    units = np.where(design.any(axis=0), np.abs(design).max(axis=0), 1)
    estimates, _, rank, _ = np.linalg.lstsq(design / units, y[~np.isnan(y)])
    if rank < len(units):
        return {}
    return dict(zip(map(str, X[X.dims[-1]].to_numpy()), estimates / units, strict=True))


def _chosen(names: list[str], coefs: Sequence[str] | None, scores: dict[str, float]) -> list[str]:
    """Of very many coefficients, those that are most surely not zero."""
    if coefs is None:
        best = sorted(names, key=lambda name: scores.get(name, 0))[:MOST_PANELS]
        return [name for name in names if name in best]
    coefs = [coefs] if isinstance(coefs, str) else list(coefs)
    if not coefs or not set(coefs) <= set(names):
        raise ValueError(f"coefs must name some of {', '.join(names)}, but it is {coefs!r}.")
    return coefs


def _grid(count: int, *, with_data: bool) -> tuple[Figure, list[Axes]]:
    """The data, and the last panel of a row that is not full, take the width that is left."""
    columns = 1 if count <= 3 else 2 if count <= 10 else 3 if count <= 18 else 4
    heights = [2.6] * with_data + [2.1] * -(-count // columns)
    figure = canvas.new_figure(heights, width=max(10, 5 + 2.75 * columns))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    axes = [figure.add_subplot(grid[0, :])] if with_data else []
    for i in range(count):
        row, column = divmod(i, columns)
        place = grid[row + with_data, column : None if i == count - 1 else column + 1]
        axes.append(figure.add_subplot(place))
    return figure, axes
