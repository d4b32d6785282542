"""A proposal for the log variances h of the differences of a spline's coefficients.

Given the data's sufficient statistics, it costs only O(knots) to accept or reject.
"""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.moves.target import Position, Target
from dspjax.random.variates import normal, uniform

TENTS = 8
"""The number of `tent` proposals in one MCMC iteration."""
_HEIGHT = 4.0
"""The sd of a tent's height."""


def tent(key: Array, target: Target, position: Position) -> tuple[Position, float]:
    """Propose to add a triangle of random height to h, over a random span of knots.

    The proposal is symmetric, so the log Hastings ratio that is returned with it is zero.
    """
    h, (place_key, height_key) = position.priors[0].h, jax.random.split(key)
    of_width, of_start = uniform(place_key, (2,))
    width = jnp.floor(2 + of_width**3 * (len(h) - 2) / 2)
    offset = jnp.arange(len(h)) - jnp.floor(of_start * (len(h) - width + 1))
    shape = jnp.maximum(1 - jnp.abs(2 * offset + 1 - width) / (width + 1), 0)
    return position.with_prior(0, h=h + _HEIGHT * normal(height_key) * shape), 0.0
