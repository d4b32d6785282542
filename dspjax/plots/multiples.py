"""Small multiples: a panel for each of many series, under those of what they have in common."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.data.notes import listed
from dspjax.observation.transform import in_units_of
from dspjax.plots import canvas, marks, panels
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.bands import bands_of

MOST_SERIES, _ACROSS, _MOST_COMMON = 40, 5, 6
_HORIZONS_SHOWN = 4


def picked(every: Sequence[str], series: Sequence[str] | None, most: int) -> list[str]:
    """Those that are asked for, or else the first."""
    every = list(map(str, every))
    if series is None:
        return every[:most]
    names = [series] if isinstance(series, str) else list(map(str, series))
    if not names or (unknown := [name for name in names if name not in every]):
        fault = f"There is no series {unknown[0]!r}" if names else "series is empty"
        raise ValueError(f"{fault}. Choose from {listed(every, 12)}.")
    return names


def say_how_many(figure: Figure, shown: int, count: int) -> None:
    if shown < count:
        figure.suptitle(f"{shown} of {count:,} series; series= picks others", color=canvas.INK)


def grid_of(count: int, common: int = 0) -> tuple[Figure, list[Axes], list[Axes]]:
    """A figure with `count` small panels, under `common` larger ones."""
    across = min(_ACROSS, int(np.ceil(count**0.5)))
    down, above = -(-count // across), -(-common // 3)
    heights = [2.1 * above, down * (1.45 if across > 3 else 2.2)][above == 0 :]
    figure = canvas.new_figure(heights, width=13)
    rows = figure.add_gridspec(len(heights), height_ratios=heights)
    small = rows[-1].subgridspec(down, across)
    axes = [figure.add_subplot(small[i]) for i in range(count)]
    large = rows[0].subgridspec(above, -(-common // above)) if above else None
    return figure, axes, [figure.add_subplot(large[i]) for i in range(common) if large]


def finish_small(ax: Axes, title: str, like: xr.DataArray) -> None:
    canvas.finish(ax, title, like)
    ax.set_title(ax.get_title("left"), loc="left", fontsize=8.5, color=canvas.INK, parse_math=False)
    ax.tick_params(labelsize=7.5)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(3))


def plot_multiples(
    idata: Fit, *, level: float, forecast: xr.Dataset | None, series: Sequence[str] | None
) -> Figure:
    """With a forecast of totals, the panels are theirs."""
    y, is_summed = panels.observed(idata), forecast is not None and "members" in forecast
    if forecast is not None and is_summed:
        members = forecast["members"].sel(member=y["series"].to_numpy())
        y = y.rename(series="member").where(members, 0).sum("member", skipna=False)
    if forecast is not None:
        y = y.isel(time=slice(-max(_HORIZONS_SHOWN * forecast.sizes["time"], 40), None))
    names = picked(y["series"].to_numpy().tolist(), series, MOST_SERIES)
    common = [] if forecast is not None else list(_common_paths(idata, level))[:_MOST_COMMON]
    figure, axes, above = grid_of(len(names), len(common))
    for ax, (title, summary) in zip(above, common, strict=True):
        (panels.coefficient_panel if "effect" in title else panels.path_panel)(ax, summary, title)
    for ax, name in zip(axes, names, strict=True):
        points = y.sel(series=name)
        if forecast is None and panels.has(idata, "signal"):
            own = _signal(idata, name, level)
            marks.draw_bands(ax, own)
            ax.plot(
                canvas.positions(own), own["mean"], c=canvas.MEAN, lw=0.8, label="posterior mean"
            )
        else:
            ax.plot(canvas.positions(points), points, color=canvas.BAND, lw=0.8)
        ax.plot(canvas.positions(points), points, "o", ms=1.8, mew=0, c=canvas.INK, label="data")
        if forecast is not None:
            marks.draw_forecast(ax, forecast["y"].sel(series=name), level)
        elif points.notnull().any() and (span := float(points.max() - points.min())):
            ax.set_ylim(float(points.min()) - span / 4, float(points.max()) + span / 4)
        finish_small(ax, name, points)
    say_how_many(figure, len(names), y.sizes["series"] if series is None else 0)
    return figure


def _signal(idata: Fit, name: str, level: float) -> xr.Dataset:
    """In the units of y."""
    if panels.has_draws(idata, "signal"):
        summary = bands_of(panels.stored(idata, "signal").sel(series=name), level)
    else:
        summary = panels.summary_of(idata, "signal", level).sel(series=name)
    summary, link = summary[["mean", "lower", "upper"]], panels.link_of(idata)
    attrs = (
        {"power": 0, **({"logit": "[0, 1]"} if link == "logit" else {})} if link else idata.attrs
    )
    least = int(bool(link) and "zeros" in idata.attrs)  # A count other than zero is at least 1.
    ends = {end: least + in_units_of(attrs, z.to_numpy()) for end, z in summary.items()}
    return summary.copy(data=ends)


def _common_paths(idata: Fit, level: float) -> Iterator[tuple[str, xr.Dataset]]:
    for role in ("shared", "pooled"):
        for term in json.loads(idata.attrs.get(role, "[]")):
            if panels.has(idata, name := f"{role}_{term}"):
                yield name.replace("_", " "), panels.summary_of(idata, name, level)
            elif panels.has(idata, f"{name}_beta"):
                summary = panels.summary_of(idata, f"{name}_beta", level)
                for coef in summary[f"{name}_coef"].to_numpy():
                    yield f"{role} effect of {coef}", summary.sel({f"{name}_coef": coef})
