"""The typical change of y from one time to the next, which is the unit of the default priors.

It comes from a rough fit: a ridge regression of the differences of y on those of the terms'
columns, such as a season's or a regression's. A difference across a gap is divided by the root of
the gap's length, as suits a random walk. The fit's coefficients also give the chains their start.

A robust sd is an sd that is estimated from a quantile of the absolute values.
A constant's tag says where its value came from, and `choosing/constants.py` explains the tags.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dspjax.terms.base import Term
from dspjax.terms.paths import Paths
from dspjax.terms.shape import Shape
from dspjax.terms.trend import Trend
from dspjax.variables import Numbers, array_library

_LEAST_GROSS, _LEAST_TYPICAL = 1e-4, 1e-5
"""The two changes are at least this many sds of y, even if y is fitted exactly. [numerical]"""
_MOST_ROBUST_SDS = 30
"""The typical change is at most this many robust sds of the differences, net of any drift.

Otherwise a steep drift or one huge jump would make the priors so wide that the terms could absorb
the noise. [fine noise]"""
_ROBUST_QUANTILE = 0.95
"""That robust sd comes from this quantile, so it ignores the largest 5%. [fine noise]"""
_ROUNDING = 1e3
"""A robust sd under this many machine epsilons is taken for rounding error. [numerical]"""
_POINTS_PER_COLUMN, _SPARE_POINTS = 2, 4
"""The robust sd is used only with over 2 differences for each column, and 4 more. [judgement]"""
_SPIKE = 4.0
"""A spike counts towards the typical change only up to this many robust sds. [judgement]"""
_SPIKE_QUANTILE = 0.75
"""The robust sd against which spikes are measured comes from this quantile. [judgement]"""
_BLUNDER = 10.0
"""A spike over this many times _SPIKE may be a typing error, and counts less the taller it is.

At twice that height it counts for nothing, as in Hampel's redescending estimator. [judgement]"""
_COLUMN_RIDGE = 0.1
"""A ridge penalty is this times its column's mean square and the number of columns. [judgement]"""
_SERIES_RIDGE = 1e-2
"""Each ridge penalty also has this share of the mean square of y's differences. [judgement]"""
_LEAST_RIDGE = 1e-12
"""This is added to each ridge penalty, in case y and a column are constant. [numerical]"""
_NORMAL_QUANTILES = {0.5: 0.6745, 0.75: 1.15, 0.95: 1.96}
"""These are quantiles of the absolute value of a standard normal variable. [derived]"""
_STANDS_OUT = 1.0
"""The largest of T normal values is about sqrt(2 log T) sds from their mean.

A series is calm if no difference is this many robust sds further out than that. [judgement]"""


class RoughFit(NamedTuple):
    """The result of the rough fit, on the standardised scale."""

    gross_change: Numbers
    """The root mean square of y's differences, after regressing out the terms' columns."""
    typical_change: Numbers
    """The same, but smaller if a steep drift or a few huge level shifts make nearly all of it."""
    guesses: list[Numbers | float]
    """The coefficients of each term's columns, or 0 for a term that has none."""
    is_calm: bool
    """Whether no residual difference stands out from normal ones. It is False under tracing."""


def rough_columns(term: Term) -> Numbers | None:
    """Return any columns (T, p) whose coefficients are a term's first state or its static ones."""
    return term.loadings if isinstance(term, Paths | Shape) else None


