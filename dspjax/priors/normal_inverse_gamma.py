"""The conjugate prior with one variance for all times, whose smoothing does not adapt."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from dspjax.checks import check_number
from dspjax.priors.base import Prior, PriorState
from dspjax.pytree import Number
from dspjax.random.slice import slice_step


class NormalInverseGamma(Prior):
    """One variance for all the innovations omega_t of a series: omega_t ~ N(0, tau^2).

    The precision 1 / tau^2 is Gamma(shape, rate). In a model, that holds for the standardised y.
    Every log variance h_t equals mu = log(tau^2).

    Examples:
        >>> prior = dsp.NormalInverseGamma(shape=2, rate=0.01)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """

    shape: Number = 0.001
    """The shape of the gamma prior on 1 / tau^2."""
    rate: Number = 0.001
    """The rate of that prior."""

    local: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "shape", above=0)
        check_number(self, "rate", above=0)

    @property
    def updates(self) -> tuple[str, ...]:
        return ("draw_mu",) if self.mu is None else ()

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        state = super().start(h, anchor=anchor)
        return state.replace(h=jnp.broadcast_to(state.mu, h.shape))

    def draw_mu(self, state: PriorState, key: Array) -> PriorState:
        """Slice-sample mu given the innovations, under which 1 / tau^2 is gamma."""
        shape = self.shape + jnp.sum(state.active, axis=0) / 2
        squares = jnp.sum(jnp.where(state.active, jnp.exp(state.log_squares), 0), axis=0)
        rate = self.rate + squares / 2
        mu = slice_step(key, lambda mu: -shape * mu - rate * jnp.exp(-mu), state.mu, width=20.0)
        return state.replace(mu=mu, h=jnp.broadcast_to(mu, state.h.shape))

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        return jnp.zeros_like(current)  # h is a copy of mu, and has no density of its own.

    def log_mu_density(self, state: PriorState) -> Array:
        log_ratio = jnp.log(self.rate) - state.mu
        return jnp.sum(self.shape * log_ratio - jnp.exp(log_ratio) - gammaln(self.shape))

    def simulate_mu(self, state: PriorState, key: Array) -> PriorState:
        log_gamma = jax.random.loggamma(key, self.shape, state.mu.shape)
        return state.replace(mu=jnp.log(self.rate) - log_gamma)

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        return jnp.broadcast_to(state.mu, state.h.shape)
