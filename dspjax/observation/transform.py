"""The Box-Cox transform z = (y^power - 1) / power, which is log y at power 0; and the logit."""

import dataclasses
import json
import numbers
from collections.abc import Mapping

import numpy as np

from dspjax.checks import check_number
from dspjax.data.arrays import is_tracer
from dspjax.noise.base import Noise
from dspjax.pytree import Frozen, Number
from dspjax.variables import AnyArray, Numbers, array_library

Power = float | Numbers


class Logit(Frozen):
    """The transform z = log((y - lower) / (upper - y)), for a share or a rating.

    Examples:
        >>> shares = [60, 72, 81, 88, 92]
        >>> model = dsp.Additive(shares, [dsp.terms.Trend()], transform=dsp.Logit(0, 100))
    """

    lower: Number = dataclasses.field(default=0.0, kw_only=False)
    """The lower limit, which must lie strictly below all of y."""
    upper: Number = dataclasses.field(default=1.0, kw_only=False)
    """The upper limit, which must lie strictly above all of y."""

    def __post_init__(self) -> None:
        check_number(self, "lower")
        check_number(self, "upper")
        if not (is_tracer(self.lower) or is_tracer(self.upper)) and self.lower >= self.upper:
            raise ValueError(f"Logit needs lower < upper, not {self.lower:g} and {self.upper:g}.")

    def around(self, y: np.ndarray) -> "Logit":
        """Widen each limit that y touches, by half its distance to y's nearest other value."""
        values, lower, upper = np.unique(y[~np.isnan(y)]), float(self.lower), float(self.upper)
        if values[0] == lower:
            lower -= float(f"{(values[1] - lower) / 2:.2g}")
        if values[-1] == upper:
            upper += float(f"{(upper - values[-2]) / 2:.2g}")
        return Logit(lower, upper)

    def odds(self, y: Numbers) -> Numbers:
        """Return (y - lower) / (upper - y), or at most 0 for a y that is at a limit or beyond."""
        xp, is_above = array_library(y, self.lower, self.upper), y >= self.upper
        return xp.where(is_above, 0, y - self.lower) / xp.where(is_above, 1, self.upper - y)

    def log_odds_slope(self, log_odds: Numbers) -> Numbers:
        """Return the log of the derivative of the odds in y, at these log odds."""
        xp = array_library(log_odds, self.lower, self.upper)
        return 2 * xp.logaddexp(0, log_odds) - xp.log(self.upper - self.lower)

    def from_odds(self, odds: Numbers) -> Numbers:
        """Return the y that has these odds."""
        return self.lower + (self.upper - self.lower) * (odds / (1 + odds))


def as_power(transform: str | float | Logit | None, noise: Noise) -> float | None:
    """Check the option `transform`, and return its Box-Cox power. A logit has 0, on the odds."""
    if transform is None:
        return None
    is_number = isinstance(transform, numbers.Real) and not isinstance(transform, bool)
    if isinstance(transform, Logit) or (isinstance(transform, str) and transform == "log"):
        power = 0.0
    elif is_number and abs(float(transform)) <= 2:
        power = float(transform)
    else:
        raise ValueError(
            "transform must be None, 'log', a Box-Cox power from -2 to 2, or a Logit(lower, "
            f"upper), not {transform!r}."
        )
    if not noise.standardises:
        raise ValueError(
            f"{type(noise).__name__} models counts as they are, on a scale of its own. "
            "Leave transform out."
        )
    return power


def forward(y: AnyArray, power: Power | None) -> AnyArray:
    """Return the Box-Cox transform of y, or y itself if the power is None."""
    if power is None:
        return y
    xp = array_library(y, power)
    logs, divisor = xp.log(y), xp.where(power == 0, 1, power)
    return xp.where(power == 0, logs, xp.expm1(power * logs) / divisor)


def log_inverse(z: AnyArray, power: Power) -> AnyArray:
    """Return log y for each z. A z beyond the transform's range gives a tiny or huge finite y."""
    xp = array_library(z, power)
    limits, divisor = xp.finfo(xp.result_type(z, 1.0)), xp.where(power == 0, 1, power)
    logs = xp.where(power == 0, z, xp.log1p(xp.maximum(power * z, limits.eps - 1)) / divisor)
    return xp.clip(logs, np.log(limits.tiny), np.log(limits.max) - 10)


def on_scale_of(attrs: Mapping, y: np.ndarray) -> np.ndarray:
    """Return the z of y, under the "power" and "logit" that a fit's `attrs` record."""
    odds = Logit(*json.loads(attrs["logit"])).odds(y) if "logit" in attrs else y
    return forward(np.asarray(odds), attrs.get("power"))


def in_units_of(attrs: Mapping, z: np.ndarray) -> np.ndarray:
    """Return the y of z, under the "power" and "logit" that a fit's `attrs` record."""
    power = attrs.get("power")
    odds = z if power is None else np.exp(log_inverse(z, power))
    if "logit" not in attrs:
        return odds
    return np.asarray(Logit(*json.loads(attrs["logit"])).from_odds(odds))
