"""The number of the saved format, and the conversion of earlier formats to today's layout.

`load` converts a fit as it reads it, so that no other module meets an earlier layout. The state
of the chains is converted only when a fit is continued, in `sampling/states.py`.
"""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.conversion import BY_TIME, without_booleans
from dspjax.posterior.gaps import Groups, split_at_gaps

FORMAT_VERSION = 4
FORMAT_ATTRIBUTE = "dspjax_format"
_FIRST_FORMAT = "first_format"

Attrs = Mapping[str, object]


def first_format(attrs: Attrs) -> int:
    """The format in which a fit was sampled. It says how to read its state and its fingerprint."""
    return int(str(attrs.get(_FIRST_FORMAT, attrs.get(FORMAT_ATTRIBUTE, FORMAT_VERSION))))


def is_from_version_0_1(fit: Fit) -> bool:
    """Whether a fit has the units and the priors of formats 1 and 2."""
    return first_format(fit.attrs) < 3


def migrated_attrs(attrs: Attrs) -> dict[str, object]:
    """The attributes that a saved fit has once its groups are in today's layout."""
    if attrs[FORMAT_ATTRIBUTE] == FORMAT_VERSION:
        return dict(attrs)
    return {**attrs, FORMAT_ATTRIBUTE: FORMAT_VERSION, _FIRST_FORMAT: attrs[FORMAT_ATTRIBUTE]}


def migrated_groups(saved: Groups, attrs: Attrs) -> dict[str, xr.Dataset]:
    """Some or all of the groups of a file with these attributes, in today's layout.

    Up to format 3, `observed_data` and `posterior_predictive` held the whole grid, in floats, and
    `log_likelihood` had one value for each observed time, whatever the model.
    """
    groups = dict(saved)
    if attrs[FORMAT_ATTRIBUTE] == FORMAT_VERSION:
        return groups
    if "posterior" in groups:
        groups["posterior"] = without_booleans(groups["posterior"]).assign_attrs(
            migrated_attrs(attrs)
        )
    if attrs.get("model") == "Gibbs" or "observed_data" not in groups:
        return groups
    y = groups["observed_data"]["y"]
    groups["constant_data"] = groups.get("constant_data", xr.Dataset()).assign(y=y)
    if "log_likelihood" in groups:
        logs = groups.pop("log_likelihood")["y"].reindex({y.dims[0]: y[y.dims[0]]}, fill_value=0)
        # Only an autoregression of one series has the constant "series", even in a subclass.
        if y.ndim == 1 and "series" not in groups["constant_data"]:
            groups["log_likelihood"] = logs.to_dataset()
        else:
            statistics = groups.get("sample_stats", xr.Dataset())
            groups["sample_stats"] = statistics.assign({BY_TIME: logs})
    is_count = attrs.get("noise") in ("NegativeBinomial", "Binomial")
    return split_at_gaps(groups, _modelled(y, attrs), is_count=is_count)


def _modelled(y: xr.DataArray, attrs: Attrs) -> np.ndarray:
    """A VAR models a value only if it has every lag, and the earlier series at its own time."""
    seen = y.notnull()
    if y.ndim > 1 and "lags" in attrs:
        lags = json.loads(str(attrs["lags"]))
        rows = [seen.all("series").shift(time=lag, fill_value=False) for lag in lags]
        return np.logical_and.accumulate(seen.values, axis=1) & np.all(rows, axis=0)[:, None]
    return seen.values
