"""What lies between y and the amounts that the Box-Cox transform and the terms see."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Self, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_number, check_part
from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.errors import Either, OptionError
from dspjax.noise.base import Noise
from dspjax.noise.binomial import Binomial
from dspjax.pytree import Frozen, Number, as_code, static
from dspjax.variables import Numbers, array_library
from dspjax.wiring import transform
from dspjax.wiring.transform import Logit
from dspjax.wiring.zeros import Zeros

Bounds: TypeAlias = Sequence[float | None]
_BOUNDS = Either("bounds", "--bounds")
_NO_CEILING, _FARTHEST = 1e4, 200.0
"""Logs: one that no number reaches, and the most by which an amount may pass the ceiling."""
FEWEST_AMOUNTS = 3


class Observation(Frozen):
    """With no part set, the amounts are y itself."""

    logit: Logit | None = None
    zeros: Zeros | None = None
    limits: tuple[Number, Number] | None = None
    """Of the draws."""
    headroom: Number | None = None
    log_ceiling: Numbers | None = None
    """An amount u above the ceiling c is seen as y = c (1 + log(u / c))."""
    growth: Numbers | None = None
    """Of `log_ceiling`, with each step ahead."""
    is_count: bool = static(default=False)
    """Then the ceiling is that of the mean, and beside `zeros` an amount is y - 1."""

    def __post_init__(self) -> None:
        check_number(self, "headroom", above=1, optional=True)
        if self.zeros is not None:
            check_part("zeros", self.zeros, Zeros, "Zeros")

    @classmethod
    def asked(
        cls, scale: object, bounds: Bounds | None, zeros: Zeros | None, headroom: float | None
    ) -> Self:
        """From the arguments of `Additive`."""
        logit, limits = scale if isinstance(scale, Logit) else None, None
        if (bounds := as_bounds(bounds)) is not None:
            limits = limits_of(bounds)
        return cls(logit=logit, zeros=zeros, limits=limits, headroom=headroom)

    @property
    def acts(self) -> bool:
        return any(part is not None for part in (self.logit, self.zeros, self.limits))

    def placed(self, series: Series, noise: Noise, power: float | None) -> Self:
        own = self.replace(
            is_count=(self.acts or self.headroom is not None) and not noise.standardises
        )
        if not is_tracer(series.values):
            own._check(series, noise, power)
        own = own.replace(zeros=self.zeros and self.zeros.placed(series))
        if self.headroom is None:
            return own
        xp, amounts = array_library(series.values), own.amounts(series.values)
        floor = xp.where(xp.nanmin(series.values) >= 0, 0.0, -np.inf)
        own = own.replace(limits=self.limits or (floor + 0.0, np.float64(np.inf)))
        if noise.standardises and power is not None and self.logit is None:
            logs = xp.log(amounts)
        elif not (noise.standardises or isinstance(noise, Binomial)):
            logs = noise.rough_signal(amounts)
        else:
            logs = xp.zeros_like(amounts) + _NO_CEILING
        times = xp.where(xp.isnan(logs), np.nan, xp.arange(len(logs)))
        middle, top = xp.nanmedian(times), xp.nanmax(logs)
        earlier = xp.nanmax(xp.where(times <= middle, logs, np.nan))
        growth = (top - earlier) / (len(logs) - middle)
        return own.replace(log_ceiling=top + xp.log(self.headroom), growth=growth)

    def ahead(self, series: Series, index: pd.Index, y: Numbers) -> Self:
        own = self.replace(zeros=self.zeros and self.zeros.ahead(series, index, y))
        if self.log_ceiling is None or self.growth is None:
            return own
        return own.replace(log_ceiling=self.log_ceiling + self.growth * np.arange(len(index)))

    def amounts(self, y: Numbers) -> Numbers:
        """NaN for a zero that `zeros` takes."""
        xp = array_library(y, self.log_ceiling)
        if self.zeros is not None:
            y = xp.where(y == 0, np.nan, y - int(self.is_count))
        if self.logit is not None:
            return self.logit.odds(y)
        if self.log_ceiling is None or self.is_count:
            return y
        excess = xp.clip(y * xp.exp(-self.log_ceiling), 1, _FARTHEST)
        return y * xp.exp(excess - 1) / excess

    def from_scale(self, z: Numbers, power: Number | None) -> Array:
        """Draws of y, but for the zeros. With a power of None or NaN, z is the amount."""
        if power is not None:
            z = jnp.where(jnp.isnan(power), z, jnp.exp(self.eased(transform.log_inverse(z, power))))
        y = (
            z + int(self.is_count and self.zeros is not None)
            if self.logit is None
            else self.logit.from_odds(z)
        )
        return jnp.asarray(y) if self.limits is None else jnp.clip(y, *self.limits)

    def eased(self, logs: Numbers) -> Array:
        """log y, from the log of an amount or of a count's mean."""
        if self.log_ceiling is None:
            return jnp.asarray(logs)
        excess = jnp.maximum(logs - self.log_ceiling, 0)
        return jnp.where(excess > 0, self.log_ceiling + jnp.log1p(excess), logs)

    def log_slope(self, logs: Numbers) -> Numbers | float:
        """The log of the amount's derivative in y, from the log of the amount."""
        xp = array_library(logs, self.log_ceiling)
        if self.logit is not None:
            return 2 * xp.logaddexp(0, logs) - xp.log(self.logit.upper - self.logit.lower)
        return 0.0 if self.log_ceiling is None else xp.maximum(logs - self.log_ceiling, 0)

    def _check(self, series: Series, noise: Noise, power: float | None) -> None:
        y, amounts = series.values, np.asarray(self.amounts(series.values))
        if self.limits is not None:
            check_within(series, self.limits)
        if self.zeros is not None and isinstance(noise, Binomial):
            raise ValueError("Binomial noise has zeros of its own. Leave zeros out.")
        if self.zeros is not None and (count := np.sum(~np.isnan(amounts))) < FEWEST_AMOUNTS:
            raise ValueError(
                f"y has {count} values other than zero, and beside zeros= the terms need "
                f"{FEWEST_AMOUNTS}. Leave zeros out."
            )
        if power is None or not (wrong := amounts <= 0).any():
            return
        where = f"y is {y[wrong][0]:g} at {series.index[wrong][0]}"
        if self.logit is not None:
            raise ValueError(
                f"{as_code(self.logit)} needs values strictly between its limits, and {where}. "
                "Widen them a little, and give the true ones as bounds=."
            )
        raise ValueError(
            f"transform={power or 'log'!r} needs positive values, and {where}. Leave transform "
            "out, or for counts use noise=NegativeBinomial(), or for zeros pass zeros=Zeros()."
        )


