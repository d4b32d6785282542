"""A two-state Markov chain, drawn by forward filtering and backward sampling (Chib, 1996).

The chain is on or off, and starts on with probability 1/2. At each time it switches on with
probability `rates[0]` if it is off, and off with probability `rates[1]` if it is on. The `evidence`
of a time is the log likelihood of its data if the chain is on, less that if it is off.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from dspjax.compilation import one_kernel
from dspjax.filters.parallel_scan import running
from dspjax.scans import scan

Pair = tuple[Array, Array]


@one_kernel
def switches_from_uniforms(
    uniforms: Float[Array, " time"], evidence: Float[Array, " time"], rates: Float[Array, "2"]
) -> Bool[Array, " time"]:
    """Draw whether the chain is on at each time, from its posterior, given uniform draws."""
    up, down = rates[0], rates[1]

    def forward(expected: Array, likelihoods: Pair) -> tuple[Array, Pair]:
        on, off = expected * likelihoods[0], (1 - expected) * likelihoods[1]
        on, off = on / (on + off), off / (on + off)
        return on * (1 - down) + off * up, (on, off)

    likelihoods = jax.nn.sigmoid(evidence), jax.nn.sigmoid(-evidence)
    on, off = scan(forward, jnp.full_like(up, 0.5), likelihoods)[1]

    def backward(weights: Pair, point: tuple[Array, Array, Array]) -> tuple[Pair, Array]:
        on, off = point[0] * weights[0], point[1] * weights[1]
        is_on = point[2] * (on + off) < on
        return (jnp.where(is_on, 1 - down, down), jnp.where(is_on, up, 1 - up)), is_on

    one = jnp.ones_like(up)
    return scan(backward, (one, one), (on, off, uniforms), reverse=True)[1]


def switches_in_parallel(
    uniforms: Float[Array, " time"], evidence: Float[Array, " time"], rates: Float[Array, "2"]
) -> Bool[Array, " time"]:
    """Make the draw of `switches_from_uniforms` in O(log T) depth, by two prefix scans."""
    moves = jnp.array([[1 - rates[0], rates[0]], [rates[1], 1 - rates[1]]])
    likelihoods = jax.nn.sigmoid(evidence[:, None] * jnp.array([-1, 1]))
    is_first = (jnp.arange(len(evidence)) == 0)[:, None, None]

    def product(earlier: Array, later: Array) -> Array:
        both = jnp.sum(earlier[..., None] * later[:, None], axis=2)
        return both / both.sum(axis=(1, 2), keepdims=True)

    filtered = running(product, jnp.where(is_first, 0.5, moves) * likelihoods[:, None])[:, 0]
    # A time's map says whether it is on if the next is off, and if the next is on.
    weights = filtered[..., None] * jnp.where(is_first[::-1], 1, moves)
    maps = uniforms[:, None] * weights.sum(axis=1) < weights[:, 1]
    return running(lambda a, b: jnp.where(b, a[:, 1:], a[:, :1]), maps, reverse=True)[:, 0]


def run_switches(uniforms: Array, last: Array, rates: Array) -> Array:
    """Simulate the chain onward from the state `last`. Axes after time are independent chains."""

    def forward(is_on: Array, uniform: Array) -> Pair:
        is_on = is_on ^ (uniform < jnp.where(is_on, rates[1], rates[0]))
        return is_on, is_on

    return scan(forward, last, uniforms)[1]
