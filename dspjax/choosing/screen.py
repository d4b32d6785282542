"""The quick fit, by whose marginal likelihood `auto` compares its choices.

It is a local level model with a drift, and a regression on groups of columns. Its first differences
are then a moving average of order 1,

    diff(y)_t = drift + diff(columns)_t . coefficients + e_t - discount e_(t-1),

so one linear filter gives the one-step-ahead errors e. The errors have Student's t distribution, so
that a level shift or an outlier has little say. Each group's coefficients are normal, with the
variance that maximises the marginal likelihood (MacKay, 1992), and are integrated out. So a group
that explains nothing neither gains nor costs.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from dspjax.choosing import constants as c
from dspjax.filters.discounting import discounted_sums
from dspjax.variables import root_mean_square


class Screening(NamedTuple):
    """This is the quick fit of a series that has n observations. Missing times are dropped."""

    errors: np.ndarray
    """These are the one-step-ahead errors, of shape (n - 1,), in the units of y."""
    scale: float
    """This is the scale of the errors' t distribution."""
    penalty: float
    """Integrating out the coefficients takes this from the log likelihood (the Occam factor)."""
    adjusted: np.ndarray
    """This is y less the fitted effect of the groups of columns, of shape (n,)."""
    discount: float
    """The moving average's coefficient is 0 for a random walk, and near 1 for a constant level."""
    drift_z: float
    """This is the estimated drift over its standard error."""
    columns: np.ndarray
    """These are the filtered columns, each times its coefficient's prior sd over `scale`."""
    permanence: float = 1.0
    """This share of an error stays in the level. It is the posterior mean of 1 - discount."""

    @property
    def changes(self) -> np.ndarray:
        """Return the first differences of `adjusted`."""
        return np.diff(self.adjusted)

    @property
    def evidence(self) -> float:
        """Return the log marginal likelihood, up to a constant that depends on n alone."""
        tails = np.log1p((self.errors / self.scale) ** 2 / c.DEGREES_OF_FREEDOM)
        log_likelihood = (
            -len(self.errors) * np.log(self.scale) - (c.DEGREES_OF_FREEDOM + 1) / 2 * tails.sum()
        )
        return float(log_likelihood) - self.penalty

    def winsorised_errors(self) -> np.ndarray:
        """Return the errors with the largest clipped, scaled to a root mean square of 1."""
        clipped = np.clip(self.errors / self.scale, -c.WINSOR_LIMIT, c.WINSOR_LIMIT)
        return clipped / root_mean_square(clipped)

    def residualised(self, others: np.ndarray) -> np.ndarray:
        """Filter further columns, of shape (n, k), and remove what the fit's columns explain."""
        own, others = self.columns, _whitened(others, self.discount)
        return others - own @ np.linalg.solve(_posterior_precision(own.T @ own), own.T @ others)

    def score_and_information(self, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the score (k,) and the Fisher information (k, k) of further columns (n, k)."""
        others = self.residualised(others)
        return self.winsorised_errors() @ others, others.T @ others


def screen(
    y: np.ndarray,
    groups: Sequence[np.ndarray] = (),
    *,
    discount: float | None = None,
    robust: bool = True,
) -> Screening:
    """Return the quick fit of y.

    Args:
        y: The series, of shape (T,), with NaN in its gaps.
        groups: Arrays of shape (T, k). The coefficients of each share one prior variance.
        discount: The moving average's coefficient. By default it is the best of a grid.
        robust: Whether to estimate under t errors. If not, the estimates are by least squares.
    """
    groups = [group for group in groups if group.shape[1]]
    unit = float(root_mean_square(np.diff(observed(y))))  # Squares in y's units could overflow.
    table = np.column_stack([y / unit, np.arange(len(y)), *groups])[~np.isnan(y)]
    group_sizes = [1, 1, *(group.shape[1] for group in groups)]
    fit = functools.partial(_fit, table, unit, group_sizes, robust=robust)
    if discount is not None:
        return fit(discount, c.FIT_ITERATIONS)
    evidences = np.array([fit(each, c.TRIAL_ITERATIONS).evidence for each in c.DISCOUNTS])
    mean_discount = np.average(c.DISCOUNTS, weights=np.exp(evidences - evidences.max()))
    best = fit(c.DISCOUNTS[evidences.argmax()], c.FIT_ITERATIONS)
    return best._replace(permanence=1 - mean_discount)


def observed(y: np.ndarray) -> np.ndarray:
    """Return the values of y that are not NaN, as a vector."""
    return y[~np.isnan(y)]


def log_mean_exp(logs: np.ndarray) -> float:
    """Average some likelihoods under a uniform prior, given their logs, and return the log."""
    return float(logsumexp(logs) - np.log(logs.size))


def _fit(
    table: np.ndarray,
    unit: float,
    group_sizes: list[int],
    discount: float,
    iterations: int,
    *,
    robust: bool,
) -> Screening:
    """Fit the model at one discount by reweighted least squares, and learn its prior variances.

    The columns of `table` are y / `unit`, the time, and those of the groups. The regression's group
    0 is the first error, whose prior variance is that of any error. Group 1 is the drift, which
    keeps its large initial prior variance. The others get MacKay's fixed-point update.
    """
    filtered = _whitened(table, discount)
    # The differences leave the first error unknown, so it gets a column of its own.
    first_error = discount ** np.arange(1, len(table))
    y, columns = filtered[:, 0], np.column_stack([first_error, filtered[:, 1:]])
    group_of = np.repeat(np.arange(len(group_sizes)), group_sizes)
    mean_square = np.mean(y**2) or 1.0
    # At the start, each group could explain all of y.
    group_squares = np.bincount(group_of, np.mean(columns**2, axis=0))
    prior_variances = mean_square / np.where(group_squares > 0, group_squares, 1)
    variance, weights = mean_square / c.FIRST_VARIANCE_DIVISOR, np.ones(len(y))
    for _ in range(iterations):
        prior_variances[0] = variance
        # The posterior is that of the coefficients over their prior sds.
        sds, weighted = np.sqrt(prior_variances[group_of]), columns.T * (weights / variance)
        precision = _posterior_precision(sds[:, None] * (weighted @ columns) * sds)
        covariance = np.linalg.inv(precision)
        mean = covariance @ (sds * (weighted @ y))

        effective = np.maximum(1 - np.diag(covariance), c.LEAST_EFFECTIVE_PARAMETERS)
        factors = np.bincount(group_of, mean**2) / np.bincount(group_of, effective)
        prior_variances[2:] *= np.clip(factors[2:], *c.VARIANCE_FACTOR_RANGE)

        errors = y - columns @ (sds * mean)
        squares = errors**2 * (len(y) / max(len(y) - effective.sum(), c.LEAST_RESIDUAL_FREEDOM))
        for _ in range(c.WEIGHT_ITERATIONS):
            variance = max(np.mean(weights * squares), c.LEAST_ERROR_SCALE**2 * mean_square)
            if robust:
                weights = (c.DEGREES_OF_FREEDOM + 1) / (c.DEGREES_OF_FREEDOM + squares / variance)
    return Screening(
        errors=unit * errors,
        scale=unit * variance**0.5,
        penalty=(np.linalg.slogdet(precision)[1] + mean @ mean) / 2,
        adjusted=unit * (table[:, 0] - table[:, 2:] @ (sds * mean)[2:]),
        discount=discount,
        drift_z=mean[1] / abs(covariance[1, 1]) ** 0.5,
        columns=columns * (sds / variance**0.5),
    )


def _whitened(table: np.ndarray, discount: float) -> np.ndarray:
    """Return s_t = diff(table)_t + discount s_(t-1) for each column, which inverts the MA(1)."""
    return discounted_sums(np.diff(table, axis=0), discount)


def _posterior_precision(gram: np.ndarray) -> np.ndarray:
    """Add a standard normal prior's precision, and a jitter in case rounding loses that."""
    return gram + np.diag(1 + c.JITTER * np.diag(gram))
