"""A rough least-squares fit of a panel, which gives its priors their units and its chains a start.

The first differences of each series are regressed on those of the static columns (the design matrix
of the level, seasons, events and predictors). What is left is split into a difference that is
common to all the series and each one's own. The sizes of the two are the units of the priors, and
the principal axes of the own differences are the weights of any factors. A short series says little
of its own scale, so every estimate is shrunk toward the other series'.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dspjax.models.panel.parts import Part
from dspjax.variables import root_mean_square

_BORROWED = 8
"""What a series takes from the others has the weight of this many of its own differences."""
_LEAST_CHANGE = 1e-4
"""A floor on a typical change, in the standardised units."""
_CLIP = 4.0
"""Differences are clipped at this many robust sds, so that a level shift has little weight."""
_EM_ROUNDS = 30
_MARGIN = 0.5
"""In a finite table of noise, the largest singular value seldom passes its limit by this much."""


class Units(NamedTuple):
    """The standardisation of a panel, under which series i is `scales[i] * (middle + response)`."""

    scales: np.ndarray
    middle: float

    def response(self, z: np.ndarray) -> np.ndarray:
        """Standardise a table of shape (time, series)."""
        return z / self.scales - self.middle


class RoughFit(NamedTuple):
    """The result of the rough fit, on the standardised scale."""

    coefficients: np.ndarray
    """Each series' static coefficients, of shape (series, column). The first is its level."""
    differences: np.ndarray
    """The residual differences (time, series), with NaN at a gap and at a series' first value."""
    common_differences: np.ndarray
    """The weighted mean of `differences` at each time, or zeros without `has_common`."""

    @property
    def own_differences(self) -> np.ndarray:
        """Each series' residual differences less the common ones, of shape (time, series)."""
        return self.differences - self.common_differences[:, None]

    def log_likelihood(self, units: Units) -> float:
        """Return a normal profile log likelihood of the own differences, to compare units by."""
        counts = np.sum(~np.isnan(self.differences), axis=0)
        return float(-counts @ np.log(typical_changes(self.own_differences)[0] * units.scales))


def units_of(z: np.ndarray, *, proportional: bool) -> Units:
    """Return a scale for each series if `proportional`, and otherwise their median sd for all.

    If all the means are positive, it is the ratio of a series' sd to its mean that is shrunk toward
    the others', since a short series' mean says more of its scale than its few values do.
    """
    counts, means = np.sum(~np.isnan(z), axis=0), _means(z)
    logs = np.log(root_mean_square(z - means))
    counts = np.where(np.fmax.reduce(z) > np.fmin.reduce(z), counts - 1, 0)
    scales = np.full(z.shape[1], np.exp(_weighted_median(logs, counts)))
    if proportional:
        sizes = np.log(means) if np.nanmin(means) > 0 else np.zeros_like(means)
        sizes = np.where(np.isnan(sizes), np.nanmedian(sizes), sizes)
        scales = np.exp(sizes + _shrunk(np.nan_to_num(logs - sizes), counts))
    return Units(scales, float(np.nanmedian(means / scales)))


