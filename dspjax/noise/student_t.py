"""Student's t noise, as a normal whose precision at each time has a Gamma(df/2, df/2) weight."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from dspjax.checks import check_number
from dspjax.elementary import log
from dspjax.noise.base import Coupling, PseudoObservations, bounded, rough_residuals
from dspjax.noise.gaussian import Gaussian, GaussianState
from dspjax.noise.variates import log_gamma
from dspjax.pytree import Number, Pair
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.variables import Variable


class StudentState(GaussianState):
    df: Array
    weights: Array


class StudentT(Gaussian):
    """y_t = signal_t + sigma t_df. sigma is a scale, and smaller than the standard deviation.

    Examples:
        >>> noise = dsp.StudentT(df=4)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    df: Number | None = None
    """The degrees of freedom, to hold them fixed."""
    df_prior: Pair = (2.0, 0.1)
    """The shape and rate of a gamma prior on df - 1."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "df", above=0, optional=True)
        check_number(self, "df_prior", above=0, pair=True)

    def init(self, y: Array, *, parallel: bool) -> StudentState:
        """Spikes start with little weight: a path that has once taken one is slow to let it go."""
        log_variance = super().init(y, parallel=parallel).log_variance
        df = jnp.asarray(4.0 if self.df is None else self.df, float)
        weights = (df + 1) / (df + rough_residuals(y) ** 2 * jnp.exp(-log_variance))
        return StudentState(log_variance=log_variance, df=df, weights=weights)

    def update(self, state: Any, y: Array, signal: Array, key: Array, coupling: Coupling) -> Any:
        """df with the weights integrated out, then the weights, then sigma."""
        df_key, weight_key, sigma_key = jax.random.split(key, 3)
        seen = ~jnp.isnan(y)
        state = self.refresh(self.draw_df(state, y, signal, df_key), y, signal, weight_key)
        squares = state.weights @ jnp.where(seen, y - signal, 0) ** 2
        return self.draw_variance(state, sigma_key, jnp.sum(seen), squares, coupling)

    def adopt(self, state: Any, ratio: Array) -> Any:
        state = super().adopt(state, ratio)
        return state if self.df is None else state.replace(df=jnp.asarray(self.df))

    def draw_df(self, state: StudentState, y: Array, signal: Array, key: Array) -> StudentState:
        if self.df is not None:
            return state
        shape, rate = self.df_prior

        def log_density(value: Array) -> Array:
            fit = self.log_likelihood(state.replace(df=1 + jnp.exp(value)), y, signal)
            return jnp.sum(jnp.where(jnp.isnan(y), 0, fit)) + shape * value - rate * jnp.exp(value)

        value = slice_step(key, log_density, jnp.log(state.df - 1), width=4.0)
        return state.replace(df=1 + jnp.exp(value))

    def refresh(self, state: StudentState, y: Array, signal: Array, key: Array) -> StudentState:
        seen = ~jnp.isnan(y)
        squares = jnp.where(seen, y - signal, 0) ** 2 * jnp.exp(-bounded(state.log_variance))
        gammas = jnp.exp(log_gamma(key, (state.df + seen) / 2))
        return state.replace(weights=2 * gammas / (state.df + squares))

    def pseudo_observations(self, state: StudentState, y: Array) -> PseudoObservations:
        values, precisions = super().pseudo_observations(state, y)
        return PseudoObservations(values, precisions * state.weights)

    def log_likelihood(self, state: StudentState, y: Array, signal: Array) -> Array:
        df, log_variance = state.df, bounded(state.log_variance)
        height = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(math.pi * df) / 2
        squares = (y - signal) ** 2 * jnp.exp(-log_variance)
        return height - (log_variance + (df + 1) * log(1 + squares / df)) / 2

    def draw(self, state: StudentState, signal: Array, key: Array) -> Array:
        weight_key, normal_key = jax.random.split(key)
        half = jnp.full(signal.shape, state.df / 2)
        log_variance = state.log_variance + jnp.log(state.df / 2) - log_gamma(weight_key, half)
        return signal + jnp.exp(bounded(log_variance) / 2) * normal(normal_key, signal.shape)

    def simulate(self, key: Array, length: int, *, parallel: bool) -> StudentState:
        sigma_key, df_key = jax.random.split(key)
        shape, rate = self.df_prior
        df = 1 + jnp.exp(log_gamma(df_key, jnp.asarray(shape))) / rate
        return StudentState(
            log_variance=super().simulate(sigma_key, length, parallel=parallel).log_variance,
            df=df if self.df is None else jnp.asarray(self.df),
            weights=jnp.ones(length),
        )

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> StudentState:
        log_variance = 2 * jnp.log(draw["sigma"])
        return StudentState(log_variance=log_variance, df=draw["df"], weights=jnp.ones(horizon))

    def record(self, state: StudentState) -> dict[str, Array]:
        return super().record(state) | {"df": state.df}

    def variables(self, dim: str, scale: Any) -> dict[str, Variable]:
        return super().variables(dim, scale) | {"df": Variable()}
