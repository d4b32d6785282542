"""The terms, noise and transform that `auto` puts together, with a note on each choice."""

from typing import Any

import numpy as np

from dspjax.choosing.scales import choose_power, count_noise
from dspjax.choosing.screen import screen
from dspjax.choosing.seasons import find_periods, season_columns
from dspjax.data import Series, as_predictors, as_series
from dspjax.data.arrays import is_tracer
from dspjax.models.additive import FEWEST, Additive
from dspjax.noise.outliers import Outliers
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.priors.horseshoe import Horseshoe
from dspjax.terms import Autocorrelation, Regression, Season, Term, Trend
from dspjax.wiring.transform import forward

_MOST_CHANGING = 4
"""With more predictors than this, their coefficients are constant."""
_LONGEST_CHANGING = 24
"""A season of a longer period is steady."""


def auto(y: Any, X: Any = None) -> Additive:
    """The `Additive` model that suits y. Print it to see the choices, as code that you can edit.

    It looks at the data, so it cannot be traced. The model that it returns is pure.
    """
    series = as_series(y)
    if is_tracer(series.values) or is_tracer(X):
        raise TypeError(
            "auto looks at the data, so it cannot run under jit or vmap. Call it outside, and pass "
            "in the model that it returns."
        )
    seen = ~np.isnan(series.values)
    if seen.sum() < FEWEST:
        raise ValueError(f"y has {seen.sum()} observed points. auto needs at least {FEWEST}.")
    predictors = np.zeros((len(seen), 0)) if X is None else as_predictors(X, series)[0]
    # Too many columns would leave the quick fits nothing to judge by.
    columns = (
        np.nan_to_num(predictors) if 3 * predictors.shape[1] < seen.sum() else predictors[:, :0]
    )

    noise, power, notes = count_noise(series.values), None, []
    if noise is not None:
        notes.append("These are counts, so the terms are on the scale of their link.")
        z = noise.rough_signal(series.values)
        periods = find_periods(series, z, columns)
    else:
        halfway = np.sqrt(series.values) if np.nanmin(series.values) > 0 else series.values
        periods = find_periods(series, halfway, columns)
        power, reason = choose_power(
            series.values, np.hstack([columns, season_columns(series, periods)])
        )
        notes += [reason] if reason else []
        z = forward(series.values, power)
    fit = screen(z, np.hstack([columns, season_columns(series, periods)]))

    terms = [_trend(series, counts=noise is not None), *map(_season, periods)]
    notes += [f"It has a season of {period:.6g} steps." for period in periods]
    if X is not None:
        terms.append(Regression(X, static=True if predictors.shape[1] > _MOST_CHANGING else ()))
    if noise is None:
        terms.append(Autocorrelation(1, limits=(0.0, 0.95)))
        noise = Outliers(widest=_widest(fit.errors))
    transform = "log" if power == 0 else power
    return Additive(series, terms, noise=noise, transform=transform).replace(notes=tuple(notes))


def _trend(series: Series, *, counts: bool) -> Term:
    return Trend(damped=True, drift=True)


def _season(period: float) -> Term:
    return (
        Season(_tidy(period)) if period <= _LONGEST_CHANGING else Season(_tidy(period), prior=None)
    )


def _tidy(period: float) -> float:
    return int(period) if period == int(period) else period


def _widest(errors: np.ndarray) -> int:
    """Room for the tallest spike that the series has had, and for no taller one in a forecast."""
    typical = np.median(np.abs(errors)) / 0.6745
    tallest = np.abs(errors).max() / typical if typical > 0 else 1.0
    return int(4 ** np.clip(np.ceil(np.log(max(tallest, 1)) / np.log(4)), 2, 10))
