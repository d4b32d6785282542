"""The scan over windows of time, which chooses those that most probably hold a change."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np


class Window(NamedTuple):
    """The times from `start` to before `stop`, with the probability that they hold a change."""

    start: int
    stop: int
    probability: float
    peak: int = 0
    """The likeliest time of the change, if that has been worked out."""
    size: float = 0.0
    """The size of the change, if that has been worked out."""


def running_totals(values: np.ndarray, margin: int = 0) -> np.ndarray:
    """Return the sums of the first 0, 1, 2, ... values in each row of an array (draw, time).

    The rows first gain `margin` zeros at each end.
    """
    return np.pad(values, ((0, 0), (margin + 1, margin))).cumsum(axis=1)


def differences_of(
    paths: np.ndarray, order: int = 1, fill: Literal["constant", "edge"] = "constant"
) -> np.ndarray:
    """Difference paths (draw, time), so that entry t is the change that arrives at time t.

    The first `order` entries are zero, or with `fill="edge"` they repeat the first difference.
    """
    return np.pad(np.diff(paths, order), ((0, 0), (order, 0)), fill)


def likeliest_windows(
    candidates: Iterable[Window], is_free: np.ndarray, *, cost_of_doubling: float, margin: int = 0
) -> list[Window]:
    """Choose windows that do not overlap, greedily, and return them with the best first.

    Args:
        candidates: The windows. A tie goes to the larger change, and then to the first listed.
        is_free: For each time, whether a window may include it.
        cost_of_doubling: The probability that a window must gain to be worth twice the width.
        margin: The number of times to keep clear on each side of a chosen window.
    """

    def merit(window: Window) -> tuple[float, float]:
        cost = cost_of_doubling * np.log2(window.stop - window.start)
        return window.probability - cost, abs(window.size)

    chosen, is_free = [], is_free.copy()
    for window in sorted(candidates, key=merit, reverse=True):
        if is_free[window.start : window.stop].all():
            is_free[max(window.start - margin, 0) : window.stop + margin] = False
            chosen.append(window)
    return chosen
