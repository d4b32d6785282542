"""This file builds the `Panel` that `auto` gives to several related series.

A few of the longest series are read as `auto` reads a single one, and their readings (the choices
made for each) vote on what all must share: the transform, the noise, the treatment of zeros and the
seasons. Y has shape (time, series), with NaN in its gaps. Evidence is a log marginal likelihood
under the quick fit, the local level model of `screen.py`. A panel's terms are shared (one for all
the series), pooled (each series has its own coefficients, shrunk together) or each series' own.
"""

import contextlib
import functools
import itertools
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.choosing import constants as c
from dspjax.choosing import trends
from dspjax.choosing.reading import Reading, read
from dspjax.choosing.scales import are_small_counts, floor_credence
from dspjax.choosing.screen import observed, screen
from dspjax.choosing.seasons import Periods, season_groups
from dspjax.data.panels import as_panel, as_table, by_series, check_known, is_trait, rows_after
from dspjax.models.additive import FEWEST
from dspjax.models.panel.inputs import check_longest
from dspjax.models.panel.model import Panel
from dspjax.models.several_inputs import naming
from dspjax.noise.base import Noise
from dspjax.noise.binomial import Binomial
from dspjax.noise.negative_binomial import NegativeBinomial
from dspjax.noise.outliers import Outliers
from dspjax.observation.bounds import Bounds
from dspjax.observation.link import FEWEST_AMOUNTS
from dspjax.observation.transform import Logit
from dspjax.observation.zeros import Zeros
from dspjax.terms import Autocorrelation, Events, Regression, Season, Term


def auto_panel(
    Y: ArrayLike,
    X: ArrayLike | None,
    *,
    holidays: str | None,
    bounds: Bounds | None,
    period: Periods | None,
) -> Panel:
    """Return the panel that suits Y. The arguments are those of `auto`.

    The panel learns the scales of each series' own terms from all the series, so few choices are
    left to make here.
    """
    series, names = as_panel(Y)
    check_longest(series)
    frame, seen = pd.DataFrame(series.values, series.index, names), ~np.isnan(series.values)
    predictors, columns = np.zeros((*seen.shape, 0)), list[str]()
    if X is not None:
        predictors, columns = by_series(X, series.index, names)
        labels, cure = (series.index, names, columns), "Fill it in, or leave y empty there too."
        check_known(predictors, seen, labels, "X", cure)

    @functools.cache
    def reading_of(i: int) -> Reading:
        """Read series i, with the predictors that vary within it."""
        y, varies = frame.iloc[:, i], np.ptp(predictors[seen[:, i], i], axis=0) > 0
        own_X = pd.DataFrame(predictors[:, i, varies], series.index) if varies.any() else None
        return naming(names[i], read, y, own_X, holidays=holidays, bounds=bounds, period=period)

    readings = [reading_of(i) for i in _sample_of(_long_series(series.values))]
    zeros = _zeros(series.values, reading_of)
    noise, transform, note = _noise_and_transform(series.values, readings, zeros, bounds)
    is_real = noise.standardises
    seasons = _seasons(readings, is_real=is_real)
    trend = trends.for_panel(len(frame), readings, is_real=is_real)
    shared: list[Term] = [trend]
    own: list[Term] = [trend]
    pooled: list[Term] = list(seasons)
    if holidays is not None:
        pooled.append(Events(holidays=holidays))
    if is_real:
        shared.append(Autocorrelation(1, limits=c.AR_LIMITS))
        if np.median([_reversion_z(reading) for reading in readings]) > c.PANEL_REVERSION_Z:
            # The lower limit keeps these errors apart from the white noise that each series has.
            own.append(Autocorrelation(1, limits=c.PANEL_AR_LIMITS, sd_scale=c.PANEL_AR_SD_SCALE))
    # A trait is constant within each series, so its effect can only be shared.
    traits = is_trait(predictors)
    for terms, is_chosen, static in ((shared, traits, False), (pooled, ~traits, True)):
        if chosen := list(itertools.compress(columns, is_chosen)):
            table = as_table(predictors[..., is_chosen], series.index, names, chosen)
            terms.append(Regression(table, static=static))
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
        headroom=c.HEADROOM,
    )
    found = ", ".join(str(season.period) for season in seasons)
    notes = [f"Read {len(readings)} of {len(names)} series. {note}"]
    if zeros is not None:
        notes.append("Their zeros are modelled apart from the other values.")
    notes.append(f"They have seasons of {found}." if seasons else "They show no season.")
    return model.with_design(notes=tuple(notes), planned=rows_after(X, series, names))


def _long_series(Y: np.ndarray) -> np.ndarray:
    """Return the indices of the series that have nearly as many observations as the longest."""
    counts = np.sum(~np.isnan(Y[-c.LONGEST :]), axis=0)
    enough = max(c.PANEL_LONG_SHARE * counts.max(), min(counts.max(), FEWEST))
    return np.flatnonzero(counts >= enough)


def _sample_of(indices: np.ndarray) -> np.ndarray:
    """Pick at most `PANEL_SERIES_READ` of the indices, evenly spaced from the first to the last."""
    places = np.linspace(0, len(indices) - 1, c.PANEL_SERIES_READ).round().astype(int)
    return indices[np.unique(places)]


