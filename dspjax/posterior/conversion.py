"""Arrays in the user's units, labelled and sorted into ArviZ's groups."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dspjax.models.gibbs import Gibbs
from dspjax.posterior.labels import as_coordinate
from dspjax.variables import Variable
from dspjax.wiring.sweeping import Sweeping

STATISTICS = ("mean", "sd", "lower", "upper")

_GAPS = (
    "Missing values are left out here, but not from observed_data or posterior_predictive. Give "
    "ArviZ's predictive checks, such as loo_pit, fit.sel({dim}=fit.log_likelihood['{dim}'].values)."
)
_LAGS = (
    "Pointwise loo, loo_pit and waic are not valid for an autoregression: a value that is left out "
    "is still a lag of those after it. Compare on held-out data with dspjax.log_predictive_density."
)


def data_of(model: Gibbs | Sweeping) -> np.ndarray:
    """y; or for a `Gibbs`, all of its data in one row, which has at least one number."""
    if not isinstance(model, Gibbs):
        return model.series.values
    rows = [np.ravel(values).real for _, values in model.observed_data.values()]
    return np.nan_to_num(np.concatenate([[0.0], *rows]), nan=np.nan, posinf=0, neginf=0)


def data_groups(model: Any) -> dict[str, xr.Dataset]:
    """`observed_data`, with NaN where y is missing, and `constant_data`."""
    if isinstance(model, Gibbs):
        return {"observed_data": _dataset(model.observed_data, _coordinates(model))}
    series, coords = model.series, _coordinates(model)
    y = (model.variables["y"].dims, series.values.copy(), {"long_name": series.name})
    constants = {name: (dims, np.array(data)) for name, (dims, data) in model.constant_data.items()}
    return {
        "observed_data": _dataset({"y": y}, coords),
        "constant_data": _dataset(constants, coords),
    }


def draw_groups(
    model: Any, variables: Mapping[str, Variable], draws: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """Arrays of shape (chain, draw, ...) by group. The log likelihood has observed points only."""
    members: dict[str, dict] = {}
    for name, values in draws.items():
        dims = ("chain", "draw", *variables[name].dims)
        members.setdefault(variables[name].group, {})[stored_name(name)] = (dims, values)
    groups, every = {}, _coordinates(model)
    for group, arrays in members.items():
        coords = dict(every)
        if group == "log_likelihood" and (points := observed_points(model)) is not None:
            coords |= {dim: coords[dim][points] for dim in {observation_dim(model)} & {*coords}}
        groups[group] = _dataset(arrays, coords)
    if "log_likelihood" in groups and not isinstance(model, Gibbs):
        groups["log_likelihood"].attrs.update(_caveats(model))
    return groups


def summary_group(
    model: Any, variables: Mapping[str, Variable], summaries: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Arrays of shape (statistic, ...), in the order of `STATISTICS`."""
    arrays = {name: (("statistic", *variables[name].dims), summaries[name]) for name in summaries}
    coords = _coordinates(model) | {"statistic": as_coordinate(STATISTICS, "statistic")}
    return _dataset(arrays, coords)


def stored_name(name: str) -> str:
    """ArviZ names a pointwise log likelihood after the observed variable."""
    return "y" if name == "log_likelihood" else name


def observation_dim(model: Any) -> str:
    return "time" if isinstance(model, Gibbs) else model.variables["y"].dims[0]


def observed_points(model: Any) -> np.ndarray | None:
    """Of several series, the times at which any is modelled. Those of a `Gibbs` are not known."""
    if isinstance(model, Gibbs):
        return None
    values = model.series.values
    seen = ~np.isnan(values) if values.ndim == 1 else model.is_modelled(values).any(axis=1)
    return np.flatnonzero(seen)


def plain_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """What netCDF takes: None is left out, a bool is 0 or 1, and a container becomes JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        return json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else value

    return {name: plain(value) for name, value in attrs.items() if value is not None}


def _caveats(model: Any) -> dict[str, str]:
    """What a reader of the pointwise log likelihood must know."""
    has_gaps = (points := observed_points(model)) is not None and len(points) < len(
        model.series.values
    )
    caveats = {"warning": _LAGS} if hasattr(model, "lags") else {}
    return caveats | ({"gaps": _GAPS.format(dim=observation_dim(model))} if has_gaps else {})


def _coordinates(model: Any) -> dict[str, xr.Variable]:
    return {dim: as_coordinate(labels, dim) for dim, labels in model.coords.items()}


def _dataset(arrays: Mapping[str, tuple], coords: Mapping[str, xr.Variable]) -> xr.Dataset:
    """An axis that has no labels is numbered."""
    bare = xr.Dataset(arrays)
    return bare.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in bare.sizes.items()}
    )
