"""Where the zeros of a series fall: anyhow, at some times of the week, or on some dates."""

import numpy as np

from dspjax.data import Series
from dspjax.terms import cycles
from dspjax.wiring.zeros import Zeros


def best_hurdle(
    series: Series, periods: list[float], holidays: str | None, count: int
) -> tuple[Zeros, float] | tuple[None, None]:
    """The one with the most evidence in the last `count` times, and that evidence."""
    if np.nanmin(series.values) != 0:
        return None, None
    lengths = cycles.cycles_of(series) or {}
    named = [name for name in ("day", "week") if name in lengths]
    counted = [round(n) for n in (*periods, lengths.get("year", 0)) if n % 1 == 0 and n > 1]
    candidates: list[int | str | None] = [None, *(named or dict.fromkeys(counted))]

    def evidence(zeros: Zeros) -> float:
        chances, y = zeros.placed(series).zero_probability[-count:], series.values[-count:]
        return float(np.log(np.where(y == 0, chances, 1 - chances)[~np.isnan(y)]).sum())

    found = {zeros: evidence(zeros) for zeros in (Zeros(each) for each in candidates)}
    if "week" in lengths:
        best, dates = max(found, key=lambda zeros: found[zeros]), _always_closed(series)
        others = [best.replace(dates=dates)] * bool(dates)
        others += [best.replace(holidays=holidays)] * bool(holidays)
        others += [best.replace(dates=dates, holidays=holidays)] * bool(dates and holidays)
        found |= {zeros: evidence(zeros) for zeros in others}
    return max(found.items(), key=lambda pair: pair[1])


def _always_closed(series: Series) -> tuple[str, ...]:
    """The dates on which y was zero in two years or more, and never anything else."""
    days = cycles.spans(series.index, series.step)[0]
    closed = np.bincount(
        cycles.day_of_year(np.unique(days[series.values == 0])), minlength=cycles.DAYS_IN_YEAR
    )
    closed[cycles.day_of_year(days[series.values > 0])] = 0
    return tuple(cycles.written(day, day) for day in np.flatnonzero(closed >= 2).tolist())
