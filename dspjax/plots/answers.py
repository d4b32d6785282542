"""The figures of a forecast, of a backtest and of impulse responses."""

import itertools
from collections.abc import Sequence

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.plots.canvas import Page
from dspjax.posterior.labels import labels_of
from dspjax.questions.contents import name_of
from dspjax.questions.prose import percent, when
from dspjax.questions.scores import NAIVE

_SCORES = {
    "mase": "MASE",
    "crps": "CRPS",
    "interval_score": "Interval score",
    "coverage": "Coverage",
}
_FEWEST_SHOWN = 150
"""Before a forecast come at least this many times."""
_MOST_RESPONSES = 8


def plot_forecast(y: xr.DataArray, forecast: xr.Dataset, level: float) -> Figure:
    """Draw a forecast of one series, after only as much of the data y as leaves it legible."""
    page, y = Page(), panels.recent(y, forecast, _FEWEST_SHOWN)
    ax = page.row(f"The last {y.size:,} time points of {name_of(y)}, and its forecast", y, 4.2)
    marks.draw_points(ax, y, joined=True)
    marks.draw_forecast(ax, y, forecast["y"], level)
    return page.finish()


def plot_backtest(table: pd.DataFrame) -> Page:
    """Draw each score against the horizon, with a line for each model."""
    page = Page(2)
    for score, title in _SCORES.items():
        ax = page.cell(f"{title}, by horizon")
        for name, rows in table.groupby("model", sort=False):
            colour, line = (canvas.BAND, "o--") if name == NAIVE else (None, "o-")
            label = str(name).replace("$", r"\$")  # A legend would read it as mathematics.
            ax.plot(rows["horizon"], rows[score], line, color=colour, ms=3, label=label)
        ax.locator_params("x", integer=True)
        ax.set_ylim(0, 1.05 if score == "coverage" else None)
    ax.axhline(table.attrs.get("level", 0.95), c=canvas.INK, lw=0.8)  # The coverage is the last.
    return page


def plot_responses(responses: xr.Dataset, series: Sequence[str] | None) -> Page:
    """Draw impulse responses: a row for each series, a column per shock, and a colour per date."""
    selected = [dim for dim in ("time", "series", "shock") if dim not in responses.dims]
    responses = responses.expand_dims(selected)
    every, shocks = (responses[dim].to_numpy().tolist() for dim in ("series", "shock"))
    names, heading = canvas.pick("series", series, every, _MOST_RESPONSES)
    shocks = (names if shocks == every else shocks)[:_MOST_RESPONSES]
    page = Page(len(shocks), max(6, 3.6 * len(shocks)), heading)
    paths = responses[["median", "lower", "upper"]].to_dataarray().transpose("time", ...)
    x, share = responses["horizon"], percent(responses.attrs["level"])
    for name, shock in itertools.product(names, shocks):
        ax = page.cell(f"{name}, after a shock to {shock}", x)
        for date, path in zip(
            labels_of(responses), paths.sel(series=name, shock=shock), strict=True
        ):
            marks.draw_ribbon(ax, x.to_numpy(), path, f"{when(date)}: median and {share}")
        marks.draw_zero(ax)
    return page
