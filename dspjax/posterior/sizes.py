"""How many numbers a draw holds, from what its model declares. Nothing is traced or built."""

import math

from dspjax.models.base import Model
from dspjax.models.panel.model import Panel


def numbers_per_time(model: Model) -> dict[str, int]:
    """Of each variable along time that is sure to be recorded. An unlabelled axis counts as 1."""
    sizes = {dim: len(labels) for dim, labels in model.coords.items() if dim != "time"}
    unsure = ("shock", "signal") if getattr(model, "signal_is_path", False) else ("shock",)
    variables = model.observed_variables if isinstance(model, Panel) else model.variables
    return {
        name: math.prod(sizes.get(dim, 1) for dim in variable.dims)
        for name, variable in variables.items()
        if "time" in variable.dims and not name.endswith(unsure)
    }
