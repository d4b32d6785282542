"""The groups and the attributes of a file of format 1, 2 or 3, in the current layout.

A format is a numbered layout of the saved file. A "leaf" is one array of the sampler's state.
"""

import json

import numpy as np
import xarray as xr

from dspjax.data.notes import note
from dspjax.mcmc.protocol import Sampler, Shapes
from dspjax.posterior.conversion import BY_TIME, without_booleans
from dspjax.posterior.gaps import Groups, split_at_gaps
from dspjax.posterior.migrations.attributes import added_attrs
from dspjax.posterior.migrations.calls import built_model_group
from dspjax.posterior.migrations.units import has_other_priors
from dspjax.posterior.migrations.versions import (
    FIRST_FORMAT,
    FORMAT_ATTRIBUTE,
    FORMAT_VERSION,
    Attrs,
    first_format,
)
from dspjax.posterior.saved_model import UNCOMPARABLE

_IN_EVERY_FORMAT = "y signal extra.* components.0.beta components.0.omega components.0.prior.h"
_IN_EVERY_FORMAT += " components.0.prior.mu"
_COMMON_IN_A_PANEL = "effects.", "hyperparameters.", "tuning.", "layers."


def is_current(attrs: Attrs) -> bool:
    """Say whether a file with these attributes has the current format."""
    return attrs[FORMAT_ATTRIBUTE] == FORMAT_VERSION


def migrated_attrs(attrs: Attrs) -> dict[str, object]:
    """Return the attributes of a saved fit, with the current format and the one it began in."""
    if is_current(attrs):
        return dict(attrs)
    return {**attrs, FORMAT_ATTRIBUTE: FORMAT_VERSION, FIRST_FORMAT: attrs[FORMAT_ATTRIBUTE]}


def migrated(saved: Groups, attrs: Attrs) -> tuple[dict[str, xr.Dataset], dict[str, object]]:
    """Return the groups and the attributes of a file, in the current layout."""
    groups, new = dict(saved), migrated_attrs(attrs)
    # A call that could not be built is kept, and is tried again if the fit is saved and loaded.
    if "model" in groups and (not is_current(attrs) or "call" in groups["model"].attrs):
        groups["model"] = built_model_group(groups, attrs)
    if is_current(attrs):
        return groups, new
    if attrs["model"] != "Gibbs":
        if "sampler_state" in groups:
            groups["sampler_state"] = _with_present_leaves(groups["sampler_state"], attrs)
        new |= added_attrs(groups, attrs)
        groups = _with_observations_alone(groups, new)
        if "model" in groups and not _has_reproducible_fingerprint(groups, attrs):
            groups["model"].attrs[UNCOMPARABLE] = 1
    if "posterior" in groups:
        groups["posterior"] = without_booleans(groups["posterior"])
        groups["posterior"].attrs = dict(new)
    return groups, new


def _has_reproducible_fingerprint(groups: Groups, attrs: Attrs) -> bool:
    """Say whether the fit's fingerprint, a hash of data and call, is comparable with a new one."""
    # Format 1 hashed in another way. Formats 2 and 3 also hashed the form in which a term's
    # predictors came, and had a class of its own for several measurements.
    constants = groups["constant_data"]
    has_predictors = "terms" in attrs and any(str(name).endswith(("X", "x")) for name in constants)
    return first_format(attrs) > 1 and not has_predictors and "measurement" not in constants.dims


def draws_to_keep(groups: Groups, attrs: Attrs, model: Sampler, shapes: Shapes) -> Groups | None:
    """Return the groups to which `model`'s new draws may be appended, or None if there are none.

    Each draw of a panel keeps its largest innovations along the axis "rank". Format 3 kept fewer,
    so they are padded with zeros to the `shapes` of a new draw. That waits until the fit is
    continued, since `changepoints` warns if it finds too few.
    """
    if has_other_priors(attrs, model):
        note(
            "This fit was saved by an earlier version, which scaled its priors in another way. "
            "Its chains warm up again under the current priors. Only the new draws are kept."
        )
        return None
    statistics = groups.get("sample_stats", xr.Dataset())
    ranked = [str(name) for name, draws in statistics.items() if "rank" in draws.dims]
    if not ranked:
        return groups
    ranks = np.arange(shapes[ranked[0]].shape[-1])
    return {**groups, "sample_stats": statistics.reindex(rank=ranks, fill_value=0)}


def _with_present_leaves(state: xr.Dataset, attrs: Attrs) -> xr.Dataset:
    """Rename the leaves that several series have in common, and drop those that are gone."""
    leaves = {str(name): leaf.variable for name, leaf in state.items()}
    is_panel = "effects.common" in leaves
    new = {}
    for name, leaf in leaves.items():
        if name.startswith("factors."):
            new[name.replace("factors.", "common.", 1)] = leaf
        elif is_panel and name.startswith(_COMMON_IN_A_PANEL):
            new[f"common.{name}"] = leaf
        elif not name.startswith(("acceptance.", "rows.acceptance.")):  # of formats 1 and 2
            new[name] = leaf
    if is_panel:
        new["y"] = xr.Variable(
            ["chain", "y_dim_0", "y_dim_1"], leaves["rows.y"].values.swapaxes(1, 2)
        )
    # Formats 1 and 2 did not yet have all the leaves.
    return xr.Dataset(new, attrs={"required": _IN_EVERY_FORMAT} if first_format(attrs) < 3 else {})


def _with_observations_alone(groups: dict[str, xr.Dataset], attrs: Attrs) -> dict[str, xr.Dataset]:
    """Take the gaps out of the groups that ArviZ reads.

    `observed_data` and `posterior_predictive` held the whole grid, in floats. `log_likelihood` had
    one value for each observed time, whatever the model.
    """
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
    return split_at_gaps(groups, _modelled(y, attrs), is_count="link" in attrs)


def _modelled(y: xr.DataArray, attrs: Attrs) -> np.ndarray:
    """Mark the values in the likelihood. A VAR needs every lag, and the series to the left."""
    seen = y.notnull()
    if y.ndim > 1 and "lags" in attrs:
        lags = json.loads(attrs["lags"])
        rows = [seen.all("series").shift(time=lag, fill_value=False) for lag in lags]
        return np.logical_and.accumulate(seen.values, axis=1) & np.all(rows, axis=0)[:, None]
    return seen.values
