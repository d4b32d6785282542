"""This file finds the seasons of a series.

Its dates name the candidates, and without dates its periodogram does. A candidate is kept if its
evidence, the log Bayes factor of the quick fit (the local level model of `screen.py`) with the
season against the fit without it, is over a threshold. The model's prior shrinks away a season that
the data hardly show, so a likely season needs next to no evidence.

Here y holds the last times of the series, on a scale where a season would add to it, with NaN in
its gaps. `groups` are the other columns of the quick fit, each of shape (len(y), k).
"""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from dspjax.choosing import constants as c
from dspjax.choosing.screen import Screening, screen
from dspjax.data import Series
from dspjax.terms import cycles
from dspjax.terms.season import WHOLE_UP_TO, Season, is_counted, layouts
from dspjax.terms.waves import Waves

Periods: TypeAlias = float | str | Sequence[float | str]

_DAYS_IN_WEEK = 7


class Seasons(NamedTuple):
    """These are the seasons of a series, and the candidates of its calendar that it lacks."""

    terms: list[Season]
    rejected: list[Season]


def given_seasons(series: Series, period: Periods) -> Seasons:
    """Return the seasons that the user has named, leaving out any period of 1."""
    terms = [_season(each, series) for each in np.asarray(period, object).flat if each != 1]
    layouts(terms, series)  # This raises an error for a period that the series cannot have.
    return Seasons(terms, [])


def find_seasons(
    series: Series, y: np.ndarray, groups: Sequence[np.ndarray], *, robust: bool = True
) -> Seasons:
    """Return the seasons that y shows, by forward selection. Without `robust`, by least squares."""

    def trial(seasons: list[Season], baseline: Screening) -> Screening:
        try:
            return screen(y, [*groups, *season_groups(series, seasons)], robust=robust)
        except ValueError:  # One season is a harmonic of another, so it adds nothing.
            return baseline

    fit, lengths = screen(y, groups, robust=robust), cycles.cycles_of(series)
    if lengths is None:
        return Seasons(_find_undated(series, y, fit, trial), [])
    kept: list[Season] = []
    rejected: list[Season] = []
    for season, threshold in _calendar_candidates(series, lengths, len(y)):
        with_it = trial([*kept, season], fit)
        if not robust:  # Least squares overstates the evidence.
            threshold += c.LEAST_SQUARES_EXTRA_EVIDENCE
        is_shown = with_it.evidence - fit.evidence > threshold
        if not is_shown and season.period == "year" and lengths["year"] > WHOLE_UP_TO:
            # A year of many time points may show only in its low harmonics, or only in its peaks.
            is_shown = _evidence_in_blocks(fit, y, lengths["year"]) > threshold or bool(
                yearly_peaks(series, y, [*groups, *season_groups(series, kept)])
            )
        if is_shown:
            kept.append(season)
            fit = with_it
        else:
            rejected.append(season)
    return Seasons(kept, rejected)


def season_groups(series: Series, seasons: Sequence[Season]) -> list[np.ndarray]:
    """Return two groups of columns for each season: its lowest harmonics, and all the others.

    They have a row for each time that `auto` reads, which in a very long series are the last.
    """
    first = max(len(series.index) - c.LONGEST, 0)
    groups = []
    for layout in layouts(seasons, series):
        slow = sum(harmonic <= c.SLOW_HARMONICS for _, harmonic in layout.waves.waves)
        groups += np.hsplit(layout.columns(series.index, series.interval, first), [slow])
    return groups


