"""The state of a shrinkage prior, and the variances that it gives the innovations of a path.

An innovation omega_t is the sum of a shock N(0, v_t) and, if the prior has one, a background
N(0, q). The shock's variance is exp(h_t). Under a bound it is 1 / (exp(-h_t) + 1 / bound^2), as in
the regularised horseshoe (Piironen and Vehtari, 2017).

A path is a latent series, such as a trend, and the filters are the Kalman algorithms that draw it.
"""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from dspjax.compilation import apart
from dspjax.elementary import log, softplus
from dspjax.filters.filters import Filters
from dspjax.filters.path import bounded_variances
from dspjax.pytree import Frozen, along_time, static
from dspjax.random.variates import normal


class Background(Frozen):
    """The background's variance, and the latest split of the innovations into it and the shocks."""

    log_variance: Float[Array, "*series"]
    """log(q), where q is the variance of the background's summand of each innovation."""
    squares: Float[Array, "*series"]
    """The sum over time of the squares of those summands."""
    shocks: Float[Array, "time *series"]
    """The shocks, which are the innovations less those summands."""


class PriorState(Frozen):
    """The variables of a prior on one series of innovations, or on several.

    With several, the last axis of every array that is not a scalar runs over the series.
    """

    h: Float[Array, "time *series"]
    """The log variance of each shock, before any bound."""
    mu: Float[Array, "*series"]
    """log(tau^2), where tau is the global scale of a series. h is centred on it."""
    mu_0: Float[Array, ""] | None
    """log(tau_0^2), where tau_0 is the scale that several series share, if it is learned."""
    anchor: Float[Array, ""]
    """The log of the squared scale of the half-Cauchy prior on tau, before the prior's `scale`."""
    log_squares: Float[Array, "time *series"]
    """The log of each squared shock, with no constant added to the square: the data for h."""
    active: Bool[Array, "time *series"]
    """Whether each time has an innovation. Where it has none, h follows its prior."""
    phi: Float[Array, "..."] | None = None
    """The autoregressive coefficient of h, if any: shaped like mu, or (p, p) if it links series."""
    drift: Float[Array, "time *series"] | None = along_time(fill=0.0, default=None)
    """What the prior's covariates, if it has any, add to each h_t."""
    own: dict[str, Array]
    """The variables that only this kind of prior has, by their names."""
    background: Background | None = None
    log_bound: Float[Array, "*series"] | None = None
    """log(bound^2), which is the upper limit of a shock's log variance, if there is one."""
    log_unit: Float[Array, "*series"] | None = None
    """If h is in the user's units and the filters are not, log(the filters' unit of variance)."""
    acceptance: dict[str, Array] = dataclasses.field(default_factory=dict)
    """The latest acceptance rate of each Metropolis move that the model reports."""
    filters: Filters = static(default=Filters())
    """The sequential or parallel filters with which h is drawn."""

    @property
    def previous(self) -> Array:
        """h_(t-1) for each time t. Before the first time h stands at mu."""
        return apart(jnp.concatenate([self.mu[None], self.h[:-1]]))

    @property
    def persistence(self) -> Array:
        """phi, or zeros under a prior whose h does not persist."""
        return jnp.zeros_like(self.mu) if self.phi is None else self.phi

    @property
    def variances(self) -> Array:
        """The variance of each innovation for the filters, which is tiny where there is none."""
        return self.variances_at(self.h, self.active)

    def variances_at(self, h: Array, active: Array | bool) -> Array:
        """Return the `variances` that other values of h and of `active` would give.

        They are in the filters' units, and clipped to the range in which the filters are exact.
        """

        def standard(log_variance: Array) -> Array:
            return log_variance if self.log_unit is None else log_variance - self.log_unit

        if self.background is None and self.log_bound is None:
            return bounded_variances(jnp.where(active, standard(h), -jnp.inf))
        variances = bounded_variances(standard(h))
        if self.log_bound is not None:
            variances = variances / (1 + variances * jnp.exp(-standard(self.log_bound)))
        if self.background is not None:
            variances += jnp.exp(standard(self.background.log_variance))
        return jnp.where(active, variances, bounded_variances(jnp.full((), -jnp.inf)))

    def under_bound(self, h: Array) -> Array:
        """Return the log variance of a shock at this h, which is h itself if there is no bound."""
        return h if self.log_bound is None else self.log_bound - softplus(self.log_bound - h)

    def column(self, j: Array) -> Self:
        """Return the state of series j alone."""
        return jax.tree.map(lambda leaf: leaf[..., j] if leaf.ndim else leaf, self)

    def with_own(self, **changes: Array) -> Self:
        """Return the state with these entries of `own` added or replaced."""
        return self.replace(own=self.own | changes)

    def with_background(self, log_variance: Array) -> Self:
        """Return the state with this log variance of its background, if it has one."""
        if self.background is None:
            return self
        return self.replace(background=self.background.replace(log_variance=log_variance))

    def with_acceptance(self, move: str, accepted: Array) -> Self:
        """Return the state with this move's acceptance rate, if `acceptance` has that entry."""
        if move not in self.acceptance:
            return self
        return self.replace(acceptance=self.acceptance | {move: jnp.mean(accepted, dtype=float)})

    def with_shocks(self, scaled: Array, key: Array | None = None) -> Self:
        """Return the state given new innovations, which are `scaled` to have unit variance.

        The log of a shock is built from its log variance and its scaled value, so it is exact
        however small the shock is. A background needs the `key`, to draw its summand of each
        innovation given the sum.
        """
        state, log_variance = self, self.under_bound(self.h)
        if self.background is not None:
            assert key is not None
            # Rotate the innovation and a fresh normal into the two summands, each of unit variance.
            odds, noise = log_variance - self.background.log_variance, normal(key, scaled.shape)
            cos, sin = jnp.sqrt(jax.nn.sigmoid(odds)), jnp.sqrt(jax.nn.sigmoid(-odds))
            scaled, rest = cos * scaled + sin * noise, sin * scaled - cos * noise
            squares = jnp.sum(jnp.where(self.active, rest**2, 0), axis=0)
            background = self.background.replace(
                squares=squares * jnp.exp(self.background.log_variance),
                shocks=jnp.where(self.active, jnp.exp(log_variance / 2) * scaled, 0),
            )
            state = self.replace(background=background)
        sizes = jnp.maximum(jnp.abs(scaled), jnp.finfo(scaled.dtype).tiny)
        return state.replace(log_squares=log_variance + 2 * log(sizes))
