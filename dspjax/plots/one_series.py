"""The figure of a fit of one series, whose panels follow from what the fit holds.

    the fit holds             it is drawn as
    terms                     the data, and each term's contribution to the signal
    one path of beta          the data, their differences, and exp(h / 2)
    coefficients              a grid with a panel for each
    coefficients of lags      that grid, under the data and their spectrum over time
    an x for each y           a scatter plot with its curve

Here beta is the trend or the coefficients, h the log variance of beta's innovations, and the signal
is y without its noise. One path is drawn as in Figure 1 of Kowal, Matteson and Ruppert (2019). Each
figure also has a panel for the outliers and one for the noise's sd, sigma, if the fit keeps them.
"""

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.models import scatter
from dspjax.models.words import periods_among, term_in_words
from dspjax.plots import canvas, marks, panels
from dspjax.plots.canvas import TALL, Page
from dspjax.posterior.bands import bands_of, gbpv
from dspjax.posterior.changepoints import changepoints
from dspjax.posterior.labels import as_coordinate, labels_of
from dspjax.questions.contents import Contents, curves_in, listed_in, name_of

MOST_COEFFICIENTS = 23
_MOST_SEARCHED = 10_000
"""To search a beta of more values for change points would take far longer than to draw it."""
_POINTS_OF_A_CURVE = 400


def plot_terms(fit: Contents) -> Page:
    """Draw the data over the contribution of each term, or over the panels of a lone trend."""
    page, terms, y = Page(), _terms_of(fit), fit.y
    marked = panels.add_data(page, fit)
    for name in terms:
        marks.draw_path(ax := page.row(_title_of(name, fit), y), fit.summary(name))
        if name == "beta":  # The change points are then those of this term alone.
            marked = ax
    if "beta" in fit.variables and not terms:
        if fit.link:  # Zero counts hardly bound a log rate, so a joint band would fill the axes.
            marks.draw_path(
                page.row(_title_of("beta", fit), y), marks.pointwise(fit.summary("beta"))
            )
        elif fit.attrs["order"] == 0:
            marks.draw_path(page.row("Signal", y), fit.summary("beta"))
        else:
            panels.add_differences(page, fit)
    marks.draw_changes(marked, _changes(fit))
    panels.add_noise(page, fit, y)
    if not terms and fit.dims("h")[-1:] == ("time",):
        panels.add_innovation_sd(page, fit)
    for name, predictor in curves_in(fit.attrs).items():
        if name in terms:
            curve = _over_predictor(fit, name)
            marks.draw_path(page.row(f"{_title_of(name, fit)}, against {predictor}", curve), curve)
    return page


def plot_regression(fit: Contents, coefs: Sequence[str] | None, *, with_data: bool) -> Page:
    """Draw the coefficients in a grid, each with its GBPV and its least-squares estimate.

    The GBPV is the global Bayesian p-value for a path of zeros. By default the coefficients with
    the smallest are drawn. The data come first if `with_data`, or if they are counts or have
    outliers.
    """
    names = fit.variables["beta"]["coef"].to_numpy()
    p_values = gbpv(fit.fit).to_series().to_dict() if "beta" in fit.drawn else {}
    clearest = sorted(names, key=lambda name: p_values.get(name, 0))[:MOST_COEFFICIENTS]
    shown, part = canvas.pick("coefs", coefs, names, [name for name in names if name in clearest])
    columns = 1 + sum(len(shown) > most for most in (3, 10, 18))
    scale = f", on the {fit.link} scale" if fit.link else ""
    heading = f"Coefficients of {name_of(fit.y)}{scale}\n{part}".strip()
    page = Page(columns, max(10, 5 + 2.75 * columns), heading)
    if "series" in fit.constants:  # An autoregression keeps its whole y by this name.
        marks.draw_points(page.row(name_of(fit.y), fit.y), fit.constants["series"], joined=True)
        if {"beta", "sigma"} <= fit.drawn:
            panels.add_spectrum(page, fit)
    elif fit.y.ndim == 1 and (with_data or fit.link or "outlier" in fit.variables):
        panels.add_data(page, fit)
    estimates, changes = _least_squares(fit), _changes(fit)
    for name in shown:
        ax = page.cell(f"{name}  (GBPV {p_values[name]:.3f})" if p_values else name, fit.y)
        marks.draw_coefficient(ax, fit.summary("beta", coef=name))
        marks.draw_changes(ax, changes[changes["coef"] == name])
        if name in estimates:
            ax.axhline(estimates[name], c=canvas.LEAST_SQUARES, ls="--", label="least squares")
    panels.add_noise(page, fit, fit.y)
    return page


