"""Priors for a term's parameters. Each is sampled as a `position` on the whole real line."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.checks import check_number
from dspjax.pytree import Frozen, Number, Pair
from dspjax.random.variates import normal


class HalfNormal(Frozen):
    """A prior for a standard deviation.

    Examples:
        >>> sd_prior = dsp.terms.HalfNormal(0.5)
    """

    scale: Number = dataclasses.field(default=1.0, kw_only=False)
    """In typical steps of y."""

    def __post_init__(self) -> None:
        check_number(self, "scale", above=0)

    def value(self, position: Array, step: Any) -> Array:
        return step * self.scale * jnp.exp(position)

    def log_density(self, position: Array) -> Array:
        return position - jnp.exp(2 * position) / 2

    def simulate(self, key: Array) -> Array:
        return jnp.log(jnp.abs(normal(key)))

    def position(self, value: Array, step: Any) -> Array:
        return jnp.log(value / (step * self.scale))

    def unit(self, scale: Any) -> Any:
        return scale

    @property
    def start(self) -> Any:
        return -1.0


class Beta(Frozen):
    """For a number that has no units, between two `limits`.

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

    def value(self, position: Array, step: Any) -> Array:
        return self.limits[0] + (self.limits[1] - self.limits[0]) * jax.nn.sigmoid(position)

    def log_density(self, position: Array) -> Array:
        return self.a * jax.nn.log_sigmoid(position) + self.b * jax.nn.log_sigmoid(-position)

    def simulate(self, key: Array) -> Array:
        first, second = jax.random.loggamma(key, jnp.array([self.a, self.b]))
        return first - second

    def position(self, value: Array, step: Any) -> Array:
        return jnp.log((value - self.limits[0]) / (self.limits[1] - value))

    def unit(self, scale: Any) -> Any:
        return 1.0

    @property
    def start(self) -> Any:
        return jnp.log(self.a / self.b)


Parameter = HalfNormal | Beta