def yearly_peaks(series: Series, y: np.ndarray, groups: Sequence[np.ndarray]) -> tuple[str, ...]:
    """Return the runs of days, such as "12-14/12-23", that stand out from a smooth yearly pattern.

    They are added one at a time, by a score test of every run. The test clips the errors, so a run
    that stands out in only one year is not found.
    """
    year = (cycles.cycles_of(series) or {}).get("year", 0)
    if not WHOLE_UP_TO < year < min(c.PEAKS_LONGEST_YEAR, len(y)):
        return ()
    # Column d is the share of each time's days that come before day d of the year. So the column of
    # any run of days is the difference of two of these.
    edges = np.arange(cycles.DAYS_IN_YEAR + 1)
    before = cycles.mean_over_days(
        lambda days: cycles.day_of_year(days)[:, None] < edges,
        series.index,
        series.interval,
        len(series.index) - len(y),
    )
    starts = np.repeat(edges[:-1], c.LONGEST_PEAK)
    durations = np.tile(1 + np.arange(c.LONGEST_PEAK), cycles.DAYS_IN_YEAR)
    stops = np.minimum(starts + durations, cycles.DAYS_IN_YEAR)
    runs: list[str] = []
    groups = [*groups, *season_groups(series, [Season("year", knots=0)])]
    fit = screen(y, groups)
    while len(runs) < c.MOST_PEAKS:
        scores, information = fit.score_and_information(before[~np.isnan(y)])
        diagonal = np.diag(information)
        variances = diagonal[starts] + diagonal[stops] - 2 * information[starts, stops]
        sds = np.sqrt(np.abs(variances) + c.PEAK_LEAST_INFORMATION)
        z = np.abs(scores[stops] - scores[starts]) / sds
        best = z.argmax()
        if z[best] < c.PEAK_Z:
            break
        runs.append(cycles.written(starts[best], stops[best] - 1))
        groups.append(before[:, [stops[best]]] - before[:, [starts[best]]])
        fit = screen(y, groups, discount=fit.discount)
    return tuple(sorted(set(runs)))


def _calendar_candidates(
    series: Series, lengths: dict[str, float], count: int
) -> list[tuple[Season, float]]:
    """Return the seasons that the dates allow, shortest first, with the evidence that each needs.

    `lengths` holds the time points in a day, a week, a month and a year, and y has `count`.
    """
    found = []
    for name, period in lengths.items():
        has_repeated = count >= c.FEWEST_CYCLES * period
        if count < period + c.SPARE_POINTS:
            continue
        if name == "month":
            if count < c.FEWEST_MONTHS * period:
                continue
            if lengths.get("week") == _DAYS_IN_WEEK:
                found.append((Season(c.PAY_PERIOD, prior=None), c.UNLIKELY_SEASON_EVIDENCE))
            threshold = c.POSSIBLE_SEASON_EVIDENCE
        elif name == "day" or period <= WHOLE_UP_TO:
            threshold = c.LIKELY_SEASON_EVIDENCE
        else:
            threshold = c.REPEATED_SEASON_EVIDENCE if has_repeated else c.POSSIBLE_SEASON_EVIDENCE
        is_number = is_counted(name, period) and has_repeated
        found.append((_season(int(period) if is_number else name, series), threshold))
    return found


def _season(period: float | str, series: Series) -> Season:
    """Return the term for a period. A short pattern may change, and a long one is fixed."""
    if period == "day":  # A day is much like the last few.
        return Season(period, prior=None, wander=c.DAY_WANDER, memory=c.DAY_MEMORY)
    if isinstance(period, str):
        length = (cycles.cycles_of(series) or {}).get(period, 0)
        return Season(period) if is_counted(period, length) else Season(period, prior=None)
    if not isinstance(period, Real) or not WHOLE_UP_TO < period < np.inf:
        return Season(period)
    return Season(period, prior=None, knots=round(period) if period <= c.MOST_KNOTS else None)


