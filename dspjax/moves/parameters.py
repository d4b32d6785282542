"""Proposals for a position's parameters and its priors' background sds, taken as one vector.

A background is a constant variance that a prior adds to every innovation. In the vector, an sd
stands as the log of its ratio to its prior's scale. Each proposal returns a new position and the
log Hastings ratio.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from dspjax.elementary import log
from dspjax.moves.target import Position, Target
from dspjax.random.variates import normal, uniform

_STEP_SIZE = 2.4
"""Before adaptation the walk's step size is this over sqrt(number of times * vector's size)."""
_FOR_OTHERS = 6.0
"""A factor on that step size for a parameter that is not an sd."""
_JITTER = 0.5
"""The sd of the log of a random factor on each step size."""
_WIDEST_JUMP = 5.0


class RandomWalk(NamedTuple):
    """The increments of several proposals of a random walk, one to a row.

    The walk is on the square root of each sd, whose posterior is near to normal whether the data
    fix it or let it vanish. Its matrix is learned by robust adaptive Metropolis (Vihola, 2012).
    """

    normals: Float[Array, "proposal parameter"]
    scaled: Float[Array, "proposal parameter"]
    """The learned matrix times each row of `normals`."""
    step_sizes: Float[Array, "proposal parameter"]

    @classmethod
    def drawn(cls, key: Array, count: int, target: Target, at: Position, scale: Array) -> Self:
        """Draw `count` increments, given the learned matrix `scale`."""
        is_sd = _is_sd(target, at)
        noise = normal(key, (count, len(is_sd) + 1))
        normals, jitters = noise[:, 1:], jnp.exp(_JITTER * noise[:, :1])
        scaled = jnp.sum(scale * normals[:, None], axis=2)
        usual = np.where(is_sd, 1, _FOR_OTHERS) * _STEP_SIZE / (target.length * len(is_sd)) ** 0.5
        return cls(normals, scaled, jitters * usual)

    def take(self, row: Array, target: Target, position: Position) -> tuple[Position, Array]:
        """Return the position after one row's increment, and the log Hastings ratio."""
        is_sd, (old, position_at) = _is_sd(target, position), _as_vector(target, position)
        increment = (self.scaled * self.step_sizes)[row]
        roots = jnp.exp(old / 2) + increment
        new = jnp.where(is_sd, 2 * log(jnp.abs(roots)), old + increment)
        log_ratios = jnp.where(is_sd, jnp.where(roots > 0, (old - new) / 2, -jnp.inf), 0)
        return position_at(new), jnp.sum(log_ratios)

    def correction(self, p_accept: Array) -> Array:
        """Return a change to the matrix that aims at an acceptance rate of 0.23 + 0.2 / size."""
        count, size = self.normals.shape
        excess = (p_accept - 0.23 - 0.2 / size) / jnp.sum(self.normals**2, axis=1)
        changes = excess[:, None, None] * self.scaled[:, :, None] * self.normals[:, None]
        return jnp.sum(changes, axis=0) * min(size / count, 1)


def jump(key: Array, target: Target, position: Position) -> tuple[Position, float]:
    """Propose a large, untuned change in one entry, for one that the data hardly determine."""
    vector, position_at = _as_vector(target, position)
    which, direction, width = uniform(key, (3,))
    is_chosen = np.arange(len(vector)) == jnp.floor(which * len(vector))
    change = _WIDEST_JUMP * (2 * direction - 1) * 0.1**width
    return position_at(vector + change * is_chosen), 0.0


def turn(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """Propose to rotate a pair of sds, which keeps what the data know best: the summed variance."""
    is_sd, (old, position_at) = _is_sd(target, position), _as_vector(target, position)
    one, other, direction, width = uniform(key, (4,))
    ranks, count = np.where(is_sd, np.cumsum(is_sd) - 1, -1), is_sd.sum()
    first = jnp.floor(one * count)
    is_first, is_second = ranks == first, ranks == (first + jnp.ceil(other * (count - 1))) % count
    a, b = (jnp.sum(jnp.where(mask, jnp.exp(old), 0)) for mask in (is_first, is_second))
    tangent = (2 * direction - 1) * 0.1**width  # of half the angle
    cos, sin = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
    turned = log(jnp.abs(jnp.where(is_first, a * cos - b * sin, a * sin + b * cos)))
    new = jnp.where(is_first | is_second, turned, old)
    return position_at(new), jnp.sum(old - new)


def _is_sd(target: Target, position: Position) -> np.ndarray:
    """Return whether each entry of the vector is the log of an sd."""
    backgrounds = sum(own.mu.size for own in position.priors if own.background)
    return np.append(target.is_sd, np.ones(backgrounds)).astype(bool)


def _as_vector(target: Target, position: Position) -> tuple[Array, Callable[[Array], Position]]:
    """Return the vector at a position, and a function that puts another vector in its place."""
    log_scales, backgrounds = {}, {}
    for i, (source, own) in enumerate(zip(target.sources, position.priors, strict=True)):
        if own.background and source.prior.background is not None:
            log_scales[i] = jnp.log(source.prior.background)
            backgrounds[i] = own.background.log_variance / 2 - log_scales[i]
    vector, unravel = ravel_pytree((position.parameters, backgrounds))

    def position_at(vector: Array) -> Position:
        (parameters, backgrounds), priors = unravel(vector), list(position.priors)
        for i, log_sd in backgrounds.items():
            priors[i] = priors[i].with_background(2 * (log_sd + log_scales[i]))
        return position._replace(priors=tuple(priors), parameters=parameters)

    return vector, position_at
