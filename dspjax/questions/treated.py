"""`impact` for several treated series, each of which has a start and a fit of its own."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dspjax.choosing.seasons import Periods
from dspjax.data import as_predictors, as_series
from dspjax.data.notes import listed
from dspjax.data.panels import as_panel
from dspjax.models.several_inputs import naming
from dspjax.observation.bounds import Bounds
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.times import Time
from dspjax.questions import drift
from dspjax.questions.effects import Intervention, intervention_at
from dspjax.questions.subject import Builder, Modelled
from dspjax.variables import root_mean_square

_DRAWS = "chain", "draw"


def interventions(
    Y: ArrayLike,
    X: ArrayLike | None,
    start: Time | Mapping[str, Time],
    model: Builder | Modelled | None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> dict[str, Intervention]:
    """Read the arguments of `impact` for a table, and return each treated series' intervention.

    The controls are X and the untreated series. No treated series is a control of another, even
    before its own start.
    """
    if not (model is None or callable(model)):
        raise TypeError("For several treated series, model must be a function that builds one.")
    series, names = as_panel(Y)
    table = pd.DataFrame(series.values, series.index, names)
    if isinstance(start, Mapping | pd.Series):
        starts = {str(name): own for name, own in start.items()}
    else:
        starts = dict.fromkeys(names, start)
    unknown = [name for name in starts if name not in names]
    if unknown or not starts:
        fault = f"start names {listed(unknown)}" if starts else "start is empty"
        raise ValueError(f"{fault}, and y has the series {listed(names, 12)}. Choose from those.")
    controls = table.drop(columns=list(starts))
    if X is not None:  # It must be known wherever any treated series is observed.
        values, columns = as_predictors(X, as_series(table[list(starts)].max(axis=1)))
        controls = pd.concat([controls, pd.DataFrame(values, series.index, list(columns))], axis=1)
    given = controls if controls.shape[1] else None
    return {
        name: naming(name, intervention_at, own, table[name], given, model, bounds, period)
        for name, own in starts.items()
    }


def combined(
    treated: Mapping[str, Intervention], results: Mapping[str, xr.Dataset], seed: int
) -> xr.Dataset:
    """Join the results of the treated series along the axis "series", from the earliest start on.

    An effect is NaN before its own series' start.
    """
    firsts = [own.first for own in treated.values()]
    series = [own.subject.series for own in treated.values()]
    earliest, index = min(firsts), series[0].index
    ranks = _correlated_ranks(treated, next(iter(results.values()))["mean_effect"].size, seed)
    each = list(map(_reordered, results.values(), ranks))
    joined = xr.concat(each, "series", data_vars="all", join="outer").transpose(..., "series")
    Y = np.column_stack([own.values for own in series])
    return joined.assign(
        y=(("time", "series"), Y[earliest:]),
        y_before=(("time_before", "series"), Y[:earliest]),
        overall_effect=joined["mean_effect"].mean("series"),
    ).assign_coords(
        series=list(treated),
        start=as_coordinate(index[firsts], "series"),
        time=as_coordinate(index[earliest:], "time"),
        time_before=as_coordinate(index[:earliest], "time_before"),
    )


def _reordered(result: xr.Dataset, ranks: np.ndarray) -> xr.Dataset:
    """Reorder the draws of one series, so that draw i has the mean effect of rank `ranks[i]`."""
    means = result["mean_effect"].to_numpy()
    picks = np.argsort(means, axis=None)[ranks].reshape(means.shape)
    chain, draw = (xr.Variable(_DRAWS, own) for own in np.unravel_index(picks, means.shape))
    return result.drop_dims("time_before").drop_vars(_DRAWS).isel(chain=chain, draw=draw)


def _correlated_ranks(treated: Mapping[str, Intervention], count: int, seed: int) -> np.ndarray:
    """Return the rank (series, draw) that each series' mean effect is to have in each draw.

    Series with the same controls err together, though their fits are independent. So the draws are
    paired by a Gaussian copula. Its correlation is the mean pairwise correlation of the series'
    residuals, from a regression on the controls in first differences.
    """
    residuals = {}
    for name, own in treated.items():
        differences, before = own.differences()
        if before > 1:
            times = np.flatnonzero(~np.isnan(own.subject.series.values[: own.first]))[-before:]
            found = drift.ridge_residuals(differences[:, 0], differences[:, 1:], before)[:before]
            residuals[name] = pd.Series(found / root_mean_square(found), times)
    correlations = pd.DataFrame(residuals).corr(min_periods=4).to_numpy()
    pairs = correlations[np.triu_indices(len(residuals), 1)]
    correlation = np.clip(np.nansum(pairs) / max(np.sum(~np.isnan(pairs)), 1), 0, 1)
    normals = np.random.default_rng(seed).normal(size=(1 + len(treated), count))
    scores = correlation**0.5 * normals[0] + (1 - correlation) ** 0.5 * normals[1:]
    return scores.argsort(axis=1).argsort(axis=1)
