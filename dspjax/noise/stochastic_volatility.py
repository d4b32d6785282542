"""Normal noise whose log variance is a stationary AR(1): g_t = mu + phi (g_(t-1) - mu) + sd e_t.

The parameters are drawn given g, and mu and sd again given (g - mu) / sd. This interweaving
(Kastner and Fruehwirth-Schnatter, 2014) mixes well whether the volatility moves much or little.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.checks import check_number
from dspjax.elementary import log
from dspjax.noise.base import Coupling, Noise, PseudoObservations, rough_log_variance
from dspjax.pytree import Frozen, Number, Pair, static
from dspjax.random.log_chi_square import component_moments, draw_components
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.statespace.filters import Filters
from dspjax.variables import Variable, log_unit

# Below this the mixture's tail is too thin. Here its slope is that of the exact density, 1/2.
_SMALLEST_LOG_SQUARE = -18.3


class VolatilityState(Frozen):
    log_variance: Array
    mu: Array
    phi: Array
    sd: Array
    filters: Filters = static(default=Filters())


class StochasticVolatility(Noise):
    """y_t ~ N(signal_t, exp(g_t)).

    Examples:
        >>> noise = dsp.StochasticVolatility(sd_scale=0.3)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    mu_prior: Pair = (0.0, 10.0)
    """The mean and standard deviation of a normal prior on mu - log var(y)."""
    phi_prior: Pair = (5.0, 1.5)
    """(phi + 1) / 2 is Beta with these shapes."""
    sd_scale: Number = 1.0
    """The scale of a half-normal prior on sd."""

    def __post_init__(self) -> None:
        check_number(self, "mu_prior", pair=True)
        check_number(self, "phi_prior", above=0, pair=True)
        check_number(self, "sd_scale", above=0)
        if isinstance(self.mu_prior[1], float) and self.mu_prior[1] <= 0:
            raise ValueError(f"mu_prior is (mean, sd) with sd > 0, not {self.mu_prior}.")

    def init(self, y: Array, *, parallel: bool) -> VolatilityState:
        mu, phi, sd = rough_log_variance(y), jnp.asarray(0.9), jnp.asarray(0.2)
        log_variance = jnp.full(y.shape, mu)
        return VolatilityState(
            log_variance=log_variance, mu=mu, phi=phi, sd=sd, filters=Filters(parallel)
        )

    def update(
        self, state: VolatilityState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> VolatilityState:
        mixture_key, path_key, centred_key, free_key = jax.random.split(key, 4)
        seen = observe_log_variance(mixture_key, y - signal, state.log_variance)
        state = self.draw_log_variance(state, seen, path_key)
        state = self.draw_centred(state, centred_key)
        return self.draw_non_centred(state, seen, free_key)

    def adopt(self, state: VolatilityState, ratio: Array) -> VolatilityState:
        return super().adopt(state, ratio).replace(mu=state.mu + 2 * jnp.log(ratio))

    def draw_log_variance(
        self, state: VolatilityState, seen: PseudoObservations, key: Array
    ) -> VolatilityState:
        """All of g at once, from a normal with a tridiagonal precision."""
        first = jnp.arange(len(seen.values)) == 0
        deviations = state.filters.draw_autoregression(
            key,
            seen.values - state.mu,
            seen.precisions,
            phi=state.phi,
            drift=0.0,
            xi=jnp.where(first, 1 - state.phi**2, 1) / state.sd**2,
        )
        return state.replace(log_variance=state.mu + deviations)

    def draw_centred(self, state: VolatilityState, key: Array) -> VolatilityState:
        """phi, sd and mu in turn, given g."""
        phi_key, sd_key, mu_key = jax.random.split(key, 3)
        x = state.log_variance - state.mu
        (a, b), (mean, spread), length = self.phi_prior, self.mu_prior, len(x)
        errors = x[1:] - state.phi * x[:-1]
        squares, cross, lagged = errors @ errors, errors @ x[:-1], x[:-1] @ x[:-1]

        def sum_of_squares(phi: Array) -> Array:
            change = phi - state.phi
            return (1 - phi**2) * x[0] ** 2 + squares - change * (2 * cross - change * lagged)

        def log_phi_density(phi: Array) -> Array:
            prior = (a - 0.5) * jnp.log1p(phi) + (b - 0.5) * jnp.log1p(-phi)
            return prior - sum_of_squares(phi) / (2 * state.sd**2)

        phi = slice_step(phi_key, log_phi_density, state.phi, width=2.0)

        def log_sd_density(value: Array) -> Array:
            variance = jnp.exp(2 * value)
            fit = sum_of_squares(phi) / variance + variance / self.sd_scale**2
            return (1 - length) * value - fit / 2

        sd = jnp.exp(slice_step(sd_key, log_sd_density, jnp.log(state.sd), width=5.0))
        precision = (1 - phi**2 + (length - 1) * (1 - phi) ** 2) / sd**2 + 1 / spread**2
        pull = ((1 - phi**2) * x[0] + (1 - phi) * jnp.sum(x[1:] - phi * x[:-1])) / sd**2
        pull += (mean - state.mu) / spread**2 + jnp.sqrt(precision) * normal(mu_key)
        return state.replace(phi=phi, sd=sd, mu=state.mu + pull / precision)

    def draw_non_centred(
        self, state: VolatilityState, seen: PseudoObservations, key: Array
    ) -> VolatilityState:
        """mu and sd given (g - mu) / sd: a regression on a constant and that path."""
        path, (mean, spread) = (state.log_variance - state.mu) / state.sd, self.mu_prior
        values, weights, noise = seen.values - mean, seen.precisions, normal(key, (2,))
        total = jnp.sum(weights) + 1 / spread**2
        path_mean, value_mean = weights @ path / total, weights @ values / total
        precision = weights @ (path * (path - path_mean)) + 1 / self.sd_scale**2
        sd = (weights @ (values * (path - path_mean)) + jnp.sqrt(precision) * noise[0]) / precision
        mu = mean + value_mean - sd * path_mean + noise[1] / jnp.sqrt(total)
        return state.replace(log_variance=mu + sd * path, mu=mu, sd=jnp.abs(sd))

    def simulate(self, key: Array, length: int, *, parallel: bool) -> VolatilityState:
        phi_key, normal_key, path_key = jax.random.split(key, 3)
        (a, b), (mean, spread), noise = self.phi_prior, self.mu_prior, normal(normal_key, (3,))
        mu, sd = mean + spread * noise[0], self.sd_scale * jnp.abs(noise[1])
        phi = 2 * jax.random.beta(phi_key, a, b) - 1
        last = mu + sd * noise[2] / jnp.sqrt(1 - phi**2)
        return _go_on(path_key, length, last, mu, phi, sd).replace(filters=Filters(parallel))

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> VolatilityState:
        last = 2 * jnp.log(draw["sigma"][-1])
        return _go_on(key, horizon, last, draw["sv_mu"], draw["sv_phi"], draw["sv_sd"])

    def record(self, state: VolatilityState) -> dict[str, Array]:
        return super().record(state) | {"sv_mu": state.mu, "sv_phi": state.phi, "sv_sd": state.sd}

    def variables(self, dim: str, scale: Any) -> dict[str, Variable]:
        return {
            "sigma": Variable((dim,), scale=scale),
            "sv_mu": Variable(shift=log_unit(scale)),
            "sv_phi": Variable(),
            "sv_sd": Variable(),
        }


def observe_log_variance(key: Array, residuals: Array, log_variance: Array) -> PseudoObservations:
    """Draw mixture indicators, given which each log(residual^2) is a normal reading of g_t."""
    seen = ~jnp.isnan(residuals)
    log_squares = 2 * log(jnp.where(seen, jnp.abs(residuals), 1)) - log_variance
    log_squares = jnp.maximum(log_squares, _SMALLEST_LOG_SQUARE)
    means, precisions = component_moments(draw_components(key, log_squares))
    return PseudoObservations(log_variance + log_squares - means, jnp.where(seen, precisions, 0))


def _go_on(
    key: Array, length: int, last: Array, mu: Array, phi: Array, sd: Array
) -> VolatilityState:
    def forward(previous: Array, shock: Array) -> tuple[Array, Array]:
        current = mu + phi * (previous - mu) + sd * shock
        return current, current

    log_variance = lax.scan(forward, last, normal(key, (length,)))[1]
    return VolatilityState(log_variance=log_variance, mu=mu, phi=phi, sd=sd)