def rough_fit(y: np.ndarray, parts: Sequence[Part], *, has_common: bool) -> RoughFit:
    """Fit a pooled regression of differences, then each series' ridge regression toward it.

    Args:
        y: The standardised data, of shape (time, series), with NaN in the gaps.
        parts: The level and the terms, which have the static columns.
        has_common: Whether a common trend, season or error can take up a common difference.
    """
    widths = [len(part.units) for part in parts]
    is_common = np.repeat([part.is_common for part in parts], widths)
    is_own = np.repeat([part.is_own for part in parts], widths)

    def table(i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the times at which series i is observed, and there its y beside its columns."""
        times = np.flatnonzero(~np.isnan(y[:, i]))
        columns = [p.loadings[times] if p.is_uniform else p.loadings[times, i] for p in parts]
        return times, np.column_stack([y[times, i], *columns])

    def differences(i: int) -> np.ndarray:
        times, rows = table(i)
        return np.diff(rows, axis=0) / np.sqrt(np.diff(times))[:, None]

    every, counts = range(y.shape[1]), np.maximum(np.sum(~np.isnan(y), axis=0) - 1, 0)
    grams = np.array([(rows := differences(i)).T @ rows for i in every])
    total = grams.sum(axis=0)
    ridge = np.diag(np.diag(total)[1:] / max(counts.sum(), 1) + 1e-9)  # one observation's worth
    common = _solved(total[1:, 1:] + ridge, total[1:, 0], is_common)
    coefficients, left = np.zeros((len(every), len(common))), np.full(y.shape, np.nan)
    for i, gram in enumerate(grams):
        pull, precision = gram[1:, 0] - gram[1:, 1:] @ common, gram[1:, 1:] + _BORROWED / 2 * ridge
        weights = np.append(1, -common - _solved(precision, pull, is_own))
        # The residuals are scaled up for the share of the degrees of freedom that the fit has used.
        used = np.trace(_solved(precision, gram[1:, 1:], is_own)) / max(counts[i], 1)
        times, rows = table(i)
        left[times[1:], i] = differences(i) @ weights / np.sqrt(max(1 - used, 0.1))
        coefficients[i] = -weights[1:]
        coefficients[i, 0] += np.mean(rows @ weights) if len(times) else 0.0
    if not has_common:
        return RoughFit(coefficients, left, np.zeros(len(y)))
    mean = projection(left, np.ones(len(every)), typical_changes(left)[0])
    return RoughFit(coefficients, left, np.nan_to_num(mean))


def typical_changes(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the typical change and the gross change of each column of some differences.

    Both are root mean squares, shrunk toward those of the other columns. For the typical change the
    largest differences are clipped first.
    """
    counts = np.sum(np.abs(differences) > 0, axis=0)
    typical, gross = (
        np.maximum(np.exp(_shrunk(np.log(root_mean_square(own)), counts)), _LEAST_CHANGE)
        for own in (_clipped(differences), differences)
    )
    return typical, np.maximum(typical, gross)


def projection(differences: np.ndarray, weights: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Regress each time's differences on the series' weights, by least squares under these sds."""
    pulls = ~np.isnan(differences) * weights / sds**2
    with np.errstate(invalid="ignore"):
        return np.sum(pulls * np.nan_to_num(differences), axis=1) / np.sum(pulls * weights, axis=1)


def principal_axes(differences: np.ndarray) -> np.ndarray:
    """Return the differences' principal axes as weights (axis, series), each of mean square 1."""
    sds, centred = typical_changes(differences)[0], differences - np.nan_to_num(_means(differences))
    axes = np.linalg.svd(np.nan_to_num(_clipped(centred) / sds), full_matrices=False)[2]
    axes *= np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None] * sds
    return axes / root_mean_square(axes.T)[:, None]


def factors_above_noise(differences: np.ndarray) -> int:
    """Count the principal axes, beside a common difference, that independent series would lack."""
    seen = ~np.isnan(differences)
    centred = np.nan_to_num(differences - np.nan_to_num(_means(differences)))
    # Only under the true weights does taking out the common difference leave no axis behind. So the
    # series' own variances are found by EM, in which `unknown` is the common difference's variance.
    own, unknown = centred, np.zeros((len(centred), 1))
    for _ in range(_EM_ROUNDS):
        variances = np.sum(seen * (own**2 + unknown), axis=0) / np.maximum(seen.sum(axis=0), 1)
        precisions = seen / np.maximum(variances, _LEAST_CHANGE**2)
        unknown = 1 / np.maximum(precisions.sum(axis=1, keepdims=True), 1e-300)
        own = seen * (centred - unknown * np.sum(precisions * centred, axis=1, keepdims=True))
    scores = np.clip(own * np.sqrt(precisions), -_CLIP, _CLIP)
    pairs = max(np.sum(seen[1:] & seen[:-1]), 1)
    rho = np.sum(scores[1:] * scores[:-1]) / pairs / max(np.mean(scores[seen] ** 2), 1e-300)
    edge = _noise_edge(int(seen.sum(axis=0).max()), int(seen.sum(axis=1).max()) - 1, rho)
    return int(np.sum(np.linalg.svd(scores, compute_uv=False) > edge))


def _noise_edge(length: int, count: int, rho: float) -> float:
    """Bound the largest singular value of independent standardised series with autocorrelation rho.

    This is the edge of the Marchenko-Pastur law for their spectrum, which at rho = 0 is the root of
    the length plus that of the count. Differenced white noise has rho = -0.5, and a higher edge.
    """
    rho = np.clip(rho, -0.5, 0.95)
    cosines = np.cos(np.linspace(0, np.pi, max(length, 2)))
    moving_average, autoregression = 1 + 2 * rho * cosines, 1 / (1 + rho**2 - 2 * rho * cosines)
    spectrum = moving_average if rho < 0 else autoregression / autoregression.mean()
    x = spectrum.max() * (1 + np.geomspace(1e-3, 1e3, 120))
    edge = np.sqrt(np.min(x * (count + np.sum(spectrum / (x[:, None] - spectrum), axis=1))))
    return float(edge + _MARGIN * np.sqrt(spectrum.max()))


def _solved(precision: np.ndarray, pull: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Solve normal equations for the free coefficients, with the others held at zero."""
    found = np.zeros_like(pull)
    found[is_free] = np.linalg.solve(precision[np.ix_(is_free, is_free)], pull[is_free])
    return found


def _clipped(differences: np.ndarray) -> np.ndarray:
    """Clip each column, by an sd from the median size of its differences other than zero."""
    sizes = np.ma.masked_array(abs(differences), ~(abs(differences) > 0))
    limits = _CLIP * np.ma.filled(np.ma.median(sizes, axis=0), 0) / 0.6745
    return np.clip(differences, -limits, limits)


def _means(values: np.ndarray) -> np.ndarray:
    """Return each column's mean, ignoring NaN, with no warning for a column that is all NaN."""
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=0), np.nan)


def _weighted_median(values: np.ndarray, counts: np.ndarray) -> float:
    if not counts.any():
        return 0.0
    order = np.argsort(values)
    cumulative = np.cumsum(counts[order])
    return float(values[order][np.searchsorted(cumulative, cumulative[-1] / 2)])


def _shrunk(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Shrink log estimates toward their median, less so if far from it or of large `counts`."""
    gaps = np.where(counts > 0, logs - (middle := _weighted_median(logs, counts)), 0)
    return middle + gaps * counts / (counts + _BORROWED / (1 + gaps**2))
