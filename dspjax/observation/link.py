"""The link between y and z, the scale on which the terms and the noise add up.

Any zeros that a hurdle model explains are taken out of y, and under a logit transform y is turned
into odds. The results are the "amounts". Their Box-Cox transform is z. A draw of z goes the same
way back, and is then held within the bounds.
"""

from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_number, check_part
from dspjax.data import Series
from dspjax.data.arrays import is_tracer
from dspjax.noise.base import Noise
from dspjax.noise.binomial import Binomial
from dspjax.observation import transform
from dspjax.observation.bounds import Bounds, as_bounds, check_within, limits_of
from dspjax.observation.transform import Logit
from dspjax.observation.zeros import Zeros
from dspjax.pytree import Frozen, Number, as_code, static
from dspjax.variables import Numbers, Scale, array_library, log_unit

Transform: TypeAlias = str | float | Logit | None

FEWEST_AMOUNTS = 3
"""Beside `Zeros`, y needs this many values other than zero."""
_NO_CEILING = 1e4
"""A `log_ceiling` that no draw reaches, so models with and without one share compiled code."""
_KEPT_QUANTILE = 0.99
"""`headroom` leaves a forecast's draws alone up to this quantile."""


class Observation(Frozen):
    """The transform, the zeros and the bounds of one model. With none of them, z is y itself."""

    power: float | None = None
    """The Box-Cox power. NaN means none, as None does, but shares compiled code with a power."""
    logit: Logit | None = None
    """The limits of a logit transform, which is the log (power 0) of the odds."""
    zeros: Zeros | None = None
    """The hurdle model of whether y is zero."""
    limits: tuple[Number, Number] | None = None
    """The lowest and the highest value that a draw of y can have."""
    headroom: Number | None = None
    """The multiple of the largest y above which a draw is damped."""
    log_ceiling: Scale | None = None
    """The log of `headroom` times the largest y."""
    is_count: bool = static(default=False)
    """Whether y is a count. Beside `zeros`, an amount is then y - 1."""

    def __post_init__(self) -> None:
        check_number(self, "headroom", above=1, optional=True)
        if self.zeros is not None:
            check_part("zeros", self.zeros, Zeros, "Zeros")

    @classmethod
    def from_options(
        cls,
        noise: Noise,
        scale: Transform,
        bounds: Bounds | None,
        zeros: Zeros | None,
        headroom: float | None,
    ) -> Self:
        """Check the options of `Additive` or `Panel`, whose `transform` is called `scale` here."""
        return cls(
            power=transform.as_power(scale, noise),
            logit=scale if isinstance(scale, Logit) else None,
            zeros=zeros,
            limits=None if (bounds := as_bounds(bounds)) is None else limits_of(bounds),
            headroom=headroom,
        )

    @property
    def is_identity(self) -> bool:
        """Whether a draw of z is a draw of y."""
        return all(part is None for part in (self.power, self.logit, self.zeros, self.limits))

    @property
    def zeros_argument(self) -> Zeros | None:
        """The hurdle model as a constructor takes it again, with the holidays that it has fixed."""
        return self.zeros and self.zeros.replace(chances=None, is_zero=None)

    @property
    def attrs(self) -> dict[str, object]:
        """The attributes of a fit from which the scale of its terms can be told."""
        attrs: dict[str, object] = {"power": self.power}
        if self.logit is not None:
            attrs["logit"] = [self.logit.lower, self.logit.upper]
        if self.zeros is not None:
            attrs["zeros"] = True
        return attrs

    def placed(self, series: Series, noise: Noise) -> Self:
        """Check the link against the data, and return it with its data-dependent fields set."""
        has_options = not self.is_identity or self.headroom is not None
        own, y = self.replace(is_count=has_options and not noise.standardises), series.values
        if not is_tracer(y) and y.ndim == 1:  # A panel checks each of its series by itself.
            own._check(series)
        if not is_tracer(y) and self.zeros is not None:
            _check_for_zeros(y, noise)
        own = own.replace(zeros=self.zeros and self.zeros.placed(series))
        if self.headroom is None:
            return own
        xp = array_library(y, self.headroom)
        # Exact zeros, with nothing below them, show a floor. Positive values alone do not.
        floor = xp.where(xp.nanmin(y) == 0, 0.0, -np.inf) + 0.0  # a scalar, not a 0-d array
        if noise.standardises and self.power is not None and self.logit is None:
            log_ceiling = xp.log(self.headroom * xp.nanmax(y))
        elif not (noise.standardises or isinstance(noise, Binomial)):
            log_ceiling = xp.log(self.headroom * xp.maximum(xp.nanmax(y), 1))
        else:
            log_ceiling = np.float64(_NO_CEILING)
        limits = self.limits or (floor, np.float64(np.inf))
        return own.replace(limits=limits, log_ceiling=log_ceiling)

    def ahead(self, series: Series, index: pd.Index, y: Numbers) -> Self:
        """Return the link at the future times `index`, whose held-out values are y.

        It has no ceiling, since `damp_upper_tail` applies one.
        """
        zeros = self.zeros and self.zeros.ahead(series, index, y)
        return self.replace(zeros=zeros, log_ceiling=None)

    def amounts(self, y: Numbers) -> Numbers:
        """Return what the power acts on, with NaN for each zero that `zeros` accounts for."""
        if self.zeros is not None:
            y = array_library(y).where(y == 0, np.nan, y - int(self.is_count))
        return y if self.logit is None else self.logit.odds(y)

    def to_scale(self, y: Numbers) -> Numbers:
        """Return the z of each y."""
        return transform.forward(self.amounts(y), self.power)

    def from_scale(self, z: Numbers, signal: Numbers) -> Array:
        """Turn draws of z, and the signal that they lie around, into draws of y with no zeros."""
        if self.power is not None:
            logs = transform.log_inverse(z, self.power)
            if self.log_ceiling is not None and self.headroom is not None:
                # Under a log, one replicated outlier would swamp the posterior predictive mean.
                # The ceiling follows the signal, which may grow through a gap in the data.
                above_signal = transform.log_inverse(signal, self.power) + jnp.log(self.headroom)
                ceiling = jnp.maximum(self.log_ceiling, above_signal)
                logs = jnp.minimum(logs, ceiling) + jnp.log1p(jnp.maximum(logs - ceiling, 0))
            z = jnp.where(jnp.isnan(self.power), z, jnp.exp(logs))
        if self.logit is not None:
            z = self.logit.from_odds(z)
        elif self.is_count and self.zeros is not None:
            z = z + 1
        return jnp.asarray(z) if self.limits is None else jnp.clip(z, *self.limits)

    def with_zeros(self, y: Array, log_likelihood: Array, key: Array) -> tuple[Array, Array]:
        """Put any zeros into draws of y, and their probabilities into the data's log likelihood."""
        if self.zeros is None:
            return y, log_likelihood
        return self.zeros.applied(y, log_likelihood, jax.random.fold_in(key, 1))

    def log_jacobians(self, response: Numbers, centre: Scale, scale: Scale) -> Numbers:
        """Return the log derivative in y of each response (z - centre) / scale, and 0 in gaps."""
        xp, jacobians = array_library(response, scale, self.power), -log_unit(scale) / 2
        if self.power is not None:
            logs = transform.log_inverse(xp.nan_to_num(centre + scale * response), self.power)
            slopes = (self.power - 1) * logs
            if self.logit is not None:
                slopes += self.logit.log_odds_slope(logs)
            jacobians = jacobians + xp.where(xp.isnan(self.power), 0, slopes)
        return jacobians * ~xp.isnan(response)

    def damp_upper_tail(self, draws: np.ndarray) -> None:
        """Make the mean of a forecast stable, by changing its draws (the first axis) in place.

        On a log scale, heavy-tailed innovations leave y with no finite mean. So a draw u above a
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

    def _check(self, series: Series) -> None:
        """Refuse values outside the bounds, or outside the domain of the transform."""
        y, amounts = series.values, np.asarray(self.amounts(series.values))
        if self.limits is not None:
            check_within(series, self.limits)
        if self.power is None or not (wrong := amounts <= 0).any():
            return
        where = f"y is {y[wrong][0]:g} at {series.index[wrong][0]}"
        if self.logit is not None:
            raise ValueError(
                f"{as_code(self.logit)} needs values strictly between its limits, and {where}. "
                "Widen them a little, and give the true ones as bounds=."
            )
        raise ValueError(
            f"transform={self.power or 'log'!r} needs positive values, and {where}. Leave "
            "transform out, or for counts use noise=NegativeBinomial(), or for zeros pass "
            "zeros=Zeros()."
        )


def _check_for_zeros(y: np.ndarray, noise: Noise) -> None:
    if isinstance(noise, Binomial):
        raise ValueError("Binomial noise has zeros of its own. Leave zeros out.")
    if (count := np.count_nonzero(np.nan_to_num(y))) < FEWEST_AMOUNTS:
        raise ValueError(
            f"y has {count} values other than zero, and beside zeros= the terms need "
            f"{FEWEST_AMOUNTS}. Leave zeros out."
        )
