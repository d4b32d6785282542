"""The user's labels as plain arrays, and back.

Neither netCDF nor `arviz.summary` takes time zones or periods. So a coordinate holds zoned times in
UTC and a period as its first instant, and its attribute `timezone` or `period` says which.
"""

import contextlib
import datetime
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.posterior.names import check_text


def labels_of(data: xr.Dataset | xr.DataArray, dim: str = "time") -> pd.Index:
    """Return the labels along `dim` as the user gave them, with their time zone or as periods."""
    return as_index(data[dim].to_numpy(), data[dim].attrs).rename(dim)


def as_coordinate(labels: Iterable[object], dim: str) -> xr.Variable:
    """Return labels as a coordinate along `dim`, from which `labels_of` restores them."""
    return xr.Variable(dim, *as_plain(labels))


def as_plain(labels: Iterable[object]) -> tuple[np.ndarray, dict[str, str]]:
    """Return labels as numbers, naive times or text, with attributes for any zone or period."""
    index = pd.Index(labels, tupleize_cols=False)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy(), {"period": index.freqstr}
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None).to_numpy(), {"timezone": _zone_name(index)}
    values = index.to_numpy()
    if values.dtype.kind in "biufMm":
        return values, {}
    return np.array([check_text(str(label)) for label in values], dtype=object), {}


def as_index(values: np.ndarray | Sequence[str], attrs: Mapping[str, str]) -> pd.Index:
    """Return the labels from which `as_plain` made these values and attributes."""
    index = pd.Index(values)
    if "period" in attrs:
        return index.to_period(attrs["period"])
    if "timezone" in attrs:
        return index.tz_localize("UTC").tz_convert(attrs["timezone"])
    return index


def _zone_name(times: pd.DatetimeIndex) -> str:
    """Return a name from which pandas makes a zone with the same clock times."""
    zone = times.tz
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo and pytz
        return name
    if (offset := zone.utcoffset(None)) is not None and not hasattr(zone, "_filename"):
        return str(datetime.timezone(offset))
    # dateutil knows at most a file. The machine's zone goes by its name where it has one, since
    # "tzlocal()" would mean another zone on another machine.
    files = getattr(zone, "_filename", ""), os.environ.get("TZ", "").lstrip(":"), "/etc/localtime"
    paths = [path for file in files if file for path in (file, os.path.realpath(file))]
    names = [name for path in paths if not os.path.isabs(name := path.rpartition("zoneinfo/")[2])]
    for name in (*names, "tzlocal()"):
        with contextlib.suppress(KeyError, ValueError, OSError):  # It names no zone.
            if times.tz_convert(name).tz_localize(None).equals(times.tz_localize(None)):
                return name
    message = (
        f"The time zone {zone!r} has no name to be stored by, so results show times in UTC. "
        "Name it, as in y.tz_convert('Europe/Berlin')."
    )
    warnings.warn(message, stacklevel=1)
    return "UTC"
