"""Small functions that the proposals for shocks share.

A shock is an innovation whose log variance h is high enough for it to stand out of the noise.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.compilation import apart
from dspjax.elementary import softplus
from dspjax.priors.state import PriorState


def typical_h(state: PriorState) -> Array:
    """Return the h of a shock that is about as large as a typical change in y.

    The prior's `anchor` is the log of that shock's variance over the number of innovations.
    """
    return state.anchor + np.log(state.h.size)


def presence(h: Array, typical: Array) -> Array:
    """Return a smooth indicator of a shock: near 1 at the `typical` h, and near 0 well below it."""
    return jax.nn.sigmoid(2 * (h - typical + 2))


def log_logistic(x: Array, scale: float) -> Array:
    """Return the log density of the logistic distribution about zero that has this scale."""
    return x / scale - 2 * softplus(x / scale) - np.log(scale)


def choose(chances: Array, mark: Array) -> Array:
    """Draw an index with these probabilities, by inverting their CDF at the uniform draw `mark`."""
    last = jnp.max(jnp.where(chances > 0, jnp.arange(len(chances)), 0))
    return jnp.minimum(jnp.sum(jnp.cumsum(chances) < mark), last)


def following(series: Array) -> Array:
    """Return the series' value at t + 1 for each time t, and 0 at the last time."""
    return apart(jnp.concatenate([apart(series)[1:], jnp.zeros_like(series[:1])]))
