"""Normal noise of constant variance."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.checks import check_number
from dspjax.noise.base import Coupling, Noise, bounded, rough_log_variance
from dspjax.pytree import Frozen, Number, Pair
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal


class GaussianState(Frozen):
    log_variance: Array


class Gaussian(Noise):
    """y_t ~ N(signal_t, sigma^2).

    Examples:
        >>> noise = dsp.Gaussian(sigma=125)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    sigma: Number | None = None
    """A value in the units of y, to hold it fixed."""
    precision_prior: Pair = (0.0, 0.0)
    """The shape and rate of a gamma prior on var(y) / sigma^2. Zeros give Jeffreys' prior."""
    sigma_scale: Number | None = None
    """In its place, the scale of a half-normal prior on sigma, in the units of y.

    Beside a background or `Additive`'s terms, Jeffreys' prior would leave the posterior improper.
    There this is by default 0.7 typical steps of y.
    """

    def __post_init__(self) -> None:
        check_number(self, "sigma", above=0, optional=True)
        check_number(self, "precision_prior", above=0, closed=True, pair=True)
        check_number(self, "sigma_scale", above=0, optional=True)

    @property
    def collapses(self) -> bool:
        return self.sigma is None

    def standardised(self, scale: Any) -> Self:
        options = {name: getattr(self, name) for name in ("sigma", "sigma_scale")}
        return self.replace(**{name: v / scale for name, v in options.items() if v is not None})

    def with_typical_step(self, step: Any) -> Self:
        is_jeffreys = self.sigma is None and self.sigma_scale is None and self._is_improper
        return self.replace(sigma_scale=0.7 * step) if is_jeffreys else self

    def adopt(self, state: Any, ratio: Array) -> Any:
        if self.sigma is None:
            return super().adopt(state, ratio)
        return state.replace(log_variance=2 * jnp.log(self.sigma))

    def init(self, y: Array, *, parallel: bool) -> GaussianState:
        return GaussianState(
            log_variance=rough_log_variance(y) if self.sigma is None else 2 * jnp.log(self.sigma)
        )

    def update(
        self, state: GaussianState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> GaussianState:
        """sigma given the residuals, and given tau, whose prior it scales."""
        seen = ~jnp.isnan(y)
        squares = jnp.sum(jnp.where(seen, y - signal, 0) ** 2)
        return self.draw_variance(state, key, jnp.sum(seen), squares, coupling)

    def draw_variance(
        self, state: Any, key: Array, count: Array, squares: Array, coupling: Coupling
    ) -> Any:
        """Given the number of normal residuals and their sum of squares."""
        if self.sigma is not None:
            return state

        def log_density(value: Array) -> Array:
            prior = self.log_prior(state.replace(log_variance=value)) + coupling(value)
            return prior - (count * value + squares * jnp.exp(-value)) / 2

        value = slice_step(key, log_density, state.log_variance, width=10.0)
        return state.replace(log_variance=value)

    def log_prior(self, state: GaussianState) -> Array:
        (shape, rate), value = self.precision_prior, state.log_variance
        if self.sigma_scale is None:
            density = -shape * value - rate * jnp.exp(-value)
        else:
            density = (value - jnp.exp(value) / self.sigma_scale**2) / 2
        return jnp.where(value == bounded(value), density, -jnp.inf)

    def log_scale(self, state: GaussianState) -> Array:
        return state.log_variance

    def simulate(self, key: Array, length: int, *, parallel: bool) -> GaussianState:
        if self.sigma is not None:
            return GaussianState(log_variance=2 * jnp.log(self.sigma))
        if self.sigma_scale is not None:
            return GaussianState(log_variance=jnp.log((self.sigma_scale * normal(key)) ** 2))
        shape, rate = self.precision_prior
        return GaussianState(log_variance=jnp.log(rate) - jax.random.loggamma(key, shape))

    @property
    def _is_improper(self) -> bool:
        concrete = not any(isinstance(value, jax.core.Tracer) for value in self.precision_prior)
        return concrete and 0 in self.precision_prior

    def check_proper(self) -> None:
        if self.sigma is None and self.sigma_scale is None and self._is_improper:
            raise ValueError(
                "Jeffreys' prior on sigma is improper, so it cannot be simulated. Give the noise "
                "a value such as sigma=1.0, or a prior such as precision_prior=(3, 2)."
            )

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> GaussianState:
        return GaussianState(log_variance=2 * jnp.log(draw["sigma"]))
