"""Paths that are measured several times at each time, as a system with a row for each measurement.

The m rows of a time each move the state by an m-th of its transition, and their loadings undo the
share that has passed. Only the first has an innovation. So every filter serves as it is, for any
m, and a gap is a row with no precision.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import binom

from dspjax.statespace.path import as_block
from dspjax.statespace.system import Block, Draw


def repeated_block(
    loadings: Float[Array, "time measurement path"],
    variances: Float[Array, "time path"],
    initial_variances: Float[Array, "order path"],
) -> Block:
    """`as_block`, with the measurements of one time after those of the last."""
    (length, count, paths), order = loadings.shape, len(initial_variances)
    spaced = jnp.pad(variances[:, None], ((0, 0), (0, count - 1), (0, 0)))
    rows = length * count, paths
    block = as_block(loadings.reshape(rows), spaced.reshape(rows), initial_variances)
    if count == 1 or order == 1 or not paths:
        return block
    undoing = np.array([_transition(order, -i / count).sum(axis=0) for i in range(count)])
    undoing = np.tile(undoing.repeat(paths, axis=1), (length, 1))
    return block.replace(
        loadings=block.loadings * undoing, transition=_transition(order, 1 / count)
    )


def at_each_time(draw: Draw, count: int) -> Draw:
    """A draw of that block, as one of `as_block`."""
    return draw._replace(states=draw.states[::count], shocks=draw.shocks[::count])


def _transition(order: int, share: float) -> np.ndarray:
    """A power of a path's transition, by the binomial series of (1 - shift)^-share."""
    lags = np.arange(order) - np.arange(order)[:, None]
    return np.triu((-1.0) ** lags * binom(-share, np.abs(lags)))
