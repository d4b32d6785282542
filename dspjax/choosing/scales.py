"""The scale to model a series on: counts, a power of it, or the series as it is."""

import numpy as np

from dspjax.choosing.screen import LONGEST, Screening, screen
from dspjax.noise.base import Noise
from dspjax.noise.binomial import Binomial
from dspjax.noise.negative_binomial import NegativeBinomial
from dspjax.wiring.transform import forward

_SMALL_COUNT = 20
_DECISIVE = 3.0
"""A gain in log likelihood that overrules the default scale."""
_PLAIN_DRIFT = 1.5
"""In standard errors."""
_HORIZON = 24
WILD, _OVERWHELMING = 0.3, 0.2
"""Errors this large in the log make its forecasts explode. It then needs this gain a point."""


def count_noise(y: np.ndarray) -> Noise | None:
    """Large counts, and whole numbers that vary less than counts do, are better taken as real."""
    seen = y[~np.isnan(y)]
    if np.any(seen < 0) or np.any(seen % 1) or np.ptp(seen) == 0:
        return None
    if seen.max() == 1:
        return Binomial()
    is_small = np.median(seen) < _SMALL_COUNT or np.mean(seen == 0) > 0.3
    is_noisy = np.var(np.diff(seen)) / 2 > seen.mean() / 3
    return NegativeBinomial() if is_small and is_noisy else None


def choose_power(y: np.ndarray, columns: np.ndarray, *, cautious: bool) -> tuple[float | None, str]:
    """No transform, the square root or the log, and the reason. A `cautious` one needs evidence."""
    seen = y[~np.isnan(y)]
    if seen.min() <= 0 or np.ptp(seen) == 0:
        return None, ""
    unit = np.exp(np.mean(np.log(seen)))  # In this unit every power has the Jacobian 1.
    recent = y[-LONGEST:] / unit
    fits = {power: screen(forward(recent, power), columns) for power in (1.0, 0.5, 0.0)}
    scores = {power: _log_likelihood(fit) for power, fit in fits.items()}
    rest = fits[1.0].rest
    steps, grows = np.diff(rest), abs(fits[0.5].drift_score) > _PLAIN_DRIFT
    level, error = np.mean(seen[-3:]) / unit, np.sqrt(np.mean(fits[1.0].errors ** 2))
    falls_to_zero = level + _HORIZON * steps.mean() < 0
    nears_zero = level < 3 * np.sqrt(error**2 + _HORIZON * _wander(rest))
    is_wild = np.sqrt(np.mean(fits[0.0].errors ** 2)) > WILD
    margin = max(_DECISIVE, _OVERWHELMING * len(seen) * is_wild)
    if scores[0.0] > scores[0.5] + margin and scores[0.0] > scores[1.0]:
        return 0.0, "Its variation is in proportion to its level."
    if falls_to_zero and grows and not is_wild:
        return 0.0, "It is positive, and falls toward zero."
    if scores[0.5] > scores[1.0] + _DECISIVE:
        return 0.5, "Its variation grows with its level."
    if nears_zero or falls_to_zero:
        return 0.5, "It is positive, and its forecasts must stay so."
    if grows and not cautious and scores[1.0] < scores[0.5] + _DECISIVE:
        return 0.5, "It is positive and trends, so its variation may follow its level."
    return None, ""


def _log_likelihood(fit: Screening) -> float:
    """Under Student's t with 4 degrees of freedom, so that a jump or a spike has little say."""
    squares = fit.errors**2 + 1e-24
    variance = squares.mean()
    for _ in range(20):
        variance = np.mean(5 * squares / (4 + squares / variance))
    return float(-np.sum(np.log(variance) + 5 * np.log1p(squares / variance / 4)) / 2)


def _wander(y: np.ndarray) -> float:
    """The variance that each step adds to the level, from the differences over several steps."""
    lag = max(min(len(y) // 4, 12), 2)
    return max(np.var(y[lag:] - y[:-lag]) - np.var(np.diff(y)), 0) / (lag - 1)
