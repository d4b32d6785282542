"""How far a series may drift from its controls, learned from how far they drift from each other.

A fit to a short past overrates how closely the controls will go on following y. But the controls'
own future is known. So each is forecast from the others by a quick estimator: a ridge regression in
first differences, with a local level model for its residuals. The spread of those errors, each in
its own sds, says how far off such a forecast of y would be. Whatever the model's counterfactual
lacks of that variance is added to it as a random drift.

Throughout, `before` is the number of differences that precede the intervention. A "peer" is a
control that changes at over half of the earlier times, and so can stand in for y.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from dspjax.choosing.constants import FEWEST_PEERS, LONGEST
from dspjax.choosing.seasons import season_groups
from dspjax.data import Series
from dspjax.filters.discounting import discounted_sums
from dspjax.terms import Season
from dspjax.variables import root_mean_square

_MOST_PEERS = 50
"""At most this many controls are forecast from the others."""
_LONGEST_PAST = 2000
_FEWEST_DIFFERENCES = 4
_PENALTIES = np.geomspace(0.03, 100, 12)
"""The grid of ridge penalties, for each observation."""
_GAINS = 0.999, 0.8, 0.6, 0.4, 0.25, 0.15, 0.08, 0.03, 0.0
"""The grid of the local level's steady Kalman gain: the share of an error that the level keeps."""
_LARGEST_ERROR = 7.5
"""No control's error counts as more than this many times the median one."""


def differences_of(
    series: Series, X: np.ndarray, first: int, seasons: Sequence[Season]
) -> tuple[np.ndarray, int]:
    """Return the first differences of y and of each control, less their seasons, and `before`.

    They are between the times at which y is observed. y is column 0, and `first` is the position of
    the first affected time.
    """
    skipped = max(len(X) - LONGEST, 0)  # `season_groups` has no rows for these times.
    times = np.flatnonzero(~np.isnan(series.values))
    times = times[times >= max(first - _LONGEST_PAST, skipped)]
    differences = np.diff(np.column_stack([series.values, X])[times], axis=0)
    before = int(np.sum(times < first)) - 1
    waves = np.hstack([np.zeros((len(X) - skipped, 0)), *season_groups(series, seasons)])
    if 0 < waves.shape[1] < before / 2:
        waves = np.diff(waves[times - skipped], axis=0)
        differences -= waves @ np.linalg.lstsq(waves[:before], differences[:before], rcond=1e-8)[0]
    return differences, before


def drift_sd(differences: np.ndarray, before: int) -> float:
    """Return the sd of the error in a forecast of y's mean after the intervention.

    The arguments are from `differences_of`. With too little to learn from, the result is 0.
    """
    if before < _FEWEST_DIFFERENCES:
        return 0.0
    controls = _without_constants(differences[:, 1:], before)
    # A predictor that is mostly still, such as a holiday, is no peer of y.
    peers = np.flatnonzero(np.mean(controls[:before] != 0, axis=0) > 0.5)
    if len(peers) < FEWEST_PEERS:
        return 0.0
    peers = peers[:: math.ceil(len(peers) / _MOST_PEERS)]
    residuals = [ridge_residuals(differences[:, 0], controls, before)]
    for j in peers:
        residuals.append(ridge_residuals(controls[:, j], np.delete(controls, j, axis=1), before))
    errors, sds = _local_level_errors(np.column_stack(residuals), before)
    scores = np.abs(errors / sds)[1:]
    spread = root_mean_square(np.minimum(scores, _LARGEST_ERROR * np.median(scores)))
    # The spread is itself an estimate, so the 95% interval is widened to that of Student's t.
    return float(sds[0] * spread * stdtrit(len(peers), 0.975) / ndtri(0.975))


