"""Proposals for the log variances h of the differences of a spline's coefficients.

Each returns a position and the log Hastings ratio. Given the data's sufficient statistics, each
costs only O(knots) to accept or reject.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.moves.shocks import typical_h
from dspjax.moves.target import Position, Target
from dspjax.random.variates import normal, uniform

_WIDEST_STRETCH = 4.0
LOCAL_MOVES = 8
"""The number of `tent` proposals, and of `reversal` proposals, in one MCMC iteration."""
_TENT = 4.0
"""The sd of a tent's height."""


def tent(key: Array, target: Target, position: Position) -> tuple[Position, float]:
    """Propose to add a triangle of random height to h, over a random span of knots."""
    h, (place_key, height_key) = position.priors[0].h, jax.random.split(key)
    offset, width = _span(place_key, len(h))
    shape = jnp.maximum(1 - jnp.abs(2 * offset + 1 - width) / (width + 1), 0)
    return position.with_prior(0, h=h + _TENT * normal(height_key) * shape), 0.0


def reversal(key: Array, target: Target, position: Position) -> tuple[Position, float]:
    """Propose to reverse the order of h within a random span of knots."""
    h = position.priors[0].h
    offset, width = _span(key, len(h))
    moves = jnp.where((offset >= 0) & (offset < width), width - 1 - 2 * offset, 0)
    return position.with_prior(0, h=h[jnp.arange(len(h)) + moves.astype(int)]), 0.0


def stretch(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """Propose to rescale h, and its mean mu if learned, about the h of a typical large change."""
    (state,), is_learned = position.priors, target.sources[0].prior.mu is None
    log_factor = _WIDEST_STRETCH * (2 * uniform(key) - 1) / np.sqrt(len(state.h))
    h, mu = (x + jnp.expm1(log_factor) * (x - typical_h(state)) for x in (state.h, state.mu))
    moved = position.with_prior(0, h=h, mu=mu if is_learned else state.mu)
    return moved, log_factor * (len(state.h) + is_learned)


def _span(key: Array, size: int) -> tuple[Array, Array]:
    """Return each knot's offset from the start of a random span, and the span's width."""
    of_width, of_start = uniform(key, (2,))
    width = jnp.floor(2 + of_width**3 * (size - 2) / 2)
    return jnp.arange(size) - jnp.floor(of_start * (size - width + 1)), width
