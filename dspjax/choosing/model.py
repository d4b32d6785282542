"""The terms, noise and transform that `auto` puts together, with a note on each choice."""

import numpy as np
from numpy.typing import ArrayLike

from dspjax.choosing import errors
from dspjax.choosing.notes import notes_on
from dspjax.choosing.reading import Reading, read
from dspjax.choosing.seasons import Periods
from dspjax.models.additive import Additive
from dspjax.noise.adaptive_volatility import AdaptiveVolatility
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.noise.outliers import Outliers
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.priors.horseshoe import Horseshoe
from dspjax.terms import Autocorrelation, Events, Regression, Smooth, Term, Trend
from dspjax.variables import root_mean_square
from dspjax.wiring.observation import Bounds

_RARE = 0.001
"""A tau at which a shock is too unlikely to widen a 95% interval."""
_WILD = 0.3
"""Errors in the log that are larger than this call for a calmer trend."""
_ERRORS_FROM, _ERRORS_IN_FULL = 40, 60
"""In few points, autocorrelated errors cannot be told from the trend. They come in by degrees."""
_HEADROOM = 3.0


def auto(
    y: ArrayLike,
    X: ArrayLike | None = None,
    *,
    holidays: str | None = None,
    bounds: Bounds | None = None,
    period: Periods | None = None,
) -> Additive:
    """The `Additive` model that suits y. Print it to see the choices, as code that you can edit.

    It looks at the data, so it cannot be traced, but the model that it returns is pure.

    Args:
        y: The series.
        X: Predictors, with a row for each time of y.
        holidays: A country's code, such as "US".
        bounds: The lowest y that can be and the highest, such as (0, 100) or (0, None).
        period: The seasons, in place of those that it would find: a number of steps, "day", "week",
            "month" or "year", or a list of these. With () there is none.

    Returns:
        An `Additive` model, ready for `sample`. Its `notes` say why it was chosen.

    Examples:
        >>> model = dsp.auto(dsp.datasets.nile())
        >>> type(model.terms[0]).__name__
        'Trend'
    """
    reading = read(y, X, holidays=holidays, bounds=bounds, period=period)
    share, notes = _share_of_errors(reading), notes_on(reading)
    scales, gain = errors.changing_scales(reading.fit)
    has_volatility = not reading.scale.counts and gain > errors.worth_of_changing(len(scales))
    # The unit of the priors is a typical step of the whole series, which may since have calmed.
    calm = min(scales[-1] / root_mean_square(scales), 1) if has_volatility else 1.0
    terms = [_forecasting_trend(reading, calm), *reading.seasons.terms]
    others = _predictors(reading) + [Events(holidays=holidays) for _ in range(holidays is not None)]
    noise = reading.scale.counts or Outliers(widest=_widest(reading, spare=1))
    if has_volatility:
        notes.append("The size of its noise changes.")
        steps = Horseshoe(mu=_rounded(-2 * np.log(reading.length)), bound=2.0)
        noise = noise.replace(noise=AdaptiveVolatility(prior=steps))
    if share and any(season.period == "day" for season in reading.seasons.terms):
        notes.append("Within days most shocks pass, as weather does, so they are in its errors.")
        level = _level(terms[0]).replace(drift_scale=_rounded(max(3 / reading.length, _rise(reading))))
        terms = [level, *terms[1:], *others, _bursts(reading, size=0.03, limit=0.995)]
        return _model(reading, terms, noise, bounds).replace(notes=tuple(notes))
    if share and not has_volatility and errors.has_bursts(reading.fit):
        notes.append("It has bursts that die away, so its errors have shocks, and it no outliers.")
        seasons = [own.replace(prior=None, wander=0.1) if own.prior else own for own in terms[1:]]
        terms = [_level(terms[0]), *seasons, *others, _bursts(reading, size=0.1, limit=0.9)]
        return _model(reading, terms, Gaussian(), bounds).replace(notes=tuple(notes))
    if share:  # Very persistent errors would pass for a smooth curve.
        persistent = Autocorrelation(1, limits=(0.0, 0.98), shapes=(1.0, 0.6))
        own = Autocorrelation(1, limits=(0.0, 0.9)) if errors.is_curved(reading.fit) else persistent
        others.append(own.replace(sd_scale=_rounded(share * own.sd_scale)))
    return _model(reading, terms + others, noise, bounds).replace(notes=tuple(notes))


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
    fit, has_errors = reading.fit, _share_of_errors(reading) >= 0.5
    steps, drifts = np.diff(fit.rest), abs(fit.drift_score) > 2.5
    # The differences of a curve that bends are correlated with their neighbours.
    bends = len(steps) > 20 and _correlation_score(steps) > 3
    is_level = fit.smoothing > 0.97 and abs(fit.drift_score) < 2
    prior = _prior(reading, background=0.003 if is_level else 0.15 if has_errors else 0.5)
    terms: list[Term] = [Trend(slope=bends, drift=drifts, prior=prior, tau=_RARE)]
    terms += reading.seasons.terms
    terms += [own.replace(prior=Horseshoe(bound=3.0), tau=_RARE) for own in _predictors(reading)]
    if has_errors:
        is_white = is_level and _correlation_score(fit.errors) < 1.5
        terms.append(Autocorrelation(1, limits=(0.0, 0.1 if is_white else 0.9)))
    noise = reading.scale.counts or Outliers(widest=_widest(reading, spare=0))
    return _model(reading, terms, noise, bounds).replace(notes=tuple(notes_on(reading)))


