"""The figures of a result of `impact`: for one series, among its placebos, or for several.

A placebo is the same analysis where no effect is expected: of a control series as if it had been
treated, or of the treated series from an earlier (backdated) start.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dspjax.plots import canvas, marks
from dspjax.plots.canvas import TALL, Page
from dspjax.posterior.labels import labels_of
from dspjax.questions.contents import name_of
from dspjax.questions.prose import when


def plot_impact(result: xr.Dataset, level: float) -> Page:
    """Draw the data beside the counterfactual, their difference, and its running total."""
    page, y = Page(), result["y"]
    title = f"{name_of(y)}, and what was to be expected without the intervention"
    _draw_counterfactual(page.row(title, y, TALL), result, level)
    _draw_effect(page.row("Effect at each time", y), result, level)
    _draw_after_start(ax := page.row("Cumulative effect", y), result["cumulative"], level)
    marks.draw_zero(ax)
    return page


def plot_placebos(result: xr.Dataset, level: float) -> Page:
    """Draw the real effect among those of the controls, and all the mean effects side by side."""
    page, y = Page(), result["y"]
    title = f"The effect on {name_of(y)}"
    if controls := result.sizes["placebo"]:
        title += f", which ranks {int(result['rank'])} of {controls + 1}"
    ax = page.row(title, y, TALL)
    x = np.append(canvas.positions(result["y_before"]), canvas.positions(y))
    for effects in np.hstack([result["placebo_before"], result["placebo_effect"]]):
        ax.plot(x, effects, c=canvas.BAND, lw=0.8, label="a control, as if treated")
    _draw_effect(ax, result, level)

    # Each entry is a name, the median with the ends of its interval, and a colour.
    real = name_of(y), np.quantile(result["mean_effect"], [0.5, 0.025, 0.975]), canvas.FORECAST
    placebos = zip(labels_of(result, "placebo"), result["placebo_mean_effect"].values, strict=True)
    earlier = zip(
        labels_of(result, "backdated"), result["backdated_mean_effect"].values, strict=True
    )
    entries = [real, *((name, effect, canvas.BAND) for name, effect in placebos)]
    entries.sort(key=lambda entry: entry[1][0])
    entries += [(f"from {when(start)}", effect, canvas.CHANGE) for start, effect in earlier]
    names, effects, colours = zip(*entries, strict=True)
    ax = page.row("Mean effects and their 95% intervals, with those of earlier starts", height=TALL)
    marks.draw_intervals(ax, names, np.transpose(effects), colours)
    marks.draw_zero(ax)
    return page


def plot_treated(result: xr.Dataset, level: float, series: Sequence[str] | None) -> Page:
    """Draw each of several treated series beside its counterfactual, under its mean effect."""
    names, heading = canvas.pick("series", series, result["series"].to_numpy(), canvas.MOST_SERIES)
    page = Page.of_multiples(len(names), heading)
    for name in names:
        own = result.sel(series=name)
        title = f"{name}: {own['mean_effect'].median().item():+.3g}"
        _draw_counterfactual(page.cell(title, own["y"]), own, level)
    return page


def _draw_counterfactual(ax: Axes, result: xr.Dataset, level: float) -> None:
    before = result["y_before"].rename(time_before="time")
    marks.draw_points(ax, xr.concat([before, result["y"]], "time"))
    if "fitted" in result:
        marks.draw_mean(ax, result["fitted"], "fitted")
    # A series that was treated later than others has no counterfactual until then.
    _draw_after_start(ax, result["counterfactual"].dropna("time"), level)


def _draw_effect(ax: Axes, result: xr.Dataset, level: float) -> None:
    """Draw the effect at each time, after the residuals of the times before the start."""
    if "fitted" in result:
        marks.draw_mean(ax, result["y_before"] - result["fitted"], "fitted")
    _draw_after_start(ax, result["effect"], level)
    marks.draw_zero(ax)


def _draw_after_start(ax: Axes, draws: xr.DataArray, level: float) -> None:
    marks.draw_fan(ax, draws, level)
    ax.axvline(canvas.positions(draws)[0], c=canvas.CHANGE, lw=1, ls="--", label="start")
