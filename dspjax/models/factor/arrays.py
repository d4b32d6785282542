"""The arrays of a factor model and of its latent factors, on which its steps work."""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dspjax.models.regressions import Regressions
from dspjax.models.rows import Stack
from dspjax.noise.base import Noise, NoiseState
from dspjax.pytree import Frozen
from dspjax.variables import Numbers, array_library


class Factors(Frozen):
    """The present values of the latent factors. Each factor is its size times its path."""

    paths: Float[Array, "time factor"]
    """Each path is a draw of the model's `factor_noise` around zero."""
    log_sizes: Float[Array, " factor"]
    """The log of each factor's size, whose prior lets a factor that is not needed vanish."""
    noise: NoiseState
    """The state of each path's noise, such as its volatility, along a first axis."""
    alignment: Array | None = None
    """In a forecast, the rotation of the factors in the draw that it continues."""


class FactorArrays(Regressions):
    """Regressions whose columns are an intercept, the known factors and then the latent ones."""

    loadings: Numbers
    """The intercept's column and the known factors, less their `origins` and over their `units`."""
    origins: Numbers
    """The value at which each column is centred, which is 0 unless it is a known factor's."""
    units: Numbers
    """What each column has been divided by, which is 1 for the intercept and a latent factor."""
    reference: Numbers
    """The loadings (series, factor) toward which each draw's latent factors are rotated."""
    guess: Numbers
    """Principal components (time, factor), near which the latent factors start."""
    factor_noise: Noise
    """The distribution of each latent factor's path."""

    @property
    def count(self) -> int:
        """The number of latent factors."""
        return self.reference.shape[1]

    def known_columns(self, X: Numbers) -> Numbers:
        """Return the intercept's column and the known factors X, centred and scaled."""
        xp, width = array_library(X, self.units), 1 + X.shape[1]
        columns = xp.insert(X, 0, 1.0, axis=1) - self.origins[:width]
        return xp.nan_to_num(columns / self.units[:width])

    def columns(self, state: Stack) -> Array:
        if not self.count:
            return jnp.asarray(self.loadings)
        return jnp.hstack([self.loadings, state.common.paths])

    def multipliers(self, state: Stack) -> Numbers:
        if not self.count:
            return self.weights
        return self.weights * jnp.exp(jnp.pad(state.common.log_sizes, (self.loadings.shape[1], 0)))


FactorState: TypeAlias = Stack[FactorArrays, Factors]
