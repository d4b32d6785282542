"""How far a series drifts from its controls, learned from how far they drift from each other.

A fit to a short past overrates how closely the controls will go on following y. But the controls'
own future is known. So a quick estimator, a ridge regression of steps with a local level in what it
leaves, forecasts each from the others. The spread of its errors, in its own sds, says how far off
such a forecast of y would be. What the model's draws lack of that variance is added as a drift.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from dspjax.choosing.model import FEWEST_PEERS
from dspjax.choosing.screen import LONGEST
from dspjax.choosing.seasons import season_groups
from dspjax.data import Series
from dspjax.terms import Season
from dspjax.variables import root_mean_square

_MOST_PEERS, _LONGEST_PAST, _FEWEST_STEPS = 50, 2000, 4
_PENALTIES = np.geomspace(0.03, 100, 12)
_GAINS = np.array([0.999, 0.8, 0.6, 0.4, 0.25, 0.15, 0.08, 0.03, 0])
"""The shares of an error that may stay in the level."""
_WILD = 7.5
"""No control's error counts as more than this many times the median one."""


def steps_of(
    series: Series, X: np.ndarray, first: int, seasons: Sequence[Season]
) -> tuple[np.ndarray, int]:
    """Those of y and each control, less their seasons; and how many come before the start."""
    times = np.flatnonzero(~np.isnan(series.values))
    times = times[times >= max(first - _LONGEST_PAST, skipped := max(len(X) - LONGEST, 0))]
    steps, count = (
        np.diff(np.column_stack([series.values, X])[times], axis=0),
        np.sum(times < first) - 1,
    )
    waves = np.hstack([np.zeros((len(X) - skipped, 0)), *season_groups(series, seasons)])
    if 0 < waves.shape[1] < count / 2:
        waves = np.diff(waves[times - skipped], axis=0)
        steps -= waves @ np.linalg.lstsq(waves[:count], steps[:count], rcond=1e-8)[0]
    return steps, int(count)


def drift_sd(steps: np.ndarray, count: int) -> float:
    """Of the error in y's mean from the start on. It is 0 with too little to learn from."""
    if count < _FEWEST_STEPS:
        return 0.0
    controls = _moving(steps[:, 1:], count)
    # A predictor that is mostly still, such as a holiday, is no peer.
    peers = np.flatnonzero(np.mean(controls[:count] != 0, axis=0) > 0.5)
    if len(peers) < FEWEST_PEERS:
        return 0.0
    peers = peers[:: -(-len(peers) // _MOST_PEERS)]
    rests = [unexplained(controls[:, j], np.delete(controls, j, axis=1), count) for j in peers]
    errors, sds = _errors_and_sds(
        np.column_stack([unexplained(steps[:, 0], controls, count), *rests]), count
    )
    scores = np.abs(errors / sds)[1:]
    spread = root_mean_square(np.minimum(scores, _WILD * np.median(scores)))
    return float(sds[0] * spread * stdtrit(len(peers), 0.975) / ndtri(0.975))


def drifts(means: np.ndarray, sd: float, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A path for each draw of the mean over the times `seen`, which brings their sd up to `sd`.

    Half of its variance is a random walk's, and half a slope's.
    """
    own = np.ptp(np.quantile(means, [0.025, 0.975])) / (2 * ndtri(0.975))
    weights = np.cumsum(seen[::-1])[::-1] / seen.sum()  # of each step, in that mean
    steps = rng.normal(size=(*means.shape, len(seen))) / np.linalg.norm(weights)
    steps += rng.normal(size=(*means.shape, 1)) / weights.sum()
    return np.sqrt(max(sd**2 - own**2, 0) / 2) * steps.cumsum(axis=-1)


def unexplained(steps: np.ndarray, controls: np.ndarray, count: int) -> np.ndarray:
    """Each of the first `count` steps is left out of its own fit, and the rest out of all."""
    columns = (own := _moving(controls, count)) / root_mean_square(own[:count])
    # Equal weights are shrunk the least.
    columns = np.column_stack([columns, 2 * columns.sum(axis=1) / max(own.shape[1], 1) ** 0.5])
    left, sizes, right = np.linalg.svd(columns[:count], full_matrices=False)
    gains, scores = sizes / (sizes**2 + _PENALTIES[:, None] * count), steps[:count] @ left
    rests = (steps[:count] - (gains * sizes * scores) @ left.T) / (1 - (gains * sizes) @ left.T**2)
    best = np.sum(rests**2, axis=1).argmin()
    return np.append(
        rests[best], steps[count:] - columns[count:] @ ((gains[best] * scores) @ right)
    )


def _moving(steps: np.ndarray, count: int) -> np.ndarray:
    return steps[:, np.any(steps[:count] != 0, axis=0)]


def _errors_and_sds(steps: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of a local level's forecast of each column's later mean, averaged over its gain."""
    units, ratios = root_mean_square(steps[:count]), (_GAINS**2 / (1 - _GAINS))[:, None]
    paths, later = np.cumsum(steps / units, axis=0), len(steps) - count
    level, variance = np.zeros((len(ratios), steps.shape[1])), np.ones_like(ratios)
    squares, logs = level + 1e-12, 0 * variance
    for values in paths[:count]:
        total, errors = variance + ratios + 1, values - level
        variance = 1 - 1 / total
        level, squares, logs = (
            level + variance * errors,
            squares + errors**2 / total,
            logs + np.log(total),
        )
    fits = -(logs + count * np.log(squares)) / 2
    weights = np.exp(fits - fits.max(axis=0))
    ahead = variance + ratios * (later + 1) * (2 * later + 1) / (6 * later) + 1 / later
    error = np.average(paths[count:].mean(axis=0) - level, axis=0, weights=weights)
    return units * error, units * np.average(
        squares / count * ahead, axis=0, weights=weights
    ) ** 0.5
