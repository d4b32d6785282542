"""The figure of a fit of one series, whose panels follow from what the fit holds.

    the fit holds             it is drawn as
    terms                     the data, and each term's contribution to the signal
    one path of beta          the data, their differences, and exp(h / 2)
    coefficients              a grid with a panel for each
    coefficients of lags      the data, their spectrum over time, and the largest coefficients
    an x for each y           a scatter plot with its curve

Here beta is the trend or the coefficients, h the log variance of beta's innovations, and the signal
is y without its noise. One path is drawn as in Figure 1 of Kowal, Matteson and Ruppert (2019). Each
figure also has a panel for the outliers and one for the noise's sd, sigma, if the fit keeps them.
"""

import contextlib
import json
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.models import scatter
from dspjax.plots import canvas, marks, panels
from dspjax.plots.canvas import Page
from dspjax.plots.contents import Contents, checked_coefs
from dspjax.posterior.bands import bands_of, gbpv
from dspjax.posterior.changepoints import changepoints
from dspjax.posterior.labels import as_coordinate, labels_of
from dspjax.terms.cycles import NAMES

MOST_COEFFICIENTS, _MOST_LAGS = 23, 7
_TALL, _MEDIUM, _LOW = 3.2, 2.0, 1.4
"""The heights in inches of the data's panel, of a path's, and of a lesser one."""
_MOST_SEARCHED = 10_000
"""To search a beta of more values for change points would take far longer than to draw it."""
_POINTS_OF_A_CURVE = 400
_TITLES = {
    "beta": "Trend",
    "regression": "Effect of the predictors",
    "autocorrelation": "Autocorrelated errors",
    **{f"season_{cycle}": f"Season of a {cycle}" for cycle in NAMES},
}


def is_regression(fit: Contents) -> bool:
    """Say whether the fit has coefficients of predictors, rather than of the lags of y."""
    return "coef" in fit.dims("beta") and "series" not in fit.y.dims and not _has_lags(fit)


def plot_regression(fit: Contents, coefs: Sequence[str] | None, *, with_data: bool) -> Figure:
    """Draw the coefficients in a grid, each with its GBPV and its least-squares estimate.

    The GBPV is the global Bayesian p-value for a path of zeros. By default the coefficients with
    the smallest are drawn. The data come first if `with_data`, or if they are counts or have
    outliers.
    """
    summary, noise = fit.summary("beta"), panels.noise_panels(fit)
    names = list(map(str, summary["coef"].to_numpy()))
    p_values = {}
    if fit.has_draws("beta"):
        p_values = dict(zip(names, gbpv(fit.fit).to_numpy(), strict=True))
    if coefs is None:
        clearest = sorted(names, key=lambda name: p_values.get(name, 0))[:MOST_COEFFICIENTS]
        coefs = [name for name in names if name in clearest]
    shown = checked_coefs(coefs, names)
    count = len(shown) + len(noise)
    columns = 1 + sum(count > most for most in (3, 10, 18))
    page = Page(columns=columns, width=max(10, 5 + 2.75 * columns))
    if fit.y.ndim == 1 and (with_data or fit.link or fit.has("outlier")):
        panels.draw_data(page.row(_TALL), fit)
    estimates, changes = _least_squares(fit), _changes(fit)
    for name in shown:
        notes = [f"{fit.link} scale"] if fit.link else []
        if p_values:
            notes.append(f"GBPV {p_values[name]:.3f}")
        ax, title = page.cell(_MEDIUM), f"{name}  ({', '.join(notes)})" if notes else name
        _draw_coefficient(ax, summary.isel(coef=names.index(name)), title, changes)
        if name in estimates:
            green = canvas.LEAST_SQUARES
            ax.axhline(estimates[name], c=green, ls="--", lw=1.2, zorder=3, label="least squares")
    for draw in noise:
        draw(page.cell(_MEDIUM), fit)
    part = f": {len(shown)} of {len(names)}" if len(shown) < len(names) else ""
    canvas.add_heading(page.figure, f"Coefficients of {fit.name}{part}")
    return page.finish()


def plot_paths(fit: Contents) -> Figure:
    """Draw the data, and under them the paths that the fit holds, on one horizontal axis."""
    page, terms = Page(), _titles_of_terms(fit)
    if "x" in fit.constants:
        _add_curve(page, fit)
    elif _has_lags(fit) and fit.has("beta"):
        _add_lags(page, fit)
    else:
        _add_trend_or_terms(page, fit, terms)
    for draw in panels.noise_panels(fit):
        draw(page.row(_LOW), fit)
    if "x" in fit.constants:
        page.figure.axes[-1].set_xlabel(
            fit.attrs["x"], c=canvas.INK, parse_math=False, usetex=False
        )
    elif not terms and fit.dims("h")[-1:] == ("time",):
        panels.draw_innovation_sd(page.row(_LOW), fit)
    for name, predictor in _smooth_terms(fit).items():
        if name in terms:
            title = _on_scale(f"{terms[name]}, against {predictor}", fit)
            panels.draw_path(page.row(_MEDIUM, share_x=False), _over_predictor(fit, name), title)
    return page.finish()


def _add_trend_or_terms(page: Page, fit: Contents, terms: dict[str, str]) -> None:
    panels.draw_data(marked := page.row(_TALL), fit)
    for name, title in terms.items():
        panels.draw_path(ax := page.row(_MEDIUM), fit.summary(name), _on_scale(title, fit))
        if name == "beta":  # The change points are then those of this term alone.
            marked = ax
    if fit.has("beta") and not terms:
        ax = page.row(_MEDIUM)
        if fit.link:  # Runs of zeros give long tails, so the simultaneous band would hide the rest.
            panels.draw_path(ax, marks.pointwise(fit.summary("beta")), _on_scale("Trend", fit))
        elif fit.attrs["order"] == 0:
            panels.draw_path(ax, fit.summary("beta"), "Signal")
        else:
            panels.draw_differences(ax, fit)
    if (changes := _changes(fit)) is not None:
        marks.draw_changes(marked, changes)


