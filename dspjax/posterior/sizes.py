"""The size of one posterior draw, by which a forecast's memory is estimated before it is made.

It is read from the axes that the model declares, so JAX traces nothing and no draw is allocated.
"""

import math

from dspjax.models.base import Model


def numbers_per_time(model: Model) -> dict[str, int]:
    """Return how many numbers a draw holds per time point, for each variable with a time axis.

    The counts are lower bounds: an axis that has no labels in `model.coords` counts as 1, and a
    variable that the model is not sure to record is left out.
    """
    sizes = {dim: len(labels) for dim, labels in model.coords.items() if dim != "time"}
    return {
        name: math.prod(sizes.get(dim, 1) for dim in variable.dims)
        for name, variable in model.sure_variables.items()
        if "time" in variable.dims
    }
