"""What the errors of the stand-in show: curves, bursts, spikes, jumps and a changing variance."""

import numpy as np
from scipy.special import logsumexp

from dspjax.choosing.screen import Screening
from dspjax.wiring.typical_steps import without_spikes

_BURST, _FEWEST_BURSTS = 10, 15
"""A burst is over in this many steps, and fewer than so many are taken one by one."""
_STRETCHES, _FEW_STEPS = 16, 4
_WORTH, _WORTH_A_POINT = 6.0, 0.08
"""The evidence that a changing variance needs. It doubles a fit's time, so it must matter."""


def is_curved(fit: Screening) -> bool:
    """Whether differences grow faster with their lag than those of a random walk or of errors."""

    def at_scale(lag: int) -> bool:
        near, middle, far = (np.var(fit.rest[k:] - fit.rest[:-k]) for k in (lag, 3 * lag, 9 * lag))
        return bool((far - middle) / 6 > 1.5 * (max(middle - near, 0) / 2 + 0.05 * near))

    return any(at_scale(lag) for lag in (1, 3, 9, 27) if lag == 1 or 100 * lag <= len(fit.rest))


def has_bursts(fit: Screening) -> bool:
    """Whether it often leaps and then falls back over a few steps: no outlier, and no change."""
    steps, start = np.diff(fit.rest), _BURST + 1
    bar = 3 * np.median(np.abs(steps)) / 0.6745
    leaps = start + np.flatnonzero(np.abs(steps[_BURST:-_BURST]) > bar)
    before = np.median(fit.rest[leaps[:, None] - np.arange(1, start)], axis=1)
    later = fit.rest[leaps[:, None] + np.array([-1, 0, 1, _BURST])] - before[:, None]
    later = later[np.abs(later[:, 1]) > np.abs(later[:, 0]) + bar / 2]  # not the way back
    if bar == 0 or len(later) < max(_FEWEST_BURSTS, len(steps) / 100):
        return False
    next_share, last_share = np.median(later[:, 2:] / later[:, 1:2], axis=0)
    return bool(0.3 < next_share < 0.8 and last_share < 0.3)


def worth_of_changing(count: int) -> float:
    return _WORTH + _WORTH_A_POINT * count


def changing_scales(fit: Screening) -> tuple[np.ndarray, float]:
    """The errors' scales if one stretch has its own, and the evidence, as under Laplace's law."""
    sizes = np.abs(fit.errors) / fit.scale
    sizes = np.minimum(sizes, np.quantile(sizes, 0.95)) + 0.1
    ends = np.unique(np.linspace(0, len(sizes), _STRETCHES + 1).astype(int))
    first, stop = (ends[each] for each in np.triu_indices(len(ends), 1))
    totals, count = np.append(0, np.cumsum(sizes)), len(sizes)

    def fit_of(total: np.ndarray, length: np.ndarray) -> np.ndarray:
        return -length * np.log((total + sizes.mean()) / (length + 1)) - np.log1p(length) / 2

    inside = totals[stop] - totals[first]
    fits = fit_of(inside, stop - first) + fit_of(totals[-1] - inside, count - stop + first)
    gain = logsumexp(fits) - np.log(len(fits)) - fit_of(totals[-1], np.array(count))
    times = np.arange(count)
    is_inside = (first[best := fits.argmax()] <= times) & (times < stop[best])
    means = (np.bincount(is_inside, sizes) + sizes.mean()) / (np.bincount(is_inside) + 1)
    return fit.scale * means[is_inside.astype(int)], float(gain)


def smooth_part(fit: Screening) -> float:
    """The sd that a few steps have beyond a random walk's, if it is more than that of one step."""
    near, far = (np.var(fit.rest[lag:] - fit.rest[:-lag]) for lag in (1, _FEW_STEPS))
    return float(np.sqrt(excess)) if (excess := far - _FEW_STEPS * near) > near else 0.0


def spikes_removed(y: np.ndarray, fit: Screening) -> np.ndarray:
    """A spike drags the level along, so the errors after it would mislead."""
    steps = np.diff(fit.rest)
    cuts = steps - without_spikes(steps, np.ones(len(steps), bool))
    is_spike = np.append(False, cuts * np.append(cuts[1:], -cuts[-1]) < 0)
    y = y.copy()
    y[np.flatnonzero(~np.isnan(y))[is_spike]] = np.nan
    return y


def largest_jump(fit: Screening) -> float:
    """In typical steps. A spike is no jump."""
    steps = np.diff(fit.rest)
    steps = np.abs(without_spikes(steps - np.median(steps), np.ones(len(steps), bool)))
    return float(steps.max() / (np.sqrt(np.mean(steps**2)) or 1))


def tallest_error(fit: Screening) -> float:
    """In sds of the ordinary ones."""
    sizes = np.abs(fit.errors)
    return float(sizes.max() / typical) if (typical := np.median(sizes) / 0.6745) > 0 else 1.0
