"""These score tests find the predictors that act along a curve, and those whose effect changes.

Each test adds columns to the quick fit (the local level model of `screen.py`), and turns their
score statistic into a Bayes factor, under a normal prior whose variance is averaged over a grid. X
has shape (n, predictors), with a row for each observation of the fit.
"""

import numpy as np
from scipy.special import logsumexp

from dspjax.choosing import constants as c
from dspjax.choosing.screen import Screening
from dspjax.terms.regression import NEAR
from dspjax.terms.shape import bends
from dspjax.terms.smooth import knots_of
from dspjax.variables import root_mean_square

_SIGNAL_TO_NOISE = np.geomspace(*c.SIGNAL_TO_NOISE_GRID)[:, None]


def standardised(X: np.ndarray) -> np.ndarray:
    """Scale each column to an sd of 1, centre it if it lies far from zero, and put 0 for NaN.

    The origin matters to a changing coefficient, and `Regression` moves it for such columns too.
    """
    means = np.nanmean(X, axis=0)
    sds = root_mean_square(X - means)
    origins = np.where(np.abs(means) > NEAR * sds, means, 0)
    return np.nan_to_num(X - origins) / sds


def curve_columns(x: np.ndarray) -> np.ndarray:
    """Return the basis of a piecewise linear function of x, without the straight line."""
    return np.asarray(bends(x, knots_of(x, c.CURVE_KNOTS)))[:, 1:]


def curved_predictors(X: np.ndarray, fit: Screening) -> list[int]:
    """Return the indices of the columns of X whose effect is better a curve than a line."""
    found = []
    for j, x in enumerate(X.T):
        if len(np.unique(x)) <= c.VALUES_PER_KNOT * c.CURVE_KNOTS:
            continue
        scores, information = fit.score_and_information(curve_columns(x))
        # Along the eigenvectors the scores are independent, so their log Bayes factors add up.
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        largest = max(eigenvalues.max(), c.LEAST_EIGENVALUE)
        ratios = _SIGNAL_TO_NOISE * np.maximum(eigenvalues, 0) / largest
        squares = (scores @ eigenvectors) ** 2 / np.maximum(eigenvalues, c.LEAST_EIGENVALUE)
        evidence = _log_mean_exp(_log_bayes_factors(squares, ratios).sum(axis=1))
        if evidence > c.CURVED_EFFECT_EVIDENCE:
            found.append(j)
    return found


def changing_predictors(X: np.ndarray, fit: Screening) -> dict[int, float]:
    """Test each column of X for one break in its coefficient, at an unknown time.

    Returns:
        For the index of each column that passes, the likeliest row of its break.
    """
    times = np.linspace(0, len(X), c.CHANGE_TIMES + 2)[1:-1]
    is_after = np.arange(len(X))[:, None] >= times
    errors, found = fit.winsorised_errors(), {}
    for j, x in enumerate(X.T):
        breaks = fit.residualised(x[:, None] * is_after)
        information = np.sum(breaks**2, axis=0) + c.CHANGE_LEAST_INFORMATION
        # Errors may be larger where x is, as in a promotion's weeks. So the score's variance is at
        # least White's heteroskedasticity-robust estimate.
        squares = (errors @ breaks) ** 2 / np.maximum(information, errors**2 @ breaks**2)
        evidence = _log_mean_exp(_log_bayes_factors(squares, _SIGNAL_TO_NOISE))
        if evidence > c.CHANGING_EFFECT_EVIDENCE:
            found[j] = float(times[np.argmax((fit.errors @ breaks) ** 2 / information)])
    return found


def _log_bayes_factors(squares: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Return the log Bayes factor of z ~ N(0, 1 + ratio) against N(0, 1), given each z^2."""
    return (squares * ratios / (1 + ratios) - np.log1p(ratios)) / 2


def _log_mean_exp(logs: np.ndarray) -> float:
    return float(logsumexp(logs) - np.log(logs.size))
