"""A hurdle model says when y is zero. This file chooses what its probability depends on.

The probability may be one for all times, or differ by the place in a cycle, such as the day of the
week. Fixed dates and public holidays may have their own too.
"""

import itertools

import numpy as np

from dspjax.choosing import constants as c
from dspjax.data import Series
from dspjax.observation.zeros import Zeros
from dspjax.terms import cycles


def best_hurdle(
    series: Series, periods: list[float | str], holidays: str | None
) -> tuple[Zeros, float]:
    """Return the hurdle that best predicts which values are zero, and its log predictive score.

    Args:
        series: The series.
        periods: The periods of its seasons, to be tried if its dates have no day or week.
        holidays: A country's code, if its holidays are to be tried.
    """
    lengths, y = cycles.cycles_of(series) or {}, series.values[-c.LONGEST :]

    def evidence(zeros: Zeros) -> float:
        chances = zeros.placed(series).zero_probability[-c.LONGEST :]
        return np.log(np.where(y == 0, chances, 1 - chances)[~np.isnan(y)]).sum()

    named = [name for name in ("day", "week") if name in lengths]
    numbers = [n for n in (*periods, lengths.get("year", 0)) if not isinstance(n, str)]
    whole = [round(n) for n in numbers if n % 1 == 0 and n > 1]
    best = max(map(Zeros, [None, *(named or whole)]), key=evidence)
    if "week" in lengths:
        options = itertools.product([None, holidays], [(), _closed_dates(series)])
        best = max((best.replace(holidays=h, dates=dates) for h, dates in options), key=evidence)
    return best, evidence(best)


def _closed_dates(series: Series) -> tuple[str, ...]:
    """Return the dates, such as "12-25", on which y was zero in several years, and never above."""
    days = cycles.spans(series.index, series.interval)[0]
    years_closed = np.bincount(
        cycles.day_of_year(np.unique(days[series.values == 0])), minlength=cycles.DAYS_IN_YEAR
    )
    years_closed[cycles.day_of_year(days[series.values > 0])] = 0
    closed = np.flatnonzero(years_closed >= c.CLOSED_YEARS).tolist()
    return tuple(cycles.written(day, day) for day in closed)
