"""The data, and under them a panel for each term of an additive model."""

import json

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dspjax.plots import canvas, marks, panels
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.terms.cycles import NAMES


def plot_fit(idata: Fit, *, level: float) -> Figure:
    terms, noise, link = _terms(idata), panels.noise_panels(idata), _scale_of(idata)
    curves = {n: x for n, x in json.loads(idata.attrs.get("smooth", "{}")).items() if n in terms}
    terms |= {name: f"Effect of {predictor}" for name, predictor in curves.items()}
    heights = [3.0, *[1.9] * len(terms), *[1.3] * len(noise)]
    figure, axes = canvas.stacked_panels(heights, apart=[2.4] * len(curves))
    for name, predictor in reversed(curves.items()):
        title = f"{terms[name]}, against {predictor}" + f", on the {link} scale" * bool(link)
        _curve_panel(axes.pop(), idata, name, title, level)
    panels.data_panel(axes[0], idata, level)
    for ax, (name, title) in zip(axes[1:], terms.items(), strict=False):
        title += f", on the {link} scale" if link else ""
        panels.path_panel(ax, panels.summary_of(idata, name, level), title)
    for ax, panel in zip(axes[1 + len(terms) :], noise, strict=True):
        panel(ax, idata, level)
    if (changes := panels.changes_to_mark(idata)) is not None:
        marks.draw_changes(axes[0 if "terms" in idata.attrs else 1], changes)
    return figure


def _curve_panel(ax: Axes, idata: Fit, name: str, title: str, level: float) -> None:
    x = groups_of(idata)["constant_data"][f"{name}_x"].to_numpy()[:, 0]
    values, rows = np.unique(x, return_index=True)
    known = ~np.isnan(values)
    summary = panels.summary_of(idata, name, level).isel(time=rows[known])
    panels.path_panel(ax, summary.assign_coords(time=values[known]), title)


def _terms(idata: Fit) -> dict[str, str]:
    """The title of each term that the fit keeps."""
    groups = groups_of(idata)
    names = [str(name) for group in ("posterior", "summary") for name in groups.get(group, ())]
    if "terms" in idata.attrs:
        return {name: _title(name) for name in json.loads(idata.attrs["terms"]) if name in names}
    periods = {name: name.removeprefix("season_").replace("_", ".") for name in names}
    seasons = [name for name in names if periods[name].replace(".", "").isdigit()]
    seasons.sort(key=lambda name: float(periods[name]))
    titles = {"beta": "Trend"} | {name: _title(name) for name in (*seasons, "regression")}
    return {name: title for name, title in titles.items() if name in names}


def _title(name: str) -> str:
    if (period := name.removeprefix("season_").replace("_", ".")).replace(".", "").isdigit():
        return f"Season of period {period}"
    known = {"regression": "Effect of the predictors", "autocorrelation": "Autocorrelated errors"}
    known |= {f"season_{cycle}": f"Season of a {cycle}" for cycle in NAMES}
    return known.get(name, name.replace("_", " ").capitalize())


def _scale_of(idata: Fit) -> str | None:
    if "logit" in idata.attrs:
        return "logit"
    if (power := idata.attrs.get("power")) is None:
        return panels.link_of(idata)
    return "log" if power == 0 else f"Box-Cox ({power:g})"
