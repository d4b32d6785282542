"""Normal noise of constant variance, and the prior on sigma that it shares with Student's t."""

from typing import Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.checks import check_number
from dspjax.noise.base import Coupling, Noise, VarianceState, bounded, rough_log_variance
from dspjax.pytree import Number, Pair
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.variables import Scale

AnyState = TypeVar("AnyState", bound=VarianceState)


class ConstantScale(Noise[AnyState]):
    """A noise with one scale sigma for all times, which also scales a half-Cauchy prior on tau.

    tau is the global scale of the shrinkage prior on the innovations of a path, such as a trend.
    """

    sigma: Number | None = None
    """A value in the units of y, to hold sigma fixed."""
    precision_prior: Pair = (0.0, 0.0)
    """The shape and rate of a gamma prior on var(y) / sigma^2. Zeros give Jeffreys' prior."""
    sigma_scale: Number | None = None
    """The scale of a half-normal prior on sigma, in the units of y, in place of that gamma prior.

    With the terms of `Additive`, or a shrinkage prior that has a `background`, Jeffreys' prior
    would leave the posterior improper. In those models `sigma_scale` is by default 0.7 times the
    typical change of y from one time to the next.
    """

    def __post_init__(self) -> None:
        check_number(self, "sigma", above=0, optional=True)
        check_number(self, "precision_prior", above=0, closed=True, pair=True)
        check_number(self, "sigma_scale", above=0, optional=True)

    def standardised(self, scale: Scale) -> Self:
        options = {name: getattr(self, name) for name in ("sigma", "sigma_scale")}
        return self.replace(**{name: v / scale for name, v in options.items() if v is not None})

    def adopt(self, state: AnyState, ratio: Array) -> AnyState:
        if self.sigma is None:
            return super().adopt(state, ratio)
        return state.replace(log_variance=2 * jnp.log(self.sigma))

    def log_scale(self, state: AnyState) -> Array:
        return state.log_variance

    def log_prior(self, state: AnyState) -> Array:
        """Return the log prior density of log(sigma^2), up to a constant."""
        (shape, rate), value = self.precision_prior, state.log_variance
        if self.sigma_scale is None:
            density = -shape * value - rate * jnp.exp(-value)
        else:
            density = (value - jnp.exp(value) / self.sigma_scale**2) / 2
        return jnp.where(value == bounded(value), density, -jnp.inf)

    def _starting_log_variance(self, y: Array) -> Array:
        return rough_log_variance(y) if self.sigma is None else 2 * jnp.log(self.sigma)

    def _simulate_log_variance(self, key: Array) -> Array:
        if self.sigma is not None:
            return 2 * jnp.log(self.sigma)
        if self.sigma_scale is not None:
            return jnp.log((self.sigma_scale * normal(key)) ** 2)
        shape, rate = self.precision_prior
        return jnp.log(rate) - jax.random.loggamma(key, shape)

    def _draw_variance(
        self, state: AnyState, key: Array, count: Array, squares: Array, coupling: Coupling
    ) -> AnyState:
        """Slice-sample log(sigma^2), given `count` normal residuals and their sum of `squares`."""
        if self.sigma is not None:
            return state

        def log_density(value: Array) -> Array:
            prior = self.log_prior(state.replace(log_variance=value)) + coupling(value)
            return prior - (count * value + squares * jnp.exp(-value)) / 2

        value = slice_step(key, log_density, state.log_variance, width=10.0)
        return state.replace(log_variance=value)


class Gaussian(ConstantScale[VarianceState]):
    """y_t ~ N(signal_t, sigma^2), which is normal noise of constant variance.

    Examples:
        >>> noise = dsp.Gaussian(sigma=125)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    def init(self, y: Array, *, parallel: bool) -> VarianceState:
        return VarianceState(log_variance=self._starting_log_variance(y))

    def update(
        self, state: VarianceState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> VarianceState:
        """Update sigma given the residuals, and any global scale tau whose prior depends on it."""
        seen = ~jnp.isnan(y)
        squares = jnp.sum(jnp.where(seen, y - signal, 0) ** 2)
        return self._draw_variance(state, key, jnp.sum(seen), squares, coupling)

    def simulate(self, key: Array, length: int, *, parallel: bool) -> VarianceState:
        return VarianceState(log_variance=self._simulate_log_variance(key))

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> VarianceState:
        return VarianceState(log_variance=2 * jnp.log(draw["sigma"]))
