"""Which seasons a series has. Its dates name the candidates; without dates its spectrum does.

A season that the data hardly show is shrunk to nothing, so a likely one needs next to no evidence.
"""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from dspjax.choosing.screen import LONGEST, Screening, screen
from dspjax.data import Series
from dspjax.terms import cycles
from dspjax.terms.season import WHOLE_UP_TO, Season, is_counted, layouts
from dspjax.terms.waves import Waves

Periods: TypeAlias = float | str | Sequence[float | str]

_LIKELY, _POSSIBLE, _SOUGHT = 0.2, 4.0, 8.0
"""The evidence that a season needs: one that the dates suggest, a rarer one, or any other."""
_FAMILIAR = (4, 7, 12, 24)
_MOST_FOUND, _MOST_KNOTS, _BLOCKS = 2, 168, 12
_PEAK, _LONGEST_PEAK, _MOST_PEAKS = 4.2, 16, 12
"""A peak of the year stands out by this many standard errors, for at most so many days."""


class Seasons(NamedTuple):
    terms: list[Season]
    passed_over: list[Season]


def given_seasons(series: Series, period: Periods) -> Seasons:
    """A period of 1 is no season."""
    periods = [period] if isinstance(period, Real | str) else list(np.asarray(period, object).flat)
    terms = [_season(each, series) for each in periods if each != 1]
    layouts(terms, series)  # refuses a bad one
    return Seasons(terms, [])


def find_seasons(
    series: Series, y: np.ndarray, groups: Sequence[np.ndarray], *, robust: bool = True
) -> Seasons:
    """y holds the last points, on a scale where a season would add to it."""
    kept: list[Season] = []
    passed_over: list[Season] = []
    fit = screen(y, groups, robust=robust)

    def trial(season: Season) -> tuple[float, Screening]:
        try:
            more = screen(y, [*groups, *season_groups(series, [*kept, season])], robust=robust)
        except ValueError:  # Its wave is a harmonic of one that is kept.
            return -np.inf, fit
        return more.evidence - fit.evidence, more

    if (lengths := cycles.cycles_of(series)) is not None:
        for season, bar in _by_calendar(series, lengths, len(y)):
            gain, more = trial(season)
            bar = bar if robust else bar + _POSSIBLE / 2  # Least squares sees more than is there.
            if season.period == "year" and lengths["year"] > WHOLE_UP_TO:
                gain = max(gain, _gain_in_blocks(fit.rest, y, lengths["year"]))
                if gain <= bar and yearly_peaks(series, y, [*groups, *season_groups(series, kept)]):
                    gain = np.inf
            fit = more if gain > bar else fit
            (kept if gain > bar else passed_over).append(season)
        return Seasons(kept, passed_over)
    for _ in range(_MOST_FOUND):
        bars = dict.fromkeys(_peaks(_filled(fit.rest, y)), _SOUGHT + float(np.log(len(y))) / 2)
        bars |= dict.fromkeys(_FAMILIAR, _SOUGHT if kept else _POSSIBLE)
        tried = {p: trial(Season(p)) for p in bars if 2 * p <= len(y)}
        margins = {period: gain - bars[period] for period, (gain, _) in tried.items()}
        if not margins or margins[best := max(margins, key=lambda p: margins[p])] <= 0:
            break
        # A multiple of the true period fits as well as it does.
        best = min(p for p in margins if best % p == 0 and margins[p] >= 0.7 * margins[best])
        kept.append(_season(best, series))
        fit = tried[best][1]
    return Seasons(sorted(kept, key=lambda season: season.period), [])


def season_groups(series: Series, seasons: Sequence[Season]) -> list[np.ndarray]:
    """At the times that `screen` reads: each season's slowest waves, and its other columns."""
    first = max(len(series.index) - LONGEST, 0)
    groups = []
    for layout in layouts(seasons, series):
        slowest = sum(k <= 2 for _, k in layout.waves.waves)
        groups += np.hsplit(layout.columns(series.index, series.step, first), [slowest])
    return groups


