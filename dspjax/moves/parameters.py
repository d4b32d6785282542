"""Proposals for the parameters and the backgrounds of a position, as one vector.

The random walk is on the square root of each sd, which is near to normal whether the data fix it or
let it vanish. Its matrix is learned by the robust adaptive Metropolis rule (Vihola, 2012).
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.elementary import log
from dspjax.moves.target import Position, Target
from dspjax.random.variates import normal, uniform

_STEP, _OF_A_LOGIT = 2.4, 6.0
"""Before any learning. The first is divided by the root of T times the size of the vector."""
_JITTER = 0.5
"""The sd of the log of each step's length."""
_WIDEST_JUMP = 5.0


class Steps(NamedTuple):
    """Those of a random walk, one to a row."""

    directions: Array
    scaled: Array
    lengths: Array

    @classmethod
    def drawn(cls, key: Array, count: int, target: Target, at: Position, scale: Array) -> Self:
        is_sd = sds_among(target, at)
        noise = normal(key, (count, len(is_sd) + 1))
        directions, lengths = noise[:, 1:], jnp.exp(_JITTER * noise[:, :1])
        scaled = jnp.sum(scale * directions[:, None], axis=2)
        usual = np.where(is_sd, 1, _OF_A_LOGIT) * _STEP / (target.length * len(is_sd)) ** 0.5
        return cls(directions, scaled, lengths * usual)

    def take(self, row: Array, target: Target, position: Position) -> tuple[Position, Array]:
        is_sd, old = sds_among(target, position), as_vector(target, position)
        step = (self.scaled * self.lengths)[row]
        roots = jnp.exp(old / 2) + step
        new = jnp.where(is_sd, 2 * log(jnp.abs(roots)), old + step)
        log_ratios = jnp.where(is_sd, jnp.where(roots > 0, (old - new) / 2, -jnp.inf), 0)
        return with_vector(target, position, new), jnp.sum(log_ratios)

    def correction(self, p_accept: Array) -> Array:
        """It lengthens the scale along the steps that were accepted, and shortens it elsewhere."""
        count, size = self.directions.shape
        excess = (p_accept - 0.23 - 0.2 / size) / jnp.sum(self.directions**2, axis=1)
        changes = excess[:, None, None] * self.scaled[:, :, None] * self.directions[:, None]
        return jnp.sum(changes, axis=0) * min(size / count, 1)


def jump(key: Array, target: Target, position: Position) -> tuple[Position, float]:
    """A long step in one entry. With no tuning, it frees a chain that the walk does not suit."""
    vector, (which, direction, width) = as_vector(target, position), uniform(key, (3,))
    is_chosen = np.arange(len(vector)) == jnp.floor(which * len(vector))
    step = _WIDEST_JUMP * (2 * direction - 1) * 0.1**width
    return with_vector(target, position, vector + step * is_chosen), 0.0


def turn(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """Two sds turn through an angle, since the data know the sum of variances best."""
    is_sd, old = sds_among(target, position), as_vector(target, position)
    one, other, direction, width = uniform(key, (4,))
    ranks, count = np.where(is_sd, np.cumsum(is_sd) - 1, -1), is_sd.sum()
    first = jnp.floor(one * count)
    is_first, is_second = ranks == first, ranks == (first + jnp.ceil(other * (count - 1))) % count
    a, b = (jnp.sum(jnp.where(mask, jnp.exp(old), 0)) for mask in (is_first, is_second))
    tangent = (2 * direction - 1) * 0.1**width
    cos, sin = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
    turned = log(jnp.abs(jnp.where(is_first, a * cos - b * sin, a * sin + b * cos)))
    new = jnp.where(is_first | is_second, turned, old)
    return with_vector(target, position, new), jnp.sum(old - new)


def sds_among(target: Target, position: Position) -> np.ndarray:
    """Which entries of the vector are logs of sds."""
    backgrounds = sum(own.mu.size for own in position.priors if own.background)
    return np.array([*target.is_sd, *[True] * backgrounds], bool)


def as_vector(target: Target, position: Position) -> Array:
    backgrounds = [
        own.background.log_variance / 2 - jnp.log(source.prior.background)
        for source, own in zip(target.sources, position.priors, strict=True)
        if own.background and source.prior.background is not None
    ]
    return jnp.hstack([*position.parameters, *backgrounds])


def with_vector(target: Target, position: Position, vector: Array) -> Position:
    done, priors = len(position.parameters), list(position.priors)
    for i, (source, own) in enumerate(zip(target.sources, priors, strict=True)):
        if source.prior.background is not None:
            logs = vector[done : (done := done + own.mu.size)] + jnp.log(source.prior.background)
            priors[i] = own.with_background(2 * logs.reshape(own.mu.shape))
    return position._replace(
        priors=tuple(priors), parameters=tuple(vector[: len(position.parameters)])
    )
