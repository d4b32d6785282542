"""The pictures of an impact's placebos, and of several treated series."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dspjax.plots import canvas, multiples
from dspjax.plots.questions import draw_quantiles
from dspjax.posterior.labels import labels_of


def plot_placebos(result: xr.Dataset, *, level: float) -> Figure:
    """The real effect among those of the controls, and all the mean effects side by side."""
    figure, (paths, means) = canvas.stacked_panels([3.6], apart=[2.8])
    x = np.append(canvas.positions(result["y_before"]), canvas.positions(result["y"]))
    first, name = result.sizes["time_before"], result["y"].attrs["long_name"]
    for gaps in np.hstack([result["placebo_before"], result["placebo_effect"]]):
        paths.plot(x, gaps, color=canvas.BAND, lw=0.8, label="a control, as if treated")
    if "fitted" in result:
        paths.plot(x[:first], result["y_before"] - result["fitted"], color=canvas.FORECAST, lw=1.7)
    draw_quantiles(paths, result["effect"], level)
    paths.axvline(x[first], color=canvas.CHANGE, lw=1, ls="--", label="start")
    count = result.sizes["placebo"]
    rank = f", which ranks {int(result['rank'])} of {count + 1}" * bool(count)
    canvas.finish(paths, f"The effect on {name}{rank}", result["y"])

    real = np.quantile(result["mean_effect"], [0.5, 0.025, 0.975])
    ends = np.vstack([real, result["placebo_mean_effect"], result["backdated_mean_effect"]])
    starts = [str(start).removesuffix(" 00:00:00") for start in labels_of(result, "backdated")]
    labels = [name, *result["placebo"].to_numpy(), *(f"from {start}" for start in starts)]
    colours = [canvas.FORECAST, *[canvas.BAND] * count, *[canvas.CHANGE] * len(starts)]
    order = np.append(np.argsort(ends[: count + 1, 0]), np.arange(count + 1, len(ends)))
    for place, i in enumerate(order):
        means.plot([place] * 2, ends[i, 1:], color=colours[i], lw=2)
        means.plot(place, ends[i, 0], "o", ms=3.5, color=canvas.INK)
    canvas.finish(means, "Mean effects and their 95% intervals, with those of earlier starts")
    named = [place for place, i in enumerate(order) if len(ends) <= 60 or not 0 < i <= count]
    means.set_xticks(
        named, [labels[order[i]] for i in named], rotation=90, size=7, parse_math=False
    )
    for ax in (paths, means):
        ax.axhline(0, color=canvas.INK, lw=0.8)
    return figure


def plot_treated(result: xr.Dataset, *, level: float, series: Sequence[str] | None) -> Figure:
    """Each series beside its counterfactual."""
    every = result["series"].to_numpy().tolist()
    names = multiples.picked(every, series, multiples.MOST_SERIES)
    figure, axes, _ = multiples.grid_of(len(names))
    x = np.append(canvas.positions(result["y_before"][:, 0]), canvas.positions(result["y"]))
    for ax, name in zip(axes, names, strict=True):
        own = result.sel(series=name)
        ax.plot(
            x, np.append(own["y_before"], own["y"]), "o", ms=2.5, mew=0, c=canvas.INK, label="data"
        )
        draw_quantiles(ax, own["counterfactual"], level)
        waiting = int(own["counterfactual"][0, 0].isnull().sum())
        ax.axvline(
            x[own.sizes["time_before"] + waiting], c=canvas.CHANGE, lw=1, ls="--", label="start"
        )
        multiples.finish_small(ax, f"{name}: {float(own['mean_effect'].median()):+.3g}", own["y"])
    multiples.say_how_many(figure, len(names), len(every) if series is None else 0)
    return figure