def _zeros(Y: np.ndarray, reading_of: Callable[[int], Reading]) -> Zeros | None:
    """Return a hurdle model if the series that have zeros, taken together, favour one."""
    if np.nanmin(Y) != 0 or np.isin(observed(Y), (0, 1)).all():
        return None
    recent = Y[-c.LONGEST :]
    has_both = (recent == 0).any(axis=0) & (np.sum(recent > 0, axis=0) >= FEWEST_AMOUNTS)
    if not has_both.any():
        # No series can be tested. Only the noise of small counts makes zeros by itself.
        return None if are_small_counts(Y) or np.sum(Y > 0) < FEWEST_AMOUNTS else Zeros()
    # Sorting by size ensures that the largest series is read. Its zeros are the least like noise.
    by_size = np.flatnonzero(has_both)[np.argsort(np.nanmax(recent[:, has_both], axis=0))]
    readings = [reading_of(i) for i in _sample_of(by_size)]
    evidences = [_evidence_for_hurdle(reading) for reading in readings]
    return readings[np.argmax(evidences)].scale.zeros if sum(evidences) > 0 else None


def _evidence_for_hurdle(reading: Reading) -> float:
    """Return the log Bayes factor of the best scale with a hurdle against the best without."""
    without = max(scale.evidence for scale in reading.scales if scale.zeros is None)
    with_one = [scale.evidence for scale in reading.scales if scale.zeros]
    return max(with_one, default=without) - without


def _noise_and_transform(
    Y: np.ndarray, readings: list[Reading], zeros: Zeros | None, bounds: Bounds | None
) -> tuple[Noise, str | Logit | None, str]:
    """Return the noise and the transform of all the series, and a note that says which they are."""
    seen = observed(Y)
    has_floor = floor_credence(seen, bounds) > 0
    if has_floor and not np.any(seen % 1) and np.ptp(seen):
        if seen.max() == 1:
            return Binomial(), None, "They are yes or no."
        votes = sum(reading.scale.counts is not None for reading in readings)
        if votes > len(readings) / 2 or (seen.min() == 0 and are_small_counts(Y)):
            return NegativeBinomial(), None, "They are counts."
    noise = Outliers(widest=c.PANEL_WIDEST_OUTLIER)
    if zeros is not None:
        seen = seen[seen != 0]
    logits = [reading.scale.logit for reading in readings if reading.scale.logit]
    if len(logits) > len(readings) / 2:
        logit = Logit(min(each.lower for each in logits), max(each.upper for each in logits))
        if np.all(logit.odds(seen) > 0):
            return noise, logit, "Their terms add up on the logit scale."
    if has_floor and seen.min() > 0 and _suits_the_log(readings, bounds):
        return noise, "log", "Their terms add up on the log scale."
    return noise, None, "Their terms add up as they are."


def _suits_the_log(readings: list[Reading], bounds: Bounds | None) -> bool:
    """Return whether the series favour the log, both in sum and weighted by their nearness to zero.

    Without the second test, steady series would outvote one that is falling toward a loss.
    """
    doubts = -np.log([floor_credence(reading.series.values, bounds) for reading in readings])
    evidences = np.array([_evidence_for_log(reading) for reading in readings])
    log_odds = evidences + c.PANEL_LOG_ODDS - doubts
    return bool(log_odds.sum() > 0 and doubts @ log_odds >= 0)


def _evidence_for_log(reading: Reading) -> float:
    """Return the log Bayes factor of the log against no transform, leaving out any zeros."""
    y = reading.series.values[-c.LONGEST :]
    if np.sum(y > 0) < FEWEST_AMOUNTS:
        return 0.0
    y = np.where(y == 0, np.nan, y)
    X = np.nan_to_num(reading.X.to_numpy()[-c.LONGEST :])
    groups = [*X.T[:, :, None], *season_groups(reading.series, reading.seasons.terms)]
    logs = np.log(y)
    log_jacobian = -observed(logs)[1:].sum()
    return screen(logs, groups).evidence + log_jacobian - screen(y, groups).evidence


def _reversion_z(reading: Reading) -> float:
    """Return a z-score for mean reversion in the one-step-ahead errors of the quick fit.

    AR(1) errors would make their autocorrelation positive at lag 1, and negative at the next lags.
    """
    errors = reading.fit.winsorised_errors()
    first, *later = (errors[lag:] @ errors[:-lag] for lag in range(1, c.PANEL_REVERSION_LAGS + 1))
    return float(first - np.sum(later) / len(later) ** 0.5) / (2 * len(errors)) ** 0.5


def _seasons(readings: list[Reading], *, is_real: bool) -> list[Season]:
    """Return the seasons that enough of the series show. The other series shrink them away."""
    every = [season for reading in readings for season in reading.seasons.terms]
    kept: list[Season] = []
    for period, votes in Counter(season.period for season in every).most_common():
        if c.PANEL_SERIES_PER_SEASON * votes < len(readings):
            break
        same = [season for season in every if season.period == period]
        season = max(same, key=lambda each: len(each.peaks))
        # A pattern that had a shrinkage prior on its changes becomes a Gaussian random walk, unless
        # y is counts. Others are fixed.
        wander = c.PANEL_SEASON_WANDER if season.prior is not None and is_real else None
        season = season.replace(prior=None, wander=wander, memory=None)
        with contextlib.suppress(ValueError):  # It is a harmonic of a season that is kept.
            season_groups(readings[0].series, [*kept, season])
            kept.append(season)
    return kept
