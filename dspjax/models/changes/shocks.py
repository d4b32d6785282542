"""Changes, read from the draws of shocks: the innovations that a shrinkage prior governs.

In one draw, a window of times holds a change if its shocks add up to more than a threshold. They
must still do so with two more time points on each side, so that a spike is no change. The threshold
is three times the size of the ordinary shocks, or a floor that the caller sets, if that is more. A
change's probability is the share of the draws in which its window holds one, in the likelier
direction.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from dspjax.models.changes.windows import Window, likeliest_windows, running_totals
from dspjax.terms import Season, Term
from dspjax.variables import root_mean_square

if TYPE_CHECKING:
    import xarray as xr

ALL = "all"
"""The label that stands for all the series together."""
MARGIN = 2
"""A window's shocks are also summed with this many more times on each side."""
SLOPE_TIMES = 5
"""A change of slope counts if, in this many time points, it adds up to a level's threshold."""
_WIDTHS = np.array([1, 3, 5, 7, 11, 15, 23, 35, 51])
_COST_OF_DOUBLING = 0.03
"""A window twice as wide must add this much probability."""
_CONTRAST = 3.0
"""A change is at least this many times as large as the largest ordinary shock."""
_RARE_COUNT, _RARE_SHARES = 20, (0.03, 0.1)
"""All shocks are ordinary but the largest 20, or 3% if that is more, or 10% if that is fewer."""
_NORMAL_90 = 1.645
"""The 90% quantile of the size of a standard normal variable."""
_MEDIAN_AND_ENDS = 0.5, 0.025, 0.975


class Shocks(NamedTuple):
    """The draws of one kind of shock of one term."""

    kind: str
    """What the shocks change, such as "level", "slope", "season" or "coefficient"."""
    term: str
    draws: np.ndarray
    """The shocks, of shape (draw, time)."""
    level_floor: float | np.ndarray
    """The `floor`, but for a slope that of the level. It broadcasts against the draws."""
    background: float | np.ndarray = 0.0
    """The sd of any normal innovations that come on top of the shocks, of shape (draw, 1)."""
    coef: str = ""

    @property
    def floor(self) -> float | np.ndarray:
        """The least sum of these shocks that can count as a change."""
        return self.level_floor / SLOPE_TIMES if self.kind == "slope" else self.level_floor


