"""`auto` chooses an additive model for a series, or a panel for several, by quick fits in NumPy.

`screen` is the quick fit. `reading` uses it to choose y's transform (`scales`), its `zeros`, its
`seasons` and the form of its `predictors`. `model` and `panel` then build the model, with the
diagnostics of `errors`, the priors of `trends` and the sentences of `notes`. Every threshold, grid
and prior scale that they use is in `constants`.
"""

from dspjax.choosing.model import auto

__all__ = ["auto"]
