"""A reading is all that the quick fits find in one series, before any model is built on it.

A quick fit is the local level model with a drift and a regression in `screen.py`. The best scale
(the transform of y, or its distribution as counts) depends on the seasons and the predictors (the
terms), which in turn depend on the scale. So `read` seeks the terms on a provisional scale, chooses
the scale given those terms, and then seeks the terms again.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.choosing import constants as c
from dspjax.choosing import predictors
from dspjax.choosing.errors import spikes_removed
from dspjax.choosing.scales import Candidate, provisional, rank_scales
from dspjax.choosing.screen import Screening, observed, screen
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
from dspjax.observation.bounds import Bounds, as_bounds, check_within, limits_of


class Reading(NamedTuple):
    """This holds a series, and the choices that the quick fits have made for it."""

    series: Series
    X: pd.DataFrame
    """The predictors have a row for each time. There may be no columns."""
    seasons: Seasons
    curved: list[str]
    """These predictors act along a curve."""
    changing: list[str]
    """The coefficients of these predictors may change over time."""
    groups: list[np.ndarray]
    """In a quick fit, these groups of columns stand for the seasons and the predictors."""
    fit: Screening
    """This quick fit has all of those columns, except any for the changes of coefficients."""
    scales: Sequence[Candidate] = ()
    """These are the candidate scales, the best first."""

    @property
    def scale(self) -> Candidate:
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
    series, bounds = _checked_series(y, X), as_bounds(bounds)
    check_within(series, limits_of(bounds or (None, None)))
    table = pd.DataFrame(index=series.index)
    if X is not None:
        values, names = as_predictors(X, series)
        table = pd.DataFrame(values, series.index, names)
    recent = series.values[-c.LONGEST :]
    columns = predictors.screened(table.iloc[-c.LONGEST :], recent)
    find_terms = functools.partial(_find_terms, series, table, columns, linear=cautious)
    given = None if period is None else given_seasons(series, period)

    first = find_terms(provisional(recent), given, robust=True)
    _check_size(first)
    periods = [term.period for term in first.seasons.terms]
    hurdle = best_hurdle(series, periods, holidays) if np.nanmin(series.values) == 0 else None
    has_effects = cautious or X is not None
    scales = rank_scales(recent, first.groups, first.fit, bounds, hurdle, has_effects=has_effects)

    best = scales[0]
    scaled, is_real = best.apply(recent), best.counts is None
    # A mere transform leaves the seasons as they were, but counts or a hurdle may not.
    seasons = first.seasons if is_real and best.zeros is None else given
    last = find_terms(scaled, seasons, robust=is_real)
    fit, despiked = last.fit, spikes_removed(scaled, last.fit)
    if is_real and len(observed(despiked)) < len(fit.adjusted):
        # Spikes pass at once, so they would make every error look less permanent than it is.
        fit = fit._replace(permanence=screen(despiked, last.groups).permanence)
    return last._replace(scales=scales, fit=fit)


def _find_terms(
    series: Series,
    X: pd.DataFrame,
    columns: dict[str, np.ndarray],
    y: np.ndarray,
    seasons: Seasons | None,
    *,
    robust: bool,
    linear: bool,
) -> Reading:
    """Seek in turn the seasons, the curves, the year's peaks and the changing coefficients.

    Args:
        series: The whole series.
        X: All of its predictors.
        columns: The predictors that the quick fits take, standardised, at the times of y.
        y: The last times of the series, on the scale to be tried.
        seasons: The seasons, or None to seek them.
        robust: Whether the fits have t errors, in place of least squares.
        linear: Whether to take every predictor to act along a line.
    """
    seen, effects = ~np.isnan(y), [x[:, None] for x in columns.values()]
    if seasons is None:
        seasons = find_seasons(series, y, effects, robust=robust)
    terms = [term.replace(peaks=()) for term in seasons.terms]
    fit = screen(y, effects + season_groups(series, terms), robust=robust)

    curved = [
        name
        for name, x in columns.items()
        if not linear and predictors.acts_along_a_curve(x[seen], fit)
    ]
    effects += [predictors.curve_columns(columns[name]) for name in curved]
    others = effects + season_groups(series, [term for term in terms if term.period != "year"])
    terms = [
        term.replace(peaks=yearly_peaks(series, y, others)) if term.period == "year" else term
        for term in terms
    ]
    seasonal = season_groups(series, terms)
    if curved or any(term.peaks for term in terms):
        fit = screen(y, effects + seasonal, robust=robust)

    changing, rows = [], np.cumsum(seen) - 1  # The fit counts only the observed times.
    for name, x in columns.items():
        if (row := predictors.likeliest_break(x[seen], fit)) is not None:
            changing.append(name)
            effects.append((x * (rows >= row))[:, None])
    seasons = seasons._replace(terms=terms)
    return Reading(series, X, seasons, curved, changing, effects + seasonal, fit)


def _checked_series(y: ArrayLike, X: ArrayLike | None) -> Series:
    series = as_series(y)
    if is_tracer(series.values) or is_tracer(X):
        raise TypeError(
            "auto looks at the data, so it cannot run under jit or vmap. Call it outside, and pass "
            "in the model that it returns."
        )
    if (count := len(observed(series.values))) < FEWEST:
        raise ValueError(f"y has too few points: {count} observed, and auto needs {FEWEST}.")
    if len(observed(series.values[-c.LONGEST :])) < FEWEST:
        raise ValueError(f"The last {c.LONGEST:,} times of y are nearly all missing. Cut them off.")
    return series


def _check_size(reading: Reading) -> None:
    """Refuse a model that is too large, before any of its columns is built at full length."""
    length = reading.length
    waves = sum(group.shape[1] for group in season_groups(reading.series, reading.seasons.terms))
    if length * waves > MAX_SEASON_CELLS:
        raise ValueError(
            f"The seasons of y take {waves} waves of {length:,} time points, over the limit of "
            f"{MAX_SEASON_CELLS:,} numbers. Average y over longer intervals, or fit its last "
            f"{MAX_SEASON_CELLS // waves:,} time points."
        )
    numbers = length * (c.SERIES_COPIES + c.COLUMN_COPIES * (waves + reading.X.shape[1]))
    room.require(
        numbers * np.dtype(float).itemsize,
        f"A model of {length:,} time points",
        "Average y over longer intervals, or fit it in pieces.",
    )
