"""The number of values in one draw, from what its model declares, with nothing traced or built."""

import math

from dspjax.models.base import Model


def numbers_per_time(model: Model) -> dict[str, int]:
    """Return a lower bound on the number of values at one time, for each variable along time."""
    sizes = {dim: len(labels) for dim, labels in model.coords.items() if dim != "time"}
    return {
        name: math.prod(sizes.get(dim, 1) for dim in variable.dims)
        for name, variable in model.sure_variables.items()
        if "time" in variable.dims
    }
