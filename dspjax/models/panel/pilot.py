"""A least-squares pilot fit of a panel, which gives its priors their units and chains a start.

The first differences of each series are regressed on those of the static columns (the design matrix
of the level, seasons, events and predictors). What is left is split into a difference that is
common to all the series and each one's own. The sizes of the two are the units of the priors, and
the principal axes of the own differences are the weights of any factors. A short series says little
of its own scale, so every estimate is shrunk toward the other series'.

A constant's tag says where its value came from, and `choosing/constants.py` explains the tags.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dspjax.models.panel.parts import Part, columns_of
from dspjax.variables import Scale, root_mean_square

_BORROWED = 8
"""The other series' scales weigh as much as this many of a series' own differences. [judgement]"""
_BORROWED_FOR_COEFFICIENTS = 4
"""The pooled coefficients weigh as much as this many of a series' own differences. [judgement]"""
_LEAST_FREEDOM = 0.1
"""A regression counts as leaving at least this share of its degrees of freedom. [judgement]"""
_CLIP = 4.0
"""Differences are clipped at this many robust sds, so level shifts weigh little. [judgement]"""
_MEDIAN_SIZE = 0.6745
"""This is the median of the absolute value of a standard normal variable. [derived]"""
_LEAST_CHANGE = 1e-4
"""A typical change is at least this, in the standardised units. [numerical]"""
_LEAST_RIDGE = 1e-9
"""This is added to each ridge penalty, in case a column is constant. [numerical]"""
_LEAST_DIVISOR = 1e-300
"""A sum that may be zero counts as at least this when it is a divisor. [numerical]"""
_TIE_DECIMALS = 6
"""Two scalings tie if their log likelihoods agree to this many decimals. [numerical]"""

# The number of factors

_EM_ROUNDS = 30
"""The series' own variances are found by this many iterations of the EM algorithm. [effort]"""
_MARGIN = 0.5
"""A factor's singular value must pass the large-sample bound for noise by this much.

The margin allows for a finite table, and its unit is the root of the peak of the noise's spectrum.
tests/panel/test_choices.py checks the rule on invented panels. [judgement]"""
_LEAST_CORRELATION = -0.5
"""The differences' autocorrelation counts as at least this, the least of any MA(1). [derived]"""
_MOST_CORRELATION = 0.95
"""It counts as at most this, since an AR(1)'s spectrum has no finite peak at 1. [judgement]"""
_EDGE_GRID = np.geomspace(1e-3, 1e3, 120)
"""The bound for noise is a minimum, sought at these shares above the spectrum's peak. [effort]"""


class PilotFit(NamedTuple):
    """The pilot fit, on the standardised scale. Series i is `scales[i] * (middle + response)`."""

    scales: np.ndarray
    middle: float
    coefficients: np.ndarray
    """Each series' static coefficients, of shape (series, column). The first is its level."""
    common: np.ndarray
    """The weighted mean of the residual differences at each time, or 0 if no term can carry it."""
    own: np.ndarray
    """The residual differences (time, series) less `common`, NaN at a gap and at a first value."""
    typical: np.ndarray
    """The typical change of each series, which is the usual size of its own differences."""
    gross: np.ndarray
    """The same with any jumps left in."""

    @property
    def log_likelihood(self) -> float:
        """A normal profile log likelihood of the own differences, by which scalings compare."""
        return -np.sum(~np.isnan(self.own), axis=0) @ np.log(self.typical * self.scales)

    def along(self, weights: np.ndarray) -> np.ndarray:
        """Estimate the differences of a path that enters the series with these weights."""
        return _projection(self.own, weights, self.typical)

    def principal_axes(self) -> np.ndarray:
        """Return the own differences' principal axes (axis, series), each of mean square 1."""
        scores = np.nan_to_num(_clipped(self.own - _means(self.own)) / self.typical)
        axes = np.linalg.svd(scores, full_matrices=False)[2]
        signs = np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])
        axes *= np.outer(signs, self.typical)
        return axes / root_mean_square(axes.T)[:, None]


def pilot_fit(
    z: np.ndarray, parts: Sequence[Part], *, has_units: bool, proportional: bool | None
) -> PilotFit:
    """Standardise a table (time, series) that has NaN in its gaps, and fit it.

    Args:
        z: A rough estimate of the signal, such as the transformed y.
        parts: The level and the terms, which have the static columns.
        has_units: Whether z is to be standardised at all. Counts are not.
        proportional: Whether each series has a scale of its own. None takes the likelier scaling.
    """
    if has_units and proportional is None:
        fits = (pilot_fit(z, parts, has_units=True, proportional=each) for each in (True, False))
        return max(fits, key=lambda fit: round(fit.log_likelihood, _TIE_DECIMALS))
    scales, middle = _units(z, bool(proportional)) if has_units else (np.ones(z.shape[1]), 0.0)
    coefficients, differences = _regress(z / scales - middle, parts)
    common = np.zeros(len(z))
    if any(part.is_in_main_layer for part in parts):
        common = np.nan_to_num(_projection(differences, 1.0, typical_changes(differences)[0]))
    own = differences - common[:, None]
    return PilotFit(scales, middle, coefficients, common, own, *typical_changes(own))


