"""A figure of ours beside a peer's or a baseline's, and the table that such rows make."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.speed.jobs import Result
from benchmarks.speed.measure import show, show_header


class Options(NamedTuple):
    """What the command line can shorten."""

    series: int
    signals: int
    draws: int | None
    fits: tuple[str, ...]


class Figure(NamedTuple):
    """A number, and the fits that it comes from."""

    value: float
    fits: Sequence[Result] = ()

    @property
    def convergence(self) -> str:
        share = np.mean([fit.converged for fit in self.fits] or math.nan)
        if math.isnan(share):
            return ""
        verdict = {0: "no", 1: "yes"}.get(share, f"{share:.1%}")
        sizes, rhats = np.array([(fit.ess, fit.rhat) for fit in self.fits]).T
        if np.isnan(sizes).any():
            return verdict
        return f"{verdict} (R-hat {rhats.max():.3f}, ESS {sizes.min():,.0f})"


class Row(NamedTuple):
    """The target is for ours over theirs. Only a row that has one is in the table `targets`."""

    work: str
    ours: Figure
    beside: str
    theirs: Figure
    target: str = ""


def seconds(*fits: Result) -> Figure:
    """The median."""
    return Figure(float(np.median([fit.seconds for fit in fits])), fits)


def rate(*fits: Result, compiling: bool = False) -> Figure:
    """The geometric mean of the least ESS per second."""
    rates = [fit.ess / (fit.first_seconds if compiling else fit.seconds) for fit in fits]
    return Figure(float(np.exp(np.mean(np.log(rates)))), fits)


def show_rows(rows: Iterable[Row]) -> None:
    show_header(
        "work", "ours", "beside", "theirs", "ratio", "target", "ours converged", "theirs converged"
    )
    for work, ours, beside, theirs, target in rows:
        figures = ours.value, beside, theirs.value, ours.value / theirs.value
        show(work, *figures, target, ours.convergence, theirs.convergence)
