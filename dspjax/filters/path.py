"""One path whose differences of a given order are independent normal innovations.

The state x_t holds the level and its backward differences: (level, slope, curvature) at order 3.
Each time adds omega_t ~ N(0, v_t) to the last entry, and then sums every entry into the one before.
The state before the first time has independent N(0, initial_variances) entries. At order 0 the path
has no memory, and the level is omega_t itself. The level is observed with a known precision, which
is 0 where the value is missing.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from dspjax.filters.block import Block
from dspjax.filters.small import Entry
from dspjax.filters.system import Draw, System, stack
from dspjax.pytree import Frozen, static

WIDE_VARIANCE = 1e4
"""The prior variance of each entry of a trend's initial state, where y has variance 1."""


class PathProblem(Frozen):
    """The data and the prior variances of one path, which decide its posterior."""

    values: Float[Array, " time"]
    precisions: Float[Array, " time"]
    """The inverse variances of the values' noise."""
    variances: Float[Array, " time"]
    """The variances v_t of the innovations."""
    initial_variances: Float[Array, " order"]
    order: int = static()


class PathDraw(NamedTuple):
    """A draw of one path, or of several along the last axis."""

    levels: Float[Array, "time *paths"]
    shocks: Float[Array, "time *paths"]
    """Each innovation over its sd. Differences of the levels would lose small ones to rounding."""
    initial: Float[Array, "order *paths"]
    """The state before the first time."""


class Smoothed(NamedTuple):
    """The output of the disturbance smoother, and of the filter that precedes it.

    The derivative of the log marginal likelihood in v_t is (score^2 - information) / 2.
    """

    scores: Float[Array, " time"]
    """The posterior mean of omega_t, divided by v_t. It is r_t in Durbin and Koopman (2012)."""
    informations: Float[Array, " time"]
    """The share of omega_t's variance that the data remove, divided by v_t. It is their N_t."""
    errors: Float[Array, " time"]
    """Each value less its prediction from those before."""
    noise_shares: Float[Array, " time"]
    """The noise's share in the variance of that error."""


def advance(state: list[Array], omega: Entry, order: int) -> list[Array]:
    """Return the state that follows this one, given the innovation omega."""
    advanced = [(state[-1] if order else jnp.zeros_like(state[-1])) + omega]
    for entry in state[-2::-1]:
        advanced.insert(0, entry + advanced[0])
    return advanced


def as_block(loadings: Array | np.ndarray, variances: Array, initial_variances: Array) -> Block:
    """Return the `Block` of several paths of one order, whose levels add up with these weights.

    The loadings have the shape (paths,) or (T, paths) for one series, and (T, m, paths) for
    several. The variances have the shape (T, paths), and the initial ones (order, paths). The
    block's state is that of each path before its entries are summed, so their sum is the level.
    """
    order, paths = initial_variances.shape
    return Block(
        loadings=(np if isinstance(loadings, np.ndarray) else jnp).tile(loadings, order),
        transition=np.triu(np.ones((order, order))) if order > 1 and paths else None,
        variances=jnp.pad(variances, ((0, 0), ((order - 1) * paths, 0))),
        initial_variances=initial_variances.ravel(),
    )


def as_paths(draw: Draw, order: int) -> PathDraw:
    """Return the paths in a draw of a block that `as_block` made."""
    shape = order, len(draw.initial) // order
    states, shocks = (part.reshape(len(part), *shape) for part in (draw.states, draw.shocks))
    return PathDraw(states.sum(axis=1), shocks[:, -1], draw.initial.reshape(shape))


def as_system(problem: PathProblem) -> System:
    """Return the same problem as a `System`, for the general filters."""
    variances = problem.variances[:, None]
    if problem.order:
        block = as_block(np.ones(1), variances, problem.initial_variances[:, None])
    else:
        block = Block(loadings=[1], transition=[[0]], variances=variances, initial_variances=0.0)
    return stack([block.over(len(problem.values))], problem.values, problem.precisions)


def bounded_variances(h: Array) -> Array:
    """Return exp(h) for log variances h, clipped so that no filter overflows or underflows.

    Where y has variance 1, the bounds are beyond anything that data can tell apart.
    """
    lowest, highest = (-200.0, 40.0) if h.dtype == jnp.float64 else (-55.0, 16.0)
    return jnp.exp(jnp.clip(h, lowest, highest))
