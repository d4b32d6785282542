"""The terms, noise and transform that `auto` puts together, with a note on each choice."""

from collections.abc import Sequence
from typing import NamedTuple, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dspjax.choosing import errors, trends
from dspjax.choosing.notes import notes_on
from dspjax.choosing.panel import auto_panel
from dspjax.choosing.reading import Reading, read
from dspjax.choosing.seasons import Periods
from dspjax.choosing.trends import RARE, rounded
from dspjax.data.panels import holds_several
from dspjax.models.additive import Additive
from dspjax.models.panel import Panel
from dspjax.noise.adaptive_volatility import AdaptiveVolatility
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.noise.outliers import Outliers
from dspjax.priors.horseshoe import Horseshoe
from dspjax.terms import Autocorrelation, Events, Regression, Season, Smooth, Term, Trend
from dspjax.variables import root_mean_square
from dspjax.wiring.observation import Bounds, as_bounds
from dspjax.wiring.sweeping import AutoCall

_ERRORS_FROM, _ERRORS_IN_FULL = 40, 60
"""In few points, autocorrelated errors cannot be told from the trend. They come in by degrees."""
_HEADROOM = 3.0
FEWEST_PEERS = 5
"""So many controls can show how far a series drifts from its peers."""


@overload
def auto(
    y: pd.Series | Sequence[float],
    X: ArrayLike | None = ...,
    *,
    holidays: str | None = ...,
    bounds: Bounds | None = ...,
    period: Periods | None = ...,
) -> Additive: ...
@overload
def auto(  # type: ignore[overload-cannot-match]  # without its stubs, pandas matches anything
    y: ArrayLike,
    X: ArrayLike | None = ...,
    *,
    holidays: str | None = ...,
    bounds: Bounds | None = ...,
    period: Periods | None = ...,
) -> Additive | Panel: ...
def auto(
    y: ArrayLike,
    X: ArrayLike | None = None,
    *,
    holidays: str | None = None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> Additive | Panel:
    """The model that suits y. Print it to see the choices, as code that you can edit.

    It looks at the data, so it cannot be traced, but the model that it returns is pure.

    Args:
        y: The series; or several, as a wide frame or a long one of `unique_id`, `ds` and `y`.
        X: Predictors, with a row for each time of y. For several series it may also be long, or
            hold their traits.
        holidays: A country's code, such as "US".
        bounds: The lowest y that can be and the highest, such as (0, 100) or (0, None). With None
            or a negative number as the lowest, y may turn negative. With no bounds it may too,
            unless the data show a floor at zero.
        period: The seasons, in place of those that it would find: a number of steps, "day", "week",
            "month" or "year", or a list of these. With () there is none.

    Returns:
        An `Additive` model or a `Panel`, ready for `sample`. Its `notes` say why it was chosen.

    Examples:
        >>> model = dsp.auto(dsp.datasets.nile())
        >>> type(model.terms[0]).__name__
        'Trend'
    """
    periods = None if period is None else np.asarray(period, object).ravel().tolist()
    call = AutoCall(holidays=holidays, bounds=as_bounds(bounds), period=periods, columns=[])
    if holds_several(y):
        panel = auto_panel(y, X, holidays=holidays, bounds=call["bounds"], period=period)
        return panel.replace(auto_call=call)
    reading = read(y, X, holidays=holidays, bounds=bounds, period=period)
    call["columns"] = list(reading.X)
    parts = _for_counts(reading) if reading.scale.counts else _for_real_values(reading)
    events = [] if holidays is None else [Events(holidays=holidays)]
    terms = [parts.trend, *parts.seasons, *_predictors(reading), *events, *parts.errors]
    return _model(reading, terms, parts.noise, bounds, parts.notes).replace(auto_call=call)


class Parts(NamedTuple):
    """Those that depend on each other."""

    trend: Trend
    seasons: list[Season]
    errors: list[Term]
    noise: Noise
    notes: list[str]


def _for_counts(reading: Reading) -> Parts:
    assert reading.scale.counts is not None
    return Parts(trends.of_counts(reading), reading.seasons.terms, [], reading.scale.counts, [])


def _for_real_values(reading: Reading) -> Parts:
    share, seasons, notes = _share_of_errors(reading), reading.seasons.terms, []
    noise, calm = Outliers(widest=_widest(reading, spare=1)), 1.0
    scales, gain = errors.changing_scales(reading.fit)
    if has_volatility := gain > errors.worth_of_changing(len(scales)):
        notes.append("The size of its noise changes.")
        steps = Horseshoe(mu=rounded(-2 * np.log(reading.length)), bound=2.0)
        noise = noise.replace(noise=AdaptiveVolatility(prior=steps))
        # The unit of the priors is a typical step of the whole series, which may since have calmed.
        calm = min(scales[-1] / root_mean_square(scales), 1)
    trend = trends.for_forecasts(reading, calm, share)
    if not share:
        return Parts(trend, seasons, [], noise, notes)
    if any(season.period == "day" for season in seasons):
        notes.append("Within days most shocks pass, as weather does, so they are in its errors.")
        if sigma := errors.smooth_part(reading.fit):  # Ripples would otherwise set every parameter.
            notes = [notes[-1], "It is so smooth that its noise is held at the size of a ripple."]
            noise = noise.replace(noise=Gaussian(sigma=rounded(sigma)))
        level = trends.beside_bursts(trend).replace(drift_scale=trends.slow_drift(reading))
        return Parts(level, seasons, [_bursts(reading, size=0.03, limit=0.995)], noise, notes)
    if not has_volatility and errors.has_bursts(reading.fit):
        notes.append("It has bursts that die away, so its errors have shocks, and it no outliers.")
        seasons = [own.replace(prior=None, wander=0.1) if own.prior else own for own in seasons]
        bursts = _bursts(reading, size=0.1, limit=0.9)
        return Parts(trends.beside_bursts(trend), seasons, [bursts], Gaussian(), notes)
    own = Autocorrelation(1, limits=(0.0, 0.98), shapes=(1.0, 0.6))
    if errors.is_curved(reading.fit):  # Very persistent errors would pass for the curve.
        own = Autocorrelation(1, limits=(0.0, 0.9))
    return Parts(trend, seasons, [own.replace(sd_scale=rounded(share * 0.7))], noise, notes)


def counterfactual_model(
    y: ArrayLike,
    X: ArrayLike | None = None,
    *,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> Additive:
    """As `auto`, but a slope or a wandering level must be plain in the data.

    An effect is judged over a whole stretch of time, where the mere chance of these would hide it.
    """
    reading = read(y, X, bounds=bounds, period=period, cautious=True)
    if reading.X.shape[1] >= FEWEST_PEERS:  # `impact` then learns the drift from them.
        reading = reading._replace(changing=[])
    fit, has_errors = reading.fit, _share_of_errors(reading) >= 0.5
    steps, drifts = np.diff(fit.rest), abs(fit.drift_score) > 2.5
    # The differences of a curve that bends are correlated with their neighbours.
    bends = len(steps) > 20 and _correlation_score(steps) > 3
    is_level = fit.smoothing > 0.97 and abs(fit.drift_score) < 2
    prior = trends.shocks(reading, background=0.003 if is_level else 0.15 if has_errors else 0.5)
    terms: list[Term] = [Trend(slope=bends, drift=drifts, prior=prior, tau=RARE)]
    terms += reading.seasons.terms
    terms += [own.replace(prior=Horseshoe(bound=3.0), tau=RARE) for own in _predictors(reading)]
    if has_errors:
        is_white = is_level and _correlation_score(fit.errors) < 1.5
        terms.append(Autocorrelation(1, limits=(0.0, 0.1 if is_white else 0.9)))
    noise = reading.scale.counts or Outliers(widest=_widest(reading, spare=0))
    return _model(reading, terms, noise, bounds, [])


def _model(
    reading: Reading, terms: list[Term], noise: Noise, bounds: Bounds | None, notes: list[str]
) -> Additive:
    model = Additive(
        reading.series,
        terms,
        noise=noise,
        transform=reading.scale.transform,
        bounds=bounds,
        zeros=reading.zeros,
        headroom=_HEADROOM,
    )
    return model.replace(notes=(*notes_on(reading), *notes))


def _share_of_errors(reading: Reading) -> float:
    """How fully the model has autocorrelated errors."""
    count = len(reading.fit.errors) * (reading.scale.counts is None)
    return float(np.interp(count, (_ERRORS_FROM, _ERRORS_IN_FULL), (0, 1)))


def _correlation_score(values: np.ndarray) -> float:
    """The correlation at lag 1, in standard errors."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1) * len(values) ** 0.5)


def _predictors(reading: Reading) -> list[Term]:
    straight = reading.X.drop(columns=reading.curved)
    static = tuple(name for name in straight if name not in reading.changing)
    terms: list[Term] = [Smooth(reading.X[[name]]) for name in reading.curved]
    if straight.shape[1]:
        terms.insert(0, Regression(straight, static=len(static) == straight.shape[1] or static))
    return terms


def _bursts(reading: Reading, *, size: float, limit: float) -> Term:
    """`size` is the median sd of a shock in the errors, in typical steps."""
    prior = trends.shocks(reading, background=1).replace(background=None)
    tau = rounded(size * reading.length**0.5)
    return Autocorrelation(1, limits=(0.0, limit), prior=prior, tau=tau)


def _widest(reading: Reading, *, spare: int) -> int:
    """Room for the tallest spike so far, and to spare where sigma is only a part of the noise."""
    fours = max(np.ceil(np.log(max(errors.tallest_error(reading.fit), 1)) / np.log(4)), 1)
    return int(4 ** min(fours + spare, 10))
