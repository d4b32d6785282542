"""The functions of the module `spline`, in a depth logarithmic in the points and the knots.

The spline becomes a `parallel_kalman.Chain`, whose state at knot k is (omega_k, x_(k-1)). Here x is
a coefficient with its first two differences, and omega the innovation. The points between two knots
form an interval, whose sum of squares is some rows in that state plus a constant misfit.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.filters import parallel_kalman
from dspjax.filters.information import Information, absorb, no_information
from dspjax.filters.parallel_scan import running
from dspjax.filters.path import PathDraw
from dspjax.filters.spline import WINDOW, Reduced, Squares, transition

Stretch = tuple[Information, Array, Array]
"""The rows and the misfit of some adjacent points, and whether they open an interval."""


def accumulate(loadings: Array, values: Array, precisions: Array, opens: Array) -> Squares:
    """Return for each point the rows of its interval so far, and at its last point the misfit.

    `opens` marks the first point of each interval.
    """

    def join(earlier: Stretch, later: Stretch) -> Stretch:
        (added, earlier_misfit, earlier_opens), (rows, misfit, later_opens) = earlier, later
        for i, row in enumerate(added.rows):
            rows, more = absorb(rows, [*[0.0] * i, 1.0, *row], added.weights[i])
            misfit += more
        joined = rows, misfit + earlier_misfit, earlier_opens
        return jax.tree.map(lambda alone, both: jnp.where(later_opens, alone, both), later, joined)

    single = absorb(no_information(WINDOW, values), [*loadings.T, values], precisions)
    rows, totals, _ = running(join, (*single, opens))
    return rows, jnp.where(jnp.append(opens[1:], True), totals, 0)


@jax.default_matmul_precision("highest")
def spline_from_noise(
    noise: Array, data: Reduced, variances: Array, initial_variances: Array
) -> PathDraw:
    """Return a draw, which is the posterior mean plus a linear map of the normals `noise`."""
    order, chain = len(initial_variances), _as_chain(data, variances, initial_variances)
    first = jnp.pad(noise[:order], (1, WINDOW - 1 - order))
    states, shocks, initial = parallel_kalman.draw_chain(chain, first, noise[order:, None])
    return PathDraw(states @ transition(order)[0], shocks[:, 0], initial[1 : 1 + order])


def spline_log_marginal(data: Reduced, variances: Array, initial_variances: Array) -> Array:
    """Return the log density of the observed values, with the coefficients integrated out."""
    return data.log_constant + parallel_kalman.log_fit(
        _as_chain(data, variances, initial_variances)
    )


def _as_chain(data: Reduced, variances: Array, initial_variances: Array) -> parallel_kalman.Chain:
    order, size, zero = len(initial_variances), len(variances), jnp.zeros_like(variances)
    rows = [
        jnp.sqrt(data.rows.weights[i]) * jnp.stack([*[zero] * i, zero + 1, *slopes, -mean])
        for i, (*slopes, mean) in enumerate(data.rows.rows)
    ]
    matrix = jnp.asarray(np.vstack([np.zeros(WINDOW), transition(order)]), float)
    return parallel_kalman.Chain(
        misfits=jnp.stack(rows).transpose(2, 0, 1),
        transitions=jnp.broadcast_to(matrix, (size, WINDOW, WINDOW)),
        intercepts=jnp.zeros((size, WINDOW)),
        roots=jnp.sqrt(variances)[:, None, None] * jnp.eye(WINDOW, 1),
        initial_root=jnp.diag(jnp.pad(jnp.sqrt(initial_variances), (1, WINDOW - 1 - order))),
    )
