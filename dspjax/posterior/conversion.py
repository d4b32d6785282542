"""Labels a model's data and draws, and sorts them into the groups that ArviZ expects.

The "grid" is every time of y, and every series, whether or not y is observed there. A gap is a
place on it whose y is not in the likelihood. `split_at_gaps` takes those out of the groups that
ArviZ compares, and puts their predictive draws in the group `predictions`.
"""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from dspjax.mcmc.protocol import Sampler
from dspjax.posterior.gaps import Groups, draws_on_whole_grid, split_at_gaps
from dspjax.posterior.labels import as_coordinate
from dspjax.posterior.names import check_names, check_text
from dspjax.variables import Variable

STATISTICS = ("mean", "sd", "lower", "upper")
"""The labels of the axis "statistic" in the group `summary`."""
BY_TIME = "time_log_likelihood"
"""The name in `sample_stats` of a log likelihood for each time, which ArviZ must not use."""


def data_groups(model: Sampler) -> dict[str, xr.Dataset]:
    """Return the group `observed_data`, and `constant_data` if the model knows y's gaps."""
    observed = {
        name: (dims, values.copy(), plain_attrs(attrs))
        for name, (dims, values, attrs) in model.observed_data.items()
    }
    coords = _coordinates(model)
    groups = {"observed_data": _dataset(observed, coords)}
    if (seen := model.in_likelihood) is None:
        return groups
    inputs = {name: (dims, np.array(data)) for name, (dims, data) in model.constant_data.items()}
    groups["constant_data"] = _dataset({**inputs, **observed}, coords)
    return split_at_gaps(groups, seen, is_count=model.is_count)


def draw_groups(
    model: Sampler, variables: Mapping[str, Variable], draws: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """Sort arrays of shape (chain, draw, ...), which cover the whole grid, into ArviZ's groups."""
    members: dict[str, dict[str, tuple]] = {}
    for name, values in draws.items():
        group, stored = place_of(model, name, variables[name])
        members.setdefault(group, {})[stored] = (("chain", "draw", *variables[name].dims), values)
    coords = _coordinates(model)
    groups = {group: _dataset(arrays, coords) for group, arrays in members.items()}
    if "posterior" in groups:
        groups["posterior"] = without_booleans(groups["posterior"])
    seen = model.in_likelihood
    return groups if seen is None else split_at_gaps(groups, seen, is_count=model.is_count)


def draws_in(groups: Groups, model: Sampler) -> dict[str, np.ndarray]:
    """Return a fit's draws under the names that its model records. It undoes `draw_groups`."""
    found = {
        str(name): draws.to_numpy()
        for group in ("sample_stats", "posterior")
        for name, draws in groups.get(group, xr.Dataset()).items()
    }
    # A user's sampler may record a log likelihood that its `variables` do not list.
    variables = {"log_likelihood": Variable(group="log_likelihood")} | model.variables
    for name, variable in variables.items():
        group, stored = place_of(model, name, variable)
        if group != "posterior" and stored in groups.get(group, ()):
            draws = draws_on_whole_grid(groups, group) if stored == "y" else groups[group][stored]
            found[name] = draws.to_numpy()
    return found


def summary_group(
    model: Sampler, variables: Mapping[str, Variable], summaries: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Label arrays of shape (statistic, ...), whose rows are in the order of `STATISTICS`."""
    arrays = {name: (("statistic", *variables[name].dims), summaries[name]) for name in summaries}
    coords = _coordinates(model) | {"statistic": as_coordinate(STATISTICS, "statistic")}
    return _dataset(arrays, coords)


def place_of(model: Sampler, name: str, variable: Variable) -> tuple[str, str]:
    """Return the group of a fit that holds a recorded variable, and its name there.

    ArviZ takes the group `log_likelihood` to have a term for each observation, which can be left
    out by itself. That is false of a sum over several series, and of an autoregression, in which
    a value that is left out is still a lag of later ones. Such a log likelihood goes in
    `sample_stats`.
    """
    if variable.group != "log_likelihood":
        return variable.group, name
    seen = model.in_likelihood
    is_a_sum = seen is not None and len(variable.dims) != seen.ndim
    return ("sample_stats", BY_TIME) if is_a_sum or model.has_lags else ("log_likelihood", "y")


def without_booleans(posterior: xr.Dataset) -> xr.Dataset:
    """Store each Boolean variable as 0 and 1, since `arviz.summary` cannot subtract Booleans."""
    flags = {name: draws for name, draws in posterior.items() if draws.dtype == bool}
    return posterior.assign({name: draws.astype(np.int8) for name, draws in flags.items()})


def is_copied(model: Sampler, variable: Variable) -> bool:
    """Say whether `draw_groups` copies a variable, which then takes twice the memory.

    It does so to drop gaps, to flatten several series, and to store counts as integers.
    """
    if variable.group not in ("posterior_predictive", "log_likelihood"):
        return False
    seen = model.in_likelihood
    return seen is not None and (model.is_count or seen.ndim > 1 or not seen.all())


def plain_attrs(attrs: Mapping[str, object]) -> dict[str, object]:
    """Put attributes in forms that netCDF takes: no None, 0 or 1 for a bool, JSON for a list."""

    def plain(value: object) -> object:
        if isinstance(value, bool | np.bool_):
            return int(value)
        if isinstance(value, str):
            return check_text(value)
        return json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else value

    return {name: plain(value) for name, value in attrs.items() if value is not None}


def _coordinates(model: Sampler) -> dict[str, xr.Variable]:
    return {dim: as_coordinate(labels, dim) for dim, labels in model.coords.items()}


def _dataset(arrays: Mapping[str, tuple], coords: Mapping[str, xr.Variable]) -> xr.Dataset:
    """Make a group from pairs of axes and values. An axis that has no labels is numbered."""
    check_names({name: array[0] for name, array in arrays.items()})
    bare = xr.Dataset(arrays)
    return bare.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in bare.sizes.items()}
    )
