"""h_t = mu + phi (h_(t-1) - mu) + drift_t + eta_t, with eta_t ~ Z(alpha, beta).

Given a Polya-Gamma precision xi_t, eta_t is N((alpha - beta) / (2 xi_t), 1 / xi_t). Given a mixture
indicator, log(omega_t^2) - h_t is normal too. So h has a normal conditional.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dspjax.compilation import one_kernel
from dspjax.elementary import softplus
from dspjax.priors.base import HalfCauchyPrior, PriorState, log_cauchy_squares
from dspjax.random.distributions import z_sample
from dspjax.random.log_chi_square import component_moments, draw_components
from dspjax.random.polya_gamma import polya_gamma


class ZProcess(HalfCauchyPrior):
    """On its own it has the horseshoe's shapes and no persistence."""

    @property
    def shapes(self) -> tuple[Any, Any]:
        return 0.5, 0.5

    @property
    def updates(self) -> tuple[str, ...]:
        learned = ("draw_mu",) if self.mu is None else ()
        return "draw_precisions", *learned, "draw_indicators", "draw_h"

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        state = super().start(h, anchor=anchor).replace(phi=jnp.zeros(h.shape[1:]))
        return state.with_own(xi=jnp.full(h.shape, 0.25), indicators=jnp.zeros(h.shape, jnp.int32))

    def draw_indicators(self, state: PriorState, key: Array) -> PriorState:
        """The mixture component of each log(omega_t^2) - h_t."""
        return state.with_own(indicators=draw_components(key, state.log_squares - state.h))

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """All of h at once, from a normal with a tridiagonal precision."""
        means, precisions = component_moments(state.own["indicators"])
        deviations = state.filters.draw_autoregression(
            key,
            jnp.where(state.active, state.log_squares - means - state.mu, 0),
            jnp.where(state.active, precisions, 0),
            phi=state.phi,
            drift=self.conditional_drift(state),
            xi=state.own["xi"],
        )
        return state.replace(h=state.mu + deviations)

    def draw_precisions(self, state: PriorState, key: Array) -> PriorState:
        """xi_t ~ PG(alpha + beta, eta_t)."""
        return state.with_own(
            xi=self.draw_xi(key, self.innovations(state, state.previous, state.h))
        )

    @one_kernel
    def draw_mu(self, state: PriorState, key: Array) -> PriorState:
        """mu given h and xi, where its likelihood is normal, and then mu_0."""
        first = (jnp.arange(len(state.h)) == 0).reshape(-1, *[1] * state.mu.ndim)
        loading = jnp.where(first, 1, 1 - state.phi)
        weights = state.own["xi"] * loading
        precision = jnp.sum(weights * loading, axis=0)
        mean = state.mu + jnp.sum(weights * self.normal_residuals(state), axis=0) / precision
        return self.draw_mu_given(state, key, lambda mu: -precision * (mu - mean) ** 2 / 2)

    def draw_xi(self, key: Array, eta: Array) -> Array:
        return polya_gamma(key, eta)

    def refresh(self, state: PriorState, key: Array) -> PriorState:
        return self.draw_precisions(state, key)

    def innovations(self, state: PriorState, previous: Array, current: Array) -> Array:
        """eta."""
        eta = current - state.mu - state.phi * (previous - state.mu)
        return eta if state.drift is None else eta - state.drift

    def conditional_drift(self, state: PriorState) -> Array:
        """The mean of drift_t + eta_t given xi_t."""
        return self._skew(state) + (0 if state.drift is None else state.drift)

    def normal_residuals(self, state: PriorState) -> Array:
        """These are N(0, 1 / xi_t)."""
        return self.innovations(state, state.previous, state.h) - self._skew(state)

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        alpha, beta = self.shapes
        eta = self.innovations(state, previous, current)
        return alpha * eta - (alpha + beta) * softplus(eta) - self.log_normaliser

    @property
    def log_normaliser(self) -> Any:
        return jnp.log(jnp.pi)

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        def forward(previous: Array, push: Array) -> tuple[Array, Array]:
            current = state.mu + state.phi * (previous - state.mu) + push
            return current, current

        eta = self._simulate_eta(key, state.h.shape)
        return lax.scan(forward, last, eta if state.drift is None else eta + state.drift)[1]

    def _simulate_eta(self, key: Array, shape: tuple[int, ...]) -> Array:
        """The horseshoe's has a closed form, which compiles in a fraction of the time."""
        is_horseshoe = all(isinstance(each, float) and each == 0.5 for each in self.shapes)
        return (
            log_cauchy_squares(key, shape) if is_horseshoe else z_sample(key, *self.shapes, shape)
        )

    def _skew(self, state: PriorState) -> Array:
        alpha, beta = self.shapes
        return (alpha - beta) / 2 / state.own["xi"]
