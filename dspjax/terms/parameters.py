"""Priors for a term's parameters. Each is sampled as a `position` on the whole real line."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.checks import check_number
from dspjax.pytree import Frozen
from dspjax.random.variates import normal


class HalfNormal(Frozen):
    """For a standard deviation. `scale` is in typical steps of y."""

    scale: Any = dataclasses.field(default=1.0, kw_only=False)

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
    """For a number that has no units, between two `limits`."""

    a: Any = dataclasses.field(default=1.0, kw_only=False)
    b: Any = dataclasses.field(default=1.0, kw_only=False)
    limits: Any = (0.0, 1.0)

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
