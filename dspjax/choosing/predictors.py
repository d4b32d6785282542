"""These score tests find the predictors that act along a curve, and those whose effect changes.

Each test adds columns to the quick fit (the local level model of `screen.py`), and turns their
score statistic into a Bayes factor, under a normal prior whose variance is averaged over a grid.
The predictor x that is tested has a value for each observation of the fit.
"""

import numpy as np
import pandas as pd

from dspjax.choosing import constants as c
from dspjax.choosing.screen import Screening, log_mean_exp
from dspjax.terms.regression import NEAR
from dspjax.terms.shape import bends
from dspjax.terms.smooth import knots_of
from dspjax.variables import root_mean_square


def screened(X: pd.DataFrame, y: np.ndarray) -> dict[str, np.ndarray]:
    """Return the predictors that a quick fit of y can take, by name, each scaled to an sd of 1.

    If there are too many, those are kept whose differences best follow y's.
    """
    seen = ~np.isnan(y)
    values = np.where(seen[:, None], X, np.nan)
    changes = np.diff(values[seen], axis=0)
    strengths = np.abs(np.diff(y[seen]) @ changes) / root_mean_square(changes)
    most = min(seen.sum() // c.POINTS_PER_PREDICTOR, c.MOST_SCREENED)
    means = np.nanmean(values, axis=0)
    sds = root_mean_square(values - means)
    # The origin matters to a changing coefficient, and `Regression` moves a distant one too.
    origins = np.where(np.abs(means) > NEAR * sds, means, 0)
    values = np.nan_to_num(values - origins) / sds
    return {X.columns[j]: values[:, j] for j in np.sort(np.argsort(-strengths)[:most])}


def curve_columns(x: np.ndarray) -> np.ndarray:
    """Return the basis of a piecewise linear function of x, without the straight line."""
    return np.asarray(bends(x, knots_of(x, c.CURVE_KNOTS)))[:, 1:]


def acts_along_a_curve(x: np.ndarray, fit: Screening) -> bool:
    """Return whether the effect of x is better a curve than a line."""
    if len(np.unique(x)) <= c.VALUES_PER_KNOT * c.CURVE_KNOTS:
        return False
    scores, information = fit.score_and_information(curve_columns(x))
    # Along the eigenvectors the scores are independent, so their log Bayes factors add up.
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    squares = (scores @ eigenvectors) ** 2 / np.maximum(eigenvalues, c.LEAST_EIGENVALUE)
    shares = np.maximum(eigenvalues, 0) / max(eigenvalues.max(), c.LEAST_EIGENVALUE)
    logs = _log_bayes_factors(squares, shares).sum(axis=1)
    return log_mean_exp(logs) > c.CURVED_EFFECT_EVIDENCE


def likeliest_break(x: np.ndarray, fit: Screening) -> float | None:
    """Test x's coefficient for one break at an unknown time. Return its row, or None if none."""
    rows = np.linspace(0, len(x), c.CHANGE_TIMES + 2)[1:-1]
    breaks = fit.residualised(x[:, None] * (np.arange(len(x))[:, None] >= rows))
    information = np.sum(breaks**2, axis=0) + c.CHANGE_LEAST_INFORMATION
    # Errors may be larger where x is, as in a promotion's weeks. So the score's variance is at
    # least White's heteroskedasticity-robust estimate.
    errors = fit.winsorised_errors()
    squares = (errors @ breaks) ** 2 / np.maximum(information, errors**2 @ breaks**2)
    if log_mean_exp(_log_bayes_factors(squares)) > c.CHANGING_EFFECT_EVIDENCE:
        return rows[np.argmax((fit.errors @ breaks) ** 2 / information)]
    return None


def _log_bayes_factors(squares: np.ndarray, shares: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the log Bayes factor of z ~ N(0, 1 + ratio) against N(0, 1), given each z^2.

    There is a row for each signal-to-noise ratio of a grid, of which each z gets its share.
    """
    ratios = c.SIGNAL_TO_NOISE_GRID[:, None] * shares
    return (squares * ratios / (1 + ratios) - np.log1p(ratios)) / 2
