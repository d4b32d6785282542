"""The priors of `auto`'s trend. They are in typical steps, and change smoothly with the data."""

import numpy as np

from dspjax.choosing.errors import largest_jump
from dspjax.choosing.reading import Reading
from dspjax.priors.dynamic import DynamicHorseshoe
from dspjax.terms import Trend
from dspjax.variables import root_mean_square

RARE = 0.001
"""A tau at which a shock is too unlikely to widen a 95% interval."""
_WILD = 0.3
"""Errors in the log that are larger than this call for a calmer trend."""


def for_forecasts(reading: Reading, calm: float, errors: float) -> Trend:
    """The more steps a series has, the less its slope can be expected to change in each.

    `errors` is how fully the model has autocorrelated ones, which take over the level's wander.
    """
    length, fit, power = reading.length, reading.fit, reading.scale.power
    if power is not None and reading.scale.logit is None:
        relative = root_mean_square(fit.errors) / max(1 + power * fit.rest.mean(), 1e-9)
        calm *= (_WILD / max(relative, _WILD)) ** (2 - 2 * power)
    # Where most of a typical step is noise, a slope or a shock of that size would be large.
    lasting, jumpy = np.clip(fit.permanence / np.array([0.6, 0.15]), 0.2, 1)
    return Trend(
        damped=True,
        drift=True,
        prior=shocks(reading, background=calm * 0.4 * 0.4**errors),
        tau=rounded(jumpy * calm * np.clip(1.4 / length**0.5, 0.03, 0.3) * 0.8**errors),
        slope_size=rounded(lasting * np.clip(16 / length, 0.05, 0.6) * 1.5**errors),
        slope_scale=rounded(lasting * calm * np.clip(3 / length**0.5, 0.1, 0.5)),
        drift_scale=rounded(max(calm * _usual_drift(length), errors * _rise(reading))),
        damping_prior=(rounded(3 + errors), 2.0),
    )


def of_counts(reading: Reading) -> Trend:
    """A drift in the log runs away, so it is allowed as far as the data show it."""
    score = reading.fit.drift_score**2
    return Trend(
        slope=False,
        drift=True,
        prior=shocks(reading, background=0.15),
        tau=0.02,
        drift_scale=rounded(_usual_drift(reading.length) * (score + 0.1) / (score + 50)),
    )


def beside_bursts(trend: Trend) -> Trend:
    """A shock in a slope could pass for a burst, and so could two in the level."""
    return Trend(
        slope=False, drift=True, prior=trend.prior, tau=RARE, drift_scale=trend.drift_scale
    )


def slow_drift(reading: Reading) -> float:
    """For steps that are short beside the horizon."""
    return rounded(max(3 / reading.length, _rise(reading)))


def shocks(reading: Reading, *, background: float) -> DynamicHorseshoe:
    """The bound leaves room for the largest jump that the series has had."""
    bound = max(round(largest_jump(reading.fit) / 1.5), 3)
    return DynamicHorseshoe(phi=0.5, background=rounded(background), bound=bound)


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _usual_drift(length: int) -> float:
    return float(np.clip(2.5 / length**0.5, 0.1, 0.5))


def _rise(reading: Reading) -> float:
    """The mean step, in typical steps."""
    steps = np.diff(reading.fit.rest)
    return float(abs(steps.mean()) / root_mean_square(steps))
