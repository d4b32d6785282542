"""Normal noise whose log variance is a stationary AR(1): g_t = mu + phi (g_(t-1) - mu) + sd e_t.

The e_t are standard normal. The parameters are drawn given g, and mu and sd again given
(g - mu) / sd. This interweaving (Kastner and Fruehwirth-Schnatter, 2014) mixes well whether the
volatility moves much or little. To draw g, the log of each squared residual is taken to be g_t
plus a mixture of normals (Omori and others, 2007), whose components the "indicators" choose.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.checks import check_normal_prior, check_number
from dspjax.filters.filters import Filters
from dspjax.noise.base import Coupling, Noise, PseudoObservations, VarianceState, rough_log_variance
from dspjax.noise.volatility import observe_log_variance
from dspjax.pytree import Number, Pair, static
from dspjax.random.slice import slice_step
from dspjax.random.variates import normal
from dspjax.variables import Scale, Variable, log_unit


class VolatilityState(VarianceState):
    """The variables of a stochastic volatility, beside the path g, which is `log_variance`."""

    mu: Array
    """The stationary mean of g."""
    phi: Array
    """The autoregressive coefficient of g."""
    sd: Array
    """The standard deviation of g's innovations."""
    filters: Filters = static(default=Filters())
    """The sequential or parallel filters with which g is drawn."""


