"""The posterior draw of a first-order autoregression that is observed with normal noise.

    x_t = phi x_(t-1) + N(drift_t, 1 / xi_t),   from x_0 = 0
    values_t = x_t + N(0, 1 / precisions_t)

The posterior precision is tridiagonal, so one backward and one forward pass give a draw. Time is
the first axis, and any further axes are independent series.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.scans import scan

Series = Float[Array, "time *series"]
Pair = tuple[Array, Array]
Point = tuple[Array, Array, Array, Array]


@one_kernel
def autoregression_from_noise(
    noise: Series, values: Series, precisions: Series, phi: Array, drift: Series, xi: Series
) -> Series:
    """Return a draw of x: its posterior mean plus a linear map of the standard normals `noise`."""

    # The data from t on have the log likelihood score x_t - weight x_t^2 / 2.
    def backward(later: Pair, point: Point) -> tuple[Pair, Pair]:
        value, precision, drift, xi = point
        weight, score = later[0] + precision, later[1] + precision * value
        variance = 1 / (weight + xi)
        carried = phi * xi * variance
        return (phi * carried * weight, carried * (score - weight * drift)), (variance, score)

    zero = jnp.zeros_like(values[0])
    points: Point = values, precisions, drift, xi
    variances, scores = scan(backward, (zero, zero), points, reverse=True)[1]
    offsets = variances * (scores + xi * drift) + jnp.sqrt(variances) * noise
    return recurrence(phi * xi * variances, offsets)


def recurrence(factors: Series, offsets: Series, reverse: bool = False) -> Series:
    """Return x_t = factors_t x_(t-1) + offsets_t from x_0 = 0, or with `reverse` from the end."""

    def forward(previous: Array, point: Pair) -> Pair:
        current = point[0] * previous + point[1]
        return current, current

    return scan(forward, jnp.zeros_like(offsets[0]), (factors, offsets), reverse=reverse)[1]
