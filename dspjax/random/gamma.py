"""Gamma variates of any positive shape, by the rejection method of Marsaglia and Tsang (2000).

For a shape a >= 1 and d = a - 1/3, the proposal is d (1 + w)^3, where w ~ N(0, 1 / (9 d)). A
smaller shape is reached by the identity Gamma(a) = Gamma(a + 1) U^(1/a), with U uniform.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.elementary import log
from dspjax.random.variates import normal, uniform

# Each round accepts over 95% of the proposals. A CPU stops as soon as every entry has a draw. An
# accelerator runs a fixed number of rounds, so that it never waits for the host.
_MOST_ROUNDS_ON_CPU = 30
_ROUNDS_ON_ACCELERATOR = 13


@one_kernel
def log_gamma(key: Array, shape: Array) -> Array:
    """Draw the log of a Gamma(shape, 1) variate for each entry of the array `shape`."""
    d = shape + 2 / 3  # the d of Gamma(shape + 1)
    Carry = tuple[Array, Array, Array]

    def attempt(carry: Carry) -> Carry:
        count, log_cube, done = carry
        normal_key, accept_key = jax.random.split(jax.random.fold_in(key, count))
        w = normal(normal_key, d.shape) / jnp.sqrt(9 * d)
        accepted = _is_accepted(d, w, uniform(accept_key, d.shape))
        return count + 1, jnp.where(accepted & ~done, 3 * log(1 + w), log_cube), done | accepted

    def unfinished(carry: Carry) -> Array:
        count, _, done = carry
        return (count <= _MOST_ROUNDS_ON_CPU) & ~jnp.all(done)

    start = jnp.int32(1), jnp.zeros_like(d), jnp.isnan(d)
    if platform() == "cpu":
        _, log_cube, _ = lax.while_loop(unfinished, attempt, start)
    else:
        _, log_cube, _ = lax.fori_loop(0, _ROUNDS_ON_ACCELERATOR, lambda _, c: attempt(c), start)
    return log(d) + log_cube + log(uniform(jax.random.fold_in(key, 0), d.shape)) / shape


def gamma_from_noise(shape: Array, normals: Array, uniforms: Array) -> Array:
    """Return a Gamma(shape, 1) variate for each entry of `shape`, which must be at least 1.

    Each row of `normals` and `uniforms` makes one proposal, and the first that is accepted counts.
    If none is, the result is shape - 1/3, which is near the mean.
    """
    d = shape - 1 / 3
    w = normals / jnp.sqrt(9 * d)
    accepted = _is_accepted(d, w, uniforms)
    chosen = jnp.zeros_like(d)
    for row in reversed(range(len(w))):
        chosen = jnp.where(accepted[row], w[row], chosen)
    return d + d * chosen * (3 + chosen * (3 + chosen))


def _is_accepted(d: Array, w: Array, uniforms: Array) -> Array:
    # The log acceptance probability is 3 d times a Taylor remainder of log(1 + w). For a small w
    # the subtraction would lose its digits, so the series itself is summed.
    series = w**4 * (-1 / 4 + w * (1 / 5 + w * (-1 / 6 + w / 7)))
    remainder = jnp.where(jnp.abs(w) < 0.05, series, log(1 + w) - w + w**2 / 2 - w**3 / 3)
    return (w > -1) & (log(uniforms) < 3 * d * remainder)
