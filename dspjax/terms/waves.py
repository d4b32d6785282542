"""A season of period P as a regression on cos(2 pi k t / P) and sin(2 pi k t / P), k = 1, 2, ..."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple, TypeVar, cast

import numpy as np

from dspjax.checks import check_count
from dspjax.data import Series
from dspjax.data.limits import MAX_PREDICTORS, check_shape
from dspjax.errors import Either, Option, OptionError
from dspjax.terms.cycles import cycles_of

Value = TypeVar("Value")

_PERIODS = Either("periods", "--period")


class Waves(NamedTuple):
    """The sines and cosines of one season."""

    period: float
    """The number of times in a cycle, which need not be whole."""
    harmonics: tuple[int, ...]
    """The k of each harmonic, which goes through k cycles in one period."""

    @property
    def name(self) -> str:
        """The season's default name in a fit, such as "season_12"."""
        return f"season_{self.period:.6g}".replace(".", "_")

    @property
    def waves(self) -> list[tuple[str, int]]:
        """The "cos" or "sin", and the k, of each column. The sine at 2k = P is 0, and left out."""
        pairs = [(kind, k) for k in self.harmonics for kind in ("cos", "sin")]
        return [(kind, k) for kind, k in pairs if kind == "cos" or 2 * k != self.period]

    @property
    def labels(self) -> list[str]:
        """The name of each column, such as "cos_1"."""
        return [f"{kind}_{k}" for kind, k in self.waves]

    @property
    def shares(self) -> np.ndarray:
        """Each wave's share in the variance of the pattern's change, which falls as 1 / k."""
        weights = 1 / np.array([k for _, k in self.waves])
        return weights / np.sum(1 / np.array(self.harmonics))

    def loadings(self, start: int, length: int) -> np.ndarray:
        """Return the columns at `length` consecutive times, the first of which is t = `start`."""
        check_shape((length, len(self.waves)), f"The season of period {self.period:g}")
        return self.at_angles(2 * np.pi * np.arange(start, start + length) / self.period)

    def at_angles(self, angles: np.ndarray) -> np.ndarray:
        """Return the columns at these angles, which go from 0 to 2 pi in one cycle."""
        loadings = np.empty((len(angles), len(self.waves)))
        for j, (kind, k) in enumerate(self.waves):
            loadings[:, j] = getattr(np, kind)(k * angles)
        return loadings

    def beside(self, seasons: Sequence["Waves"]) -> "Waves":
        """Drop each frequency that a shorter season has too, as a week does those of a day."""
        shorter = [other for other in seasons if other is not self and other.period <= self.period]
        taken = [k / other.period for other in shorter for k in other.harmonics]
        kept = [k for k in self.harmonics if not np.isclose(k / self.period, taken, 1e-5, 0).any()]
        if self.harmonics and 1 not in kept:
            raise OptionError(_PERIODS, f" has {self.period:g} twice. Give each period once.")
        return Waves(self.period, tuple(kept))


def first_waves(period: float, count: int | None, usual: int) -> Waves:
    """Return a period's first `count` harmonics, or if that is None, up to `usual` of them."""
    every = int(period // 2)
    if count is None:
        count = min(every, usual)
    else:
        most = min(every, MAX_PREDICTORS // 2)
        check_count(f"harmonics of the period {period:g}", count, least=1, most=most)
    return Waves(period, tuple(range(1, count + 1)))


def as_waves(
    series: Series,
    periods: float | Sequence[float] | None,
    harmonics: int | Sequence[int] | None,
    *,
    whole_up_to: int,
    usual: int,
) -> list[Waves]:
    """Check the options `periods` and `harmonics`, and return the waves of each season.

    By default a period of at most `whole_up_to` has all its harmonics, and a longer one `usual`.
    """
    given: list[float] = as_list(_usual_period(series) if periods is None else periods)
    counts: list[int | None] = one_for_each("harmonics", harmonics, len(given))
    seasons = []
    for period, count in zip(given, counts, strict=True):
        period = checked_period(period, len(series.index))
        seasons.append(first_waves(period, count, whole_up_to if period <= whole_up_to else usual))
    return [season.beside(seasons) for season in seasons]


def one_for_each(option: str, given: Value | Sequence[Value], count: int) -> list[Value]:
    """Return a value for each of `count` periods, from an option that is one value or a list."""
    values: list[Value] = as_list(given, count)
    if len(values) != count:
        raise ValueError(
            f"{option} has {len(values)} entries and periods has {count}. "
            "Give one for each period, or a single one for all."
        )
    return values


def as_list(given: Value | Sequence[Value], copies: int = 1) -> list[Value]:
    """Return the entries of a sequence or an array, or else some copies of a single value."""
    if np.asarray(given, object).ndim == 0:
        return [cast(Value, given)] * copies
    return list(cast(Sequence[Value], given))


def checked_period(period: object, length: int) -> float:
    """Return the period as a float, if it is at least 2 and `length` times hold two cycles."""
    if not isinstance(period, Real) or not 2 <= float(period) < math.inf:
        raise ValueError(
            f"A period is a number of times, at least 2, such as 12 for the year in monthly data; "
            f"it cannot be {period!r}. A Season also takes 'day', 'week', 'month' or 'year'."
        )
    if 2 * float(period) > length:
        raise OptionError(
            f"y has {length} times, under two cycles of the period {period:g}, so that season "
            "cannot be told from the trend. Pass a longer series, or leave it out of ",
            _PERIODS,
            ".",
        )
    return float(period)


def calendar_periods(series: Series) -> list[float] | None:
    """Return the numbers of times in a day, a week and a year, of those that hold two or more.

    The result is None if the series has no dates.
    """
    cycles = cycles_of(series)
    return None if cycles is None else [n for name, n in cycles.items() if name != "month"]


def _usual_period(series: Series) -> float:
    """Return the year for monthly or weekly data, the week for daily, and the day for finer."""
    if not (periods := calendar_periods(series)):
        raise OptionError(
            "The index of y does not show the length of a season. Pass a number, such as ",
            Option("periods", 12),
            " for the year in monthly data",
            Either(", or periods=() for no season"),
            ".",
        )
    return periods[0]