def yearly_peaks(series: Series, y: np.ndarray, others: Sequence[np.ndarray]) -> tuple[str, ...]:
    """Runs of days that stand out in several years. In one alone, the scores' limit hides them."""
    lengths, every = cycles.cycles_of(series) or {}, np.arange(cycles.DAYS_IN_YEAR + 1)
    if not WHOLE_UP_TO < lengths.get("year", 0) < min(400, len(y)):
        return ()
    before = cycles.mean_over_days(
        lambda days: cycles.day_of_year(days)[:, None] < every,
        series.index,
        series.step,
        len(series.index) - len(y),
    )
    firsts = np.repeat(every[:-1], _LONGEST_PEAK)
    stops = np.minimum(firsts + np.tile(1 + np.arange(_LONGEST_PEAK), len(every) - 1), every[-1])
    runs: list[str] = []
    groups = [*others, *season_groups(series, [Season("year", knots=0)])]
    fit = screen(y, groups)
    while len(runs) < _MOST_PEAKS:
        scores, information = fit.pulls(before[~np.isnan(y)])
        spreads = np.diag(information)
        variances = spreads[firsts] + spreads[stops] - 2 * information[firsts, stops]
        heights = np.abs(scores[stops] - scores[firsts]) / np.sqrt(np.abs(variances) + 1e-3)
        if heights[best := heights.argmax()] < _PEAK:
            break
        runs.append(cycles.written(firsts[best], stops[best] - 1))
        groups.append(before[:, [stops[best]]] - before[:, [firsts[best]]])
        fit = screen(y, groups, smoothing=fit.smoothing)
    return tuple(sorted(set(runs)))


def _by_calendar(
    series: Series, lengths: dict[str, float], count: int
) -> list[tuple[Season, float]]:
    """The candidates, shortest first, with the evidence that each needs."""
    found = []
    for name, period in lengths.items():
        is_long = period > WHOLE_UP_TO and name != "day"
        if count < period + 2 or (name == "month" and count < 3 * period):
            continue
        if name == "month" and lengths.get("week") == 7:
            found.append((Season(14, prior=None), _SOUGHT))  # pay comes every second week
        if is_counted(name, period) and count >= 2 * period:
            found.append((Season(int(period)), _LIKELY))
        else:
            bar = _POSSIBLE / (1 + (name != "month" and count >= 2 * period))
            found.append((_season(name, series), bar if is_long or name == "month" else _LIKELY))
    return found


def _season(period: float | str, series: Series) -> Season:
    """The waves of a short cycle may change. A long one is steady, and may be sharp."""
    if isinstance(period, str):
        if period == "day":  # A day is much like the last few.
            return Season(period, prior=None, wander=0.3, memory=8)
        length = (cycles.cycles_of(series) or {}).get(period, 0)
        return Season(period) if is_counted(period, length) else Season(period, prior=None)
    if not isinstance(period, Real) or not WHOLE_UP_TO < period < np.inf:
        return Season(period)
    return Season(period, prior=None, knots=round(period) if period <= _MOST_KNOTS else None)


def _filled(rest: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(len(y)), np.flatnonzero(~np.isnan(y)), rest)


def _gain_in_blocks(rest: np.ndarray, y: np.ndarray, period: float) -> float:
    """From step to step a slow season is lost in the noise, so test the means of its twelfths."""
    blocks = (np.arange(len(y)) * _BLOCKS / period).astype(int)
    means = (np.bincount(blocks, _filled(rest, y)) / np.bincount(blocks))[:-1]
    waves = np.hsplit(Waves(_BLOCKS, (1, 2, 3)).loadings(0, len(means)), [2])
    return screen(means, waves).evidence - screen(means).evidence


def _peaks(y: np.ndarray) -> list[int]:
    """Whole periods of four cycles or more that have the spectrum's sharpest peak as a harmonic."""
    from scipy.ndimage import median_filter  # slow to import

    steps = np.diff(y)
    if len(steps) < 16:
        return []
    power = np.abs(np.fft.rfft(steps - steps.mean(), 8 * len(steps))) ** 2
    floor = median_filter(power[::4], 41, mode="mirror").repeat(4)[: len(power)]
    sharpness = power / (floor + 1e-6 * power.max() + np.finfo(float).tiny)
    found = set()
    for peak in 32 + np.argsort(-sharpness[32:])[:24:4]:
        for harmonic in (1, 2, 3):
            period = harmonic * 8 * len(steps) / peak
            found |= {int(np.floor(period)), int(np.ceil(period))}
    return [period for period in sorted(found) if 2 <= period <= len(y) / 4]
