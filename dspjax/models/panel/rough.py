"""Least squares on a panel's steps, which gives its priors their units and its chains a start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dspjax.models.panel.parts import Part
from dspjax.variables import root_mean_square

_BORROWED = 8
"""What a series takes from the others counts as this many of its own steps."""
_LEAST_STEP, _CLIP, _EM_ROUNDS = 1e-4, 4.0, 30
_MARGIN = 0.5
"""In a finite table of noise, the largest singular value seldom passes its limit by this much."""


class Units(NamedTuple):
    """A series is `scales * (middle + response)`."""

    scales: np.ndarray
    middle: float

    def response(self, z: np.ndarray) -> np.ndarray:
        return z / self.scales - self.middle


class Rough(NamedTuple):
    coefficients: np.ndarray
    """(series, column)."""
    steps: np.ndarray
    """(time, series): what the columns leave of each step. NaN where there is none."""
    common: np.ndarray
    """The part of those that all series have, if they can."""

    @property
    def own(self) -> np.ndarray:
        return self.steps - self.common[:, None]

    def log_likelihood(self, units: Units) -> float:
        counts = np.sum(~np.isnan(self.steps), axis=0)
        return float(-counts @ np.log(typical(self.own)[0] * units.scales))


def units_of(z: np.ndarray, *, proportional: bool) -> Units:
    """Of a short series, a positive level says more of the scale than its few values do."""
    counts, means = np.sum(~np.isnan(z), axis=0), _means(z)
    logs = np.log(root_mean_square(z - means))
    counts = np.where(np.fmax.reduce(z) > np.fmin.reduce(z), counts - 1, 0)
    scales = np.full(z.shape[1], np.exp(_median(logs, counts)))
    if proportional:
        sizes = np.log(means) if np.nanmin(means) > 0 else np.zeros_like(means)
        sizes = np.where(np.isnan(sizes), np.nanmedian(sizes), sizes)
        scales = np.exp(sizes + _shrunk(np.nan_to_num(logs - sizes), counts))
    return Units(scales, float(np.nanmedian(means / scales)))


def rough_fit(y: np.ndarray, parts: Sequence[Part], *, has_common: bool) -> Rough:
    """One regression for all the series, and a ridge toward it for each."""
    is_common, is_own = (
        np.concatenate([np.full(len(part.units), getattr(part, flag)) for part in parts])
        for flag in ("is_common", "is_own")
    )

    def table(i: int) -> tuple[np.ndarray, np.ndarray]:
        times = np.flatnonzero(~np.isnan(y[:, i]))
        columns = [p.loadings[times, i] if p.predictors else p.loadings[times] for p in parts]
        return times, np.column_stack([y[times, i], *columns])

    def differences(i: int) -> np.ndarray:
        times, rows = table(i)
        return np.diff(rows, axis=0) / np.sqrt(np.diff(times))[:, None]

    every, counts = range(y.shape[1]), np.maximum(np.sum(~np.isnan(y), axis=0) - 1, 0)
    grams = np.array([(rows := differences(i)).T @ rows for i in every])
    total = grams.sum(axis=0)
    ridge = np.diag(np.diag(total)[1:] / max(counts.sum(), 1) + 1e-9)
    common = _solved(total[1:, 1:] + ridge, total[1:, 0], is_common)
    coefficients, steps = np.zeros((len(every), len(common))), np.full(y.shape, np.nan)
    for i, gram in enumerate(grams):
        pull, precision = gram[1:, 0] - gram[1:, 1:] @ common, gram[1:, 1:] + _BORROWED / 2 * ridge
        weights = np.append(1, -common - _solved(precision, pull, is_own))
        used = np.trace(_solved(precision, gram[1:, 1:], is_own)) / max(counts[i], 1)
        times, rows = table(i)
        steps[times[1:], i] = differences(i) @ weights / np.sqrt(max(1 - used, 0.1))
        coefficients[i] = -weights[1:]
        coefficients[i, 0] += np.mean(rows @ weights) if len(times) else 0.0
    shared = along(steps, np.ones(len(every)), typical(steps)[0]) if has_common else 0 * y[:, 0]
    return Rough(coefficients, steps, np.nan_to_num(shared))


def typical(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's root mean square without its tallest steps, and with them."""
    counts = np.sum(np.abs(steps) > 0, axis=0)
    step, stride = (
        np.maximum(np.exp(_shrunk(np.log(root_mean_square(own)), counts)), _LEAST_STEP)
        for own in (_clipped(steps), steps)
    )
    return step, np.maximum(step, stride)