def _model(reading: Reading, terms: list[Term], noise: Noise, bounds: Bounds | None) -> Additive:
    return Additive(
        reading.series,
        terms,
        noise=noise,
        transform=reading.scale.transform,
        bounds=bounds,
        zeros=reading.zeros,
        headroom=_HEADROOM,
    )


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
    prior = _prior(reading, background=1).replace(background=None)
    tau = _rounded(size * reading.length**0.5)
    return Autocorrelation(1, limits=(0.0, limit), prior=prior, tau=tau)


def _level(trend: Trend) -> Trend:
    """A shock in a slope could pass for a burst, and so could two in the level."""
    return Trend(slope=False, drift=True, prior=trend.prior, tau=_RARE, drift_scale=trend.drift_scale)


def _rise(reading: Reading) -> float:
    """The mean step, in typical steps."""
    return float(abs((steps := np.diff(reading.fit.rest)).mean()) / root_mean_square(steps))


def _forecasting_trend(reading: Reading, calm: float) -> Term:
    """The more steps a series has, the less its slope can be expected to change in each."""
    length, share = reading.length, _share_of_errors(reading)
    calm *= 1.0 if reading.scale.counts is None else 0.3
    if (power := reading.scale.power) is not None and reading.scale.logit is None:
        logs = np.log(np.maximum(1 + power * reading.fit.rest.mean(), 1e-9)) if power else 0.0
        relative = root_mean_square(reading.fit.errors) * np.exp(-logs)
        calm *= (_WILD / max(relative, _WILD)) ** (1 - power)
    # Autocorrelated errors take over most of the level's wander.
    options = {
        "tau": calm * np.clip(1.4 / length**0.5, 0.03, 0.3) * 0.8**share,
        "slope_size": np.clip(16 / length, 0.05, 0.6) * 1.5**share,
        "slope_scale": calm * np.clip(3 / length**0.5, 0.1, 0.5),
        "drift_scale": max(calm * np.clip(2.5 / length**0.5, 0.1, 0.5), share * _rise(reading)),
    }
    return Trend(
        damped=True,
        drift=True,
        prior=_prior(reading, background=0.4 * 0.4**share * calm),
        damping_prior=(_rounded(3 + share), 2.0),
    ).replace(**{name: _rounded(value) for name, value in options.items()})


def _prior(reading: Reading, *, background: float) -> DynamicHorseshoe:
    """The bound leaves room for the largest jump that the series has had."""
    bound = max(round(errors.largest_jump(reading.fit) / 1.5), 3)
    return DynamicHorseshoe(phi=0.5, background=_rounded(background), bound=bound)


def _widest(reading: Reading, *, spare: int) -> int:
    """Room for the tallest spike that the series has had. More serves where sigma is only a part."""
    fours = max(np.ceil(np.log(max(errors.tallest_error(reading.fit), 1)) / np.log(4)), 1)
    return int(4 ** min(fours + spare, 10))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
