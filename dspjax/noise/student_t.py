"""Student's t noise, as a normal whose precision at each time has a Gamma(df/2, df/2) weight."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from dspjax.checks import check_number
from dspjax.elementary import log
from dspjax.noise.base import Coupling, PseudoObservations, VarianceState, bounded, rough_residuals
from dspjax.noise.gaussian import ConstantScale
from dspjax.pytree import Number, Pair
from dspjax.random.gamma import log_gamma
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.variables import Scale, Variable


class StudentState(VarianceState):
    """The variables of Student's t noise, beside the scalar log(sigma^2)."""

    df: Array
    """The degrees of freedom."""
    weights: Array
    """The factor on the precision 1 / sigma^2 at each time."""


class StudentT(ConstantScale[StudentState]):
    """Heavy-tailed noise: y_t = signal_t + sigma e_t, where e_t has Student's t distribution.

    sigma is a scale, and is smaller than the standard deviation.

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
        # Spikes start with little weight, since a path that has followed one is slow to leave it.
        log_variance = self._starting_log_variance(y)
        df = jnp.asarray(4.0 if self.df is None else self.df, float)
        weights = (df + 1) / (df + rough_residuals(y) ** 2 * jnp.exp(-log_variance))
        return StudentState(log_variance=log_variance, df=df, weights=weights)

    def update(
        self, state: StudentState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> StudentState:
        """Update df with the weights integrated out, then the weights, and then sigma."""
        df_key, weight_key, sigma_key = jax.random.split(key, 3)
        if self.df is None:
            state = self._draw_df(state, y, signal, df_key)
        state, seen = self.refresh(state, y, signal, weight_key), ~jnp.isnan(y)
        squares = state.weights @ jnp.where(seen, y - signal, 0) ** 2
        return self._draw_variance(state, sigma_key, jnp.sum(seen), squares, coupling)

    def refresh(self, state: StudentState, y: Array, signal: Array, key: Array) -> StudentState:
        """Draw the weights, each of which is gamma given its residual."""
        seen = ~jnp.isnan(y)
        squares = jnp.where(seen, y - signal, 0) ** 2 * jnp.exp(-bounded(state.log_variance))
        gammas = jnp.exp(log_gamma(key, (state.df + seen) / 2))
        return state.replace(weights=2 * gammas / (state.df + squares))

    def pseudo_observations(self, state: StudentState, y: Array) -> PseudoObservations:
        values, precisions = super().pseudo_observations(state, y)
        return PseudoObservations(values, precisions * state.weights)

    def log_likelihood(self, state: StudentState, y: Array, signal: Array) -> Array:
        df, log_variance = state.df, bounded(state.log_variance)
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(math.pi * df) / 2
        squares = (y - signal) ** 2 * jnp.exp(-log_variance)
        return constant - (log_variance + (df + 1) * log(1 + squares / df)) / 2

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
            log_variance=self._simulate_log_variance(sigma_key),
            df=df if self.df is None else jnp.asarray(self.df),
            weights=jnp.ones(length),
        )

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> StudentState:
        log_variance = 2 * jnp.log(draw["sigma"])
        return StudentState(log_variance=log_variance, df=draw["df"], weights=jnp.ones(horizon))

    def adopt(self, state: StudentState, ratio: Array) -> StudentState:
        state = super().adopt(state, ratio)
        return state if self.df is None else state.replace(df=jnp.asarray(self.df))

    def record(self, state: StudentState) -> dict[str, Array]:
        return super().record(state) | {"df": state.df}

    def variables(self, dim: str, scale: Scale) -> dict[str, Variable]:
        return super().variables(dim, scale) | {"df": Variable()}

    def _draw_df(self, state: StudentState, y: Array, signal: Array, key: Array) -> StudentState:
        """Slice-sample log(df - 1), with the weights integrated out."""
        shape, rate = self.df_prior

        def log_density(value: Array) -> Array:
            fit = self.log_likelihood(state.replace(df=1 + jnp.exp(value)), y, signal)
            return jnp.sum(jnp.where(jnp.isnan(y), 0, fit)) + shape * value - rate * jnp.exp(value)

        value = slice_step(key, log_density, jnp.log(state.df - 1), width=4.0)
        return state.replace(df=1 + jnp.exp(value))
