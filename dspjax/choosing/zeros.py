"""A hurdle model says when y is zero. This file chooses what its probability depends on.

The probability may be one for all times, or differ by the place in a cycle, such as the day of the
week. Fixed dates and public holidays may have their own too.
"""

import numpy as np

from dspjax.choosing import constants as c
from dspjax.data import Series
from dspjax.observation.zeros import Zeros
from dspjax.terms import cycles


def best_hurdle(
    series: Series, periods: list[float], holidays: str | None, count: int
) -> tuple[Zeros, float] | tuple[None, None]:
    """Return the hurdle that best predicts which values are zero, and its log predictive score.

    Both are None unless the least value of the series is zero.

    Args:
        series: The series.
        periods: The periods of its seasons, to be tried if its dates have no day or week.
        holidays: A country's code, if its holidays are to be tried.
        count: The hurdles are scored on this many of the last time points.
    """
    if np.nanmin(series.values) != 0:
        return None, None
    lengths = cycles.cycles_of(series) or {}
    named = [name for name in ("day", "week") if name in lengths]
    whole = [round(n) for n in (*periods, lengths.get("year", 0)) if n % 1 == 0 and n > 1]
    candidates: list[int | str | None] = [None, *(named or dict.fromkeys(whole))]

    def evidence(zeros: Zeros) -> float:
        chances, y = zeros.placed(series).zero_probability[-count:], series.values[-count:]
        return float(np.log(np.where(y == 0, chances, 1 - chances)[~np.isnan(y)]).sum())

    found = {zeros: evidence(zeros) for zeros in map(Zeros, candidates)}
    if "week" in lengths:
        best, dates = max(found, key=lambda zeros: found[zeros]), _closed_dates(series)
        others = []
        if dates:
            others.append(best.replace(dates=dates))
        if holidays:
            others.append(best.replace(holidays=holidays))
        if dates and holidays:
            others.append(best.replace(dates=dates, holidays=holidays))
        found |= {zeros: evidence(zeros) for zeros in others}
    return max(found.items(), key=lambda pair: pair[1])


def _closed_dates(series: Series) -> tuple[str, ...]:
    """Return the dates, such as "12-25", on which y was zero in several years, and never above."""
    days = cycles.spans(series.index, series.interval)[0]
    years_closed = np.bincount(
        cycles.day_of_year(np.unique(days[series.values == 0])), minlength=cycles.DAYS_IN_YEAR
    )
    years_closed[cycles.day_of_year(days[series.values > 0])] = 0
    closed = np.flatnonzero(years_closed >= c.CLOSED_YEARS).tolist()
    return tuple(cycles.written(day, day) for day in closed)
