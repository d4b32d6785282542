"""A quick stand-in for the model, which gives each choice its evidence.

It is a drifting level in noise, and groups of columns. Its differences are a moving average, so one
linear filter gives its errors one step ahead. They have Student's t law, so that a jump or a spike
has little say. Each group's coefficients are normal, with the variance that suits the data best
(MacKay, 1992), and are integrated out: a group that explains nothing neither gains nor costs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dspjax.variables import root_mean_square

LONGEST = 20_000
"""Only this many of the last points are read."""
FREEDOM = 4.0
_SMOOTHINGS = (0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
_ROUNDS = 8
_FINEST = 1e-8
"""The least sd of the errors, as a share of that of the steps."""


class Screening(NamedTuple):
    """Its arrays have a row for each observed time, or for each but the first."""

    errors: np.ndarray
    scale: float
    """Of their t law."""
    cost: float
    """What integrating out the coefficients takes from the log likelihood."""
    rest: np.ndarray
    """y less the columns' effect."""
    smoothing: float
    """Near 1 for a level that stays put, and 0 for a random walk."""
    drift_score: float
    """The drift over its standard error."""
    columns: np.ndarray
    """Filtered, with the drift's."""
    prior_sds: np.ndarray
    """Of their coefficients, in units of the errors' scale."""
    permanence: float = 1.0
    """The share of an error that stays in the level: the posterior mean of 1 - smoothing."""

    @property
    def evidence(self) -> float:
        """The log density of y, up to a constant."""
        return _log_likelihood(self.errors, self.scale) - self.cost

    def pulls(self, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information of further columns."""
        others = self.unexplained(others)
        return self.scores() @ others, others.T @ others

    def scores(self, limit: float = 4.0) -> np.ndarray:
        """The errors, with none beyond `limit` scales, over their root mean square."""
        scores = np.clip(self.errors / self.scale, -limit, limit)
        return scores / (np.sqrt(np.mean(scores**2)) or 1)

    def unexplained(self, others: np.ndarray) -> np.ndarray:
        """Further columns, filtered, less what the fit's own explain of them."""
        own, others = self.columns * self.prior_sds, whitened(others, self.smoothing)
        return others - own @ np.linalg.solve(_with_prior(own.T @ own), own.T @ others)


def screen(
    y: np.ndarray,
    groups: Sequence[np.ndarray] = (),
    *,
    smoothing: float | None = None,
    robust: bool = True,
) -> Screening:
    """y has NaN in its gaps, which are closed up. Each group has a row for each time of y."""
    seen = ~np.isnan(y)
    groups = [group for group in groups if group.shape[1]]
    unit = float(root_mean_square(np.diff(y[seen])))
    table = np.column_stack([y / unit, np.arange(len(y)), *groups])[seen]
    sizes = [1, 1, *(group.shape[1] for group in groups)]

    def fit(smoothing: float, rounds: int) -> Screening:
        filtered = whitened(table, smoothing)
        # The first column stands for the first error, which the differences leave unknown.
        first = smoothing ** np.arange(1, len(table))
        columns = np.column_stack([first, filtered[:, 1:]])
        found = _regress(filtered[:, 0], columns, sizes, rounds, robust=robust)
        weights, sds, drift_sd, scale, cost = found
        rest = table[:, 0] - table[:, 2:] @ weights[2:]
        errors, score = filtered[:, 0] - columns @ weights, weights[1] / drift_sd
        in_units = unit * errors, unit * scale, cost, unit * rest
        return Screening(*in_units, smoothing, float(score), columns, sds / scale)

    if smoothing is not None:
        return fit(smoothing, _ROUNDS)
    evidences = np.array([fit(each, 2).evidence for each in _SMOOTHINGS])
    chosen = np.average(_SMOOTHINGS, weights=np.exp(evidences - evidences.max()))
    return fit(_SMOOTHINGS[evidences.argmax()], _ROUNDS)._replace(permanence=float(1 - chosen))


def whitened(table: np.ndarray, smoothing: float) -> np.ndarray:
    """s[t] = step[t] + smoothing s[t - 1], by doubling. SciPy's filter takes a second to import."""
    sums, lag = np.diff(table, axis=0), 1
    while lag < len(sums) and smoothing**lag > np.finfo(float).eps:
        sums[lag:] += smoothing**lag * sums[:-lag]
        lag *= 2
    return sums


def _regress(
    y: np.ndarray, columns: np.ndarray, sizes: list[int], rounds: int, *, robust: bool
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """The coefficients, their prior sds, the drift's sd, the errors' scale and the cost."""
    group, spread = np.repeat(np.arange(len(sizes)), sizes), float(np.mean(y**2)) or 1.0
    sizes_of_columns = np.bincount(group, np.mean(columns**2, axis=0))
    variances = spread / np.where(sizes_of_columns > 0, sizes_of_columns, 1)
    variance, trust = spread / 10, np.ones(len(y))
    for _ in range(rounds):
        variances[0] = variance
        sds, weighted = np.sqrt(variances[group]), columns.T * (trust / variance)
        inverse = np.linalg.inv(precision := _with_prior(sds[:, None] * (weighted @ columns) * sds))
        scaled = inverse @ (sds * (weighted @ y))
        squares, used = (y - columns @ (sds * scaled)) ** 2, np.maximum(1 - np.diag(inverse), 1e-9)
        shrinking = np.bincount(group, scaled**2) / np.bincount(group, used)
        variances[2:] *= np.clip(shrinking[2:], 1e-2, 1e2)
        squares *= len(y) / max(len(y) - used.sum(), 0.5)
        for _ in range(4):
            variance = max(float(np.mean(trust * squares)), _FINEST**2 * spread)
            trust = (FREEDOM + 1) / (FREEDOM + squares / variance) if robust else trust
    cost = (np.linalg.slogdet(precision)[1] + scaled @ scaled) / 2
    return sds * scaled, sds, sds[1] * abs(inverse[1, 1]) ** 0.5, variance**0.5, float(cost)


def _with_prior(gram: np.ndarray) -> np.ndarray:
    """A share of the diagonal is added too, so that rounding leaves it whole."""
    return gram + np.diag(1 + 1e-12 * np.diag(gram))


def _log_likelihood(errors: np.ndarray, scale: float) -> float:
    tails = np.log1p((errors / scale) ** 2 / FREEDOM)
    return float(-len(errors) * np.log(scale) - (FREEDOM + 1) / 2 * tails.sum())
