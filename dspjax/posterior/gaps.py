"""Keeps the missing values of y out of the groups of a fit that ArviZ compares with each other.

ArviZ has no notion of a missing value: it would count a NaN as a value that the model failed to
predict. So `observed_data`, `posterior_predictive` and `log_likelihood` leave the gaps out, the
draws of y in the gaps are in `predictions`, and `constant_data` keeps y on its whole grid, that is,
at every time and in every series.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.posterior.arviz_compat import Fit, groups_of

Groups = Mapping[str, xr.Dataset]


def whole_y(fit: Fit) -> xr.DataArray:
    """Return the data at every time and in every series, as floats with NaN in the gaps."""
    return groups_of(fit)["constant_data"]["y"]


def split_at_gaps(groups: Groups, seen: np.ndarray, *, is_count: bool) -> dict[str, xr.Dataset]:
    """Lay out for ArviZ the groups that hold y on its whole grid.

    Args:
        groups: The groups of a fit. Any that has no y is returned as it is.
        seen: Whether each value of y enters the likelihood.
        is_count: Whether to store y as integers, by which ArviZ recognises discrete data.
    """
    result = dict(groups)
    for name, source, wanted in (
        ("observed_data", "observed_data", seen),
        ("log_likelihood", "log_likelihood", seen),
        ("posterior_predictive", "posterior_predictive", seen),
        ("predictions", "posterior_predictive", ~seen),
    ):
        if "y" in groups.get(source, ()) and wanted.any():
            y = _selected(groups[source]["y"], wanted)
            y = _as_integers(y) if is_count and name != "log_likelihood" else y
            rest = groups[source].drop_vars("y") if name == source else xr.Dataset()
            result[name] = xr.Dataset({**rest.data_vars, "y": y})
    return result


def draws_on_whole_grid(groups: Groups, group: str) -> xr.DataArray:
    """Return a group's draws of y at every time, gaps included. A gap's log likelihood is zero."""
    draws, grid = groups[group]["y"], groups.get("constant_data", xr.Dataset()).get("y")
    if grid is None or all(draws.sizes.get(dim) == size for dim, size in grid.sizes.items()):
        return draws
    parts, shape = [draws], (*draws.shape[:-1], grid.size)
    if group == "posterior_predictive" and "predictions" in groups:
        parts.append(groups["predictions"]["y"])
    if group == "log_likelihood" or sum(part.shape[-1] for part in parts) >= grid.size:
        values = np.zeros(shape, np.result_type(*(part.dtype for part in parts)))
    else:  # The user has dropped the predictions.
        values = np.full(shape, np.nan)
    for part in parts:
        # Values are placed by their labels, since the user may have selected some of the fit.
        inside = np.all([np.isin(part[name], grid[name]) for name in grid.coords], axis=0)
        places = [_places(part, grid.get_index(dim))[inside] for dim in grid.dims]
        cells = np.ravel_multi_index(places, grid.shape)
        values[..., cells] = part.values if inside.all() else part.values[..., inside]
    coords = draws.isel({draws.dims[-1]: 0}, drop=True).coords.assign(grid.coords)
    values = values.reshape(*shape[:-1], *grid.shape)
    return xr.DataArray(values, coords, (*draws.dims[:-1], *grid.dims), name="y")


def _places(part: xr.DataArray, labels: pd.Index) -> np.ndarray:
    """For each value in `part`, return its position among the `labels` of one axis of the grid."""
    if labels.is_unique:
        return labels.get_indexer(part[labels.name].values)
    return part["observation"].values % len(labels)  # Repeated measurements may share a name.


def _selected(y: xr.DataArray, wanted: np.ndarray) -> xr.DataArray:
    """Return the values of y that the mask `wanted` marks.

    If y has several columns, the values are listed along the axis "observation", with their labels
    beside them. With gaps they make no rectangle, and some of ArviZ's checks take only one axis in
    any case.
    """
    if wanted.ndim == 1 and wanted.all():
        return y
    dims = y.dims[-wanted.ndim :]
    axis = "observation" if wanted.ndim > 1 else dims[0]
    places = (xr.Variable([axis], own) for own in np.nonzero(wanted))
    chosen = y.isel(dict(zip(dims, places, strict=True)))
    return chosen.assign_coords({axis: np.flatnonzero(wanted)}) if wanted.ndim > 1 else chosen


def _as_integers(y: xr.DataArray) -> xr.DataArray:
    """Convert counts to integers, unless one is not whole, as a draw at a bound may not be."""
    with np.errstate(invalid="ignore"):
        integers = y.astype(np.int64)
    return integers if np.array_equal(integers, y) else y
