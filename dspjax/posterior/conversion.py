"""Arrays in the user's units, labelled and sorted into ArviZ's groups."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dspjax.models.base import Model
from dspjax.models.gibbs import Gibbs
from dspjax.posterior.gaps import Groups, draws_on_whole_grid, split_at_gaps
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.names import check_names, check_text
from dspjax.variables import Variable

STATISTICS = ("mean", "sd", "lower", "upper")
BY_TIME = "time_log_likelihood"
"""The name, among the sampler's statistics, of a log likelihood that ArviZ must not use."""


def data_of(model: Gibbs | Model) -> np.ndarray:
    """y; or for a `Gibbs`, all of its data in one row, which has at least one number."""
    if not isinstance(model, Gibbs):
        return model.series.values
    rows = [np.ravel(values).real for _, values in model.observed_data.values()]
    return np.nan_to_num(np.concatenate([[0.0], *rows]), nan=np.nan, posinf=0, neginf=0)


def data_groups(model: Gibbs | Model) -> dict[str, xr.Dataset]:
    """The groups `observed_data` and `constant_data`."""
    coords = _coordinates(model)
    if isinstance(model, Gibbs):
        return {"observed_data": _dataset(model.observed_data, coords)}
    y = (
        model.variables["y"].dims,
        model.series.values.copy(),
        {"long_name": check_text(model.series.name)},
    )
    constants = {name: (dims, np.array(data)) for name, (dims, data) in model.constant_data.items()}
    observed, constant = _dataset({"y": y}, coords), _dataset({**constants, "y": y}, coords)
    return _for_arviz(model, {"observed_data": observed, "constant_data": constant})


def draw_groups(
    model: Gibbs | Model, variables: Mapping[str, Variable], draws: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """Sort arrays of shape (chain, draw, ...), which cover the whole grid, into ArviZ's groups."""
    members: dict[str, dict] = {}
    for name, values in draws.items():
        group, stored = place_of(model, name, variables[name])
        members.setdefault(group, {})[stored] = (("chain", "draw", *variables[name].dims), values)
    coords = _coordinates(model)
    groups = {group: _dataset(arrays, coords) for group, arrays in members.items()}
    if "posterior" in groups:
        groups["posterior"] = without_booleans(groups["posterior"])
    return _for_arviz(model, groups)


def draws_in(groups: Groups, model: Gibbs | Model) -> dict[str, np.ndarray]:
    """The inverse of `draw_groups`: a fit's draws under the names that its model records."""
    found = {
        str(name): draws.to_numpy()
        for group in ("sample_stats", "posterior")
        for name, draws in groups.get(group, xr.Dataset()).items()
    }
    # A `Gibbs` sampler declares only the variables that have named axes.
    variables = {"log_likelihood": Variable(group="log_likelihood")} | model.variables
    for name, variable in variables.items():
        group, stored = place_of(model, name, variable)
        if group != "posterior" and stored in groups.get(group, ()):
            draws = draws_on_whole_grid(groups, group) if stored == "y" else groups[group][stored]
            found[name] = draws.to_numpy()
    return found


def summary_group(
    model: Any, variables: Mapping[str, Variable], summaries: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Arrays of shape (statistic, ...), in the order of `STATISTICS`."""
    arrays = {name: (("statistic", *variables[name].dims), summaries[name]) for name in summaries}
    coords = _coordinates(model) | {"statistic": as_coordinate(STATISTICS, "statistic")}
    return _dataset(arrays, coords)


def place_of(model: Gibbs | Model, name: str, variable: Variable) -> tuple[str, str]:
    """The group of a recorded variable in a fit, and its name there.

    ArviZ takes the group `log_likelihood` to have a term for each observation, which can be left
    out by itself. That is false of a sum over several series, and of an autoregression, in which
    a value that is left out is still a lag of later ones.
    """
    if variable.group != "log_likelihood":
        return variable.group, name
    is_pointwise = isinstance(model, Gibbs) or (
        len(variable.dims) == model.series.values.ndim and not hasattr(model, "lags")
    )
    return ("log_likelihood", "y") if is_pointwise else ("sample_stats", BY_TIME)


def without_booleans(posterior: xr.Dataset) -> xr.Dataset:
    """Store each Boolean variable as 0 and 1, since `arviz.summary` cannot subtract Booleans."""
    flags = {name: draws for name, draws in posterior.items() if draws.dtype == bool}
    return posterior.assign({name: draws.astype(np.int8) for name, draws in flags.items()})


def is_copied(model: Gibbs | Model, variable: Variable) -> bool:
    """Whether `draw_groups` copies a variable, to list its values or to make them integers."""
    if isinstance(model, Gibbs) or variable.group not in ("posterior_predictive", "log_likelihood"):
        return False
    return _is_count(model) or (seen := _modelled(model)).ndim > 1 or not seen.all()


def observation_dim(model: Any) -> str:
    return "time" if isinstance(model, Gibbs) else model.variables["y"].dims[0]


def plain_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """What netCDF takes: None is left out, a bool is 0 or 1, and a container becomes JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        if isinstance(value, str):
            return check_text(value)
        return json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else value

    return {name: plain(value) for name, value in attrs.items() if value is not None}


def _for_arviz(model: Gibbs | Model, groups: Groups) -> dict[str, xr.Dataset]:
    if isinstance(model, Gibbs):  # Only its author knows which of its data are observations.
        return dict(groups)
    return split_at_gaps(groups, _modelled(model), is_count=_is_count(model))


def _modelled(model: Model) -> np.ndarray:
    values = model.series.values
    return ~np.isnan(values) if values.ndim == 1 else np.asarray(model.is_modelled(values))


def _is_count(model: Model) -> bool:
    return not getattr(getattr(model, "noise", None), "standardises", True)


def _coordinates(model: Any) -> dict[str, xr.Variable]:
    return {dim: as_coordinate(labels, dim) for dim, labels in model.coords.items()}


def _dataset(arrays: Mapping[str, tuple], coords: Mapping[str, xr.Variable]) -> xr.Dataset:
    """An axis that has no labels is numbered."""
    check_names({name: array[0] for name, array in arrays.items()})
    bare = xr.Dataset(arrays)
    return bare.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in bare.sizes.items()}
    )
