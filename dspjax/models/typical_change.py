"""The typical change of y from one time to the next, which is the unit of the default priors.

It comes from a rough fit: a ridge regression of the differences of y on those of the terms'
columns, such as a season's or a regression's. A difference across a gap is divided by the root of
the gap's length, as suits a random walk. The fit's coefficients also give the chains their start.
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
"""Floors on the two changes, in sds of y, for a series that is constant or is fitted exactly."""
_MOST_ROBUST_SDS = 30
"""The typical change is at most this many robust sds. Wider priors would swamp the noise."""
_ROUNDING = 1e3
"""A robust sd under this many machine epsilons is taken for rounding error."""
_SPIKE, _BLUNDER = 4.0, 10.0
"""Hampel's rule: a spike is clipped at 4 robust sds, and counts ever less from 40 to 80 of them."""
_COLUMN_RIDGE, _SERIES_RIDGE, _LEAST_RIDGE = 0.1, 1e-2, 1e-12
"""The ridge adds up shares of each column's sum of squares and of y's mean square, and a floor."""
_NORMAL_QUANTILES = {0.5: 0.6745, 0.75: 1.15, 0.95: 1.96}
"""These are quantiles of the absolute value of a standard normal variable."""
_STANDS_OUT = 1.0
"""A difference stands out if it is this many sds beyond the largest of as many normal ones."""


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
    if not fit or len(y) < 2 * len(gram):
        return RoughFit(gross, gross, guesses, is_calm)

    has_drift = any(isinstance(term, Trend) and term.carries_drift for term in terms)
    drift = root_gaps * usable if has_drift else xp.zeros_like(root_gaps)
    sd = robust_sd(_net_of_drift(target, columns, gram, drift, usable), 0.95)
    # Ties, or a fit with few points to spare, say nothing of the noise.
    is_known = (sd > _ROUNDING * xp.finfo(sd.dtype).eps) & (count > 2 * len(gram) + 4)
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
    bar, centred = _SPIKE * robust_sd(centred, 0.75), xp.nan_to_num(centred)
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
