"""Shifts in a path, read from the differences of its draws, so that any prior and noise will do.

In one draw, a window of consecutive times holds a shift if the sum of its differences stands far
out from the differences around it. The window's probability is the share of the draws that shift
one way less the share that shift the other, so symmetric wandering cancels out.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import median_filter

from dspjax.models.changes.windows import (
    Window,
    differences_of,
    likeliest_windows,
    running_totals,
)
from dspjax.posterior.draws import table_of_cells, thinned
from dspjax.variables import flat

_KINDS = "level", "slope", "curvature"
"""The names of a shift in the first, second and third differences."""
_MOST_DRAWS = 2000
_WIDTHS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_WIDEST_JUMP = 8
"""Above order 1, a level that takes more time points than this to move has two changes of slope."""
_CONTRAST = 6
"""A single difference is a shift if it is this many times as large as those around it."""
_COST_OF_DOUBLING = 0.02
"""A window twice as wide must add this much probability."""
_CLEAR = 0.9
"""A shift of this probability is listed by itself, however near to another it lies."""
_FRINGE = 8
"""A shift that is not clear, and lies within this many points of a likelier one, is part of it."""
_NEIGHBOURHOOD = 21
"""The number of times in the running median that gives the local drift or curvature."""


def path_changes(paths: xr.DataArray, order: int, min_probability: float) -> pd.DataFrame:
    """Return the table of `changepoints` for draws with the axes (chain, draw, time, ...).

    `order` is that of the differences that the prior shrinks. Each further axis gets a column.
    """
    draws, count = thinned(flat(paths), _MOST_DRAWS), paths[0, 0, 0].size
    rows = sorted(
        (count * shift.peak + j, shift.probability, shift.size, kind)
        for j in range(count)
        for kind, shift in _shifts_of_every_kind(draws[:, j::count], order, min_probability)
    )
    cells, probabilities, sizes, kinds = np.reshape(rows, (-1, 4)).T
    table = table_of_cells(paths, cells.astype(int), probability=probabilities, size=sizes)
    if order > 1:
        table["kind"] = np.array(_KINDS)[kinds.astype(int)]
    return table.rename(columns={dim: "coef" for dim in paths.dims[3:] if dim != "series"})


def _shifts_of_every_kind(
    draws: np.ndarray, order: int, min_probability: float
) -> Iterator[tuple[int, Window]]:
    """Find the shifts of one path (draw, time), each with the position of its kind in `_KINDS`.

    Level shifts are found first and their times set aside, since one is also two changes of slope.
    """
    rounding = 64 * np.finfo(float).eps * np.median(np.abs(draws))
    is_free = np.ones(draws.shape[1], bool)
    for kind in range(order):
        is_shrunk = kind == order - 1
        differences = differences_of(draws, kind + 1, "constant" if is_shrunk else "edge")
        is_free[: kind + 1] = False
        candidates = _candidates(differences, min_probability, rounding, is_shrunk=is_shrunk)
        shifts = likeliest_windows(candidates, is_free, cost_of_doubling=_COST_OF_DOUBLING)
        for shift in _merge_fringes(_merge_adjacent(sorted(shifts), differences), differences):
            margin = shift.stop - shift.start + 1
            is_free[max(shift.start - margin, 0) : shift.stop + margin] = False
            yield kind, shift


def _candidates(
    differences: np.ndarray, min_probability: float, rounding: float, *, is_shrunk: bool
) -> Iterator[Window]:
    """Yield every window, of every width, that holds a shift with at least this probability.

    The differences that the prior shrinks are near zero but for the shifts. Those of a lower order
    also have bends and plateaus, so their threshold is higher. `rounding` is the size of a
    difference that floating-point error could make.
    """
    totals, mean = running_totals(differences), differences.mean(axis=0)
    if is_shrunk:
        widest, curvature = max(len(mean) // 6, 1), 0
    else:
        widest = _WIDEST_JUMP
        curvature = median_filter(np.abs(np.gradient(mean)), _NEIGHBOURHOOD, mode="mirror")
    for width in _WIDTHS[min(widest, len(mean)) >= _WIDTHS]:
        around = 4 * width + 17  # The running medians must reach well beyond the window.
        drift = median_filter(mean, around, mode="mirror")
        ordinary = median_filter(np.abs(differences - drift).mean(axis=0), around, mode="mirror")
        # A smooth swing leaves its drift for a while, but at no more than its usual pace.
        pace = median_filter(np.abs(mean), around, mode="mirror")
        thresholds = _CONTRAST * width**0.25 * ordinary + 2 * (width - 1) * pace
        if not is_shrunk:  # Near an end the drift is ambiguous: a plateau may be a new slope.
            thresholds += 2 * width * np.abs(drift - median_filter(mean, around, mode="nearest"))
        thresholds += width * (around / 2 * curvature + rounding)
        sums = totals[:, width:] - totals[:, :-width] - np.convolve(drift, np.ones(width), "valid")
        thresholds = thresholds[width // 2 :][: sums.shape[1]]  # at the middle of each window
        balance = np.mean(sums > thresholds, axis=0) - np.mean(sums < -thresholds, axis=0)
        for start in np.flatnonzero(np.abs(balance) >= min_probability).tolist():
            inside, sign = slice(start, start + width), np.sign(balance[start])
            peak = start + int(np.argmax(sign * (mean[inside] - drift[inside])))
            size = np.median(sums[sign * sums[:, start] > thresholds[start], start])
            yield Window(start, start + width, abs(balance[start]), peak, size)


def _merge_adjacent(shifts: list[Window], differences: np.ndarray) -> list[Window]:
    """Join shifts of one sign that follow each other directly. They must be in order of time."""
    merged = shifts[:1]
    for shift in shifts[1:]:
        last = merged[-1]
        touches = shift.peak == last.stop or last.peak == shift.start - 1
        if touches and last.size * shift.size > 0:
            size = np.median(differences[:, last.start : shift.stop].sum(axis=1))
            peak = max(last, shift, key=lambda one: one.probability * abs(one.size)).peak
            probability = max(last.probability, shift.probability)
            merged[-1] = Window(last.start, shift.stop, probability, peak, size)
        else:
            merged.append(shift)
    return merged


def _merge_fringes(shifts: list[Window], differences: np.ndarray) -> list[Window]:
    """Make each doubtful shift a part of a likelier one that lies near it, the nearest first.

    Shrinkage relaxes beside a jump, so the path may take the jump in two stages, or overshoot.
    """
    drift = median_filter(differences.mean(axis=0), _NEIGHBOURHOOD, mode="mirror")

    def is_fringe(main: Window, other: Window) -> bool:
        is_near = abs(main.peak - other.peak) <= _FRINGE
        is_end_of_spike = other.size / main.size < -0.5
        return is_near and other.probability < _CLEAR and not is_end_of_spike

    while True:
        neighbours = [
            sorted(pair, key=lambda one: (one.probability, abs(one.size)), reverse=True)
            for pair in itertools.pairwise(shifts)
        ]
        pairs = [pair for pair in neighbours if is_fringe(*pair)]
        if not pairs:
            return shifts
        main, other = min(pairs, key=lambda pair: abs(pair[0].peak - pair[1].peak))
        start, stop = min(main.start, other.start), max(main.stop, other.stop)
        # The size is given that there is a shift, so it is the median of the draws that shift most.
        sums = np.sign(main.size) * (differences[:, start:stop] - drift[start:stop]).sum(axis=1)
        size = np.sign(main.size) * np.quantile(sums, 1 - main.probability / 2)
        whole = main._replace(start=start, stop=stop, size=size)
        shifts = [whole if one is main else one for one in shifts if one is not other]
