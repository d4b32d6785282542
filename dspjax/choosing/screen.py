"""A quick stand-in for the model, to compare choices by: a drifting level in noise, and columns.

Its differences are a moving average of order 1, so one linear filter makes them independent.
"""

from typing import NamedTuple

import numpy as np

_SMOOTHINGS = (0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
LONGEST = 20_000
"""Only this many of the last points are read."""
_BURST, _FEWEST_BURSTS = 10, 15
"""A burst is over in this many steps, and fewer than so many are taken one by one."""


class Screening(NamedTuple):
    errors: np.ndarray
    """One step ahead, at the observed times."""
    freedom: int
    rest: np.ndarray
    """y less the columns' effect, with its gaps filled."""
    smoothing: float
    """Near 1 for a level that stays put, and 0 for a random walk."""
    drift_score: float
    """The drift over its standard error."""

    @property
    def squares(self) -> float:
        return float(self.errors @ self.errors) + np.finfo(float).tiny


def screen(y: np.ndarray, columns: np.ndarray) -> Screening:
    """The best fit over a few degrees of smoothing. y has NaN in its gaps.

    Of a long series, `columns` need hold only the last rows.
    """
    y = y[-LONGEST:]
    table = np.column_stack([y, np.arange(len(y)), columns[-LONGEST:]])
    seen = ~np.isnan(table[:, 0])
    times = np.arange(len(table))
    # The columns are filled in as y is, so that a gap adds nothing for them to explain.
    table = np.column_stack([np.interp(times, times[seen], column[seen]) for column in table.T])
    # The last column stands for the first error, which the differences leave unknown.
    steps = np.column_stack([np.diff(table, axis=0), times[1:] == 1])
    fits = []
    for smoothing in _SMOOTHINGS:
        filtered = _decaying_sums(steps, smoothing)[seen[1:]]
        filtered = np.vstack([filtered, np.eye(steps.shape[1])[-1]])
        filtered[:-1, -1] *= smoothing
        weights, _, rank, _ = np.linalg.lstsq(filtered[:, 1:], filtered[:, 0])
        errors = filtered[:, 0] - filtered[:, 1:] @ weights
        rest = table[:, 0] - table[:, 2:] @ weights[1:-1]
        freedom, pull = (
            len(errors) - rank,
            weights[0]
            * np.linalg.norm(filtered[:, 1] - _projected(filtered[:, 1], filtered[:, -1])),
        )
        score = pull / np.sqrt(errors @ errors / max(freedom, 1) + np.finfo(float).tiny)
        fit = Screening(errors, freedom, rest, smoothing, float(score))
        spread = np.log(filtered[:, -1] @ filtered[:, -1])
        fits.append((len(errors) * np.log(fit.squares) + spread, fit))
    return min(fits, key=lambda pair: pair[0])[1]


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


def strongest(y: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Too many columns would leave a fit nothing to judge by. Keep those that move most with y."""
    seen = ~np.isnan(y)
    if columns.shape[1] <= (most := int(seen.sum()) // 10):
        return columns
    steps = np.diff(columns[seen], axis=0)
    pulls = np.abs(np.diff(y[seen]) @ steps) / (
        np.linalg.norm(steps, axis=0) + np.finfo(float).tiny
    )
    return columns[:, np.argsort(-pulls)[:most]]


def _decaying_sums(steps: np.ndarray, decay: float) -> np.ndarray:
    """s[t] = steps[t] + decay s[t - 1], by doubling. SciPy's filter takes a second to import."""
    sums, lag = steps.copy(), 1
    while lag < len(sums) and decay**lag > np.finfo(float).eps:
        sums[lag:] += decay**lag * sums[:-lag]
        lag *= 2
    return sums


def _projected(vector: np.ndarray, onto: np.ndarray) -> np.ndarray:
    return onto * (vector @ onto) / (onto @ onto)
