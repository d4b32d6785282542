"""All that the quick fits make of a series, before any term is built on it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.choosing.errors import spikes_removed
from dspjax.choosing.predictors import (
    changing_predictors,
    curve_columns,
    curved_predictors,
    standardised,
)
from dspjax.choosing.scales import Scale, first_guess, rank_scales
from dspjax.choosing.screen import LONGEST, Screening, screen
from dspjax.choosing.seasons import (
    Periods,
    Seasons,
    find_seasons,
    given_seasons,
    season_groups,
    yearly_peaks,
)
from dspjax.choosing.zeros import best_hurdle
from dspjax.data import Series, as_predictors, as_series, room
from dspjax.data.arrays import is_tracer
from dspjax.data.limits import MAX_SEASON_CELLS
from dspjax.models.additive import FEWEST
from dspjax.wiring.inputs import labelled
from dspjax.wiring.observation import Bounds, as_bounds, check_within, limits_of
from dspjax.wiring.zeros import Zeros

_SERIES_COPIES, _COLUMN_COPIES = 8, 4
"""How many copies of y, and of each column, are held while a model is built."""
_MOST_SCREENED = 100
"""Of more predictors, those that move most with y are read."""


class Reading(NamedTuple):
    series: Series
    X: pd.DataFrame
    scales: list[Scale]
    """The best first."""
    zeros: Zeros | None
    seasons: Seasons
    curved: list[str]
    changing: list[str]
    fit: Screening
    """On the best scale, with the seasons and the predictors."""

    @property
    def scale(self) -> Scale:
        return self.scales[0]

    @property
    def length(self) -> int:
        return len(self.series.index)


def read(
    y: ArrayLike,
    X: ArrayLike | None,
    *,
    holidays: str | None = None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
    cautious: bool = False,
) -> Reading:
    """A `cautious` reading takes every predictor to act along a line, and prefers a plain scale."""
    series = _checked_series(y, X)
    bounds = as_bounds(bounds)
    check_within(series, limits_of(bounds or (None, None)))
    table = pd.DataFrame(index=series.index)
    if X is not None:
        values, names = as_predictors(X, series)
        table = pd.DataFrame(labelled(values, series, names))
    recent = _recent(series.values)
    screened = _strongest(recent, table.iloc[-len(recent) :])
    columns = standardised(np.where(np.isnan(recent)[:, None], np.nan, screened))

    def structure(scaled: np.ndarray, *, robust: bool, seasons: Seasons | None) -> Structure:
        groups = np.hsplit(columns, columns.shape[1]) if columns.size else []
        seasons = seasons or find_seasons(series, scaled, groups, robust=robust)
        return _structure(series, scaled, columns, seasons, robust=robust, straight=cautious)

    # The terms are sought on one scale, the scale is chosen with them, and they are sought again.
    given = None if period is None else given_seasons(series, period)
    first = structure(first_guess(recent), robust=True, seasons=given)
    _check_size(len(series.index), first.waves, table.shape[1])
    periods = [own.period for own in first.seasons.terms if not isinstance(own.period, str)]
    zeros, of_zeros = best_hurdle(series, periods, holidays, len(recent))
    best, *others = rank_scales(
        recent, first.groups, first.fit, bounds, of_zeros, has_effects=cautious or X is not None
    )
    is_alike = best.counts is None and not best.has_hurdle
    seasons = first.seasons if is_alike else given
    last = structure(scaled := best.of(recent), robust=best.counts is None, seasons=seasons)
    fit, plain = last.fit, spikes_removed(scaled, last.fit)
    if best.counts is None and np.isnan(plain).sum() > np.isnan(scaled).sum():
        fit = fit._replace(permanence=screen(plain, last.groups).permanence)
    return Reading(
        series=series,
        X=table,
        scales=[best, *others],
        zeros=zeros if best.has_hurdle else None,
        seasons=last.seasons,
        curved=list(screened.columns[last.curved]),
        changing=list(screened.columns[last.changing]),
        fit=fit,
    )


class Structure(NamedTuple):
    """The terms that suit y on one scale."""

    seasons: Seasons
    curved: list[int]
    changing: list[int]
    groups: list[np.ndarray]
    """Columns that stand in for them all."""
    waves: int
    """How many of those are the seasons'."""
    fit: Screening
    """With the seasons and the predictors, whose effects are held constant."""


def _structure(
    series: Series, y: np.ndarray, X: np.ndarray, seasons: Seasons, *, robust: bool, straight: bool
) -> Structure:
    terms, seen = [own.replace(peaks=()) for own in seasons.terms], ~np.isnan(y)
    effects, seasonal = list(X.T[:, :, None]), season_groups(series, terms)
    fit = screen(y, effects + seasonal, robust=robust)
    curved = [] if straight else curved_predictors(X[seen], fit)
    effects += [curve_columns(X[:, j]) for j in curved]
    others = effects + season_groups(series, [own for own in terms if own.period != "year"])
    terms = [
        own.replace(peaks=yearly_peaks(series, y, others)) if own.period == "year" else own
        for own in terms
    ]
    if curved or any(own.peaks for own in terms):
        fit = screen(y, effects + (seasonal := season_groups(series, terms)), robust=robust)
    changes = changing_predictors(X[seen], fit)
    counts = np.cumsum(seen) - 1
    effects += [(X[:, j] * (counts >= time))[:, None] for j, time in changes.items()]
    waves, seasons = sum(group.shape[1] for group in seasonal), seasons._replace(terms=terms)
    return Structure(seasons, curved, list(changes), effects + seasonal, waves, fit)


def _checked_series(y: ArrayLike, X: ArrayLike | None) -> Series:
    series = as_series(y)
    if is_tracer(series.values) or is_tracer(X):
        raise TypeError(
            "auto looks at the data, so it cannot run under jit or vmap. Call it outside, and pass "
            "in the model that it returns."
        )
    if (count := np.sum(~np.isnan(series.values))) < FEWEST:
        raise ValueError(f"y has too few points: {count} observed, and auto needs {FEWEST}.")
    return series


def _recent(y: np.ndarray) -> np.ndarray:
    if np.sum(~np.isnan(y[-LONGEST:])) < FEWEST:
        raise ValueError(f"The last {LONGEST:,} steps of y are nearly all missing. Cut them off.")
    return y[-LONGEST:]


def _strongest(y: np.ndarray, X: pd.DataFrame) -> pd.DataFrame:
    """Too many columns would leave a fit nothing to judge by."""
    seen = ~np.isnan(y)
    if X.shape[1] <= (most := min(int(seen.sum()) // 4, _MOST_SCREENED)):
        return X
    steps = np.diff(X.to_numpy()[seen], axis=0)
    pulls = np.abs(np.diff(y[seen]) @ steps) / (np.linalg.norm(steps, axis=0) + 1e-300)
    return X.iloc[:, np.sort(np.argsort(-pulls)[:most])]


def _check_size(length: int, waves: int, predictors: int) -> None:
    """Before any column of the model is built on the whole length."""
    if length * waves > MAX_SEASON_CELLS:
        raise ValueError(
            f"The seasons of y take {waves} waves of {length:,} steps, over the limit of "
            f"{MAX_SEASON_CELLS:,} numbers. Average y to a coarser step, or fit its last "
            f"{MAX_SEASON_CELLS // waves:,} steps."
        )
    room.require(
        8 * length * (_SERIES_COPIES + _COLUMN_COPIES * (waves + predictors)),
        f"A model of {length:,} steps",
        "Average y to a coarser step, or fit it in pieces.",
    )