def as_bounds(bounds: Bounds | None) -> tuple[float | None, float | None] | None:
    """The option, checked."""
    if bounds is None:
        return None
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and np.shape(bounds) == (2,)
    if not (is_pair and all(end is None or isinstance(end, Real) for end in bounds)):
        raise OptionError(
            _BOUNDS,
            f" must be the lowest y and the highest, not {bounds!r}. Write them as in ",
            Either("(0, 100) or (0, None).", "0,100, or 0, for no highest."),
        )
    lower, upper = limits_of(bounds)
    if not lower < upper:
        raise OptionError(
            _BOUNDS, f" must have the lowest y first, but {lower:g} is not under {upper:g}."
        )
    lowest, highest = (float(end) if math.isfinite(end) else None for end in (lower, upper))
    return lowest, highest


def limits_of(bounds: Bounds) -> tuple[float, float]:
    lower, upper = bounds
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def check_within(series: Series, limits: tuple[Number, Number]) -> None:
    y, (lower, upper) = series.values, limits
    if (wrong := (y < lower) | (y > upper)).any():
        first, others = wrong.argmax(), wrong.sum() - 1
        raise OptionError(
            f"y is {y[first]:.15g} at row {series.index[first]}, outside its ",
            _BOUNDS,
            f" of {lower:g} to {upper:g}",
            f", as it is at {others} more" * bool(others),
            ". Correct the data, or widen the bounds.",
        )
