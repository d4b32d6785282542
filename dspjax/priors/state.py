"""A prior's state, and the variances that it gives the innovations.

An innovation is a background N(0, q) plus a shock N(0, v), with 1 / v = exp(-h) + 1 / bound^2
(Piironen and Vehtari, 2017). With no background and no bound, its variance is exp(h).
"""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from dspjax.compilation import apart
from dspjax.elementary import log, softplus
from dspjax.pytree import Frozen, along_time, static
from dspjax.random.variates import normal
from dspjax.statespace.filters import Filters
from dspjax.statespace.path import bounded_variances


class Background(Frozen):
    log_variance: Float[Array, "*series"]
    squares: Float[Array, "*series"]
    """The sum of squares of the background's part in the innovations."""
    shocks: Float[Array, "time *series"]
    """The other part."""


class PriorState(Frozen):
    """Every leaf that is not a scalar ends in the axis of the series, if there are several."""

    h: Float[Array, "time *series"]
    mu: Float[Array, "*series"]
    mu_0: Float[Array, ""] | None
    anchor: Float[Array, ""]
    log_squares: Float[Array, "time *series"]
    """log(shock^2), with no offset."""
    active: Bool[Array, "time *series"]
    """False where there is no innovation, and h follows its prior."""
    phi: Any = None
    """Shaped like mu, in a prior that has persistence."""
    drift: Any = along_time(fill=0.0, default=None)
    """Shaped like h, in a prior that has covariates."""
    own: dict[str, Array]
    """The variables that only this kind of prior has."""
    background: Background | None = None
    log_bound: Any = None
    """The log of the largest variance of a shock, shaped like mu."""
    log_unit: Array | None = None
    """If h is in the user's units: that of a variance in the filters, shaped like mu."""
    acceptance: dict[str, Array] = dataclasses.field(default_factory=dict)
    """For each Metropolis move that a model follows, the share that its last turn accepted."""
    filters: Filters = static(default=Filters())

    def with_own(self, **changes: Array) -> Self:
        return self.replace(own=self.own | changes)

    def with_background(self, log_variance: Array) -> Self:
        if self.background is None:
            return self
        return self.replace(background=self.background.replace(log_variance=log_variance))

    def noting(self, move: str, accepted: Array) -> Self:
        if move not in self.acceptance:
            return self
        return self.replace(acceptance=self.acceptance | {move: jnp.mean(accepted, dtype=float)})

    def softened(self, h: Array) -> Array:
        """The log variance of a shock."""
        return h if self.log_bound is None else self.log_bound - softplus(self.log_bound - h)

    def variances_at(self, h: Array, active: Array | bool) -> Array:
        """Of the innovations, as the filters take them."""
        if (unit := self.log_unit) is not None:
            bound = None if self.log_bound is None else self.log_bound - unit
            standard = self.replace(log_unit=None, log_bound=bound)
            if self.background is not None:
                standard = standard.with_background(self.background.log_variance - unit)
            return standard.variances_at(h - unit, active)
        if self.background is None and self.log_bound is None:
            return bounded_variances(jnp.where(active, h, -jnp.inf))
        variances = bounded_variances(h)
        if self.log_bound is not None:
            variances = variances / (1 + variances * jnp.exp(-self.log_bound))
        if self.background is not None:
            variances += jnp.exp(self.background.log_variance)
        return jnp.where(active, variances, bounded_variances(jnp.full((), -jnp.inf)))

    @property
    def variances(self) -> Array:
        return self.variances_at(self.h, self.active)

    def with_shocks(self, scaled: Array, key: Array | None = None) -> Self:
        """Take innovations in units of their sds. With a background, `key` splits each in two.

        Built from these parts, the log of a shock is exact however small it is.
        """
        state, log_variance = self, self.softened(self.h)
        if self.background is not None:
            assert key is not None
            odds, noise = log_variance - self.background.log_variance, normal(key, scaled.shape)
            own, other = jnp.sqrt(jax.nn.sigmoid(odds)), jnp.sqrt(jax.nn.sigmoid(-odds))
            scaled, rest = own * scaled + other * noise, other * scaled - own * noise
            squares = jnp.sum(jnp.where(self.active, rest**2, 0), axis=0)
            background = self.background.replace(
                squares=squares * jnp.exp(self.background.log_variance),
                shocks=jnp.where(self.active, jnp.exp(log_variance / 2) * scaled, 0),
            )
            state = self.replace(background=background)
        sizes = jnp.maximum(jnp.abs(scaled), jnp.finfo(scaled.dtype).tiny)
        return state.replace(log_squares=log_variance + 2 * log(sizes))

    def column(self, j: Array) -> Self:
        """The state of one series among several."""
        return jax.tree.map(lambda leaf: leaf[..., j] if leaf.ndim else leaf, self)

    @property
    def previous(self) -> Array:
        """h one step earlier. Before the start it stands at mu."""
        return apart(jnp.concatenate([self.mu[None], self.h[:-1]]))
