"""The terms, noise and transform that `auto` puts together, with a note on each choice."""

from typing import Any, NamedTuple

import numpy as np

from dspjax.choosing.scales import WILD, choose_power, count_noise
from dspjax.choosing.screen import LONGEST, Screening, has_bursts, is_curved, screen, strongest
from dspjax.choosing.seasons import find_periods, season_columns
from dspjax.data import Series, as_predictors, as_series, room
from dspjax.data.arrays import is_tracer
from dspjax.data.limits import MAX_SEASON_CELLS
from dspjax.models.additive import FEWEST, Additive
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.noise.outliers import Outliers
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.priors.horseshoe import Horseshoe
from dspjax.terms import Autocorrelation, Events, Regression, Season, Term, Trend
from dspjax.variables import root_mean_square
from dspjax.wiring.transform import forward

_MOST_CHANGING = 4
"""With more predictors than this, their coefficients are constant."""
_LONGEST_CHANGING = 24
"""A season of a longer period is steady."""
_RARE = 0.001
"""A tau at which a shock is too unlikely to widen a 95% interval."""
_USUAL_BURST = 0.1
"""The median sd of a shock in the errors, in typical steps."""
_FEWEST_FOR_ERRORS = 50
"""In fewer points, autocorrelated errors cannot be told from the trend."""
_SERIES_COPIES, _COLUMN_COPIES = 8, 4
"""How many copies of y, and of each column, are held while a model is built."""


class Reading(NamedTuple):
    """What the quick fits make of a series."""

    series: Series
    predictors: int
    counts: Noise | None
    power: float | None
    periods: list[float]
    fit: Screening
    notes: list[str]

    @property
    def length(self) -> int:
        return len(self.series.index)

    @property
    def has_errors(self) -> bool:
        """Whether the model has autocorrelated errors."""
        return self.counts is None and len(self.fit.errors) >= _FEWEST_FOR_ERRORS


def auto(y: Any, X: Any = None, *, holidays: str | None = None) -> Additive:
    """The `Additive` model that suits y. Print it to see the choices, as code that you can edit.

    X holds predictors, and `holidays` is a country's code such as "US". It looks at the data, so it
    cannot be traced, but the model that it returns is pure.

    Returns:
        An `Additive` model, ready for `sample`. Its `notes` say why it was chosen.

    Examples:
        >>> model = dsp.auto(dsp.datasets.nile())
        >>> type(model.terms[0]).__name__
        'Trend'
    """
    reading = _read(y, X)
    bursts = reading.has_errors and has_bursts(reading.fit)
    terms = [_forecasting_trend(reading), *map(_season, reading.periods)]
    if bursts:
        terms = list(map(_beside_bursts, terms))
    if X is not None:
        terms.append(Regression(X, static=reading.predictors > _MOST_CHANGING or ()))
    if holidays is not None:
        terms.append(Events(holidays=holidays))
    if bursts:
        return _with_bursts(reading, terms)
    if reading.has_errors:  # Very persistent ones would pass for a smooth curve.
        persistent = Autocorrelation(1, limits=(0.0, 0.98), shapes=(1.0, 0.6))
        terms.append(
            Autocorrelation(1, limits=(0.0, 0.9)) if is_curved(reading.fit) else persistent
        )
    return _model(reading, terms)


def counterfactual_model(y: Any, X: Any = None) -> Additive:
    """As `auto`, but a slope, a wandering level or a transform must be plain in the data.

    An effect is judged over a whole stretch of time, where the mere chance of these would hide it.
    """
    reading = _read(y, X, cautious=True)
    steps, errors = np.diff(reading.fit.rest), reading.fit.errors
    drifts = abs(reading.fit.drift_score) > 2.5
    # The differences of a curve that bends are correlated with their neighbours.
    bends = len(steps) > 20 and _correlation_score(steps) > 3
    is_level = reading.fit.smoothing > 0.97 and abs(reading.fit.drift_score) < 2
    prior = _prior(reading, background=0.003 if is_level else 0.15 if reading.has_errors else 0.5)
    terms: list[Term] = [Trend(slope=bends, drift=drifts, prior=prior, tau=_RARE)]
    terms += map(_season, reading.periods)
    if X is not None:
        static = reading.predictors > _MOST_CHANGING or ()
        terms.append(Regression(X, prior=Horseshoe(bound=3.0), tau=_RARE, static=static))
    if reading.has_errors:
        is_white = is_level and _correlation_score(errors) < 1.5
        terms.append(Autocorrelation(1, limits=(0.0, 0.1 if is_white else 0.9)))
    return _model(reading, terms, cautious=True)


