"""Fits whose draws are made up with NumPy, so that nothing is compiled."""

import numpy as np

from dspjax.posterior import conversion
from dspjax.posterior.arviz_compat import as_fit
from dspjax.posterior.saved_model import model_group


def fit_of(model, *, shape=(2, 50), **draws):
    """A fit of `model` with these draws, in the user's units. Each is broadcast to its axes."""
    variables, sizes = model.variables, {dim: len(labels) for dim, labels in model.coords.items()}
    arrays = {
        name: np.broadcast_to(values, (*shape, *(sizes[dim] for dim in variables[name].dims)))
        for name, values in draws.items()
    }
    groups = conversion.draw_groups(model, variables, arrays) | conversion.data_groups(model)
    attrs = conversion.plain_attrs(model.attrs | {"time_step": model.series.interval})
    return as_fit(groups | {"model": model_group(model)}, attrs)
