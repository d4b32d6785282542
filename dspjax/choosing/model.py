"""This file builds the model of one series, for a forecast (`auto`) or for a counterfactual.

`read` chooses the transform, the seasons and the predictors' forms, by a quick fit of a local level
with a regression. The rules here add the trend, the autocorrelated errors and the noise. A typical
change, the unit of their priors, is the root mean square of y's first differences. A shock is a
rare, large innovation under a shrinkage prior with global scale tau, and a background is a normal
innovation that is there at every time.
"""

from collections.abc import Sequence
from typing import overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from dspjax.choosing import constants as c
from dspjax.choosing import errors, trends
from dspjax.choosing.notes import notes_on
from dspjax.choosing.panel import auto_panel
from dspjax.choosing.reading import Reading, read
from dspjax.choosing.seasons import Periods
from dspjax.choosing.trends import rounded
from dspjax.data.panels import holds_several
from dspjax.models.additive import Additive
from dspjax.models.design import AutoCall
from dspjax.models.panel.model import Panel
from dspjax.noise.adaptive_volatility import AdaptiveVolatility
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.noise.outliers import Outliers
from dspjax.observation.bounds import Bounds, as_bounds
from dspjax.priors.horseshoe import Horseshoe
from dspjax.terms import Autocorrelation, Events, Regression, Smooth, Term, Trend
from dspjax.variables import root_mean_square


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
    """Return the model that suits y. Print it to see the choices, as code that you can edit.

    It looks at the data, so it cannot be traced, but the model that it returns can be.

    Args:
        y: The series; or several, as a wide frame or a long one of `unique_id`, `ds` and `y`.
        X: Predictors, with a row for each time of y. For several series it may also be long, or
            hold their traits, which are constant within each series.
        holidays: A country's code, such as "US".
        bounds: The lowest y that can be and the highest, such as (0, 100) or (0, None). With None
            or a negative number as the lowest, y may turn negative. With no bounds it may too,
            unless the data show a floor at zero.
        period: The seasons, in place of those that it would find: a number of time points, "day",
            "week", "month" or "year", or a list of these. With () there is none.

    Returns:
        An `Additive` model or a `Panel`, ready for `sample`. Its `notes` say why it was chosen.

    Examples:
        >>> model = dsp.auto(dsp.datasets.nile())
        >>> type(model.terms[0]).__name__
        'Trend'
    """
    periods = None if period is None else np.asarray(period, object).ravel().tolist()
    call = AutoCall(holidays=holidays, bounds=as_bounds(bounds), period=periods, columns=[])
    with threadpool_limits(1, "blas"):  # On matrices this small, its other threads only spin.
        if holds_several(y):
            panel = auto_panel(y, X, holidays=holidays, bounds=call["bounds"], period=period)
            return panel.with_design(auto_call=call)
        reading = read(y, X, holidays=holidays, bounds=bounds, period=period)
        call["columns"] = list(reading.X)
        events = [] if holidays is None else [Events(holidays=holidays)]
        terms, noise, notes = _forecasting_parts(reading, [*_predictors(reading), *events])
        return _model(reading, terms, noise, bounds, notes).with_design(auto_call=call)


