"""The arrays of a factor model and of its latent factors, on which its steps work."""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dspjax.models.regressions import Regressions
from dspjax.models.rows import Stack
from dspjax.noise.base import Noise, NoiseState
from dspjax.pytree import Frozen
from dspjax.variables import Numbers


class Factors(Frozen):
    """The latent factors. Each is its size times its path, a draw of the factors' noise."""

    paths: Float[Array, "time factor"]
    log_sizes: Float[Array, " factor"]
    noise: NoiseState
    """The state of each path's noise, such as its volatility, along a first axis."""
    alignment: Array | None = None
    """In a forecast, the rotation of the factors in the draw that it goes on from."""


class FactorArrays(Regressions):
    """Regressions whose columns are an intercept, the known factors and then the latent ones."""

    loadings: Numbers
    """The intercept's column and the known factors, less their `origins` and over their `units`."""
    origins: Numbers | None
    """The point, in those units, from which each column is measured. None stands for zeros."""
    units: Numbers
    reference: Numbers
    """The loadings (series, factor) toward which each draw's latent factors are rotated."""
    guess: Numbers
    """Principal components (time, factor), near which the latent factors start."""
    factor_noise: Noise

    @property
    def count(self) -> int:
        """The number of latent factors."""
        return self.reference.shape[1]

    def columns(self, state: Stack) -> Array:
        return jnp.hstack([self.loadings, *([state.common.paths] if self.count else [])])

    def multipliers(self, state: Stack) -> Numbers:
        if not self.count:
            return self.weights
        return self.weights * jnp.exp(jnp.pad(state.common.log_sizes, (self.loadings.shape[1], 0)))


FactorState: TypeAlias = Stack[FactorArrays, Factors]
