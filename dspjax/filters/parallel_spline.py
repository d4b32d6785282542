"""The functions of the module `spline`, in a depth logarithmic in the points and the knots.

The spline becomes a `parallel_kalman.Chain`, whose state at knot k is (omega_k, x_(k-1)). Here x is
a coefficient with its first two differences, and omega the innovation. The points between two knots
form an interval, whose sum of squares is some rows in that state plus a constant misfit.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.filters.information import Information, absorb, no_information
from dspjax.filters.parallel_kalman import Chain, draw_chain, log_fit
from dspjax.filters.parallel_scan import running
from dspjax.filters.path import PathDraw
from dspjax.filters.small import unit_triangle
from dspjax.filters.spline import WINDOW, SplineProblem, Squares, transition

Stretch = tuple[Information, Array, Array]
"""The rows and the misfit of some adjacent points, and whether they open an interval."""


def accumulate(loadings: Array, values: Array, precisions: Array, opens: Array) -> Squares:
    """Return for each point the rows of its interval so far, and at its last point the misfit.

    `opens` marks the first point of each interval.
    """

    def join(earlier: Stretch, later: Stretch) -> Stretch:
        (added, earlier_misfit, earlier_opens), (rows, misfit, later_opens) = earlier, later
        for weight, row in zip(added.weights, unit_triangle(added.rows), strict=True):
            rows, more = absorb(rows, row, weight)
            misfit += more
        joined = rows, misfit + earlier_misfit, earlier_opens
        return jax.tree.map(lambda alone, both: jnp.where(later_opens, alone, both), later, joined)

    single = absorb(no_information(WINDOW, values), [*loadings.T, values], precisions)
    rows, totals, _ = running(join, (*single, opens))
    return rows, jnp.where(jnp.append(opens[1:], True), totals, 0)


@jax.default_matmul_precision("highest")
def path_from_noise(noise: Array, problem: SplineProblem) -> PathDraw:
    """Return a draw, which is the posterior mean plus a linear map of the normals `noise`."""
    order = problem.order
    first = jnp.pad(noise[:order], (1, WINDOW - 1 - order))
    states, shocks, initial = draw_chain(_as_chain(problem), first, noise[order:, None])
    return PathDraw(states @ transition(order)[0], shocks[:, 0], initial[1 : 1 + order])


def log_marginal(problem: SplineProblem) -> Array:
    """Return the log density of the observed values, with the coefficients integrated out."""
    return problem.data.log_constant + log_fit(_as_chain(problem))


def _as_chain(problem: SplineProblem) -> Chain:
    (weights, rows), order = problem.data.rows, problem.order
    misfits = [
        jnp.sqrt(weight) * jnp.stack(jnp.broadcast_arrays(*slopes, -mean))
        for weight, (*slopes, mean) in zip(weights, unit_triangle(rows), strict=True)
    ]
    mean = jnp.asarray(np.pad(transition(order), ((1, 0), (0, 1))), float)
    initial_sds = jnp.pad(jnp.sqrt(problem.initial_variances), (1, WINDOW - 1 - order))
    return Chain(
        misfits=jnp.stack(misfits).transpose(2, 0, 1),
        means=jnp.tile(mean, (len(problem.variances), 1, 1)),
        roots=jnp.sqrt(problem.variances)[:, None, None] * jnp.eye(WINDOW, 1),
        initial_root=jnp.diag(initial_sds),
    )
