"""Priors for the parameters of a term.

The sampler moves a parameter's `position`, which is its value transformed to the whole real line.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.checks import check_number
from dspjax.pytree import Frozen, Number, Pair
from dspjax.random.variates import normal
from dspjax.variables import Scale


class HalfNormal(Frozen):
    """A half-normal prior for a standard deviation.

    Examples:
        >>> sd_prior = dsp.terms.HalfNormal(0.5)
    """

    scale: Number = dataclasses.field(default=1.0, kw_only=False)
    """The scale of the prior, in typical changes of y from one time to the next."""

    def __post_init__(self) -> None:
        check_number(self, "scale", above=0)

    def value(self, position: Number, typical_change: Scale) -> Array:
        """Return the sd at a position, which is the log of its ratio to the prior's scale."""
        return jnp.asarray(typical_change * self.scale * jnp.exp(position))

    def position(self, value: Array, typical_change: Scale) -> Array:
        """Return the position at which the sd has this value."""
        return jnp.log(value / (typical_change * self.scale))

    def log_density(self, position: Array) -> Array:
        """Return the log prior density of a position, up to a constant."""
        return position - jnp.exp(2 * position) / 2

    def simulate(self, key: Array) -> Array:
        """Draw a position from the prior."""
        return jnp.log(jnp.abs(normal(key)))

    def unit(self, scale: Scale) -> Scale:
        """Return the sd's factor to the user's units, which is the `scale` of the term's states."""
        return scale

    @property
    def start(self) -> Number:
        """The position near which chains start."""
        return -1.0


class Beta(Frozen):
    """A Beta prior between two `limits`, for a parameter that has no units.

    Examples:
        >>> correlation_prior = dsp.terms.Beta(2, 2, limits=(-1, 1))
    """

    a: Number = dataclasses.field(default=1.0, kw_only=False)
    """The first shape."""
    b: Number = dataclasses.field(default=1.0, kw_only=False)
    """The second shape."""
    limits: Pair = (0.0, 1.0)
    """The lowest value and the highest."""

    def __post_init__(self) -> None:
        check_number(self, "a", above=0)
        check_number(self, "b", above=0)
        check_number(self, "limits", pair=True)
        if all(isinstance(end, float) for end in self.limits) and self.limits[0] >= self.limits[1]:
            raise ValueError(f"limits must be (lowest, highest), not {self.limits}.")

    def value(self, position: Number, typical_change: Scale) -> Array:
        """Return the value at a position, which is the logit of its place between the limits."""
        return self.limits[0] + (self.limits[1] - self.limits[0]) * jax.nn.sigmoid(position)

    def position(self, value: Array, typical_change: Scale) -> Array:
        """Return the position at which the parameter has this value."""
        return jnp.log((value - self.limits[0]) / (self.limits[1] - value))

    def log_density(self, position: Array) -> Array:
        """Return the log prior density of a position, up to a constant."""
        return self.a * jax.nn.log_sigmoid(position) + self.b * jax.nn.log_sigmoid(-position)

    def simulate(self, key: Array) -> Array:
        """Draw a position from the prior."""
        first, second = jax.random.loggamma(key, jnp.array([self.a, self.b]))
        return first - second

    def unit(self, scale: Scale) -> Scale:
        """Return the factor to the user's units, which is 1 whatever the unit of the term."""
        return 1.0

    @property
    def start(self) -> Number:
        """The position near which chains start, which is that of the prior mean."""
        return jnp.log(self.a / self.b)


Parameter = HalfNormal | Beta