def _units(z: np.ndarray, proportional: bool) -> tuple[np.ndarray, float]:
    """Return the `scales` and the `middle`. Unless `proportional`, every scale is the median sd.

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
    return scales, np.nanmedian(means / scales)


def _regress(y: np.ndarray, parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
    """Fit a pooled regression of differences, then each series' ridge regression toward it.

    Return the coefficients (series, column), and the residual differences (time, series).
    """

    # A series' table is made anew when needed, since those of all could fill gigabytes.
    def table(i: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return series i's observed times, there its y beside its columns, and the differences."""
        times = np.flatnonzero(~np.isnan(y[:, i]))
        rows = np.column_stack([y[:, i], *(part.columns_in(i) for part in parts)])[times]
        return times, rows, np.diff(rows, axis=0) / np.sqrt(np.diff(times))[:, None]

    columns, counts = columns_of(parts), np.maximum(np.sum(~np.isnan(y), axis=0) - 1, 0)
    grams = [differences.T @ differences for _, _, differences in map(table, range(y.shape[1]))]
    total = np.sum(grams, axis=0)
    ridge = np.diag(np.diag(total)[1:] / max(counts.sum(), 1) + _LEAST_RIDGE)  # one row's worth
    common = _solved(total[1:, 1:] + ridge, total[1:, 0], columns.is_common)
    coefficients, residuals = np.zeros((len(grams), len(common))), np.full(y.shape, np.nan)
    for i, whole in enumerate(grams):
        (times, rows, differences), gram = table(i), whole[1:, 1:]
        precision = gram + _BORROWED_FOR_COEFFICIENTS * ridge
        coefficients[i] = common + _solved(precision, whole[1:, 0] - gram @ common, columns.is_own)
        weights = np.append(1, -coefficients[i])
        # The residuals are scaled up for the share of the degrees of freedom that the fit has used.
        used = np.trace(_solved(precision, gram, columns.is_own)) / max(counts[i], 1)
        residuals[times[1:], i] = differences @ weights / np.sqrt(max(1 - used, _LEAST_FREEDOM))
        coefficients[i, 0] += np.mean(rows @ weights) if len(times) else 0.0
    return coefficients, residuals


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


def _projection(differences: np.ndarray, weights: Scale, sds: np.ndarray) -> np.ndarray:
    """Regress each time's differences on the series' weights, by least squares under these sds."""
    pulls = ~np.isnan(differences) * weights / sds**2
    with np.errstate(invalid="ignore"):
        return np.sum(pulls * np.nan_to_num(differences), axis=1) / np.sum(pulls * weights, axis=1)


def factors_above_noise(differences: np.ndarray) -> int:
    """Count the principal axes, beside a common difference, that independent series would lack."""
    seen = ~np.isnan(differences)
    centred = np.nan_to_num(differences - _means(differences))
    # Only under the true weights does taking out the common difference leave no axis behind. So the
    # series' own variances are found by EM, in which `unknown` is the common difference's variance.
    own, unknown = centred, np.zeros((len(centred), 1))
    for _ in range(_EM_ROUNDS):
        variances = np.sum(seen * (own**2 + unknown), axis=0) / np.maximum(seen.sum(axis=0), 1)
        precisions = seen / np.maximum(variances, _LEAST_CHANGE**2)
        unknown = 1 / np.maximum(precisions.sum(axis=1, keepdims=True), _LEAST_DIVISOR)
        own = seen * (centred - unknown * np.sum(precisions * centred, axis=1, keepdims=True))
    scores = np.clip(own * np.sqrt(precisions), -_CLIP, _CLIP)
    pairs = max(np.sum(seen[1:] & seen[:-1]), 1)
    rho = np.sum(scores[1:] * scores[:-1]) / pairs / max(np.mean(scores[seen] ** 2), _LEAST_DIVISOR)
    edge = _noise_edge(seen.sum(axis=0).max(), seen.sum(axis=1).max() - 1, rho)
    return int(np.sum(np.linalg.svd(scores, compute_uv=False) > edge))


def _noise_edge(length: int, count: int, rho: float) -> float:
    """Bound the largest singular value of independent standardised series with autocorrelation rho.

    This is the edge of the Marchenko-Pastur law for their spectrum, which at rho = 0 is the root of
    the length plus that of the count. Differenced white noise has rho = -0.5, and a higher edge.
    """
    rho = np.clip(rho, _LEAST_CORRELATION, _MOST_CORRELATION)
    cosines = np.cos(np.linspace(0, np.pi, max(length, 2)))
    moving_average, autoregression = 1 + 2 * rho * cosines, 1 / (1 + rho**2 - 2 * rho * cosines)
    spectrum = moving_average if rho < 0 else autoregression / autoregression.mean()
    x = spectrum.max() * (1 + _EDGE_GRID)
    edge = np.sqrt(np.min(x * (count + np.sum(spectrum / (x[:, None] - spectrum), axis=1))))
    return edge + _MARGIN * np.sqrt(spectrum.max())


def _solved(precision: np.ndarray, pull: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Solve normal equations for the free coefficients, with the others held at zero."""
    found = np.zeros_like(pull)
    found[is_free] = np.linalg.solve(precision[np.ix_(is_free, is_free)], pull[is_free])
    return found


def _clipped(differences: np.ndarray) -> np.ndarray:
    """Clip each column, by an sd from the median size of its differences other than zero."""
    sizes = np.ma.masked_array(abs(differences), ~(abs(differences) > 0))
    limits = _CLIP * np.ma.filled(np.ma.median(sizes, axis=0), 0) / _MEDIAN_SIZE
    return np.clip(differences, -limits, limits)


def _means(values: np.ndarray) -> np.ndarray:
    """Return each column's mean, ignoring NaN, with no warning for a column that is all NaN."""
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=0), np.nan)


def _weighted_median(values: np.ndarray, counts: np.ndarray) -> float:
    return np.quantile(values, 0.5, weights=counts, method="inverted_cdf") if counts.any() else 0.0


def _shrunk(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Shrink log estimates toward their median, less so if far from it or of large `counts`."""
    gaps = np.where(counts > 0, logs - (middle := _weighted_median(logs, counts)), 0)
    return middle + gaps * counts / (counts + _BORROWED / (1 + gaps**2))