def drifts(means: np.ndarray, sd: float, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw drifts (..., time) that raise the sd of the counterfactual's `means` (...) to `sd`.

    Each mean is over the times that are `seen`. Half of the added variance comes from a random
    walk, and half from a random slope.
    """
    own_sd = np.ptp(np.quantile(means, [0.025, 0.975])) / (2 * ndtri(0.975))
    weights = np.cumsum(seen[::-1])[::-1] / seen.sum()  # of each increment, in a path's mean
    increments = rng.normal(size=(*means.shape, len(seen))) / np.linalg.norm(weights)
    increments += rng.normal(size=(*means.shape, 1)) / weights.sum()
    return np.sqrt(max(sd**2 - own_sd**2, 0) / 2) * increments.cumsum(axis=-1)


def ridge_residuals(y: np.ndarray, controls: np.ndarray, before: int) -> np.ndarray:
    """Return the residuals of a ridge regression of y that is fitted to its first `before` rows.

    The residuals of those rows are leave-one-out, and the penalty minimises their sum of squares.
    """
    controls = _without_constants(controls, before)
    columns = controls / root_mean_square(controls[:before])
    # With their sum as a further column, equal weights are shrunk the least.
    total = 2 * columns.sum(axis=1) / max(controls.shape[1], 1) ** 0.5
    columns = np.column_stack([columns, total])
    left, singular, right = np.linalg.svd(columns[:before], full_matrices=False)
    gains, projections = singular / (singular**2 + _PENALTIES[:, None] * before), y[:before] @ left
    fitted, leverages = (gains * singular * projections) @ left.T, (gains * singular) @ left.T**2
    left_out = (y[:before] - fitted) / (1 - leverages)
    best = np.sum(left_out**2, axis=1).argmin()
    coefficients = (gains[best] * projections) @ right
    return np.append(left_out[best], y[before:] - columns[before:] @ coefficients)


def _without_constants(differences: np.ndarray, before: int) -> np.ndarray:
    return differences[:, np.any(differences[:before] != 0, axis=0)]


def _local_level_errors(differences: np.ndarray, before: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the error and the sd of a local level model's forecast of each series' later mean.

    The series are given by their differences (time, series). The results are averaged over the
    posterior of the gain.
    """
    units = root_mean_square(differences[:before])
    fits = [_local_level(differences / units, before, gain) for gain in _GAINS]
    log_likelihoods, errors, variances = np.swapaxes(fits, 0, 1)
    weights = np.exp(log_likelihoods - log_likelihoods.max(axis=0))
    error, variance = (np.average(each, axis=0, weights=weights) for each in (errors, variances))
    return units * error, units * np.sqrt(variance)


def _local_level(differences: np.ndarray, before: int, gain: float) -> np.ndarray:
    """Return each series' profile log likelihood, forecast error and its variance, at one gain.

    The differences of a local level are the moving average e_t - discount e_(t-1), with discount =
    1 - gain. Integrating out the unknown e_0 gives the exact likelihood, with a diffuse first
    level. The noise's variance is discount times that of e.
    """
    discount, later = 1 - gain, len(differences) - before
    filtered = discounted_sums(differences[:before], discount)
    decay = discount ** np.arange(1, before + 1)  # the weight of e_0 in each later e_t
    precision = 1 + decay @ decay
    first = -(decay @ filtered) / precision
    innovations = filtered + np.outer(decay, first)
    noise_variance = (discount * (first**2 + np.sum(innovations**2, axis=0)) + 1e-12) / before
    log_likelihood = -(np.log(precision) + before * np.log(noise_variance / discount)) / 2
    # The last level is estimated to lie discount e_T below the last value.
    error = np.cumsum(differences[before:], axis=0).mean(axis=0) + discount * innovations[-1]
    # In units of the noise's variance: that of this level, of its later walk, and of the noise.
    of_level = gain + discount * decay[-1] ** 2 / precision
    of_walk = gain**2 / discount * (later + 1) * (2 * later + 1) / (6 * later)
    return np.array([log_likelihood, error, noise_variance * (of_level + of_walk + 1 / later)])