def _correlation_score(values: np.ndarray) -> float:
    """The correlation at lag 1, in standard errors."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1) * len(values) ** 0.5)


def _read(y: Any, X: Any, *, cautious: bool = False) -> Reading:
    series = as_series(y)
    if is_tracer(series.values) or is_tracer(X):
        raise TypeError(
            "auto looks at the data, so it cannot run under jit or vmap. Call it outside, and pass "
            "in the model that it returns."
        )
    values, count = series.values, np.sum(~np.isnan(series.values))
    if count < FEWEST:
        raise ValueError(f"y has too few points: {count} observed, and auto needs {FEWEST}.")
    predictors = np.zeros((len(values), 0)) if X is None else as_predictors(X, series)[0]
    columns = strongest(values, np.nan_to_num(predictors))[-LONGEST:]
    power, notes = None, []
    if (counts := count_noise(values)) is not None:
        notes.append("These are counts, so the terms are on the scale of their link.")
        scaled = counts.rough_signal(values)
    else:
        scaled = np.sqrt(values) if np.nanmin(values) > 0 and X is None else values
    periods = find_periods(series, scaled, columns)
    waves = season_columns(series, periods)
    _check_size(len(values), waves.shape[1], predictors.shape[1])
    columns = np.hstack([columns, waves])
    if counts is None:
        power, reason = choose_power(values, columns, cautious=cautious or X is not None)
        scaled, notes = forward(values, power), [reason] if reason else []
    notes += [f"It has a season of {period:.6g} steps." for period in periods]
    return Reading(
        series, predictors.shape[1], counts, power, periods, screen(scaled, columns), notes
    )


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


def _model(
    reading: Reading, terms: list[Term], *, noise: Noise | None = None, cautious: bool = False
) -> Additive:
    noise = noise or reading.counts or Outliers(widest=_widest(reading, cautious=cautious))
    transform = "log" if reading.power == 0 else reading.power
    model = Additive(reading.series, terms, noise=noise, transform=transform)
    return model.replace(notes=tuple(reading.notes))


def _with_bursts(reading: Reading, terms: list[Term]) -> Additive:
    """Shocks in the errors make the bursts, and take the place of outliers."""
    prior = _prior(reading, background=1).replace(background=None)
    tau = _rounded(_USUAL_BURST * reading.length**0.5)
    errors = Autocorrelation(1, limits=(0.0, 0.9), prior=prior, tau=tau)
    notes = [*reading.notes, "It has bursts that die away, so its errors have shocks."]
    return _model(reading._replace(notes=notes), [*terms, errors], noise=Gaussian())


def _beside_bursts(term: Term) -> Term:
    """A shock in a slope or a season could pass for a burst, and so could two in the level."""
    if isinstance(term, Trend):
        return Trend(
            slope=False, drift=True, prior=term.prior, tau=_RARE, drift_scale=term.drift_scale
        )
    return term if term.prior is None else term.replace(prior=None, wander=0.1)


def _forecasting_trend(reading: Reading) -> Term:
    """The more steps a series has, the less its slope can be expected to change in each."""
    length, calm = reading.length, 1.0 if reading.counts is None else 0.3
    if reading.power == 0:
        calm = WILD / max(np.sqrt(np.mean(reading.fit.errors**2)), WILD)
    options = {
        "tau": calm * np.clip(1.4 / length**0.5, 0.03, 0.3),
        "slope_size": np.clip(16 / length, 0.05, 0.6),
        "slope_scale": calm * np.clip(3 / length**0.5, 0.1, 0.5),
        "drift_scale": calm * np.clip(2.5 / length**0.5, 0.1, 0.5),
    }
    prior = _prior(reading, background=(0.16 if reading.has_errors else 0.4) * calm)
    trend = Trend(damped=True, drift=True, prior=prior)
    if reading.has_errors:  # They take over most of the level's wander.
        steps = np.diff(reading.fit.rest)
        rise = abs(steps.mean()) / root_mean_square(steps)
        options["drift_scale"] = max(options["drift_scale"], rise)
        options |= {"tau": 0.8 * options["tau"], "slope_size": 1.5 * options["slope_size"]}
        trend = trend.replace(damping_prior=(4.0, 2.0))
    return trend.replace(**{name: _rounded(value) for name, value in options.items()})


def _prior(reading: Reading, *, background: float) -> DynamicHorseshoe:
    """The bound leaves room for the largest jump that the series has had."""
    largest = (
        np.abs(reading.fit.errors).max() / (reading.fit.squares / len(reading.fit.errors)) ** 0.5
    )
    return DynamicHorseshoe(
        phi=0.5, background=_rounded(background), bound=max(round(largest / 1.5), 3)
    )


def _season(period: float) -> Term:
    period = int(period) if period == int(period) else period
    return Season(period) if period <= _LONGEST_CHANGING else Season(period, prior=None)


def _widest(reading: Reading, *, cautious: bool) -> int:
    """Room for the tallest spike that the series has had.

    More serves where sigma is only a part of the noise, but under the log it would ruin the mean of
    a forecast.
    """
    sizes = np.abs(reading.fit.errors)
    tallest = sizes.max() / typical if (typical := np.median(sizes) / 0.6745) > 0 else 1.0
    fours = max(np.ceil(np.log(max(tallest, 1)) / np.log(4)), 1)
    return int(4 ** min(fours if cautious else max(fours + (reading.power != 0), 2), 10))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