class StochasticVolatility(Noise[VolatilityState]):
    """Normal noise whose variance wanders around a constant level.

    y_t ~ N(signal_t, exp(g_t)), where g_t = mu + phi (g_(t-1) - mu) + sd e_t, and e_t ~ N(0, 1).

    Examples:
        >>> noise = dsp.StochasticVolatility(sd_scale=0.3)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, noise=noise)
    """

    mu_prior: Pair = (0.0, 10.0)
    """The mean and standard deviation of a normal prior on mu, for y scaled to variance 1."""
    phi_prior: Pair = (5.0, 1.5)
    """The shapes of a Beta prior on (phi + 1) / 2."""
    sd_scale: Number = 1.0
    """The scale of a half-normal prior on sd."""

    def __post_init__(self) -> None:
        check_normal_prior(self, "mu_prior")
        check_number(self, "phi_prior", above=0, pair=True)
        check_number(self, "sd_scale", above=0)

    def init(self, y: Array, *, parallel: bool) -> VolatilityState:
        mu, phi, sd = rough_log_variance(y), jnp.asarray(0.9), jnp.asarray(0.2)
        log_variance = jnp.full(y.shape, mu)
        return VolatilityState(
            log_variance=log_variance, mu=mu, phi=phi, sd=sd, filters=Filters(parallel)
        )

    def update(
        self, state: VolatilityState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> VolatilityState:
        """Draw the mixture indicators and g, and then the parameters in each parametrisation.

        No prior of the signal is scaled by this noise, so `coupling`, its log density, is constant.
        """
        mixture_key, path_key, centred_key, free_key = jax.random.split(key, 4)
        seen = observe_log_variance(mixture_key, y - signal, state.log_variance)
        state = self.draw_log_variance(state, seen, path_key)
        state = self.draw_centred(state, centred_key)
        return self.draw_non_centred(state, seen, free_key)

    def adopt(self, state: VolatilityState, ratio: Array) -> VolatilityState:
        """Convert a state to new units, in which y is `ratio` times what it was."""
        return super().adopt(state, ratio).replace(mu=state.mu + 2 * jnp.log(ratio))

    def draw_log_variance(
        self, state: VolatilityState, seen: PseudoObservations, key: Array
    ) -> VolatilityState:
        """Draw all of g at once, given its normal pseudo-observations `seen`."""
        first = jnp.arange(len(seen.values)) == 0
        deviations = state.filters.draw_autoregression(
            key,
            seen.values - state.mu,
            seen.precisions,
            phi=state.phi,
            drift=0.0,
            xi=jnp.where(first, 1 - state.phi**2, 1) / state.sd**2,  # the innovations' precisions
        )
        return state.replace(log_variance=state.mu + deviations)

    def draw_centred(self, state: VolatilityState, key: Array) -> VolatilityState:
        """Update phi, sd and mu in turn, given g. The first two are slice-sampled."""
        phi_key, sd_key, mu_key = jax.random.split(key, 3)
        x = state.log_variance - state.mu
        (a, b), (mean, mu_sd), length = self.phi_prior, self.mu_prior, len(x)
        errors = x[1:] - state.phi * x[:-1]
        squares, cross, lagged = errors @ errors, errors @ x[:-1], x[:-1] @ x[:-1]

        def sum_of_squares(phi: Array) -> Array:
            """Sum the squares of g's innovations at this phi, and of its scaled first value."""
            change = phi - state.phi
            return (1 - phi**2) * x[0] ** 2 + squares - change * (2 * cross - change * lagged)

        def log_phi_density(phi: Array) -> Array:
            # The first value's stationary density adds a half to each power of the Beta prior.
            prior = (a - 0.5) * jnp.log1p(phi) + (b - 0.5) * jnp.log1p(-phi)
            return prior - sum_of_squares(phi) / (2 * state.sd**2)

        phi = slice_step(phi_key, log_phi_density, state.phi, width=2.0)

        def log_sd_density(log_sd: Array) -> Array:
            variance = jnp.exp(2 * log_sd)
            fit = sum_of_squares(phi) / variance + variance / self.sd_scale**2
            return (1 - length) * log_sd - fit / 2

        sd = jnp.exp(slice_step(sd_key, log_sd_density, jnp.log(state.sd), width=5.0))
        precision = (1 - phi**2 + (length - 1) * (1 - phi) ** 2) / sd**2 + 1 / mu_sd**2
        score = ((1 - phi**2) * x[0] + (1 - phi) * jnp.sum(x[1:] - phi * x[:-1])) / sd**2
        score += (mean - state.mu) / mu_sd**2
        mu = state.mu + (score + jnp.sqrt(precision) * normal(mu_key)) / precision
        return state.replace(phi=phi, sd=sd, mu=mu)

    def draw_non_centred(
        self, state: VolatilityState, seen: PseudoObservations, key: Array
    ) -> VolatilityState:
        """Draw mu and sd given the path (g - mu) / sd, by regressing g's observations on it."""
        path, (mean, mu_sd) = (state.log_variance - state.mu) / state.sd, self.mu_prior
        values, weights, noise = seen.values - mean, seen.precisions, normal(key, (2,))
        total = jnp.sum(weights) + 1 / mu_sd**2
        path_mean, value_mean = weights @ path / total, weights @ values / total
        precision = weights @ (path * (path - path_mean)) + 1 / self.sd_scale**2
        sd = (weights @ (values * (path - path_mean)) + jnp.sqrt(precision) * noise[0]) / precision
        mu = mean + value_mean - sd * path_mean + noise[1] / jnp.sqrt(total)
        return state.replace(log_variance=mu + sd * path, mu=mu, sd=jnp.abs(sd))

    def simulate(self, key: Array, length: int, *, parallel: bool) -> VolatilityState:
        phi_key, normal_key, path_key = jax.random.split(key, 3)
        (a, b), (mean, mu_sd), noise = self.phi_prior, self.mu_prior, normal(normal_key, (3,))
        mu, sd = mean + mu_sd * noise[0], self.sd_scale * jnp.abs(noise[1])
        phi = 2 * jax.random.beta(phi_key, a, b) - 1
        last = mu + sd * noise[2] / jnp.sqrt(1 - phi**2)
        state = _simulate_path(path_key, length, last, mu, phi, sd)
        return state.replace(filters=Filters(parallel))

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> VolatilityState:
        last = 2 * jnp.log(draw["sigma"][-1])
        return _simulate_path(key, horizon, last, draw["sv_mu"], draw["sv_phi"], draw["sv_sd"])

    def record(self, state: VolatilityState) -> dict[str, Array]:
        return super().record(state) | {"sv_mu": state.mu, "sv_phi": state.phi, "sv_sd": state.sd}

    def variables(self, dim: str, scale: Scale) -> dict[str, Variable]:
        return {
            "sigma": Variable((dim,), scale=scale),
            "sv_mu": Variable(shift=log_unit(scale)),
            "sv_phi": Variable(),
            "sv_sd": Variable(),
        }


def _simulate_path(
    key: Array, length: int, last: Array, mu: Array, phi: Array, sd: Array
) -> VolatilityState:
    """Simulate g for `length` times, onward from the value `last`."""

    def forward(previous: Array, shock: Array) -> tuple[Array, Array]:
        current = mu + phi * (previous - mu) + sd * shock
        return current, current

    log_variance = lax.scan(forward, last, normal(key, (length,)))[1]
    return VolatilityState(log_variance=log_variance, mu=mu, phi=phi, sd=sd)
