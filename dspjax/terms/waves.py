"""A season of period P as a regression on cos(2 pi k t / P) and sin(2 pi k t / P), k = 1, 2, ..."""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from dspjax.data import Series
from dspjax.data.limits import MAX_PREDICTORS, check_shape
from dspjax.errors import Either, Option, OptionError
from dspjax.terms.cycles import cycles_of

_PERIODS = Either("periods", "--period")


class Waves(NamedTuple):
    period: float
    harmonics: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"season_{self.period:.6g}".replace(".", "_")

    @property
    def waves(self) -> list[tuple[str, int]]:
        """The sine whose period is two steps is zero at every step, and is left out."""
        pairs = [(kind, k) for k in self.harmonics for kind in ("cos", "sin")]
        return [(kind, k) for kind, k in pairs if kind == "cos" or 2 * k != self.period]

    @property
    def labels(self) -> list[str]:
        return [f"{kind}_{k}" for kind, k in self.waves]

    @property
    def shares(self) -> np.ndarray:
        """Each wave's share in the variance of the pattern's change, which falls as 1 / k."""
        weights = 1 / np.array([k for _, k in self.waves])
        return weights / np.sum(1 / np.array(self.harmonics))

    def loadings(self, start: int, length: int) -> np.ndarray:
        check_shape((length, len(self.waves)), f"The season of period {self.period:g}")
        return self.at_angles(2 * np.pi * np.arange(start, start + length) / self.period)

    def at_phases(self, phases: np.ndarray) -> np.ndarray:
        return self.at_angles(2 * np.pi * phases)

    def at_angles(self, angles: np.ndarray) -> np.ndarray:
        loadings = np.empty((len(angles), len(self.waves)))
        for j, (kind, k) in enumerate(self.waves):
            loadings[:, j] = getattr(np, kind)(k * angles)
        return loadings


def as_waves(
    series: Series, periods: Any, harmonics: Any, *, whole_up_to: float, usual: int
) -> list[Waves]:
    """By default a period has all its harmonics, or if it is long, the `usual` number."""
    periods = _usual_period(series) if periods is None else periods
    periods = [checked_period(period, len(series.index)) for period in _as_list(periods)]
    counts = one_for_each("harmonics", harmonics, len(periods))
    usuals = [int(period // 2) if period <= whole_up_to else usual for period in periods]
    return shared_out(periods, counts, usuals)


def shared_out(periods: list[float], counts: list[int | None], usuals: list[int]) -> list[Waves]:
    """A harmonic that two periods share, as a day and a week do, goes to the shorter period."""
    seasons: dict[int, Waves] = {}
    taken: list[float] = []
    for i in np.argsort(periods).tolist():
        period = periods[i]
        count = usuals[i] if counts[i] is None else _checked_count(counts[i], period)
        new = [k for k in range(1, count + 1) if not np.isclose(k / period, taken, 1e-5, 0).any()]
        if count and 1 not in new:
            raise OptionError(_PERIODS, f" has {period:g} twice. Give each period once.")
        seasons[i] = Waves(period, tuple(new))
        taken += [k / period for k in new]
    return [seasons[i] for i in range(len(periods))]


def one_for_each(option: str, given: Any, count: int) -> list[Any]:
    """An option that is one value for all periods, or a list with a value for each."""
    if np.ndim(given) == 0:
        return [given] * count
    if len(given) != count:
        raise ValueError(
            f"{option} has {len(given)} entries and periods has {count}. "
            "Give one for each period, or a single one for all."
        )
    return list(given)


def _as_list(given: Any) -> list[Any]:
    return [given] if np.ndim(given) == 0 else list(given)


def checked_period(period: Any, length: int) -> float:
    if not isinstance(period, Real) or not 2 <= float(period) < math.inf:
        raise ValueError(
            f"A period is a number of steps, at least 2, such as 12 for the year in monthly data; "
            f"it cannot be {period!r}. A Season also takes 'day', 'week', 'month' or 'year'."
        )
    if 2 * float(period) > length:
        raise OptionError(
            f"y has {length} steps, under two cycles of the period {period:g}, so that season "
            "cannot be told from the trend. Pass a longer series, or leave it out of ",
            _PERIODS,
            ".",
        )
    return float(period)


def _checked_count(count: Any, period: float) -> int:
    most = min(int(period // 2), MAX_PREDICTORS // 2)
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= most:
        raise ValueError(
            f"harmonics must be a whole number from 1 to {most} for the period {period:g}, "
            f"not {count!r}."
        )
    return int(count)


def calendar_periods(series: Series) -> list[float] | None:
    """The day, the week and the year in steps, where each has two or more. None without dates."""
    cycles = cycles_of(series)
    return None if cycles is None else [n for name, n in cycles.items() if name != "month"]


def _usual_period(series: Series) -> float:
    """The year in monthly or weekly data, the week in daily data, and the day in finer data."""
    if not (periods := calendar_periods(series)):
        raise OptionError(
            "The index of y does not show the length of a season. Pass it in steps, such as ",
            Option("periods", 12),
            " for the year in monthly data",
            Either(", or periods=() for no season"),
            ".",
        )
    return periods[0]
