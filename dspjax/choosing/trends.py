"""These functions set the priors of the trend in a model from `auto`.

The scales are in typical changes, the root mean square of y's differences net of seasons and
predictors. They vary continuously with the data, so that one more point never changes a forecast
much. The permanence is the share of a one-step-ahead error that stays in the level. Where it is
low, most of a typical change is noise, and a slope or a shock of that size would be far too large.

A shock is an innovation under a shrinkage prior with global scale tau, and the background is a
normal innovation that is there at every time. A `Reading` holds the preliminary fits of one series.
"""

import numpy as np

from dspjax.choosing import constants as c
from dspjax.choosing.errors import largest_shift
from dspjax.choosing.reading import Reading
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.terms import Trend
from dspjax.variables import root_mean_square


def for_real_values(reading: Reading, noise_ratio: float, ar_weight: float) -> Trend:
    """Return a level and a damped slope over a drift, which change less in a longer series.

    Args:
        reading: What the quick fits found in the series.
        noise_ratio: The noise's present sd over its average, at most 1. It shrinks the scales.
        ar_weight: How fully the model has AR(1) errors, from 0 to 1. They take over much of the
            level's wander.
    """
    length, permanence = reading.length, reading.fit.permanence
    shrinkage = noise_ratio * _shrinkage_if_noisy(reading)
    slope_factor = np.clip(permanence / c.SLOPE_PERMANENCE, c.LEAST_PERMANENCE_FACTOR, 1)
    tau_factor = np.clip(permanence / c.TAU_PERMANENCE, c.LEAST_PERMANENCE_FACTOR, 1)
    background = shrinkage * c.LEVEL_BACKGROUND * c.AR_BACKGROUND_FACTOR**ar_weight
    tau = np.clip(c.TAU / length**0.5, *c.TAU_RANGE)
    slope_sd = np.clip(c.SLOPE_SD / length**0.5, *c.SLOPE_SD_RANGE)
    first_shape, second_shape = c.DAMPING_SHAPES
    return Trend(
        damped=True,
        drift=True,
        prior=shock_prior(reading, background=background),
        tau=rounded(tau_factor * shrinkage * tau * c.AR_TAU_FACTOR**ar_weight),
        slope_size=rounded(slope_factor * _slope_size(length) * c.AR_SLOPE_SIZE_FACTOR**ar_weight),
        slope_scale=rounded(slope_factor * shrinkage * slope_sd),
        drift_scale=rounded(max(shrinkage * _drift_sd(length), ar_weight * _mean_change(reading))),
        damping_prior=(rounded(first_shape + c.AR_DAMPING_GAIN * ar_weight), second_shape),
    )


def for_counts(reading: Reading) -> Trend:
    """Return a level with no slope, and a drift only as far as the data show one.

    The trend is on the log or logit scale, where a slope or a drift would make a forecast explode.
    """
    z_squared, (above, below) = reading.fit.drift_z**2, c.COUNT_DRIFT_OFFSETS
    return Trend(
        slope=False,
        drift=True,
        prior=shock_prior(reading, background=c.COUNT_BACKGROUND),
        tau=c.COUNT_TAU,
        drift_scale=rounded(_drift_sd(reading.length) * (z_squared + above) / (z_squared + below)),
    )


def for_panel(length: int, readings: list[Reading], *, is_real: bool) -> Trend:
    """Return the trend of a panel of `length` time points, from readings of some of its series.

    A slope in the log of a count would explode, so only a panel of real values has one.
    """
    permanence = np.median([reading.fit.permanence for reading in readings])
    shrinkage = (permanence / c.PANEL_PERMANENCE) ** c.PANEL_PERMANENCE_EXPONENT
    shrinkage = np.clip(shrinkage, c.PANEL_LEAST_FACTOR, 1)
    slope_sd = min(c.PANEL_SLOPE_SD * length**-0.5, c.PANEL_MOST_SLOPE_SD)
    tau = np.clip(c.PANEL_TAU_PER_SLOPE_SD * slope_sd, *c.PANEL_TAU_RANGE)
    # A drift that the data show plainly escapes the shrinkage.
    z_squared = np.median([reading.fit.drift_z for reading in readings]) ** 2
    shown = (z_squared / (z_squared + c.PANEL_DRIFT_OFFSET)) ** c.PANEL_DRIFT_EXPONENT
    drift_factor = max(shrinkage if is_real else c.PANEL_LEAST_FACTOR, shown)
    background = rounded(c.PANEL_BACKGROUND * shrinkage)
    trend = Trend(
        slope=False,
        drift=True,
        prior=DynamicHorseshoe(phi=c.SHOCK_PERSISTENCE, background=background, bound=c.PANEL_BOUND),
        tau=rounded(tau * shrinkage),
        drift_scale=rounded(slope_sd * drift_factor),
    )
    if not is_real:
        return trend
    return trend.replace(
        slope=True,
        damped=True,
        slope_size=rounded(_slope_size(length) * shrinkage**c.PANEL_SLOPE_SIZE_EXPONENT),
        slope_scale=rounded(slope_sd * shrinkage),
    )


def beside_bursts(trend: Trend) -> Trend:
    """Return the trend without its slope and with rare shocks, for errors that have shocks too.

    A shock in a slope could pass for a shock in the errors, and so could two in the level.
    """
    return Trend(
        slope=False, drift=True, prior=trend.prior, tau=c.RARE_TAU, drift_scale=trend.drift_scale
    )


def intraday_drift_sd(reading: Reading) -> float:
    """Return a small prior sd for the drift of a series whose forecasts span many time points."""
    return rounded(max(c.INTRADAY_TOTAL_DRIFT / reading.length, _mean_change(reading)))


def shock_prior(reading: Reading, *, background: float | None) -> DynamicHorseshoe:
    """Return a dynamic horseshoe whose bound leaves room for the largest level shift so far."""
    return DynamicHorseshoe(
        phi=c.SHOCK_PERSISTENCE,
        background=None if background is None else rounded(background),
        bound=max(round(largest_shift(reading.fit) / c.SHIFT_PER_BOUND), c.LEAST_BOUND),
    )


def rounded(value: float) -> float:
    """Round to a few significant digits, so that the printed model is short and exact."""
    return float(f"{value:.{c.SIGNIFICANT_DIGITS}g}")


def _shrinkage_if_noisy(reading: Reading) -> float:
    """Return a factor below 1 if y is under a Box-Cox power and is noisy relative to its level.

    Such a forecast's upper bound would otherwise explode when it is transformed back.
    """
    fit, power = reading.fit, reading.scale.power
    if power is None or reading.scale.logit is not None:
        return 1.0
    # An error on the Box-Cox scale is the relative error of y, times y^power.
    powered_level = max(1 + power * fit.adjusted.mean(), c.LEAST_POWERED_LEVEL)
    relative_error = root_mean_square(fit.errors) / powered_level
    ratio = c.NOISY_RELATIVE_ERROR / max(relative_error, c.NOISY_RELATIVE_ERROR)
    return ratio ** (c.NOISY_EXPONENT * (1 - power))


def _slope_size(length: int) -> float:
    return np.clip(c.SLOPE_SIZE / length, *c.SLOPE_SIZE_RANGE)


def _drift_sd(length: int) -> float:
    return np.clip(c.DRIFT_SD / length**0.5, *c.DRIFT_SD_RANGE)


def _mean_change(reading: Reading) -> float:
    """Return the absolute value of the mean first difference, in typical changes."""
    return abs(reading.fit.changes.mean()) / root_mean_square(reading.fit.changes)
