"""The likelihood and the draw of a `System`, in O(log T) depth and O(T (n^3 + m n^2)) work.

Stretches of time are joined by an associative scan (Sarkka and Garcia-Fernandez, 2021). Joined
forward, they give the Kalman filter's predictions. Joined backward, they give the distribution of
each time's innovations given the state before, and a running composition of affine maps then gives
the states. Only square roots are held, and QR factorisations update them, as in a square-root
information filter. A variance only scales a column, to which QR is indifferent, so the draw is
accurate in float32 too. The state has n entries, and there are m series.

An affine map of the state x is held as a matrix (A, b), which stands for A x + b. It has one column
b for each column of data that is filtered.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dspjax.elementary import log
from dspjax.filters import small
from dspjax.filters.kalman import Noise, regress, with_columns
from dspjax.filters.least_squares import integrate_out, product, triangle
from dspjax.filters.parallel_scan import running_in_blocks
from dspjax.filters.small import Matrix, Shapes
from dspjax.filters.system import Draw, System


class Chain(NamedTuple):
    """A state space in dense arrays, whose data have the likelihood exp(-|misfits_t(x_t)|^2 / 2).

        x_t = means_t(x_(t-1)) + roots_t z_t,   from x_0 = initial_root z_0

    Each z is standard normal. No transition leads into the first time, so the matrix of the first
    of the `means` is not read, and the identity stands for it.
    """

    misfits: Float[Array, "time series affine"]
    means: Float[Array, "time state affine"]
    roots: Float[Array, "time state innovation"]
    initial_root: Float[Array, "state state"]


class Segment(NamedTuple):
    """A stretch of time, as a function of the state x at its start.

    Its data have a likelihood proportional to exp(-|misfit(x)|^2 / 2). Given them and x, the state
    at its end is mean(x) + root z, with z standard normal.
    """

    misfit: Float[Array, "state affine"]
    mean: Float[Array, "state affine"]
    root: Float[Array, "state state"]


def log_likelihood(system: System) -> Array:
    """Return the log density of the values, less its terms in 2 pi, if there are no predictors."""
    log_precisions = log(jnp.where(system.precisions > 0, system.precisions, 1))
    return jnp.sum(log_precisions) / 2 + log_fit(_as_chain(system, system.values[..., None]))


def log_fit(chain: Chain) -> Array:
    """Return the log of the likelihood of a chain's data, with the states integrated out."""
    errors, variances = _prediction_errors(chain)
    return -(jnp.sum(log(variances)) + jnp.sum(errors**2)) / 2


def whitened(system: System, table: Array) -> Array:
    """Return the standardised prediction errors of each column of a table, as the system's data."""
    return _prediction_errors(_as_chain(system, table))[0]


@jax.default_matmul_precision("highest")  # An accelerator would round float32 factors to 10 bits.
def draw_from_noise(noise: Noise, system: System) -> Draw:
    """Return a posterior draw, which is the posterior mean plus a linear map of the noise."""
    coefficients = noise.coefficients
    if len(coefficients):  # These come first, with the states integrated out.
        errors = whitened(system, with_columns(system))
        errors = errors.at[:, 0].add(noise.errors.ravel()[: len(errors)])
        coefficients = system.column_sds * regress(errors, coefficients)
    values = system.values - system.columns @ coefficients
    chain = _as_chain(system, values[..., None])
    states, shocks, initial = draw_chain(chain, noise.initial, noise.shocks)
    return Draw(states, shocks, initial, coefficients)


