"""How long a run is when `warmup` and `thin` are left out.

It starts at half of the model's defaults. While the draws fall short of the aim, the chains go on
with twice the thinning. Sweeps and draws are keyed by their numbers, so the result is the fit
that the last `warmup` and `thin` would have given if they had been asked for.
"""

from typing import Any

from dspjax.mcmc.schedule import Schedule
from dspjax.ownership import is_ours
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.convergence import MAX_RHAT, MIN_ESS, has_mixed
from dspjax.posterior.conversion import data_of

GROWTH = 2
_AIM = {"max_rhat": 1.03, "min_ess": 200}
_LIMITS = {"max_rhat": MAX_RHAT, "min_ess": MIN_ESS}
_PATIENCE = 16_000
"""A run stops growing once its growth times its points reaches this."""
_FEWEST_DRAWS, _FEWEST_IN_ALL = 100, 1000


def can_choose(model: Any, chains: int, draws: int) -> bool:
    """Few draws cannot be judged, and a model of the user's may have lengths of its own."""
    hooks = (getattr(type(model), name, None) for name in ("default_warmup", "default_thin"))
    has_ours = all(isinstance(hook, property) and is_ours(hook.fget) for hook in hooks)
    return has_ours and draws >= _FEWEST_DRAWS and chains * draws >= _FEWEST_IN_ALL


def first_lengths(model: Any) -> dict[str, Any]:
    return {"warmup": model.default_warmup // 2, "thin": max(model.default_thin // 2, 1)}


def most_thin(model: Any) -> int:
    """The more data there are, the less a person can wait for."""
    return first_lengths(model)["thin"] * min(max(_patience(model), 4), 32)


def meets_aim(fit: Fit, model: Any) -> bool:
    """A run that has used up its patience settles for what no warning is given of."""
    growth = GROWTH * int(fit.attrs["thin"]) // first_lengths(model)["thin"]
    return has_mixed(fit, **(_AIM if growth <= _patience(model) else _LIMITS))


def _patience(model: Any) -> int:
    points = data_of(model).size
    if getattr(model, "measurements", None):
        points = max(points, len(model.series.index) * len(model.labels["coef"]))
    return _PATIENCE // points


def longer(schedule: Schedule, *, kept: int) -> Schedule:
    """The schedule whose first `kept` draws are every second of the last ones of this."""
    thin = GROWTH * schedule.thin
    return Schedule(schedule.sweeps - kept * thin, thin, schedule.draws)