def _add_lags(page: Page, fit: Contents) -> None:
    ax, y = page.row(_MEDIUM), fit.constants["series"]
    marks.join_points(ax, y)
    marks.draw_points(ax, y)
    canvas.style_panel(ax, fit.name, y)
    if fit.has_draws("beta") and fit.has_draws("sigma"):
        panels.draw_spectrum(page.row(_MEDIUM), fit)
    summary, changes = fit.summary("beta"), _changes(fit)
    # The intercept has other units than the rest, and is always among the largest.
    sizes = abs(summary["mean"]).max("time").where(summary["coef"] != "intercept", np.inf)
    for j in sorted(np.argsort(-sizes.to_numpy())[:_MOST_LAGS]):
        own = summary.isel(coef=j)
        _draw_coefficient(page.row(_LOW), own, own["coef"].item(), changes)


def _add_curve(page: Page, fit: Contents) -> None:
    ax, curve = page.row(_TALL), _curve(fit)
    marks.draw_points(ax, fit.y)
    if fit.link:
        canvas.style_panel(ax, fit.name, curve)
        panels.draw_path(page.row(_MEDIUM), curve, _on_scale("The curve", fit))
    else:
        panels.draw_path(ax, curve, f"{fit.name}, with its curve")


def _draw_coefficient(
    ax: Axes, summary: xr.Dataset, title: str, changes: pd.DataFrame | None
) -> None:
    panels.draw_coefficient(ax, summary, title)
    if changes is not None:
        marks.draw_changes(ax, changes[changes["coef"] == summary["coef"].item()])


def _has_lags(fit: Contents) -> bool:
    """Say whether the fit is an autoregression, which alone keeps the whole y as "series"."""
    return "series" in fit.constants.data_vars


def _changes(fit: Contents) -> pd.DataFrame | None:
    """Find the change points of terms, of a path of order 1, or under a prior made to find them."""
    if fit.listed("terms"):
        # This fails if the draws were not kept, or if the model has parts of the user's own.
        with contextlib.suppress(ValueError):
            return changepoints(fit.fit)
    if not fit.has_draws("beta"):
        return None
    is_short = math.prod(fit.draws("beta").shape[2:]) <= _MOST_SEARCHED
    if fit.attrs.get("prior") == "ThresholdShrinkage" or (fit.attrs.get("order") == 1 and is_short):
        return changepoints(fit.fit)
    return None


def _titles_of_terms(fit: Contents) -> dict[str, str]:
    """Return a title for each term's contribution that the fit keeps, by the variable's name."""
    periods = {
        name: found[1].replace("_", ".")
        for name in fit.variables
        if (found := re.fullmatch(r"season_(\d+(_\d+)?)", name))
    }
    names = fit.listed("terms")
    if not names and (periods or fit.has("regression")):  # Here the trend is called beta.
        names = ["beta", *sorted(periods, key=lambda name: float(periods[name])), "regression"]
    titles = _TITLES | {name: f"Season of period {period}" for name, period in periods.items()}
    titles |= {name: f"Effect of {predictor}" for name, predictor in _smooth_terms(fit).items()}
    return {
        name: titles.get(name, name.replace("_", " ").capitalize())
        for name in names
        if fit.has(name)
    }


def _smooth_terms(fit: Contents) -> dict[str, str]:
    """Return the predictor of each term that is a smooth function of one, by the term's name."""
    return json.loads(fit.attrs.get("smooth", "{}"))


def _on_scale(title: str, fit: Contents) -> str:
    return f"{title}, on the {fit.scale} scale" if fit.scale else title


def _over_predictor(fit: Contents, name: str) -> xr.Dataset:
    """Summarise a smooth term at each distinct value of its predictor, in ascending order."""
    x, times = np.unique(fit.constants[f"{name}_x"].to_numpy()[:, 0], return_index=True)
    known = ~np.isnan(x)
    return fit.summary(name).isel(time=times[known]).assign_coords(time=x[known])


def _curve(fit: Contents) -> xr.Dataset:
    """Summarise a spline on a fine grid or, if the fit keeps no draws, at the fitted points."""
    if not fit.has_draws("beta"):
        return fit.summary("signal")
    beta, shares = fit.draws("beta"), np.linspace(0, 1, _POINTS_OF_A_CURVE)
    knots = labels_of(beta, "knot")[1:-1]
    draws = scatter.basis_at(shares, len(knots)).curve(beta.to_numpy())
    x = as_coordinate(scatter.at_fractions(shares, knots[[0, -1]]), "x")
    return bands_of(xr.DataArray(draws, {"x": x}, ("chain", "draw", "x")), fit.level)


def _least_squares(fit: Contents) -> dict[str, float]:
    """Estimate constant coefficients, by name. There are none for counts or a collinear X."""
    if fit.link or "X" not in fit.constants:
        return {}
    X, y = fit.constants["X"], fit.y.to_numpy()
    design = X.to_numpy()[~np.isnan(y)]
    # In common units, a small column is not taken for a lack of rank.
    units = np.where(design.any(axis=0), np.abs(design).max(axis=0), 1)
    estimates, _, rank, _ = np.linalg.lstsq(design / units, y[~np.isnan(y)])
    if rank < len(units):
        return {}
    return dict(zip(map(str, X["coef"].to_numpy()), estimates / units, strict=True))
