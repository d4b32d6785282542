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
_NO_CEILING = 1e4
"""A log that no number reaches. With it, models with and without a ceiling share compiled code."""
_KEPT_QUANTILE = 0.99
"""`headroom` leaves a forecast's draws alone up to this quantile."""
FEWEST_AMOUNTS = 3


class Observation(Frozen):
    """With no part set, the amounts are y itself."""

    logit: Logit | None = None
    zeros: Zeros | None = None
    limits: tuple[Number, Number] | None = None
    """Of the draws."""
    headroom: Number | None = None
    log_ceiling: Numbers | None = None
    """The log of `headroom` times the largest y."""
    is_count: bool = static(default=False)
    """Whether y is a count. Beside `zeros`, an amount is then y - 1."""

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
        y = series.values
        if not is_tracer(y) and y.ndim == 1:  # A panel checks each of its series by itself.
            own._check(series, noise, power)
        if not is_tracer(y) and self.zeros is not None:
            _check_for_zeros(y, noise)
        own = own.replace(zeros=self.zeros and self.zeros.placed(series))
        if self.headroom is None:
            return own
        xp = array_library(y, self.headroom)
        # Exact zeros, with nothing below them, show a floor. Positive values alone do not.
        floor = xp.where(xp.nanmin(y) == 0, 0.0, -np.inf) + 0.0
        if noise.standardises and power is not None and self.logit is None:
            log_ceiling = xp.log(self.headroom * xp.nanmax(y))
        elif not (noise.standardises or isinstance(noise, Binomial)):
            log_ceiling = xp.log(self.headroom * xp.maximum(xp.nanmax(y), 1))
        else:
            log_ceiling = np.float64(_NO_CEILING)
        limits = self.limits or (floor, np.float64(np.inf))
        return own.replace(limits=limits, log_ceiling=log_ceiling)

    def ahead(self, series: Series, index: pd.Index, y: Numbers) -> Self:
        """The observation at future times. It has no ceiling, since `damp_upper_tail` sets that."""
        zeros = self.zeros and self.zeros.ahead(series, index, y)
        return self.replace(zeros=zeros, log_ceiling=None)

    def amounts(self, y: Numbers) -> Numbers:
        """NaN for a zero that `zeros` takes."""
        if self.zeros is not None:
            y = array_library(y).where(y == 0, np.nan, y - int(self.is_count))
        return y if self.logit is None else self.logit.odds(y)

    def from_scale(self, z: Numbers, signal: Numbers, power: Number | None) -> Array:
        """Turn draws z around a signal, both on the transformed scale, into draws of y.

        The zeros are put in later. With a power of None or NaN, z is the amount.
        """
        if power is not None:
            logs = transform.log_inverse(z, power)
            if self.log_ceiling is not None and self.headroom is not None:
                # Under a log, one replicated outlier would swamp the posterior predictive mean.
                # The ceiling follows the signal, which may grow through a gap in the data.
                above_signal = transform.log_inverse(signal, power) + jnp.log(self.headroom)
                ceiling = jnp.maximum(self.log_ceiling, above_signal)
                logs = jnp.minimum(logs, ceiling) + jnp.log1p(jnp.maximum(logs - ceiling, 0))
            z = jnp.where(jnp.isnan(power), z, jnp.exp(logs))
        y = (
            z + int(self.is_count and self.zeros is not None)
            if self.logit is None
            else self.logit.from_odds(z)
        )
        return jnp.asarray(y) if self.limits is None else jnp.clip(y, *self.limits)

    def damp_upper_tail(self, draws: np.ndarray) -> None:
        """Make the mean of a forecast stable, by changing its draws (the first axis) in place.

        On a log scale, heavy-tailed shocks leave y with no finite mean. So a draw u above a
        ceiling c becomes c (1 + log(u / c)). At each time, c is the larger of the draws' 99%
        quantile and `headroom` times the largest y, so no quantile up to 99% changes.
        """
        if self.log_ceiling is None or self.log_ceiling >= _NO_CEILING:
            return
        quantile = np.quantile(draws, _KEPT_QUANTILE, axis=0, method="higher")
        ceiling = np.maximum(quantile, np.exp(self.log_ceiling))
        is_above = draws > ceiling
        ceiling = np.broadcast_to(ceiling, draws.shape)[is_above]
        damped = ceiling * (1 + np.log(draws[is_above]) - np.log(ceiling))
        draws[is_above] = np.ceil(damped) if self.is_count else damped

    def log_slope(self, logs: Numbers) -> Numbers | float:
        """The log of the amount's derivative in y, from the log of the amount."""
        if self.logit is None:
            return 0.0
        xp = array_library(logs, self.logit.lower, self.logit.upper)
        return 2 * xp.logaddexp(0, logs) - xp.log(self.logit.upper - self.logit.lower)

    def _check(self, series: Series, noise: Noise, power: float | None) -> None:
        y, amounts = series.values, np.asarray(self.amounts(series.values))
        if self.limits is not None:
            check_within(series, self.limits)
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


def _check_for_zeros(y: np.ndarray, noise: Noise) -> None:
    if isinstance(noise, Binomial):
        raise ValueError("Binomial noise has zeros of its own. Leave zeros out.")
    if (count := np.count_nonzero(np.nan_to_num(y))) < FEWEST_AMOUNTS:
        raise ValueError(
            f"y has {count} values other than zero, and beside zeros= the terms need "
            f"{FEWEST_AMOUNTS}. Leave zeros out."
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
