"""Which seasons a series has. Its dates name the candidates; without dates its spectrum does."""

import functools

import numpy as np
from scipy.special import fdtrc

from dspjax.choosing.screen import LONGEST, Screening, screen
from dspjax.data import Series
from dspjax.terms.waves import Waves, as_waves, calendar_periods

_FAMILIAR = (4, 7, 12, 24)
_CHANCE_BY_CALENDAR, _CHANCE_IF_FAMILIAR, _CHANCE_BY_SEARCH = 0.2, 5e-3, 1e-4
"""The largest p-value at which a period is kept."""
_MOST_FOUND, _LONG, _BLOCKS = 2, 24, 12


def find_periods(series: Series, y: np.ndarray, columns: np.ndarray) -> list[float]:
    """y is the series on a scale where a season would add to it."""
    kept: list[float] = []
    length, y = len(y), y[-LONGEST:]

    @functools.cache
    def fit(*periods: float) -> Screening:
        return screen(y, np.hstack([columns, season_columns(series, list(periods))]))

    def log_chance(period: float) -> float:
        """Of an F test of the period, given those that are kept."""
        try:
            more = fit(*kept, period)
        except ValueError:  # Its wave is a harmonic of one that is kept.
            return 0.0
        return _f_test(y, fit(*kept), more)

    if (candidates := calendar_periods(series)) is not None:
        for period in (period for period in candidates if 2 * period <= length):
            chance = log_chance(period)
            if period > _LONG:
                chance = min(chance, _log_chance_in_blocks(fit(*kept).rest, period)) + np.log(2)
            if chance < np.log(_CHANCE_BY_CALENDAR):
                kept.append(period)
        return kept
    for _ in range(_MOST_FOUND):
        limits = dict.fromkeys(_peaks(fit(*kept).rest), _CHANCE_BY_SEARCH / length)
        limits |= dict.fromkeys(_FAMILIAR, _CHANCE_BY_SEARCH if kept else _CHANCE_IF_FAMILIAR)
        margins = {
            period: log_chance(period) - np.log(limit)
            for period, limit in limits.items()
            if 2 * period <= length and period not in kept
        }
        if not margins or margins[best := min(margins, key=lambda p: margins[p])] >= 0:
            break
        # A multiple of the true period fits as well as it does.
        kept.append(min(p for p in margins if best % p == 0 and margins[p] <= 0.7 * margins[best]))
    return sorted(kept)


def season_columns(series: Series, periods: list[float]) -> np.ndarray:
    """At the times that `screen` reads."""
    rows = min(length := len(series.index), LONGEST)
    every = as_waves(series, periods, None, whole_up_to=24, usual=10)
    return np.hstack([np.zeros((rows, 0)), *(each.loadings(length - rows, rows) for each in every)])


def _log_chance_in_blocks(y: np.ndarray, period: float) -> float:
    """From step to step a slow season is lost in the noise, so test the means of its twelfths."""
    blocks = (np.arange(len(y)) * _BLOCKS / period).astype(int)
    means = (np.bincount(blocks, y) / np.bincount(blocks))[:-1]
    waves = Waves(_BLOCKS, (1, 2, 3)).loadings(0, len(means))
    if len(means) < 2 * _BLOCKS - 1:
        return 0.0
    return _f_test(means, screen(means, waves[:, :0]), screen(means, waves))


def _f_test(y: np.ndarray, before: Screening, after: Screening) -> float:
    added, rounding = before.freedom - after.freedom, 1e-20 * np.nansum(y**2)
    if added < 1 or after.freedom < 2 or before.squares <= rounding:
        return 0.0
    ratio = max(before.squares / after.squares - 1, 0) * after.freedom / added
    if (tail := fdtrc(added, after.freedom, ratio)) > 0:
        return float(np.log(tail))
    # This bound on the tail orders the chances that are too small for floating point.
    return float(-after.freedom / 2 * np.log1p(ratio * added / after.freedom))


def _peaks(y: np.ndarray) -> list[int]:
    """Whole periods of four cycles or more that have the spectrum's sharpest peak as a harmonic."""
    from scipy.ndimage import median_filter  # slow to import

    steps = np.diff(y)
    if len(steps) < 16:
        return []
    power = np.abs(np.fft.rfft(steps - steps.mean(), 8 * len(steps))) ** 2
    floor = median_filter(power[::4], 41, mode="mirror").repeat(4)[: len(power)]
    sharpness = power / (floor + 1e-6 * power.max() + np.finfo(float).tiny)
    found = set()
    for peak in 32 + np.argsort(-sharpness[32:])[:24:4]:
        for harmonic in (1, 2, 3):
            period = harmonic * 8 * len(steps) / peak
            found |= {int(np.floor(period)), int(np.ceil(period))}
    return [period for period in sorted(found) if 2 <= period <= len(y) / 4]
