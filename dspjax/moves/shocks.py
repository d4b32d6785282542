"""What the proposals for shocks share."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.compilation import apart
from dspjax.elementary import softplus
from dspjax.priors.state import PriorState


def typical_h(state: PriorState) -> Array:
    """The h of a shock that is about one typical step."""
    return state.anchor + np.log(state.h.size)


def presence(h: Array, typical: Array) -> Array:
    """Near 1 where there is a shock, and near 0 where h is calm."""
    return jax.nn.sigmoid(2 * (h - typical + 2))


def log_logistic(x: Array, scale: float) -> Array:
    return x / scale - 2 * softplus(x / scale) - np.log(scale)


def choose(chances: Array, mark: Array) -> Array:
    """The index at which the running total of the chances passes a uniform `mark`."""
    last = jnp.max(jnp.where(chances > 0, jnp.arange(len(chances)), 0))
    return jnp.minimum(jnp.sum(jnp.cumsum(chances) < mark), last)


def one_series(state: PriorState, mark: Array) -> Array:
    """True for the series that a uniform `mark` picks."""
    count = state.mu.size
    return (jnp.arange(count) == jnp.floor(mark * count)).reshape(state.mu.shape)


def following(series: Array) -> Array:
    """Each time's successor, and 0 after the last."""
    return apart(jnp.concatenate([apart(series)[1:], jnp.zeros_like(series[:1])]))
