"""Forecasts of sums of series. They are summed draw by draw, so they add up and are joint."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data import Series
from dspjax.data.labels import SERIES_ID
from dspjax.data.notes import listed
from dspjax.data.sums import ended, note_unsummed, totals_among
from dspjax.models.changes.shocks import ALL

Grouping: TypeAlias = Mapping[str, Hashable] | Callable[[str], Hashable] | Sequence[Hashable]
"""The group of each series: a dict or a function of its name, or a list in the series' order."""
NOT_SUMMED = "not_summed"
"""The coordinate of a forecast that gives the reason, if any, to leave each series out of sums."""


def totals(
    future: xr.Dataset, by: pd.DataFrame | Mapping[str, Grouping] | None = None
) -> xr.Dataset:
    """Return the forecast of the sum of all the series, and of the sum of each group of them.

    A series that is itself a total of others, or that ended long before the others, is left out
    with a warning. The forecast says which in its coordinate `not_summed`: drop that to sum them.

    Args:
        future: A forecast of several series.
        by: The groupings by name. Each maps a series to its group: a dict, a function of its name,
            or a list in the order of the series. A frame has a column for each grouping, and the
            series as its index or in `unique_id`.

    Returns:
        A forecast whose `series` are "all" and the groups, each with its `grouping` and its
        `members`. A group name that occurs twice is prefixed with the name of its grouping.

    Examples:
        >>> import numpy as np, xarray as xr
        >>> y = xr.DataArray(np.ones((1, 9, 2, 3)), dims=("chain", "draw", "time", "series"))
        >>> future = xr.Dataset({"y": y}, {"series": ["north/tea", "north/milk", "south/tea"]})
        >>> sums = dsp.totals(future, {"region": lambda name: name.split("/")[0]})
        >>> sums["y"].mean(("chain", "draw", "time")).to_series().to_dict()
        {'all': 3.0, 'north': 2.0, 'south': 1.0}
    """
    if not (isinstance(future, xr.Dataset) and "y" in future and "series" in future["y"].dims):
        raise TypeError("totals needs a forecast of several series, as from dspjax.forecast.")
    names = list(map(str, future["series"].to_numpy()))
    reasons = np.asarray(future.get(NOT_SUMMED, ()), str).tolist()
    left_out = {name: reason for name, reason in zip(names, reasons, strict=False) if reason}
    cure = f"To include it, pass future.drop_vars({NOT_SUMMED!r})."
    note_unsummed(left_out, f"It is left out of the totals. {cure}")
    index, summed = pd.Index(names), [name for name in names if name not in left_out]
    rows = [(ALL, ALL, index.isin(summed))]
    for grouping, given in _groupings(by).items():
        groups = _groups(str(grouping), given, names, summed)
        rows += [
            (str(grouping), group, index.isin(own.index))
            for group, own in groups.groupby(groups, sort=False)
        ]
    groupings, labels, members = map(list, zip(*rows, strict=True))
    is_ambiguous = pd.Index(labels).duplicated(keep=False)
    for i in range(1, len(labels)):  # The first is the sum of all, which keeps its label.
        if is_ambiguous[i]:
            labels[i] = f"{groupings[i]} {labels[i]}"
    y = future["y"].transpose(..., "series")
    sums = xr.DataArray(y.to_numpy() @ np.array(members, float).T, dims=y.dims)
    coords = {dim: y[dim].variable for dim in y.dims[:-1] if dim in y.coords}
    result = xr.Dataset({"y": sums, "members": (("series", "member"), members)}, coords)
    result = result.assign_coords(series=labels, grouping=("series", groupings), member=names)
    if "quantile" not in future.coords:
        return result
    shares = future["quantile"].to_numpy()
    return result.assign(
        quantiles=result["y"].quantile(shares, ("chain", "draw"), method="inverted_cdf")
    )


def mark_unsummed(future: xr.Dataset, series: Series) -> xr.Dataset:
    """Record on a forecast of these data why `totals` must leave out any of its series."""
    if "series" not in future["y"].dims:
        return future
    Y = pd.DataFrame(series.values, series.index, future["series"].to_numpy())
    if not (reasons := ended(Y) | totals_among(Y)):
        return future
    return future.assign_coords({NOT_SUMMED: ("series", [reasons.get(str(n), "") for n in Y])})


def _groupings(
    by: pd.DataFrame | Mapping[str, Grouping] | None,
) -> pd.DataFrame | Mapping[str, Grouping]:
    """Check the user's `by`, and return it as something that maps names to groupings."""
    if isinstance(by, pd.DataFrame):
        return by.drop_duplicates().set_index(SERIES_ID) if SERIES_ID in by else by
    if not isinstance(by, Mapping | None):
        raise TypeError("by must name each grouping, as in {'state': states}, or be a frame.")
    return by or {}


def _groups(grouping: str, given: Grouping, names: list[str], summed: list[str]) -> pd.Series:
    """Return the group, as text, of each of the `summed` series among all the `names`."""
    if isinstance(given, pd.Series | Mapping):
        groups = pd.Series(given).rename(index=str)
    elif callable(given):
        groups = pd.Series(map(given, summed), summed)
    elif np.asarray(given, object).shape == (len(names),):
        groups = pd.Series(list(given), names)
    else:
        raise ValueError(
            f"The grouping {grouping!r} must be a dict, a function, or a list of a group for "
            f"each of the {len(names)} series, as in by={{'state': states}}."
        )
    if len(twice := groups.index[groups.index.duplicated()]):
        raise ValueError(f"The grouping {grouping!r} lists {twice[0]!r} twice. Give it one group.")
    if (groups := groups.reindex(summed)).hasnans:
        lacking = listed(groups.index[groups.isna()])
        raise ValueError(f"The grouping {grouping!r} has no group for {lacking}. Give each one.")
    return groups.astype(str)
