"""The `Panel` that `auto` gives related series, from readings of a few of the longest."""

import functools
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.choosing.reading import Reading, read
from dspjax.choosing.scales import SMALL_COUNT, floor_credence
from dspjax.choosing.screen import LONGEST, screen
from dspjax.choosing.seasons import Periods, season_groups
from dspjax.choosing.trends import rounded
from dspjax.data import Series
from dspjax.data.panels import as_panel, as_table, by_series, check_known, is_trait, rows_after
from dspjax.models.panel import Panel
from dspjax.noise.base import Noise
from dspjax.noise.binomial import Binomial
from dspjax.noise.negative_binomial import NegativeBinomial
from dspjax.noise.outliers import Outliers
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.terms import Autocorrelation, Events, Regression, Season, Term, Trend
from dspjax.wiring.observation import FEWEST_AMOUNTS, Bounds
from dspjax.wiring.panel.inputs import check_longest
from dspjax.wiring.several.inputs import naming
from dspjax.wiring.transform import Logit
from dspjax.wiring.zeros import Zeros

_READ, _HEADROOM, _REVERTS = 9, 3.0, 1.0
_LASTING = 0.5
"""A series in which this share of an error stays has a trend of the usual size."""
_FOR_THE_LOG = 2.0
"""The log odds that each series starts with. Relative effects are the likelier to be alike."""


def auto_panel(
    Y: ArrayLike,
    X: ArrayLike | None,
    *,
    holidays: str | None,
    bounds: Bounds | None,
    period: Periods | None,
) -> Panel:
    """The scales of the own terms are learned from all the series, so few choices are left."""
    series, names = as_panel(Y)
    check_longest(series)
    frame, values, columns = pd.DataFrame(series.values, series.index, names), None, list[str]()
    if X is not None:
        values, columns = by_series(X, series.index, names)
        labels, cure = (series.index, names, columns), "Fill it in, or leave y empty there too."
        check_known(values, ~np.isnan(series.values), labels, "X", cure)

    @functools.cache
    def reading_of(i: int) -> Reading:
        y, own_X = frame.iloc[:, i], _own(values, i, series)
        return naming(names[i], read, y, own_X, holidays=holidays, bounds=bounds, period=period)

    readings, zeros = [reading_of(i) for i in _longest(series)], _zeros(series.values, reading_of)
    noise, transform, note = _scale(series.values, readings, zeros, bounds)
    seasons = _seasons(readings, is_real=noise.standardises)
    shared: list[Term] = [_trend(len(frame), readings, is_real=noise.standardises)]
    own = list(shared)
    pooled: list[Term] = [*seasons, *([] if holidays is None else [Events(holidays=holidays)])]
    if noise.standardises:
        shared.append(Autocorrelation(1, limits=(0.0, 0.98)))
    if noise.standardises and np.median([_reversion(each) for each in readings]) > _REVERTS:
        # A series has white noise already, and errors near to that could not be told from it.
        own.append(Autocorrelation(1, limits=(0.4, 0.95), sd_scale=0.5))
    if values is not None:
        for terms, is_chosen in ((shared, is_trait(values)), (pooled, ~is_trait(values))):
            if is_chosen.any():
                chosen = [name for name, is_in in zip(columns, is_chosen, strict=True) if is_in]
                table = as_table(values[..., is_chosen], series.index, names, chosen)
                terms.append(Regression(table, static=terms is pooled))
    model = Panel(
        frame,
        shared=shared,
        pooled=pooled,
        own=own,
        factors=None,
        noise=noise,
        transform=transform,
        bounds=bounds,
        zeros=zeros,
        headroom=_HEADROOM,
    )
    found = ", ".join(str(season.period) for season in seasons)
    notes = [f"Read {len(readings)} of {len(names)} series. {note}"]
    notes += ["Their zeros are modelled apart from the other values."] * (zeros is not None)
    notes.append(f"They have seasons of {found}." if seasons else "They show no season.")
    return model.replace(notes=tuple(notes), planned=rows_after(X, series, names))


def _longest(series: Series) -> np.ndarray:
    counts = np.sum(~np.isnan(series.values[-LONGEST:]), axis=0)
    long = np.flatnonzero(counts >= max(0.6 * counts.max(), min(counts.max(), 3)))
    return _spread(long)


def _spread(places: np.ndarray) -> np.ndarray:
    """Pick as many as are read, evenly from the first to the last."""
    return places[np.unique(np.linspace(0, len(places) - 1, _READ).round().astype(int))]


def _zeros(Y: np.ndarray, reading_of: Callable[[int], Reading]) -> Zeros | None:
    """Model the zeros apart if the series that have some, taken together, are likelier so."""
    if np.nanmin(Y) != 0 or np.isin(Y[~np.isnan(Y)], (0, 1)).all():
        return None
    recent = Y[-LONGEST:]
    has_both = (recent == 0).any(axis=0) & (np.sum(recent > 0, axis=0) >= FEWEST_AMOUNTS)
    if not has_both.any():  # Nothing can be read, and only small counts have zeros of their own.
        return None if _are_small_counts(Y) or np.sum(Y > 0) < FEWEST_AMOUNTS else Zeros()
    # In order of size, so that the largest is read: its zeros are the hardest to take for noise.
    places = np.flatnonzero(has_both)[np.argsort(np.nanmax(recent[:, has_both], axis=0))]
    readings = [reading_of(i) for i in _spread(places)]
    gains = [_gain_of_hurdle(own) for own in readings]
    return readings[np.argmax(gains)].zeros if sum(gains) > 0 else None


