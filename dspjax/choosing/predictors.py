"""Which predictors act along a curve, and which change their effect."""

import numpy as np
from scipy.special import logsumexp

from dspjax.choosing.screen import Screening
from dspjax.terms.regression import NEAR
from dspjax.terms.shape import bends
from dspjax.terms.smooth import knots_of
from dspjax.variables import root_mean_square

_CURVED, _CHANGING = 6.0, 1.0
"""The evidence that each needs. A change is shrunk away if it is not there, and costs only time."""
_KNOTS, _TIMES = 7, 200
_SIZES = np.geomspace(1, 300, 6)
"""Prior variances of what is sought, in units of the variance of its estimate."""


def standardised(X: np.ndarray) -> np.ndarray:
    """About the origin that a changing coefficient has in a `Regression`."""
    sds = root_mean_square(X - (means := np.nanmean(X, axis=0)))
    return np.nan_to_num(X - means * (np.abs(means) > NEAR * sds)) / sds


def curve_columns(x: np.ndarray) -> np.ndarray:
    return np.asarray(bends(x, knots_of(x, _KNOTS)))[:, 1:]


def curved_predictors(X: np.ndarray, fit: Screening) -> list[int]:
    """X has the rows of the fit."""
    found = []
    for j, x in enumerate(X.T):
        if len(np.unique(x)) > 2 * _KNOTS:
            scores, information = fit.pulls(curve_columns(x))
            sizes, directions = np.linalg.eigh(information)
            shares = _SIZES[:, None] * np.maximum(sizes, 0) / max(sizes.max(), 1e-12)
            squares = (scores @ directions) ** 2 / np.maximum(sizes, 1e-12)
            gains = np.sum(squares * shares / (1 + shares) - np.log1p(shares), axis=1) / 2
            found += [j] * bool(_log_mean(gains) > _CURVED)
    return found


def changing_predictors(X: np.ndarray, fit: Screening) -> dict[int, float]:
    """By the evidence for one step in the coefficient. Each has the likeliest time of that."""
    found, shares, times = {}, _SIZES[:, None], np.linspace(0, len(X), _TIMES + 2)[1:-1]
    scores = fit.scores()
    for j, x in enumerate(X.T):
        later = fit.unexplained(x[:, None] * (np.arange(len(X))[:, None] >= times))
        information = np.sum(later**2, axis=0) + 1e-6
        # A promotion's own weeks are the noisy ones, so the variance is at least White's.
        squares = (scores @ later) ** 2 / np.maximum(information, scores**2 @ later**2)
        if _log_mean((squares * shares / (1 + shares) - np.log1p(shares)) / 2) > _CHANGING:
            found[j] = float(times[np.argmax((fit.errors @ later) ** 2 / information)])
    return found


def _log_mean(logs: np.ndarray) -> float:
    return float(logsumexp(logs) - np.log(logs.size))
