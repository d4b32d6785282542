"""The distribution of the log of a chi-square(1), approximated by a mixture of ten normals.

If x ~ N(0, exp(h)), then log(x^2) - h has this distribution. So given its mixture component,
log(x^2) is a normal observation of h. The constants are those of Omori, Chib, Shephard and Nakajima
(2007), table 1.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.compilation import one_kernel
from dspjax.random.variates import uniform

WEIGHTS, MEANS, VARIANCES = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65000, 7.33342),
    ]
).T


@one_kernel
def draw_components(key: Array, residual: Array) -> Array:
    """Draw the index of the mixture component of each `residual`, which is log(x^2) - h."""
    # Odds against the widest component cannot overflow, and float32 is far finer than the mixture.
    value = residual.astype(jnp.float32)
    heights = np.log(WEIGHTS / np.sqrt(VARIANCES))
    exponents = [
        float(height) - (value - float(mean)) ** 2 * float(0.5 / variance)
        for height, mean, variance in zip(heights, MEANS, VARIANCES, strict=True)
    ]
    totals = [jnp.ones_like(value)]  # the cumulative odds, from the last component down
    for exponent in exponents[-2::-1]:
        # The clamp keeps subnormal numbers, which are slow, out of the sum.
        totals.append(totals[-1] + jnp.exp(jnp.maximum(exponent - exponents[-1], -60)))
    threshold = uniform(key, residual.shape).astype(jnp.float32) * totals[-1]
    return jnp.asarray(sum((threshold <= total).astype(jnp.int32) for total in totals[:-1]))


def component_moments(components: Array) -> tuple[Array, Array]:
    """Return the means and the precisions of the mixture components with these indices."""
    means, precisions = (
        jnp.asarray(table, float).at[components].get(mode="promise_in_bounds")
        for table in (MEANS, 1 / VARIANCES)
    )
    return means, precisions