def _gain_of_hurdle(reading: Reading) -> float:
    """The log Bayes factor of the best scale with zeros apart against the best without."""
    best = {own.has_hurdle: own.evidence for own in reversed(reading.scales)}
    return best.get(True, best[False]) - best[False]


def _are_small_counts(Y: np.ndarray) -> bool:
    return bool(not np.any(Y[Y > 0] % 1) and np.any(Y > 0) and np.median(Y[Y > 0]) < SMALL_COUNT)


def _own(values: np.ndarray | None, i: int, series: Series) -> pd.DataFrame | None:
    """The predictors that change within this series."""
    if values is None:
        return None
    changes = np.ptp(values[~np.isnan(series.values[:, i]), i], axis=0) > 0
    return pd.DataFrame(values[:, i, changes], series.index) if changes.any() else None


def _scale(
    Y: np.ndarray, readings: list[Reading], zeros: Zeros | None, bounds: Bounds | None
) -> tuple[Noise, str | Logit | None, str]:
    seen, noise = Y[~np.isnan(Y)], Outliers(widest=16)
    has_floor = floor_credence(seen, bounds) > 0
    if has_floor and not np.any(seen % 1) and np.ptp(seen):
        if seen.max() == 1:
            return Binomial(), None, "They are yes or no."
        read_as_counts = np.mean([bool(own.scale.counts) for own in readings]) > 0.5
        if read_as_counts or (seen.min() == 0 and _are_small_counts(Y)):
            return NegativeBinomial(), None, "They are counts."
    seen = seen if zeros is None else seen[seen != 0]
    logits = [own.scale.logit for own in readings if own.scale.logit]
    if 2 * len(logits) > len(readings):
        logit = Logit(min(own.lower for own in logits), max(own.upper for own in logits))
        if np.all(logit.odds(seen) > 0):
            return noise, logit, "Their terms add up on the logit scale."
    if has_floor and seen.min() > 0 and _suits_the_log(readings, bounds):
        return noise, "log", "Their terms add up on the log scale."
    return noise, None, "Their terms add up as they are."


def _suits_the_log(readings: list[Reading], bounds: Bounds | None) -> bool:
    """Whether the series favour the log, and also those that come near its floor at zero.

    Without the second test, steady series would outvote one that is falling toward a loss.
    """
    doubts = -np.log([floor_credence(own.series.values, bounds) for own in readings])
    log_odds = np.array([_gain_of_log(own) for own in readings]) + _FOR_THE_LOG - doubts
    return bool(log_odds.sum() > 0 and doubts @ log_odds >= 0)


def _gain_of_log(reading: Reading) -> float:
    y = reading.series.values[-LONGEST:]
    if np.sum(y > 0) < FEWEST_AMOUNTS:
        return 0.0
    y = np.where(y == 0, np.nan, y)
    X = np.nan_to_num(reading.X.to_numpy()[-LONGEST:])
    groups = [*X.T[:, :, None], *season_groups(reading.series, reading.seasons.terms)]
    logs = np.log(y)
    return screen(logs, groups).evidence - logs[~np.isnan(y)][1:].sum() - screen(y, groups).evidence


def _reversion(reading: Reading) -> float:
    """In standard errors: how far the quick fit's errors last a step, and are then undone."""
    errors = reading.fit.scores()
    first, *later = (errors[lag:] @ errors[:-lag] for lag in range(1, 8))
    return float(first - np.sum(later) / len(later) ** 0.5) / (2 * len(errors)) ** 0.5


def _seasons(readings: list[Reading], *, is_real: bool) -> list[Season]:
    """Those of a third of the series. What the others lack, they shrink away."""
    every = [season for own in readings for season in own.seasons.terms]
    votes, kept = Counter(season.period for season in every), list[Season]()
    for period, count in votes.most_common():
        same = [season for season in every if season.period == period]
        season = max(same, key=lambda own: len(own.peaks))
        # The waves of a short cycle wander, by an amount that is learned. A long one is steady.
        is_short = season.prior is not None and is_real
        season = season.replace(prior=None, wander=0.07 if is_short else None, memory=None)
        try:
            season_groups(readings[0].series, [*kept, season])
        except ValueError:  # Its wave is a harmonic of one that is kept.
            continue
        kept += [season] * (3 * count >= len(readings))
    return kept


def _trend(length: int, readings: list[Reading], *, is_real: bool) -> Trend:
    """Where most of a step is noise that passes, a slope or a shock of its size would be large.

    A slope in the log of a count runs away, so counts have only a drift.
    """
    permanence = np.median([own.fit.permanence for own in readings])
    lasting = np.clip((permanence / _LASTING) ** 3, 0.02, 1)
    rise = np.median([own.fit.drift_score for own in readings]) ** 2
    start = min(length**-0.5, 0.3)
    trend = Trend(
        slope=False,
        drift=True,
        prior=DynamicHorseshoe(phi=0.5, background=rounded(0.3 * lasting), bound=5.0),
        tau=rounded(np.clip(0.7 * start, 0.02, 0.1) * lasting),
        drift_scale=rounded(start * max(lasting * is_real, 0.02, (rise / (rise + 25)) ** 2)),
    )
    if not is_real:
        return trend
    slope_size = rounded(np.clip(16 / length, 0.05, 0.6) * lasting**0.5)
    return trend.replace(
        slope=True, damped=True, slope_size=slope_size, slope_scale=rounded(start * lasting)
    )
