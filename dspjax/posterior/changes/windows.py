"""Windows of time that may each hold a change, and the choice of those that do."""

from collections.abc import Iterable
from typing import NamedTuple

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


def running_totals(values: np.ndarray) -> np.ndarray:
    """Return the sums of the first 0, 1, ..., T values in each row of an array (draw, time)."""
    return np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))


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
