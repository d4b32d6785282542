"""One path whose differences of a given order are independent normal innovations.

The state x_t holds the level and its backward differences: (level, slope, curvature) at order 3.
Each step adds omega_t ~ N(0, v_t) to the last entry and then sums every entry into the one before.
The state before the first step has independent N(0, initial_variances) entries. At order 0 the path
has no memory, and the level is omega_t itself. The level is observed with a known precision, which
is 0 where the value is missing.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from dspjax.pytree import Frozen, static
from dspjax.statespace.system import Block, Draw, System, stack

WIDE_VARIANCE = 1e4
"""Of each entry of a trend's initial state, on the standardised scale."""


class PathProblem(Frozen):
    """Everything that the posterior of one path depends on."""

    values: Float[Array, " time"]
    precisions: Float[Array, " time"]
    variances: Float[Array, " time"]
    initial_variances: Float[Array, " order"]
    order: int = static()


class PathDraw(NamedTuple):
    """A path, and the innovations that made it, in units of their own standard deviations.

    Innovations are never recovered by differencing the path, where small ones are rounding noise.
    """

    levels: Float[Array, "time *paths"]
    shocks: Float[Array, "time *paths"]
    initial: Float[Array, "order *paths"]


class Evidence(NamedTuple):
    """What the data say of each variance v_t. The log marginal's slope is (pull^2 - weight) / 2."""

    pulls: Float[Array, " time"]
    """The posterior mean of omega_t, over v_t."""
    weights: Float[Array, " time"]
    """The share of omega_t's variance that the data remove, over v_t."""
    surprises: Float[Array, " time"]
    """Each value less its prediction from those before."""
    keeps: Float[Array, " time"]
    """The noise's share in the variance of that surprise."""


def advance(state: list[Array], omega: Array | float, order: int) -> list[Array]:
    """The next state."""
    total = (state[-1] if order else jnp.zeros_like(state[-1])) + omega
    advanced = [total]
    for entry in state[-2::-1]:
        advanced.insert(0, entry + advanced[0])
    return advanced


def as_block(loadings: Array | np.ndarray, variances: Array, initial_variances: Array) -> Block:
    """Paths of one order, each weighted by a column of `loadings`, as a block of a `System`."""
    order, paths = initial_variances.shape
    return Block(
        loadings=(np if isinstance(loadings, np.ndarray) else jnp).tile(loadings, order),
        transition=np.triu(np.ones((order, order))) if order > 1 and paths else None,
        variances=jnp.pad(variances, ((0, 0), ((order - 1) * paths, 0))),
        initial_variances=initial_variances.ravel(),
    )


def as_system(problem: PathProblem) -> System:
    """The same problem for the general filters."""
    ones, initial = np.ones(1), problem.initial_variances[:, None]
    block = as_block(
        ones, problem.variances[:, None], initial if problem.order else jnp.zeros((1, 1))
    )
    block = block if problem.order else block.replace(transition=[[0]])
    return stack([block.over(len(problem.values))], problem.values, problem.precisions)


def as_paths(draw: Draw, order: int) -> PathDraw:
    """A draw of that block."""
    shape = order, len(draw.initial) // order
    states, shocks = (part.reshape(len(part), *shape) for part in (draw.states, draw.shocks))
    return PathDraw(states.sum(axis=1), shocks[:, -1], draw.initial.reshape(shape))


def bounded_variances(h: Array) -> Array:
    """exp(h), held where the filters' products neither overflow nor underflow.

    On the standardised scale the bounds are beyond anything that data can tell apart.
    """
    lowest, highest = (-200.0, 40.0) if h.dtype == jnp.float64 else (-55.0, 16.0)
    return jnp.exp(jnp.clip(h, lowest, highest))
