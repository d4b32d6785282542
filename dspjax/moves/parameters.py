"""Proposals for a few parameters on the real line, of which some are logs of standard deviations.

The data know the sum of the variances far better than its parts. So beside steps in one parameter,
two sds turn through an angle, which trades one for the other. Each step draws its own width,
between what the data could fix and what the prior allows, so nothing needs tuning.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

_WIDEST_STEP, _WIDEST_TURN = 5.0, 2.0


def step_one(positions: Array, uniforms: Array, among: np.ndarray, length: int) -> Array:
    """A symmetric step in one of the positions `among`."""
    chosen = np.arange(len(positions)) == _pick(among, uniforms[-1])
    return positions + jnp.where(chosen, _WIDEST_STEP * _amount(uniforms, length), 0)


def turn_pair(
    positions: Array, uniforms: Array, among: np.ndarray, sds: np.ndarray, length: int
) -> tuple[Array, Array]:
    """Turn one sd from `among` against another of the `sds`. Also returns the log Jacobian."""
    first, other = _pick(among, uniforms[-1]), _pick(sds[:-1], uniforms[2])
    second, angle = jnp.where(other == first, sds[-1], other), _amount(uniforms, length)
    a, b = jnp.exp(positions[first]), jnp.exp(positions[second])
    cos, sin = jnp.cos(_WIDEST_TURN * angle), jnp.sin(_WIDEST_TURN * angle)
    entries = np.arange(len(positions))
    moved = jnp.where(entries == first, jnp.log(jnp.abs(a * cos - b * sin)), positions)
    moved = jnp.where(entries == second, jnp.log(jnp.abs(a * sin + b * cos)), moved)
    return moved, jnp.sum(positions - moved)


def _pick(among: np.ndarray, mark: Array) -> Array:
    return jnp.asarray(among)[(mark * len(among)).astype(int)]


def _amount(uniforms: Array, length: int) -> Array:
    return (2 * uniforms[0] - 1) * min(7 / length**0.75, 0.5) ** uniforms[1]