def _evidence_in_blocks(fit: Screening, y: np.ndarray, period: float) -> float:
    """Return the evidence for a long season in the means of blocks, such as the months of a year.

    From one time to the next such a season is lost in the noise.
    """
    blocks = (np.arange(len(y)) * c.YEAR_BLOCKS / period).astype(int)
    means = np.bincount(blocks, _interpolated(fit, y)) / np.bincount(blocks)
    means = means[:-1]  # The last block may be incomplete.
    waves = Waves(c.YEAR_BLOCKS, c.BLOCK_HARMONICS).loadings(0, len(means))
    # The first harmonic's cosine and sine have a prior variance of their own.
    return screen(means, np.hsplit(waves, [2])).evidence - screen(means).evidence


def _find_undated(
    series: Series,
    y: np.ndarray,
    fit: Screening,
    trial: Callable[[list[Season], Screening], Screening],
) -> list[Season]:
    """Return the seasons of a series without dates, from familiar periods and its periodogram.

    `fit` has no season. `trial` fits some seasons, or returns the given fit if they clash.
    """
    kept: list[Season] = []
    for _ in range(c.MOST_UNDATED_SEASONS):
        # A search over many periods finds one by chance, the more so in a long series.
        if_sought = c.UNLIKELY_SEASON_EVIDENCE + np.log(len(y)) / 2
        if_familiar = c.UNLIKELY_SEASON_EVIDENCE if kept else c.POSSIBLE_SEASON_EVIDENCE
        thresholds = dict.fromkeys(_periodogram_periods(_interpolated(fit, y)), if_sought)
        thresholds |= dict.fromkeys(c.FAMILIAR_PERIODS, if_familiar)
        periods = [period for period in thresholds if c.FEWEST_CYCLES * period <= len(y)]
        fits = {period: trial([*kept, Season(period)], fit) for period in periods}
        margins = {p: fits[p].evidence - fit.evidence - thresholds[p] for p in periods}
        if max(margins.values(), default=0) <= 0:
            break
        best = max(margins, key=lambda period: margins[period])
        # A multiple of the true period fits as well as it does, so a divisor may take its place.
        enough = c.DIVISOR_MARGIN_SHARE * margins[best]
        chosen = min(p for p, margin in margins.items() if best % p == 0 and margin >= enough)
        kept.append(_season(chosen, series))
        fit = fits[chosen]
    return sorted(kept, key=lambda season: season.period)


def _periodogram_periods(y: np.ndarray) -> list[int]:
    """Return the whole periods that have a sharp peak of the periodogram as a low harmonic.

    The periodogram is that of y's differences, and a peak is measured against its running median.
    """
    from scipy.ndimage import median_filter  # It is slow to import, and dated series never need it.

    changes, thinning = np.diff(y), c.PERIODOGRAM_THINNING
    if len(changes) < c.PERIODOGRAM_FEWEST_DIFFERENCES:
        return []
    padded_length = c.PERIODOGRAM_PADDING * len(changes)
    power = np.abs(np.fft.rfft(changes - changes.mean(), padded_length)) ** 2
    baseline = median_filter(power[::thinning], c.PERIODOGRAM_WINDOW, mode="mirror")
    baseline = baseline.repeat(thinning)[: len(power)] + c.PERIODOGRAM_LEAST_BASELINE * power.max()
    sharpness = power / (baseline + np.finfo(float).tiny)
    lowest = c.PERIODOGRAM_FEWEST_CYCLES * c.PERIODOGRAM_PADDING
    peaks = lowest + np.argsort(-sharpness[lowest:])[: c.PERIODOGRAM_TOP_ORDINATES : thinning]
    periods = np.outer(c.PERIODOGRAM_HARMONICS, padded_length) / peaks
    whole = np.unique([np.floor(periods), np.ceil(periods)]).astype(int).tolist()
    return [period for period in whole if 2 <= period <= len(y) / c.PERIODOGRAM_FEWEST_CYCLES]


def _interpolated(fit: Screening, y: np.ndarray) -> np.ndarray:
    """Return y less the fit's seasons and predictors, with straight lines across its gaps."""
    return np.interp(np.arange(len(y)), np.flatnonzero(~np.isnan(y)), fit.adjusted)
