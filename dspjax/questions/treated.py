"""Several treated series, each with a start of its own."""

from collections.abc import Callable, Hashable, Mapping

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
from dspjax.questions import drift
from dspjax.questions.effects import Intervention, intervention_at
from dspjax.variables import root_mean_square


def interventions(
    Y: ArrayLike,
    X: ArrayLike | None,
    start: object,
    model: Callable | None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> dict[Hashable, Intervention]:
    """No treated series is a control of another, even before its own start."""
    if not (model is None or callable(model)):
        raise TypeError("For several treated series, model must be a function that builds one.")
    series, names = as_panel(Y)
    table, starts = pd.DataFrame(series.values, series.index, names), dict.fromkeys(names, start)
    if isinstance(start, Mapping | pd.Series):
        starts = {str(name): own for name, own in start.items()}
    if not starts or (unknown := [name for name in starts if name not in names]):
        fault = f"start names {listed(unknown)}" if starts else "start is empty"
        raise ValueError(f"{fault}, and y has the series {listed(names, 12)}. Choose from those.")
    controls = table.drop(columns=list(starts))
    if X is not None:
        values, columns = as_predictors(X, as_series(table[list(starts)].max(axis=1)))
        controls = pd.concat([controls, pd.DataFrame(values, series.index, list(columns))], axis=1)
    given = controls if controls.shape[1] else None
    return {
        n: naming(n, intervention_at, own, table[n], given, model, bounds, period)
        for n, own in starts.items()
    }


def combined(
    each: Mapping[Hashable, Intervention], results: Mapping[Hashable, xr.Dataset], seed: int
) -> xr.Dataset:
    """From the earliest start on. An effect is NaN before its own series' start."""
    first, index = (
        min(own.first for own in each.values()),
        next(iter(each.values())).subject.series.index,
    )
    time, rows = as_coordinate(index[first:], "time"), []
    orders = _orders(each, next(iter(results.values()))["mean_effect"].size, seed)
    for (name, result), order in zip(results.items(), orders, strict=True):
        own, shape = each[name], result["mean_effect"].shape
        picks = np.argsort(result["mean_effect"].to_numpy(), axis=None)[order]
        row = {"tail_probability": result["tail_probability"].variable}
        for variable, draws in result.items():
            if "draw" in draws.dims:
                values = np.concatenate(draws.to_numpy())[picks].reshape(*shape, *draws.shape[2:])
                waiting = {"time": (own.first - first, 0)} if "time" in draws.dims else {}
                row[str(variable)] = xr.Variable(draws.dims, values).pad(waiting)
        values = own.subject.series.values
        row |= {
            "y": xr.Variable("time", values[first:]),
            "y_before": xr.Variable("time_before", values[:first]),
        }
        rows.append(xr.Dataset(row))
    result = xr.concat(rows, "series").transpose(..., "series")
    starts = as_coordinate(index[[own.first for own in each.values()]], "series")
    before = as_coordinate(index[:first], "time_before")
    result = result.assign_coords(series=list(each), start=starts, time=time, time_before=before)
    result["overall_effect"] = result["mean_effect"].mean("series")
    return result.assign_attrs(controls=next(iter(results.values())).attrs["controls"])


def _orders(each: Mapping[Hashable, Intervention], count: int, seed: int) -> np.ndarray:
    """The rank that each series' mean effect has in each draw.

    Series with the same controls err together. So the draws are paired to have the mean correlation
    of the steps that the controls leave unexplained.
    """
    rests = {}
    for name, own in each.items():
        steps, before = own.steps()
        times = np.flatnonzero(~np.isnan(own.subject.series.values[: own.first]))[-before:]
        if before > 1:
            rest = drift.unexplained(steps[:, 0], steps[:, 1:], before)[:before]
            rests[name] = pd.Series(rest / root_mean_square(rest), times)
    pairs = pd.DataFrame(rests).corr(min_periods=4).to_numpy()[np.triu_indices(len(rests), 1)]
    correlation = np.clip(np.nansum(pairs) / max(np.sum(~np.isnan(pairs)), 1), 0, 1)
    common, *own_parts = np.random.default_rng(seed).normal(size=(1 + len(each), count))
    scores = correlation**0.5 * common + (1 - correlation) ** 0.5 * np.array(own_parts)
    return scores.argsort(axis=1).argsort(axis=1)