class Change(NamedTuple):
    """A change that some shocks make in the times from `start` to before `stop`."""

    shocks: Shocks
    start: int
    stop: int
    holds: np.ndarray
    """For each draw, whether it has the change."""
    probability: float

    @property
    def times_around(self) -> slice:
        """The window with its margins."""
        return slice(max(self.start - MARGIN, 0), self.stop + MARGIN)

    def times_and_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the time of the largest shock, and the total, in each draw with the change."""
        shocks = self.shocks.draws[self.holds, self.times_around]
        times = self.times_around.start + np.abs(shocks).argmax(axis=1)
        if self.shocks.kind == "season":  # Its shocks have no signs, and add up as variances do.
            return times, root_mean_square(shocks.T) * np.sqrt(shocks.shape[1])
        return times, shocks.sum(axis=1)


class Row(NamedTuple):
    """A change as `changepoints` lists it, but with positions for times."""

    time: int
    time_lower: int
    time_upper: int
    size: float
    size_lower: float
    size_upper: float
    probability: float
    kind: str
    term: str
    coef: str
    series: str


def kinds_of(term: Term) -> list[str]:
    """Name what each kind of a term's shocks changes. All of a season's count as one kind."""
    return ["season"] if isinstance(term, Season) else list(term.shocked)


def thinned_draws(draws: xr.Dataset, most: int) -> xr.Dataset:
    """Return about `most` draws in all, or fewer, evenly spaced within each chain."""
    stride = math.ceil(draws.sizes["chain"] * draws.sizes["draw"] / most)
    return draws.isel(draw=slice(None, None, stride))


def find_changes(rivals: Sequence[Shocks], min_probability: float) -> Iterator[Change]:
    """Find the changes in some kinds of shock, any of which could explain the same movement.

    A window holds a change if any kind does there, and the change is put down to the likeliest
    kind. Another kind is listed too if both change together with at least `min_probability`.
    """
    length = rivals[0].draws.shape[1]
    tests, candidates = list(map(_test_of_windows, rivals)), []
    for width in _WIDTHS[min(max(11, length // 10), length) >= _WIDTHS]:
        starts = np.arange(length - width + 1)
        chances = np.any([test(starts, width) for test in tests], axis=0).mean(axis=0)
        likely = starts[chances >= min_probability]
        candidates += [Window(start, start + width, chances[start]) for start in likely]
    candidates.sort(reverse=True)  # Of equally likely windows, the latest is taken.
    windows = likeliest_windows(
        candidates, np.ones(length, bool), cost_of_doubling=_COST_OF_DOUBLING, margin=MARGIN
    )
    for start, stop, probability, *_ in windows:
        held = [test(start, stop - start) for test in tests]
        first, *others = np.argsort(-np.mean(held, axis=1), kind="stable")
        yield Change(rivals[first], start, stop, held[first], probability)
        for j in others:
            if (together := np.mean(held[j] & held[first])) >= min_probability:
                yield Change(rivals[j], start, stop, held[j], together)


def as_row(change: Change, times: np.ndarray, sizes: np.ndarray, series: str = "") -> Row:
    """Summarise the draws of a change's time and size by their medians and 95% intervals."""
    return Row._make(
        [
            *np.quantile(times, _MEDIAN_AND_ENDS, method="nearest"),
            *np.quantile(sizes, _MEDIAN_AND_ENDS),
            change.probability,
            change.shocks.kind,
            change.shocks.term,
            change.shocks.coef,
            series,
        ]
    )


def as_table(rows: Sequence[Row], columns: Sequence[str], index: pd.Index) -> pd.DataFrame:
    """Return these columns of the rows, in order of time, and with the labels of `index`."""
    table = pd.DataFrame(rows, columns=Row._fields)
    table = table.sort_values("time", kind="stable", ignore_index=True)
    for name in ("time", "time_lower", "time_upper"):
        table[name] = index[table[name].to_numpy(int)]
    numbers = dict.fromkeys(["probability", "size", "size_lower", "size_upper"], float)
    return table.astype(numbers)[list(columns)]


def _test_of_windows(shocks: Shocks) -> Callable[[int | np.ndarray, int], np.ndarray]:
    """Return a function of windows' starts and their width, which marks the draws with a change.

    Its result has the shape (draw, window), and counts only each window's likelier direction.
    """
    # A season's shocks have sizes but no signs, and add up as variances do.
    power = 2 if shocks.kind == "season" else 1
    totals = running_totals(shocks.draws**power, MARGIN)
    rare_share = np.clip(_RARE_COUNT / shocks.draws.shape[1], *_RARE_SHARES)
    usual = np.quantile(np.abs(shocks.draws), 1 - rare_share, axis=1, keepdims=True)
    ordinary = np.hypot(usual, _NORMAL_90 * shocks.background)
    least = np.maximum(shocks.floor, _CONTRAST * ordinary) ** power
    thresholds = np.broadcast_to(least, shocks.draws.shape)

    def holds(starts: int | np.ndarray, width: int) -> np.ndarray:
        stops = starts + width
        inner = totals[:, stops + MARGIN] - totals[:, starts + MARGIN]
        outer = totals[:, stops + 2 * MARGIN] - totals[:, starts]
        threshold = np.maximum(thresholds[:, starts], thresholds[:, stops - 1])
        up, down = np.minimum(inner, outer) > threshold, np.maximum(inner, outer) < -threshold
        return np.where(up.sum(axis=0) >= down.sum(axis=0), up, down)

    return holds
