"""Whether a model has the data of a fit, on the same times and under the same labels."""

import numpy as np
import pandas as pd

from dspjax.posterior.gaps import Groups
from dspjax.posterior.labels import labels_of

_DERIVED = {"zero_probability", "relative_scale", "factor_weights"}
"""Constants that a model works out from y, and that can differ between releases or processors."""


def other_data(saved: Groups, own: Groups) -> str | None:
    """Say how a fit's `saved` groups differ from a model's `own` data, in what both hold.

    Returns:
        Words that follow "comes from" in a message, or None if the data are the same.
    """
    pairs = [(saved[name], group) for name, group in own.items() if name in saved]
    for old, new in pairs:
        for name in (old.data_vars.keys() & new.data_vars.keys()) - _DERIVED:
            if not np.array_equal(old[name], new[name], equal_nan=True):
                return f"other data (its {name} has other values)"
    for old, new in pairs:
        for dim in (str(dim) for dim in old.dims if dim in new.dims):
            if difference := _first_difference(labels_of(old, dim), labels_of(new, dim)):
                return f"other data (its {dim} has {difference})"
    return None


def _first_difference(old: pd.Index, new: pd.Index) -> str | None:
    if len(old) != len(new):
        return f"{len(old)} labels, not {len(new)}"
    if old.dtype == new.dtype and old.equals(new):
        return None
    # Two zones are the same if their clocks agree. A period differs from its first instant.
    for was, now in zip(old, new, strict=True):
        if was != now or _utc_offset(was) != _utc_offset(now):
            return f"{was} where this has {now}"
    return None


def _utc_offset(label: object) -> object:
    return label.utcoffset() if isinstance(label, pd.Timestamp) else None
