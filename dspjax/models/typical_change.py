"""How far a series moves in one step, which is the unit of the default priors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dspjax.terms.base import Term
from dspjax.terms.trend import Trend
from dspjax.variables import Numbers, array_library

_LEAST_STRIDE, _LEAST_STEP = 1e-4, 1e-5
"""Of a series that is constant, or that its terms fit exactly."""
_MOST_SPREADS = 30
"""Priors that are wider than this, beside the noise, would swamp it."""
_ROUNDING = 1e3
_SPIKE, _BLUNDER = 4.0, 10.0
"""So many sds of a spike count as a step; but less, and then none, if it is so many times that."""
_STANDS_OUT = 1.0
"""In sds, beyond the largest of as many normal steps."""


class RoughFit(NamedTuple):
    stride: Numbers
    """The root mean square of y's differences, less what the terms' columns explain."""
    step: Numbers
    """The same, unless a steep drift or a few huge jumps make nearly all of it."""
    guesses: list[Numbers | float]
    """Each term's coefficients."""
    is_calm: bool
    """Whether all that they leave could be normal. False under tracing."""


def rough_fit(y: Numbers, terms: Sequence[Term], *, fit: bool, spiky: bool = False) -> RoughFit:
    """By a ridge regression of differences. Without `fit`, the terms explain nothing.

    A `spiky` noise takes the spikes, so they do not count.
    """
    designs = [term.rough_columns if fit else None for term in terms]
    xp = array_library(y, *designs)
    table = xp.column_stack([y, *(design for design in designs if design is not None)])
    times, seen = xp.arange(len(y)), ~xp.isnan(y)
    before = xp.append(-1, xp.maximum.accumulate(xp.where(seen, times, -1))[:-1])
    usable, root_gaps = seen & (before >= 0), xp.sqrt(times - before)
    table -= table[before]  # in place, since a long series' columns fill gigabytes
    steps = xp.nan_to_num(table, copy=xp is not np)
    steps *= (usable / root_gaps)[:, None]
    target, columns, count = steps[:, 0], steps[:, 1:], usable.sum()
    gram = columns.T @ columns
    mean_square = xp.sum(target**2) / (terms[0].last + 1)  # without any padding
    ridge = gram + xp.diag(0.1 * xp.diag(gram) * len(gram) / count + 1e-2 * mean_square + 1e-12)
    guess = xp.linalg.solve(ridge, columns.T @ target)
    freedom = xp.maximum(count - xp.trace(xp.linalg.solve(ridge, gram)), 1)
    rest = target - columns @ guess
    lasting = without_spikes(rest, usable) if spiky else rest
    stride = xp.maximum(xp.sqrt(xp.sum(lasting**2) / freedom), _LEAST_STRIDE)
    is_calm = xp is np and _is_calm(rest[usable])
    stops = np.cumsum([0 if design is None else design.shape[1] for design in designs])
    guesses = [
        0.0 if design is None else guess[stop - design.shape[1] : stop]
        for design, stop in zip(designs, stops, strict=True)
    ]
    if not fit or len(y) < 2 * len(gram):
        return RoughFit(stride, stride, guesses, is_calm)
    drift = root_gaps * usable * any(isinstance(t, Trend) and t.carries_drift for t in terms)
    spread = _spread(target, columns, gram, drift, usable)
    # Ties, or a fit with few points to spare, say nothing of the noise.
    is_known = (spread > _ROUNDING * xp.finfo(spread.dtype).eps) & (count > 2 * len(gram) + 4)
    step = xp.clip(_MOST_SPREADS * spread, _LEAST_STEP, stride)
    return RoughFit(stride, xp.where(is_known, step, stride), guesses, is_calm)


def without_spikes(steps: Numbers, usable: Numbers) -> Numbers:
    """Less what is tall in a step and undone by the next. The last may be as the tallest was."""
    xp = array_library(steps, usable)
    order = xp.argsort(~usable, stable=True)  # A gap may lie between the two.
    own = xp.where(usable, steps, np.nan)[order]
    centred = own - xp.nanmedian(own)
    bar, centred = _SPIKE * xp.nanquantile(xp.abs(centred), 0.75) / 1.15, xp.nan_to_num(centred)
    undone = xp.minimum(abs(centred[:-1]), abs(centred[1:])) * (centred[:-1] * centred[1:] < 0)
    counted = xp.clip(2 * bar - undone / _BLUNDER, 0, bar)
    heights = xp.maximum(undone - counted, 0) * (bar > 0)
    excess = xp.maximum(xp.append(heights, 0), xp.append(0, heights))
    is_last = xp.arange(len(steps)) == usable.sum() - 1
    excess = xp.where(is_last, xp.clip(abs(centred) - bar, 0, excess.max()), excess)
    return steps - (xp.sign(centred) * excess)[xp.argsort(order)]


def _is_calm(steps: Numbers) -> bool:
    sizes = np.abs(steps - np.median(steps))
    return bool(
        sizes.max() < (np.sqrt(2 * np.log(len(sizes))) + _STANDS_OUT) * np.median(sizes) / 0.6745
    )


def _spread(
    target: Numbers, columns: Numbers, gram: Numbers, drift: Numbers, usable: Numbers
) -> Numbers:
    """The sd of the steps that the columns and the drift leave, blind to one in twenty of them."""
    xp = array_library(target, columns)
    across = drift @ columns
    gram = xp.vstack([xp.append(drift @ drift, across), xp.column_stack([across, gram])])
    weights = xp.linalg.lstsq(gram, xp.append(drift @ target, target @ columns))[0]
    rest = target - weights[0] * drift - columns @ weights[1:]
    rates = xp.where(usable, rest / xp.where(drift > 0, drift, 1), np.nan)
    rest = rest - drift * xp.nanmedian(rates)  # A jump has pulled at the drift.
    return xp.nanquantile(xp.where(usable, xp.abs(rest), np.nan), 0.95) / 1.96