def counterfactual_model(
    y: ArrayLike,
    X: ArrayLike | None = None,
    *,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> Additive:
    """Return the model by which `impact` predicts what y would have been without an intervention.

    The arguments are those of `auto`, with the controls as X. The model is more sparing than that
    of `auto`: a slope, a drift or a wandering level must be plain in the data. An effect is judged
    over a whole stretch of time, where merely allowing for those components would hide it.
    """
    with threadpool_limits(1, "blas"):
        reading = read(y, X, bounds=bounds, period=period, cautious=True)
        if reading.X.shape[1] >= c.FEWEST_PEERS:  # `impact` learns the drift from the controls.
            reading = reading._replace(changing=[])
        noise = reading.scale.counts or _outliers(reading, spare=0)
        return _model(reading, _counterfactual_terms(reading), noise, bounds, [])


def _forecasting_parts(
    reading: Reading, effects: list[Term]
) -> tuple[list[Term], Noise, list[str]]:
    """Return the terms of `auto`, with these `effects` among them; its noise; and notes on both.

    The trend, the errors and the noise are chosen together, since each could explain what another
    does.
    """
    fit, seasons, notes = reading.fit, reading.seasons.terms, list[str]()
    if reading.scale.counts is not None:
        return [trends.for_counts(reading), *seasons, *effects], reading.scale.counts, notes

    noise: Noise = _outliers(reading, spare=c.SPARE_WIDENINGS)
    (scales, evidence), noise_ratio = errors.changing_scales(fit), 1.0
    has_volatility = evidence > errors.volatility_threshold(len(scales))
    if has_volatility:
        notes.append("The size of its noise changes.")
        log_tau_squared = 2 * np.log(c.VOLATILITY_GLOBAL_SCALE / reading.length)
        prior = Horseshoe(mu=rounded(log_tau_squared), bound=c.VOLATILITY_BOUND)
        noise = noise.replace(noise=AdaptiveVolatility(prior=prior))
        # The priors' unit is a typical change of the whole series, which may since have calmed.
        noise_ratio = min(scales[-1] / root_mean_square(scales), 1)

    ar_weight = _ar_weight(reading)
    trend = trends.for_real_values(reading, noise_ratio, ar_weight)
    if not ar_weight:
        return [trend, *seasons, *effects], noise, notes

    if any(season.period == "day" for season in seasons):
        notes.append("Within days most shocks pass, as weather does, so they are in its errors.")
        trend = trends.beside_bursts(trend).replace(drift_scale=trends.intraday_drift_sd(reading))
        ar = _errors_with_shocks(reading, c.INTRADAY_SHOCK_SIZE, c.INTRADAY_AR_LIMITS)
        if sigma := rounded(errors.excess_sd(fit)):
            # The fixed sd also replaces a changing variance, and so the note on that goes.
            noise = noise.replace(noise=Gaussian(sigma=sigma))
            notes = [
                notes[-1],
                f"It is far smoother than a random walk, so its noise's sd is fixed at {sigma:g}.",
                "Otherwise its tiny changes from one time to the next would set every parameter.",
            ]
    elif not has_volatility and errors.has_bursts(fit):
        # Whatever else could pass for a burst is dropped.
        notes.append("It has bursts that die away, so its errors have shocks in place of outliers.")
        trend, noise = trends.beside_bursts(trend), Gaussian()
        seasons = [
            season.replace(prior=None, wander=c.BURST_SEASON_WANDER) if season.prior else season
            for season in seasons
        ]
        ar = _errors_with_shocks(reading, c.BURST_SHOCK_SIZE, c.BURST_AR_LIMITS)
    else:
        ar = Autocorrelation(1, sd_scale=rounded(ar_weight * c.AR_SD_SCALE))
        if errors.is_smooth_curve(fit):  # Very persistent errors would pass for the curve.
            ar = ar.replace(limits=c.SMOOTH_AR_LIMITS)
        else:
            ar = ar.replace(limits=c.AR_LIMITS, shapes=c.AR_SHAPES)
    return [trend, *seasons, *effects, ar], noise, notes


def _errors_with_shocks(reading: Reading, size: float, limits: tuple[float, float]) -> Term:
    """Return AR(1) errors whose shocks have a global scale of `size` typical changes."""
    prior = trends.shock_prior(reading, background=None)
    tau = rounded(size * reading.length**0.5)  # A term divides its tau by sqrt(T).
    return Autocorrelation(1, limits=limits, prior=prior, tau=tau)


def _counterfactual_terms(reading: Reading) -> list[Term]:
    fit, changes = reading.fit, reading.fit.changes
    has_ar = _ar_weight(reading) >= c.IMPACT_AR_WEIGHT
    has_drift = abs(fit.drift_z) > c.IMPACT_DRIFT_Z
    # Where the slope changes slowly, successive differences are correlated.
    has_slope = (
        len(changes) > c.IMPACT_SLOPE_DIFFERENCES and _autocorrelation_z(changes) > c.IMPACT_SLOPE_Z
    )
    is_steady = (
        fit.discount > c.IMPACT_STEADY_DISCOUNT and abs(fit.drift_z) < c.IMPACT_STEADY_DRIFT_Z
    )
    if is_steady:
        background = c.IMPACT_STEADY_BACKGROUND
    elif has_ar:
        background = c.IMPACT_BACKGROUND_WITH_AR
    else:
        background = c.IMPACT_BACKGROUND
    prior = trends.shock_prior(reading, background=background)
    terms: list[Term] = [Trend(slope=has_slope, drift=has_drift, prior=prior, tau=c.RARE_TAU)]
    terms += reading.seasons.terms
    of_coefficients = Horseshoe(bound=c.IMPACT_COEFFICIENT_BOUND)
    terms += [term.replace(prior=of_coefficients, tau=c.RARE_TAU) for term in _predictors(reading)]
    if has_ar:
        is_white = is_steady and _autocorrelation_z(fit.errors) < c.IMPACT_WHITE_Z
        limits = c.IMPACT_WHITE_AR_LIMITS if is_white else c.IMPACT_AR_LIMITS
        terms.append(Autocorrelation(1, limits=limits))
    return terms


def _model(
    reading: Reading, terms: list[Term], noise: Noise, bounds: Bounds | None, notes: list[str]
) -> Additive:
    model = Additive(
        reading.series,
        terms,
        noise=noise,
        transform=reading.scale.transform,
        bounds=bounds,
        zeros=reading.scale.zeros,
        headroom=c.HEADROOM,
    )
    return model.with_design(notes=(*notes_on(reading), *notes))


def _ar_weight(reading: Reading) -> float:
    """Return how fully the model has AR(1) errors, from 0 to 1. Counts have none.

    In a short series they cannot be told from the trend, so they are phased in with its length.
    """
    if reading.scale.counts is not None:
        return 0.0
    return float(np.interp(len(reading.fit.errors), c.AR_LENGTHS, (0, 1)))


def _autocorrelation_z(values: np.ndarray) -> float:
    """Return the autocorrelation at lag 1, over its standard error under white noise."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1) * len(values) ** 0.5)


def _predictors(reading: Reading) -> list[Term]:
    """Return one `Regression` on the linear predictors, and a `Smooth` for each curved one."""
    linear = reading.X.drop(columns=reading.curved)
    static = tuple(name for name in linear if name not in reading.changing)
    curves: list[Term] = [Smooth(reading.X[[name]]) for name in reading.curved]
    if linear.empty:
        return curves
    return [Regression(linear, static=len(static) == linear.shape[1] or static), *curves]


def _outliers(reading: Reading, *, spare: int) -> Outliers:
    """Return a noise whose outliers reach the largest error so far, with `spare` widenings more.

    A widening multiplies the noise's sd by `OUTLIER_WIDENING`. The spare ones serve where the
    noise's own sd is only a part of the one-step-ahead error.
    """
    largest = max(errors.largest_error(reading.fit), c.OUTLIER_WIDENING)
    needed = np.ceil(np.log(largest) / np.log(c.OUTLIER_WIDENING))
    return Outliers(widest=int(c.OUTLIER_WIDENING ** min(needed + spare, c.MOST_WIDENINGS)))
