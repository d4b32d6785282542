"""A reading is all that the quick fits find in one series, before any model is built on it.

A quick fit is the local level model with a drift and a regression in `screen.py`. The best scale
(the transform of y, or its distribution as counts) depends on the seasons and the predictors (the
terms), which in turn depend on the scale. So `read` seeks the terms on a provisional scale, chooses
the scale given those terms, and then seeks the terms again.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.choosing import constants as c
from dspjax.choosing.errors import spikes_removed
from dspjax.choosing.predictors import (
    changing_predictors,
    curve_columns,
    curved_predictors,
    standardised,
)
from dspjax.choosing.scales import Scale, provisional, rank_scales
from dspjax.choosing.screen import Screening, screen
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
from dspjax.models.inputs import labelled
from dspjax.observation.bounds import Bounds, as_bounds, check_within, limits_of
from dspjax.observation.zeros import Zeros


class Reading(NamedTuple):
    """This holds a series, and the choices that the quick fits have made for it."""

    series: Series
    X: pd.DataFrame
    """The predictors have a row for each time. There may be no columns."""
    scales: list[Scale]
    """These are the candidate scales, the best first."""
    zeros: Zeros | None
    """This is the hurdle model of the zeros, if the best scale has one."""
    seasons: Seasons
    curved: list[str]
    """These predictors act along a curve."""
    changing: list[str]
    """The coefficients of these predictors may change over time."""
    fit: Screening
    """This is the quick fit on the best scale, with the seasons and the predictors."""

    @property
    def scale(self) -> Scale:
        """Return the best scale."""
        return self.scales[0]

    @property
    def length(self) -> int:
        """Return the number of time points in the whole series, with its gaps."""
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
    """Check one series, and choose its scale, its zeros, its seasons and its predictors' forms.

    The arguments are those of `auto`. A `cautious` reading serves to estimate an effect: it takes
    every predictor to act along a line, and prefers the log or no transform to other powers.
    """
    series = _checked_series(y, X)
    bounds = as_bounds(bounds)
    check_within(series, limits_of(bounds or (None, None)))
    table = pd.DataFrame(index=series.index)
    if X is not None:
        values, names = as_predictors(X, series)
        table = pd.DataFrame(labelled(values, series, names))
    recent = _recent(series.values)
    screened = _strongest_predictors(recent, table.iloc[-len(recent) :])
    columns = standardised(np.where(np.isnan(recent)[:, None], np.nan, screened))
    given = None if period is None else given_seasons(series, period)

    first = _find_terms(series, provisional(recent), columns, given, robust=True, linear=cautious)
    _check_size(len(series.index), first.season_columns, table.shape[1])
    periods = [term.period for term in first.seasons.terms if not isinstance(term.period, str)]
    zeros, hurdle_evidence = best_hurdle(series, periods, holidays, len(recent))
    has_effects = cautious or X is not None
    scales = rank_scales(
        recent, first.groups, first.fit, bounds, hurdle_evidence, has_effects=has_effects
    )

    best = scales[0]
    scaled, is_real = best.apply(recent), best.counts is None
    # A mere transform leaves the seasons as they were, but counts or a hurdle may not.
    seasons = first.seasons if is_real and not best.has_hurdle else given
    last = _find_terms(series, scaled, columns, seasons, robust=is_real, linear=cautious)
    fit, despiked = last.fit, spikes_removed(scaled, last.fit)
    if is_real and np.isnan(despiked).sum() > np.isnan(scaled).sum():
        # Spikes pass at once, so they would make every error look less permanent than it is.
        fit = fit._replace(permanence=screen(despiked, last.groups).permanence)
    return Reading(
        series=series,
        X=table,
        scales=scales,
        zeros=zeros if best.has_hurdle else None,
        seasons=last.seasons,
        curved=list(screened.columns[last.curved]),
        changing=list(screened.columns[last.changing]),
        fit=fit,
    )


class _Terms(NamedTuple):
    """These are the terms that suit y on one scale. Predictors are given by column index."""

    seasons: Seasons
    curved: list[int]
    changing: list[int]
    groups: list[np.ndarray]
    """In a quick fit, these groups of columns stand for all the terms."""
    season_columns: int
    """This many of those columns belong to the seasons."""
    fit: Screening
    """This quick fit has all the terms except the changes of coefficients."""


def _find_terms(
    series: Series,
    y: np.ndarray,
    X: np.ndarray,
    seasons: Seasons | None,
    *,
    robust: bool,
    linear: bool,
) -> _Terms:
    """Seek in turn the seasons, the curves, the year's peaks and the changing coefficients.

    Args:
        series: The whole series, for its dates.
        y: Its last T times, on the scale to be tried.
        X: The standardised predictors, of shape (T, predictors).
        seasons: The seasons, or None to seek them.
        robust: Whether the fits have t errors, in place of least squares.
        linear: Whether to take every predictor to act along a line.
    """
    seen, effects = ~np.isnan(y), list(X.T[:, :, None])
    if seasons is None:
        seasons = find_seasons(series, y, effects, robust=robust)
    terms = [term.replace(peaks=()) for term in seasons.terms]
    seasonal = season_groups(series, terms)
    fit = screen(y, effects + seasonal, robust=robust)

    curved = [] if linear else curved_predictors(X[seen], fit)
    effects += [curve_columns(X[:, j]) for j in curved]
    others = effects + season_groups(series, [term for term in terms if term.period != "year"])
    terms = [
        term.replace(peaks=yearly_peaks(series, y, others)) if term.period == "year" else term
        for term in terms
    ]
    if curved or any(term.peaks for term in terms):
        seasonal = season_groups(series, terms)
        fit = screen(y, effects + seasonal, robust=robust)

    breaks = changing_predictors(X[seen], fit)
    rows = np.cumsum(seen) - 1  # The fit counts only the observed times.
    effects += [(X[:, j] * (rows >= row))[:, None] for j, row in breaks.items()]
    return _Terms(
        seasons=seasons._replace(terms=terms),
        curved=curved,
        changing=list(breaks),
        groups=effects + seasonal,
        season_columns=sum(group.shape[1] for group in seasonal),
        fit=fit,
    )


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
    """Return the part of y that is read, which is all of it unless it is very long."""
    if np.sum(~np.isnan(y[-c.LONGEST :])) < FEWEST:
        raise ValueError(f"The last {c.LONGEST:,} steps of y are nearly all missing. Cut them off.")
    return y[-c.LONGEST :]


def _strongest_predictors(y: np.ndarray, X: pd.DataFrame) -> pd.DataFrame:
    """Keep as many columns as a quick fit can take: those whose differences best follow y's."""
    seen = ~np.isnan(y)
    most = min(int(seen.sum()) // c.POINTS_PER_PREDICTOR, c.MOST_SCREENED)
    if X.shape[1] <= most:
        return X
    changes = np.diff(X.to_numpy()[seen], axis=0)
    strengths = np.abs(np.diff(y[seen]) @ changes) / (
        np.linalg.norm(changes, axis=0) + c.LEAST_NORM
    )
    return X.iloc[:, np.sort(np.argsort(-strengths)[:most])]


def _check_size(length: int, waves: int, predictors: int) -> None:
    """Refuse a model that is too large, before any of its columns is built at full length."""
    if length * waves > MAX_SEASON_CELLS:
        raise ValueError(
            f"The seasons of y take {waves} waves of {length:,} steps, over the limit of "
            f"{MAX_SEASON_CELLS:,} numbers. Average y to a coarser step, or fit its last "
            f"{MAX_SEASON_CELLS // waves:,} steps."
        )
    numbers = length * (c.SERIES_COPIES + c.COLUMN_COPIES * (waves + predictors))
    room.require(
        numbers * np.dtype(float).itemsize,
        f"A model of {length:,} steps",
        "Average y to a coarser step, or fit it in pieces.",
    )
