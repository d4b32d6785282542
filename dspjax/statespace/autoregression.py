"""A draw of x_t = phi x_(t-1) + N(drift_t, 1 / xi_t), from x_0 = 0, given noisy observations.

The posterior precision is tridiagonal. Time is the first axis; further axes are independent series.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.scans import scan

Series = Float[Array, "time *series"]
Pair = tuple[Array, Array]
Points = tuple[Array, Array, Array, Array]


@one_kernel
def autoregression_from_noise(
    noise: Series, values: Series, precisions: Series, phi: Array, drift: Series, xi: Series
) -> Series:
    """The posterior mean plus a linear map of the standard normal `noise`."""

    def backward(later: Pair, point: Points) -> tuple[Pair, Pair]:
        value, precision, drift, xi = point
        weight, pull = later[0] + precision, later[1] + precision * value
        variance = 1 / (weight + xi)
        carried = phi * xi * variance
        return (phi * carried * weight, carried * (pull - weight * drift)), (variance, pull)

    zero = jnp.zeros_like(values[0])
    points: Points = values, precisions, drift, xi
    variances, pulls = scan(backward, (zero, zero), points, reverse=True)[1]

    def forward(previous: Array, point: Pair) -> Pair:
        current = point[0] * previous + point[1]
        return current, current

    offsets = variances * (pulls + xi * drift) + jnp.sqrt(variances) * noise
    return scan(forward, zero, (phi * xi * variances, offsets))[1]