def plot_spline(fit: Contents) -> Page:
    """Draw y against x, with the curve: on a fine grid, or without draws at the fitted points."""
    # If x holds dates, their time zone is kept with the knots.
    zone = fit.variables["beta"]["knot"].attrs if "beta" in fit.variables else {}
    y = fit.y.assign_coords(point=("point", fit.constants["x"].to_numpy(), zone))
    if "beta" in fit.drawn:
        beta, shares = fit.draws("beta"), np.linspace(0, 1, _POINTS_OF_A_CURVE)
        knots = labels_of(beta, "knot")[1:-1]
        draws = scatter.basis_at(shares, len(knots)).curve(beta.to_numpy())
        x = as_coordinate(scatter.at_fractions(shares, knots[[0, -1]]), "x")
        curve = bands_of(xr.DataArray(draws, {"x": x}, ("chain", "draw", "x")), fit.level)
    else:
        curve = fit.summary("signal").assign_coords(y.coords)
    page = Page()
    marks.draw_points(ax := page.row(f"{name_of(y)}, against {fit.attrs['x']}", y, TALL), y)
    marks.draw_path(page.row(f"The curve, on the {fit.link} scale", y) if fit.link else ax, curve)
    panels.add_noise(page, fit, y)
    return page


def _changes(fit: Contents) -> pd.DataFrame:
    """Find the change points, where they mean something.

    They do if the model finds its own, has a threshold, or shrinks a path's first differences.
    """
    is_short = "beta" in fit.drawn and math.prod(fit.draws("beta").shape[2:]) <= _MOST_SEARCHED
    finds_them = "finds_changes" in fit.attrs or "threshold" in fit.variables
    if finds_them or (fit.attrs.get("order") == 1 and is_short):
        # This fails if the draws were not kept, or if the model has parts of the user's own.
        with contextlib.suppress(ValueError):
            return changepoints(fit.fit)
    return pd.DataFrame(columns=["time", "coef"])


def _terms_of(fit: Contents) -> list[str]:
    """Name the variables that hold the terms' contributions. A lone trend has none."""
    names, periods = listed_in(fit.attrs, "terms"), periods_among(fit.variables)
    if not names and (periods or "regression" in fit.variables):  # Here the trend is called beta.
        names = ["beta", *sorted(periods, key=lambda name: periods[name]), "regression"]
    return [name for name in names if name in fit.variables]


def _title_of(term: str, fit: Contents) -> str:
    words = re.sub(r"^(an?|the) ", "", term_in_words(term, curves_in(fit.attrs).get(term)))
    return words[0].upper() + words[1:] + (f", on the {fit.scale} scale" if fit.scale else "")


def _over_predictor(fit: Contents, name: str) -> xr.Dataset:
    """Summarise a smooth term at each distinct value of its predictor, in ascending order."""
    x, times = np.unique(fit.constants[f"{name}_x"].to_numpy()[:, 0], return_index=True)
    known = ~np.isnan(x)
    return fit.summary(name).isel(time=times[known]).assign_coords(time=x[known])


def _least_squares(fit: Contents) -> dict[str, float]:
    """Estimate constant coefficients, by name. There are none for counts or a collinear X."""
    if fit.link or "X" not in fit.constants:
        return {}
    X, y = fit.constants["X"], fit.y.to_numpy()
    is_complete = ~np.isnan(y + X.to_numpy().sum(axis=-1))
    design = X.to_numpy()[is_complete]
    # In common units, a small column is not taken for a lack of rank.
    units = np.where(design.any(axis=0), np.abs(design).max(axis=0, initial=0), 1)
    estimates, _, rank, _ = np.linalg.lstsq(design / units, y[is_complete])
    named = zip(X["coef"].to_numpy(), estimates / units, strict=True)
    return dict(named) if rank == len(units) else {}
