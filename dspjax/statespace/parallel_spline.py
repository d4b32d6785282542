"""`spline` in O(log n) depth. The state at each knot is (omega_k, x_(k-1)), as there."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.statespace import parallel_joint
from dspjax.statespace.information import Information, absorb, no_information
from dspjax.statespace.parallel_scan import running
from dspjax.statespace.path import PathDraw
from dspjax.statespace.spline import WINDOW, Reduced, step_map


def accumulate(
    loadings: Array, values: Array, precisions: Array, opens: Array
) -> tuple[Information, Array]:
    """At each point, the rows of its interval so far, and what it adds to the misfit."""

    def join(earlier: tuple, later: tuple) -> tuple:
        rows, misfit, is_open = later
        for i, (weight, row) in enumerate(zip(*earlier[0], strict=True)):
            rows, more = absorb(rows, [*[0.0] * i, 1.0, *row], weight)
            misfit += more
        joined = rows, misfit + earlier[1], earlier[2]
        return jax.tree.map(lambda alone, both: jnp.where(is_open, alone, both), later, joined)

    single = absorb(no_information(WINDOW, values), [*loadings.T, values], precisions)
    rows, totals, _ = running(join, (*single, opens))
    return rows, jnp.where(jnp.append(opens[1:], True), totals, 0)


@jax.default_matmul_precision("highest")
def spline_from_noise(
    noise: Array, data: Reduced, variances: Array, initial_variances: Array
) -> PathDraw:
    """The posterior mean plus a linear map of order + size standard normals."""
    order, chain = len(initial_variances), _chain(data, variances, initial_variances)
    first = jnp.pad(noise[:order], (1, WINDOW - 1 - order))
    shocks = jnp.pad(noise[order:, None], ((0, 0), (0, WINDOW - 1)))
    states, shocks, initial = parallel_joint.draw_chain(chain, first, shocks)
    return PathDraw(states @ step_map(order)[0], shocks[:, 0], initial[1 : 1 + order])


@jax.default_matmul_precision("highest")
def spline_log_marginal(data: Reduced, variances: Array, initial_variances: Array) -> Array:
    """The log density of the observed values, with the coefficients integrated out."""
    heights = data.log_precisions - data.observed * math.log(2 * math.pi) - data.misfit
    return heights / 2 + parallel_joint.log_fit(_chain(data, variances, initial_variances))


def _chain(data: Reduced, variances: Array, initial_variances: Array) -> parallel_joint.Chain:
    order, zero = len(initial_variances), jnp.zeros_like(variances)
    rows = [
        jnp.sqrt(weight) * jnp.stack([*[zero] * i, zero + 1, *row[:-1], -row[-1]])
        for i, (weight, row) in enumerate(zip(*data.rows, strict=True))
    ]
    return parallel_joint.Chain(
        misfits=jnp.stack(rows).transpose(2, 0, 1),
        transition=jnp.asarray(np.vstack([np.zeros(WINDOW), step_map(order)]), float),
        sds=jnp.pad(jnp.sqrt(variances)[:, None], ((0, 0), (0, WINDOW - 1))),
        initial_root=jnp.diag(jnp.pad(jnp.sqrt(initial_variances), (1, WINDOW - 1 - order))),
    )
