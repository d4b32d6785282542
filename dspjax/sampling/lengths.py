"""Chooses the length of a run whose `warmup` and `thin` the user has left out.

The run starts at half of the model's defaults. While R-hat or the effective sample size misses
`_AIM`, the chains continue with twice the thinning. A run's growth is its thinning over its first
thinning. Sweeps (MCMC iterations) and draws take their random keys from their indices, so the
result is the fit that the last `warmup` and `thin` would have given if they had been asked for.
"""

from dspjax.mcmc.protocol import Sampler
from dspjax.mcmc.schedule import Schedule
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.convergence import MAX_RHAT, MIN_ESS, has_mixed

GROWTH = 2
"""The factor by which the thinning grows each time."""
_AIM = {"max_rhat": 1.03, "min_ess": 200}
_WARNING_LIMITS = {"max_rhat": MAX_RHAT, "min_ess": MIN_ESS}
_AFFORDABLE_WORK = 16_000
"""The largest product of a run's growth and its `sweep_size` for which a person will wait."""
_LEAST_GROWTH, _MOST_GROWTH = 4, 32
"""The cap on a run's growth lies between these two, whatever the size of the data."""
_FEWEST_DRAWS, _FEWEST_IN_ALL = 100, 1000
"""The draws in each chain, and in all of them, that are needed to judge a run."""


def can_choose(model: Sampler, chains: int, draws: int) -> bool:
    """Say whether a run has enough draws to be judged, and its model lets the lengths vary."""
    is_judged = draws >= _FEWEST_DRAWS and chains * draws >= _FEWEST_IN_ALL
    return is_judged and model.has_flexible_lengths


def first_warmup(model: Sampler) -> int:
    """Return the warm-up with which a run starts."""
    return model.default_warmup // 2


def first_thin(model: Sampler) -> int:
    """Return the thinning with which a run starts."""
    return max(model.default_thin // 2, 1)


def most_thin(model: Sampler) -> int:
    """Return the thinning at which a run stops growing, which is lower for more data."""
    return first_thin(model) * min(max(_affordable_growth(model), _LEAST_GROWTH), _MOST_GROWTH)


def meets_aim(fit: Fit, model: Sampler) -> bool:
    """Say whether a run may stop. If more would take too long, it need only avoid a warning."""
    next_growth = GROWTH * int(fit.attrs["thin"]) // first_thin(model)
    limits = _AIM if next_growth <= _affordable_growth(model) else _WARNING_LIMITS
    return has_mixed(fit, **limits)


def longer(schedule: Schedule, *, kept: int) -> Schedule:
    """Return the schedule whose first `kept` draws are every second one at the end of this one."""
    thin = GROWTH * schedule.thin
    return Schedule(schedule.sweeps - kept * thin, thin, schedule.draws)


def _affordable_growth(model: Sampler) -> int:
    return _AFFORDABLE_WORK // model.sweep_size
