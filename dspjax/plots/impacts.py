"""The figures of a result of `impact`: for one series, among its placebos, or for several.

A placebo is the same analysis where no effect is expected: of a control series as if it had been
treated, or of the treated series from an earlier (backdated) start.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, multiples
from dspjax.posterior.labels import labels_of
from dspjax.questions.prose import when

_MOST_NAMED = 60
"""Among more mean effects than this, the controls go without their names."""


def plot_impact(result: xr.Dataset, level: float) -> Figure:
    """Draw the data beside the counterfactual, their difference, and its running total."""
    page, name = canvas.Page(), result["y"].attrs["long_name"]
    data, effect, total = page.row(3), page.row(2), page.row(2)
    if "fitted" in result:
        x, fitted = canvas.positions(result["fitted"]), result["fitted"]
        for ax, values in ((data, fitted), (effect, result["y_before"] - fitted)):
            ax.plot(x, values, color=canvas.MEAN, lw=1, label="fitted")
    _draw_counterfactual(data, result, level, size=3)
    title = f"{name}, and what was to be expected without the intervention"
    canvas.style_panel(data, title, result["y"])
    _draw_effect(effect, result["effect"], level, "Effect at each time")
    _draw_effect(total, result["cumulative"], level, "Cumulative effect")
    return page.finish()


def plot_placebos(result: xr.Dataset, level: float) -> Figure:
    """Draw the real effect among those of the controls, and all the mean effects side by side."""
    page, name = canvas.Page(), result["y"].attrs["long_name"]
    ax, before = page.row(3.6), canvas.positions(result["y_before"])
    x = np.append(before, canvas.positions(result["y"]))
    for effects in np.hstack([result["placebo_before"], result["placebo_effect"]]):
        ax.plot(x, effects, color=canvas.BAND, lw=0.8, label="a control, as if treated")
    if "fitted" in result:
        ax.plot(before, result["y_before"] - result["fitted"], color=canvas.FORECAST, lw=1.7)
    title = f"The effect on {name}"
    if controls := result.sizes["placebo"]:
        title += f", which ranks {int(result['rank'])} of {controls + 1}"
    _draw_effect(ax, result["effect"], level, title)
    _draw_mean_effects(page.row(2.8, share_x=False), result, name)
    return page.finish()


def plot_treated(result: xr.Dataset, level: float, series: Sequence[str] | None) -> Figure:
    """Draw each of several treated series beside its counterfactual."""
    names = multiples.pick_series(result, series)
    figure, axes, _ = multiples.new_grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        own = result.sel(series=name)
        _draw_counterfactual(ax, own, level, size=2.5)
        title = f"{name}: {float(own['mean_effect'].median()):+.3g}"
        canvas.style_panel(ax, title, own["y"], small=True)
    if series is None:
        multiples.note_the_rest(figure, result, len(names))
    return figure


def _draw_counterfactual(ax: Axes, result: xr.Dataset, level: float, size: float) -> None:
    marks.draw_points(ax, result["y_before"], size)
    marks.draw_points(ax, result["y"], size)
    marks.draw_quantiles(ax, result["counterfactual"], level)
    # A series that was treated later than others has no counterfactual until then.
    first = int(result["counterfactual"][0, 0].isnull().sum())
    _mark_start(ax, result["y"][first:])


def _draw_effect(ax: Axes, draws: xr.DataArray, level: float, title: str) -> None:
    marks.draw_quantiles(ax, draws, level)
    marks.draw_zero(ax)
    _mark_start(ax, draws)
    canvas.style_panel(ax, title, draws)


def _mark_start(ax: Axes, affected: xr.DataArray) -> None:
    ax.axvline(canvas.positions(affected)[0], color=canvas.CHANGE, lw=1, ls="--", label="start")


def _draw_mean_effects(ax: Axes, result: xr.Dataset, name: str) -> None:
    """Draw the mean effects of the series and its controls, sorted, and then the backdated ones."""
    controls = result["placebo"].to_numpy().tolist()
    if len(controls) + 1 + result.sizes["backdated"] > _MOST_NAMED:
        controls = [""] * len(controls)
    real = np.quantile(result["mean_effect"], [0.5, 0.025, 0.975])
    # Each entry is a label, a colour, and the median with the ends of its interval.
    entries = [(name, canvas.FORECAST, real)]
    for control, effect in zip(controls, result["placebo_mean_effect"].to_numpy(), strict=True):
        entries.append((control, canvas.BAND, effect))
    entries.sort(key=lambda entry: entry[2][0])
    starts = labels_of(result, "backdated")
    for start, effect in zip(starts, result["backdated_mean_effect"].to_numpy(), strict=True):
        entries.append((f"from {when(start)}", canvas.CHANGE, effect))
    labels, colours, effects = zip(*entries, strict=True)
    x, (medians, lower, upper) = range(len(entries)), np.transpose(effects)
    ax.vlines(x, lower, upper, colors=colours, lw=2)
    ax.plot(x, medians, "o", ms=3.5, color=canvas.INK)
    marks.draw_zero(ax)
    canvas.style_panel(ax, "Mean effects and their 95% intervals, with those of earlier starts")
    ax.set_xticks(x, labels, rotation=90, size=7, parse_math=False)