def rough_fit(y: Numbers, terms: Sequence[Term], *, fit: bool, spiky: bool = False) -> RoughFit:
    """Regress the differences of y on those of the terms' columns, and measure what is left.

    Args:
        y: The standardised series, with NaN in the gaps.
        terms: The terms, after `Term.place` has set them up for the data.
        fit: Whether to use the terms' columns. If not, the changes are those of y itself.
        spiky: Whether the model's noise has outliers, so that spikes should not count as changes.
    """
    designs = [rough_columns(term) if fit else None for term in terms]
    xp = array_library(y, *designs)
    table = xp.column_stack([y, *(design for design in designs if design is not None)])
    times, seen = xp.arange(len(y)), ~xp.isnan(y)
    before = xp.append(-1, xp.maximum.accumulate(xp.where(seen, times, -1))[:-1])
    usable, root_gaps = seen & (before >= 0), xp.sqrt(times - before)
    table -= table[before]  # This is done in place, since a long series' columns fill gigabytes.
    differences = xp.nan_to_num(table, copy=xp is not np)
    differences *= (usable / root_gaps)[:, None]

    target, columns, count = differences[:, 0], differences[:, 1:], usable.sum()
    gram = columns.T @ columns
    mean_square = xp.sum(target**2) / (terms[0].calibration.last + 1)  # T without any padding
    shrinkage = _COLUMN_RIDGE * xp.diag(gram) * len(gram) / count + _SERIES_RIDGE * mean_square
    ridge = gram + xp.diag(shrinkage + _LEAST_RIDGE)
    guess = xp.linalg.solve(ridge, columns.T @ target)
    stops = np.cumsum([0 if design is None else design.shape[1] for design in designs])
    guesses = [
        0.0 if design is None else guess[stop - design.shape[1] : stop]
        for design, stop in zip(designs, stops, strict=True)
    ]

    freedom = xp.maximum(count - xp.trace(xp.linalg.solve(ridge, gram)), 1)
    residuals = xp.where(usable, target - columns @ guess, np.nan)
    lasting = without_spikes(residuals) if spiky else residuals
    gross = xp.maximum(xp.sqrt(xp.nansum(lasting**2) / freedom), _LEAST_GROSS)
    is_calm = xp is np and _is_calm(residuals[usable])
    if not fit or len(y) < _POINTS_PER_COLUMN * len(gram):
        return RoughFit(gross, gross, guesses, is_calm)

    has_drift = any(isinstance(term, Trend) and term.carries_drift for term in terms)
    drift = root_gaps * usable if has_drift else xp.zeros_like(root_gaps)
    sd = robust_sd(_net_of_drift(target, columns, gram, drift, usable), _ROBUST_QUANTILE)
    # Ties, or a fit with few points to spare, say nothing of the noise.
    is_long = count > _POINTS_PER_COLUMN * len(gram) + _SPARE_POINTS
    is_known = (sd > _ROUNDING * xp.finfo(sd.dtype).eps) & is_long
    typical = xp.clip(_MOST_ROBUST_SDS * sd, _LEAST_TYPICAL, gross)
    return RoughFit(gross, xp.where(is_known, typical, gross), guesses, is_calm)


def robust_sd(deviations: Numbers, share: float = 0.5) -> Numbers:
    """Estimate a normal sd from the quantile of the deviations' sizes at `share`, skipping NaN."""
    xp = array_library(deviations)
    return xp.nanquantile(abs(deviations), share) / _NORMAL_QUANTILES[share]


def without_spikes(differences: Numbers) -> Numbers:
    """Take the spikes out of a series' differences, and leave its level shifts and any NaN in.

    A spike is a large difference that the next one undoes. The last difference has no next, and is
    taken for a spike up to the height of the tallest earlier one.
    """
    xp = array_library(differences)
    is_gap = xp.isnan(differences)
    order = xp.argsort(is_gap, stable=True)  # A gap may lie between a spike's rise and its fall.
    centred = differences[order] - xp.nanmedian(differences)
    bar, centred = _SPIKE * robust_sd(centred, _SPIKE_QUANTILE), xp.nan_to_num(centred)
    undone = xp.minimum(abs(centred[:-1]), abs(centred[1:])) * (centred[:-1] * centred[1:] < 0)
    counted = xp.clip(2 * bar - undone / _BLUNDER, 0, bar)
    heights = xp.maximum(undone - counted, 0) * (bar > 0)
    excess = xp.maximum(xp.append(heights, 0), xp.append(0, heights))
    is_last = xp.arange(len(differences)) == xp.sum(~is_gap) - 1
    excess = xp.where(is_last, xp.clip(abs(centred) - bar, 0, excess.max()), excess)
    return differences - (xp.sign(centred) * excess)[xp.argsort(order)]


def _is_calm(differences: Numbers) -> bool:
    sizes = np.abs(differences - np.median(differences))
    most_sds = np.sqrt(2 * np.log(len(sizes))) + _STANDS_OUT
    return bool(sizes.max() < most_sds * robust_sd(sizes))


def _net_of_drift(
    target: Numbers, columns: Numbers, gram: Numbers, drift: Numbers, usable: Numbers
) -> Numbers:
    """Return the residuals of `target` given the columns and a drift, with NaN if not `usable`."""
    xp = array_library(target, columns)
    across = drift @ columns
    gram = xp.vstack([xp.append(drift @ drift, across), xp.column_stack([across, gram])])
    weights = xp.linalg.lstsq(gram, xp.append(drift @ target, target @ columns))[0]
    rest = xp.where(usable, target - weights[0] * drift - columns @ weights[1:], np.nan)
    # A level shift biases the least-squares drift, so what is left of it is taken as a median.
    return rest - drift * xp.nanmedian(rest / xp.where(drift > 0, drift, 1))
