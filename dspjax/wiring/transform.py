"""The Box-Cox transform z = (y^power - 1) / power, which is log y at power 0."""

import numbers

import numpy as np

from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.noise.base import Noise
from dspjax.variables import AnyArray, Numbers, array_library

Power = float | Numbers


def as_power(transform: str | float | None, series: Series, noise: Noise) -> float | None:
    """The option, checked against the data."""
    if transform is None:
        return None
    is_power = isinstance(transform, numbers.Real) and not isinstance(transform, bool)
    if not (transform == "log" if isinstance(transform, str) else is_power and abs(transform) <= 2):
        raise ValueError(
            f"transform must be None, 'log', or a Box-Cox power from -2 to 2, not {transform!r}."
        )
    if not noise.standardises:
        raise ValueError(
            f"{type(noise).__name__} models counts as they are, on a scale of its own. "
            "Leave transform out."
        )
    if not is_tracer(series.values) and (wrong := series.values <= 0).any():
        raise ValueError(
            f"transform={transform!r} needs positive values, and y is "
            f"{series.values[wrong][0]:g} at {series.index[wrong][0]}. Leave transform out, or for "
            "counts use noise=NegativeBinomial()."
        )
    return 0.0 if transform == "log" else float(transform)


def forward(y: AnyArray, power: Power | None) -> AnyArray:
    if power is None:
        return y
    xp = array_library(y, power)
    logs, divisor = xp.log(y), xp.where(power == 0, 1, power)
    return xp.where(power == 0, logs, xp.expm1(power * logs) / divisor)


def log_inverse(z: AnyArray, power: Power) -> AnyArray:
    """log y. A z beyond the transform's range gives a y that is tiny or huge, but finite."""
    xp = array_library(z, power)
    limits, divisor = xp.finfo(xp.result_type(z, 1.0)), xp.where(power == 0, 1, power)
    logs = xp.where(power == 0, z, xp.log1p(xp.maximum(power * z, limits.eps - 1)) / divisor)
    return xp.clip(logs, np.log(limits.tiny), np.log(limits.max) - 10)


def inverse(z: AnyArray, power: Power | None) -> AnyArray:
    return z if power is None else array_library(z, power).exp(log_inverse(z, power))
