"""The Gibbs steps of a log variance h that is an autoregression with Z-distributed innovations.

    h_t = mu + phi (h_(t-1) - mu) + drift_t + eta_t,   eta_t ~ Z(alpha, beta)

h_t is the log variance of a path's innovation omega_t, and drift_t is the effect of any covariates.
Z(alpha, beta) is the distribution of the logit of a Beta(alpha, beta) variate.

Given a Polya-Gamma precision xi_t, eta_t is N((alpha - beta) / (2 xi_t), 1 / xi_t). Given a mixture
indicator, log(omega_t^2) - h_t is normal too. So h has a normal conditional, and mu and phi have
normal likelihoods (Kowal, Matteson and Ruppert, 2019).
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dspjax.compilation import one_kernel
from dspjax.elementary import softplus
from dspjax.priors.base import HalfCauchyPrior, PriorState
from dspjax.pytree import Number
from dspjax.random.distributions import z_sample
from dspjax.random.log_chi_square import component_moments, draw_components
from dspjax.random.polya_gamma_exact import polya_gamma_exact
from dspjax.random.variates import log_cauchy_squares


class ZProcess(HalfCauchyPrior):
    """The base of the horseshoe priors. By itself it has alpha = beta = 1/2, and phi = 0.

    Its state's `own` holds the Polya-Gamma precisions "xi" and the mixture "indicators".
    """

    @property
    def updates(self) -> tuple[str, ...]:
        if self.mu is None:
            return "draw_precisions", "draw_mu", "draw_indicators", "draw_h"
        return "draw_precisions", "draw_indicators", "draw_h"

    def start(self, h: Array, *, anchor: ArrayLike) -> PriorState:
        state = super().start(h, anchor=anchor).replace(phi=jnp.zeros(h.shape[1:]))
        return state.with_own(xi=jnp.full(h.shape, 0.25), indicators=jnp.zeros(h.shape, jnp.int32))

    # The distribution of h.

    @property
    def shapes(self) -> tuple[Number, Number]:
        """The shapes alpha and beta of eta's Z distribution."""
        return 0.5, 0.5

    def innovations(self, state: PriorState, previous: Array, current: Array) -> Array:
        """Return the eta_t that leads from h_(t-1) = previous to h_t = current."""
        eta = current - state.mu - self._carried_over(state, previous)
        return eta if state.drift is None else eta - state.drift

    def log_transition(self, state: PriorState, previous: Array, current: Array) -> Array:
        alpha, beta = self.shapes
        eta = self.innovations(state, previous, current)
        return alpha * eta - (alpha + beta) * softplus(eta) - self._log_normaliser

    def simulate_h(self, state: PriorState, key: Array, last: Array) -> Array:
        def forward(previous: Array, push: Array) -> tuple[Array, Array]:
            current = state.mu + self._carried_over(state, previous) + push
            return current, current

        eta = self._simulate_eta(key, state.h.shape)
        return lax.scan(forward, last, eta if state.drift is None else eta + state.drift)[1]

    # The Gibbs steps.

    def draw_precisions(self, state: PriorState, key: Array) -> PriorState:
        """Draw each Polya-Gamma precision xi_t from PG(alpha + beta, eta_t)."""
        eta = self.innovations(state, state.previous, state.h)
        return state.with_own(xi=self._draw_xi(key, eta))

    @one_kernel
    def draw_mu(self, state: PriorState, key: Array) -> PriorState:
        """Update mu given h and xi, and then any mu_0, the centre that several series share."""
        first = (jnp.arange(len(state.h)) == 0).reshape(-1, *[1] * state.mu.ndim)
        precision, score = self._likelihood(state, jnp.where(first, 1, 1 - state.persistence))
        mean = state.mu + score / precision
        return self.draw_mu_given(state, key, lambda mu: -precision * (mu - mean) ** 2 / 2)

    def draw_indicators(self, state: PriorState, key: Array) -> PriorState:
        """Draw the component, in a normal mixture, of each log(omega_t^2) - h_t."""
        return state.with_own(indicators=draw_components(key, state.log_squares - state.h))

    def draw_h(self, state: PriorState, key: Array) -> PriorState:
        """Draw all of h at once from its normal conditional, whose precision is tridiagonal."""
        deviations = state.filters.draw_autoregression(
            key,
            *observed_deviations(state),
            phi=state.persistence,
            drift=self._drift_given_xi(state),
            xi=state.own["xi"],
        )
        return state.replace(h=state.mu + deviations)

    # What a subclass with other shapes, or another kind of phi, overrides.

    @property
    def _log_normaliser(self) -> Array:
        """The log of the Beta function at `shapes`."""
        return jnp.log(jnp.pi)

    def _draw_xi(self, key: Array, eta: Array) -> Array:
        return polya_gamma_exact(key, eta)

    def _carried_over(self, state: PriorState, previous: Array) -> Array:
        """Return phi (h_(t-1) - mu)."""
        return state.persistence * (previous - state.mu)

    def _simulate_eta(self, key: Array, shape: tuple[int, ...]) -> Array:
        # The horseshoe's eta has a closed form, which compiles in a fraction of the time.
        if all(isinstance(each, float) and each == 0.5 for each in self.shapes):
            return log_cauchy_squares(key, shape)
        return z_sample(key, *self.shapes, shape)

    # The autoregression given xi, which is linear and normal.

    def _eta_mean(self, state: PriorState) -> Array:
        alpha, beta = self.shapes
        return (alpha - beta) / 2 / state.own["xi"]

    def _drift_given_xi(self, state: PriorState) -> Array:
        """Return the mean of drift_t + eta_t."""
        return self._eta_mean(state) + (0 if state.drift is None else state.drift)

    def _residuals(self, state: PriorState) -> Array:
        """Return each eta_t less its mean, which is N(0, 1 / xi_t)."""
        return self.innovations(state, state.previous, state.h) - self._eta_mean(state)

    def _likelihood(self, state: PriorState, regressor: Array) -> tuple[Array, Array]:
        """Return the precision and the score of a parameter's normal likelihood, for each series.

        `regressor` is what the parameter multiplies in the mean of h_t. The score is the slope of
        the log likelihood at the parameter's current value.
        """
        weights = state.own["xi"] * regressor
        precision = jnp.sum(weights * regressor, axis=0)
        return precision, jnp.sum(weights * self._residuals(state), axis=0)


def observed_deviations(state: PriorState) -> tuple[Array, Array]:
    """Return the normal observation of h_t - mu that each log(omega_t^2) makes, and its precision.

    Both are conditional on the mixture indicators, have the shape of h, and are 0 at a time that
    has no innovation.
    """
    means, precisions = component_moments(state.own["indicators"])
    values = state.log_squares - means - state.mu
    return jnp.where(state.active, values, 0), jnp.where(state.active, precisions, 0)


def at_next_time(values: Array) -> Array:
    """Return each time's successor along the first axis, and 0 for the last time."""
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])