@jax.jit
def draw_chain(chain: Chain, first_noise: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Draw the states, every z_t and x_0, from standard normals shaped like z_0 and the z_t."""
    misfits, means, roots = _as_segments(chain)
    # Segment t observes x_t and then moves on. Where the last one leads does not matter.
    segments = Segment(misfits, jnp.roll(means, -1, axis=0), jnp.roll(roots, -1, axis=0))
    later = running_in_blocks(_join, segments, reverse=True).misfit
    shock_maps, earlier = jax.vmap(_draw_given_start)(later, means, chain.roots, noise)
    no_mean = jnp.zeros((len(first_noise), 1))
    first, _ = _draw_given_start(earlier[0], no_mean, chain.initial_root, first_noise)
    initial = product(chain.initial_root, first)[:, 0]
    from_start = running_in_blocks(_compose, means + product(chain.roots, shock_maps))
    states = jnp.sum(from_start * jnp.append(initial, 1), axis=2)
    previous = jnp.vstack([initial, states[:-1]])
    shocks = jnp.sum(shock_maps[..., :-1] * previous[:, None], axis=2) + shock_maps[..., -1]
    return states, shocks, initial


@jax.jit
def _prediction_errors(chain: Chain) -> tuple[Array, Array]:
    """Filter each column of a chain's data, whose noise has the variance 1.

    Return rows of independent standardised prediction errors, and variances whose product is the
    determinant of the data's covariance matrix.
    """
    (misfits, means, roots), size = _as_segments(chain), len(chain.initial_root)
    # Segment t observes x_(t-1) and then moves on. The first leads from a state of zero to the
    # prior of x_1, and what it observes of that known state does not matter.
    roots = roots.at[0].set(triangle(jnp.hstack([chain.initial_root, roots[0]]).T, size).T)
    before = running_in_blocks(_join, Segment(jnp.roll(misfits, 1, axis=0), means, roots))
    errors = -jax.vmap(_compose)(before.mean, chain.misfits)[..., size:]
    spreads = product(chain.misfits[..., :size], before.root)
    if errors.shape[1] == 1:
        variances = 1 + jnp.sum(spreads**2, axis=2)
        return errors[:, 0] / jnp.sqrt(variances), variances
    # A time's errors are spreads z + noise, and one QR factorisation integrates the normal z out.
    rows = jnp.concatenate([spreads, errors], axis=2)
    prior = jnp.tile(jnp.eye(size, rows.shape[2]), (len(rows), 1, 1))
    triangles = jax.vmap(triangle, (0, None))(jnp.concatenate([rows, prior], axis=1), rows.shape[2])
    pivots = jnp.diagonal(triangles, axis1=1, axis2=2)[:, :size]
    return triangles[:, size:, size:].reshape(-1, errors.shape[2]), pivots**2


def _as_chain(system: System, data: Array) -> Chain:
    """Return the chain whose x_0 is the system's s_1, for `data` of shape (T, *series, columns)."""
    length, size = len(data), len(system.initial_root)
    loadings = system.joined(system.loadings, *system.precisions.shape)
    rows = jnp.sqrt(system.precisions)[..., None] * jnp.concatenate([loadings, -data], axis=-1)

    def dense(matrix: Matrix, column_shapes: Shapes, width: int) -> Array:
        def at_one_time(entries: Matrix) -> Array:
            rows = small.apply(entries, small.to_parts(jnp.eye(width), column_shapes))
            return system.joined([jnp.transpose(row) for row in rows], width).T

        return small.at_each_time(at_one_time, matrix, length)

    transitions = dense(system.transition, system.shapes, size)
    # The intercept bears on the first column of data alone.
    intercepts = system.joined(system.intercept, length)[..., None] * jnp.eye(1, data.shape[-1])
    selections = dense(system.selection, system.shock_shapes, system.shock_count)
    return Chain(
        misfits=rows.reshape(length, -1, rows.shape[-1]),
        means=jnp.concatenate([transitions, intercepts], axis=2),
        roots=selections * system.shock_sds[:, None],
        initial_root=system.initial_root,
    )


def _as_segments(chain: Chain) -> tuple[Array, Array, Array]:
    """Return a chain's misfits, means and roots, each in the shape that a `Segment` needs."""
    size = len(chain.initial_root)
    means = chain.means.at[0, :, :size].set(jnp.eye(size))
    return _in_rows(chain.misfits, size), means, _in_rows(chain.roots.mT, size).mT


def _in_rows(matrices: Array, count: int) -> Array:
    """Return for each matrix A a B of `count` rows, where B'B has the first `count` rows of A'A."""
    if matrices.shape[1] > count:
        return jax.vmap(triangle, (0, None))(matrices, count)
    return jnp.pad(matrices, ((0, 0), (0, count - matrices.shape[1]), (0, 0)))


def _join(first: Segment, second: Segment) -> Segment:
    """Join two segments, by integrating out the state at which they meet."""
    size, width = first.mean.shape
    # With z as the first's noise, these are the second's misfit and mean as functions of (z, x).
    both = _compose(jnp.hstack([first.root, first.mean]), jnp.vstack([second.misfit, second.mean]))
    root, mean, misfit = integrate_out(both[:size], both[size:], size)
    misfits, roots = jnp.vstack([misfit, first.misfit]), jnp.hstack([root, second.root]).T
    # Padded to one shape, the two sums of squares share one factorisation's launches.
    roots = jnp.pad(roots, ((0, len(misfits) - len(roots)), (0, width - size)))
    misfit, root = jax.vmap(triangle, (0, None))(jnp.stack([misfits, roots]), size)
    return Segment(misfit, mean, root[:, :size].T)


def _draw_given_start(later: Array, mean: Array, root: Array, noise: Array) -> tuple[Array, Array]:
    """Draw z as an affine map of x, given the misfit `later` of the state mean(x) + root z.

    Also return the misfit of x, with z integrated out.
    """
    rows = _compose(jnp.hstack([root, mean]), later)
    spread, centre, misfit = integrate_out(rows, jnp.eye(len(noise), rows.shape[1]), len(noise))
    return centre.at[:, -1].add(jnp.sum(spread * noise, axis=1)), misfit


def _compose(first: Array, second: Array) -> Array:
    """Return the affine map that applies `first` and then `second`."""
    offsets = second[:, len(first) :]
    padding = (0, 0), (first.shape[1] - offsets.shape[1], 0)
    return product(second[:, : len(first)], first) + jnp.pad(offsets, padding)
