"""`auto` chooses an additive model for a series, or a panel for several, by quick fits in NumPy.

`screen.py` has the quick fit, a local level model with a drift and a regression. `reading.py` uses
it to choose y's transform (`scales.py`), the model of its zeros (`zeros.py`), its seasons
(`seasons.py`) and the form of its predictors (`predictors.py`). `model.py` and `panel.py` then
build the model, with the diagnostics of `errors.py`, the priors of `trends.py` and the sentences of
`notes.py`. Every threshold, grid and prior scale is in `constants.py`.
"""

from dspjax.choosing.model import auto

__all__ = ["auto"]
