"""The figure of a fit of several series: a row for each of a few, or else small multiples.

A series' signal is y without its noise. A shared term is one path for all the series. A pooled term
has a path for each series, and the common path toward which those are shrunk is drawn.
"""

import itertools
from collections.abc import Iterator, Sequence

import xarray as xr

from dspjax.plots import canvas, marks, panels
from dspjax.plots.canvas import Page
from dspjax.questions.contents import Contents, listed_in

_MOST_ROWS, _MOST_COMMON_PATHS = 8, 6
_COMMON_ROLES = "shared", "pooled"
_FEWEST_SHOWN = 40
"""Before a forecast, a small panel shows at least this many time points."""


def plot_several(fit: Contents, forecast: xr.Dataset | None, series: Sequence[str] | None) -> Page:
    """Draw the series, with their forecasts if given. With a forecast of totals, draw those.

    A few series that share no terms each get a row, with the standard deviation of their noise.
    """
    shares_terms = any(listed_in(fit.attrs, role) for role in _COMMON_ROLES)
    y, has_rows = fit.y, {"signal", "sigma"} <= set(fit.variables) and not shares_terms
    if forecast is not None and "members" in forecast:
        # This marks the series in each total. From here on, the totals stand for the series.
        members = forecast["members"].sel(member=y["series"].to_numpy())
        y, has_rows = y.rename(series="member").where(members, 0).sum("member", skipna=False), False
    names, heading = canvas.pick("series", series, y["series"].to_numpy(), canvas.MOST_SERIES)
    has_rows &= len(names) <= _MOST_ROWS
    page = Page(2, 13, heading) if has_rows else Page.of_multiples(len(names), heading)
    shows_signal = "signal" in fit.variables
    if forecast is None:
        for title, summary in itertools.islice(_common_paths(fit), _MOST_COMMON_PATHS):
            draw = marks.draw_coefficient if "coef" in summary.coords else marks.draw_path
            draw(page.row(title, y, canvas.LOW), summary)
    elif not has_rows:
        y, shows_signal = panels.recent(y, forecast, _FEWEST_SHOWN), False
    for name in names:
        ax, points = page.cell(name, y), y.sel(series=name)
        if shows_signal:
            marks.draw_path(ax, _signal_of(fit, name))
        marks.draw_points(ax, points, joined=not shows_signal)
        marks.frame(ax, points)
        if forecast is not None:
            marks.draw_forecast(ax, points, forecast["y"].sel(series=name), fit.level)
        if has_rows:
            panels.draw_sd(
                page.cell("sd of its own noise", y), fit.summary("sigma", series=name), points
            )
    return page


def _signal_of(fit: Contents, series: str) -> xr.Dataset:
    """Give one series' signal with pointwise intervals, after undoing any transform or link.

    In an autoregression, the signal is the mean given the past.
    """
    signal = fit.in_units_of_y(marks.pointwise(fit.summary("signal", series=series)))
    for lag in listed_in(fit.attrs, "lags"):  # A time at which a lag is missing has no mean.
        signal = signal.where(fit.y.shift(time=int(lag)).notnull().all("series"))
    return signal


def _common_paths(fit: Contents) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield a title and a summary for each shared or pooled term, or else for its coefficients."""
    for role in _COMMON_ROLES:
        for name in (f"{role}_{term}" for term in listed_in(fit.attrs, role)):
            if name in fit.variables:
                yield name.replace("_", " "), fit.summary(name)
            elif f"{name}_beta" in fit.variables:
                summary = fit.summary(f"{name}_beta").rename({f"{name}_coef": "coef"})
                for coef in summary["coef"].to_numpy():
                    yield f"{role} effect of {coef}", summary.sel(coef=coef)
