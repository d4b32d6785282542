"""Whether a model has the data of a fit, on the same times and under the same labels."""

import numpy as np
import pandas as pd

from dspjax.posterior.gaps import Groups
from dspjax.posterior.labels import labels_of


def other_data(saved: Groups, own: Groups) -> str | None:
    """How a fit's groups differ from a model's `data_groups`, in what both of them hold."""
    pairs = [(saved[name], group) for name, group in own.items() if name in saved]
    for old, new in pairs:
        # The chances of zero are not data: they follow from y and today's list of holidays.
        for name in (old.data_vars.keys() & new.data_vars.keys()) - {"zero_probability"}:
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
    # A zone counts by its clock times, whatever its name. A period is not its first instant.
    pairs = zip(old, new, strict=True)
    differing = ((a, b) for a, b in pairs if a != b or _offset(a) != _offset(b))
    return next((f"{a} where this has {b}" for a, b in differing), None)


def _offset(label: object) -> object:
    return label.utcoffset() if isinstance(label, pd.Timestamp) else None