def along(steps: np.ndarray, weights: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """At each time, the multiple of the weights that is nearest to the steps."""
    pulls = ~np.isnan(steps) * weights / sds**2
    with np.errstate(invalid="ignore"):
        return np.sum(pulls * np.nan_to_num(steps), axis=1) / np.sum(pulls * weights, axis=1)


def principal_axes(steps: np.ndarray) -> np.ndarray:
    """Return the steps' principal axes as weights (axis, series), each of mean square 1."""
    sds = typical(steps)[0]
    axes = np.linalg.svd(
        np.nan_to_num(_clipped(steps - np.nan_to_num(_means(steps))) / sds), full_matrices=False
    )[2]
    axes *= np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None] * sds
    return axes / root_mean_square(axes.T)[:, None]


def factors_above_noise(steps: np.ndarray) -> int:
    """Count the principal axes, beside the common step, that independent series would not give."""
    seen = ~np.isnan(steps)
    steps = np.nan_to_num(steps - np.nan_to_num(_means(steps)))
    # Only under the true weights does taking out the common step leave no axis behind. So the
    # series' own variances are found by EM.
    own, unknown = steps, np.zeros((len(steps), 1))
    for _ in range(_EM_ROUNDS):
        variances = np.sum(seen * (own**2 + unknown), axis=0) / np.maximum(seen.sum(axis=0), 1)
        precisions = seen / np.maximum(variances, _LEAST_STEP**2)
        unknown = 1 / np.maximum(precisions.sum(axis=1, keepdims=True), 1e-300)
        own = seen * (steps - unknown * np.sum(precisions * steps, axis=1, keepdims=True))
    scores = np.clip(own * np.sqrt(precisions), -_CLIP, _CLIP)
    pairs = max(np.sum(seen[1:] & seen[:-1]), 1)
    rho = np.sum(scores[1:] * scores[:-1]) / pairs / max(np.mean(scores[seen] ** 2), 1e-300)
    edge = _noise_edge(int(seen.sum(axis=0).max()), int(seen.sum(axis=1).max()) - 1, rho)
    return int(np.sum(np.linalg.svd(scores, compute_uv=False) > edge))


def _noise_edge(length: int, count: int, rho: float) -> float:
    """Bound the largest singular value of independent standardised series with autocorrelation rho.

    This is the edge of the Marchenko-Pastur law for their spectrum, which at rho = 0 is the root of
    the length plus that of the count. The steps of white noise have rho = -0.5, and a higher edge.
    """
    rho = np.clip(rho, -0.5, 0.95)
    cosines = np.cos(np.linspace(0, np.pi, max(length, 2)))
    moving_average, autoregression = 1 + 2 * rho * cosines, 1 / (1 + rho**2 - 2 * rho * cosines)
    spectrum = moving_average if rho < 0 else autoregression / autoregression.mean()
    x = spectrum.max() * (1 + np.geomspace(1e-3, 1e3, 120))
    edge = np.sqrt(np.min(x * (count + np.sum(spectrum / (x[:, None] - spectrum), axis=1))))
    return float(edge + _MARGIN * np.sqrt(spectrum.max()))


def _solved(precision: np.ndarray, pull: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    found = np.zeros_like(pull)
    found[is_free] = np.linalg.solve(precision[np.ix_(is_free, is_free)], pull[is_free])
    return found


def _clipped(steps: np.ndarray) -> np.ndarray:
    sizes = np.ma.median(np.ma.masked_array(abs(steps), ~(abs(steps) > 0)), axis=0)
    limits = _CLIP * np.ma.filled(sizes, 0) / 0.6745
    return np.clip(steps, -limits, limits)


def _means(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=0), np.nan)


def _median(values: np.ndarray, counts: np.ndarray) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(counts[order])
    return float(values[order][np.searchsorted(cumulative, cumulative[-1] / 2)]) * any(counts)


def _shrunk(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Toward their median. One that is far from it has less in common with the rest."""
    gaps = np.where(counts > 0, logs - (middle := _median(logs, counts)), 0)
    return middle + gaps * counts / (counts + _BORROWED / (1 + gaps**2))
