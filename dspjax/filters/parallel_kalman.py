"""The likelihood and the draw of a `System`, in O(log T) depth and O(T (n^3 + m n^2)) work.

Stretches of time are joined by an associative scan (Sarkka and Garcia-Fernandez, 2021). Joined
backward, they give the distribution of each time's innovations given the state before, and a
running composition of affine maps then gives the states. Only square roots are held, and QR
factorisations update them, as in a square-root information filter. A variance only scales a column,
to which QR is indifferent, so the draw is accurate in float32 too. The state has n entries, and
there are m series.

An affine map of the state x is held as a matrix (A, b), which stands for A x + b. It has one column
b for each column of data that is filtered. Products ask for the highest precision, since an
accelerator would round their float32 factors to 10 bits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from dspjax.elementary import log
from dspjax.filters import small
from dspjax.filters.kalman import Noise, regress, with_columns
from dspjax.filters.parallel_scan import running_in_blocks
from dspjax.filters.small import Matrix, Shapes
from dspjax.filters.system import Draw, System


class Chain(NamedTuple):
    """A state space in dense arrays, whose data have the likelihood exp(-|misfits_t(x_t)|^2 / 2).

        x_t = transitions_t x_(t-1) + intercepts_t + roots_t z_t,   with z_t standard normal

    At the first time, `initial_root` times a standard normal vector stands for the first term.
    """

    misfits: Float[Array, "time state affine"]
    transitions: Float[Array, "time state state"]
    intercepts: Float[Array, "time state"]
    roots: Float[Array, "time state innovation"]
    initial_root: Float[Array, "state state"]


class Segment(NamedTuple):
    """A stretch of time, as a function of the state x at its start.

    Its data have the likelihood exp(log_constant - |misfit(x)|^2 / 2). Given them and x, the state
    at its end is mean(x) + root z, with z standard normal.
    """

    misfit: Float[Array, "state affine"]
    mean: Float[Array, "state affine"]
    root: Float[Array, "state state"]
    log_constant: Float[Array, ""]


@jax.default_matmul_precision("highest")
def log_likelihood(system: System) -> Array:
    """Return the log density of the values, less its terms in 2 pi, if there are no predictors."""
    errors, log_determinant = _standardised_errors(system, system.values[..., None])
    return (log_determinant - jnp.sum(errors**2)) / 2


@jax.default_matmul_precision("highest")
def draw_from_noise(noise: Noise, system: System) -> Draw:
    """Return a posterior draw, which is the posterior mean plus a linear map of the noise."""
    coefficients = noise.coefficients
    if len(coefficients):  # These come first, with the states integrated out.
        errors, _ = _standardised_errors(system, with_columns(system))
        errors = errors.at[:, 0].add(noise.errors.ravel()[: len(errors)])
        coefficients = system.column_sds * regress(errors, coefficients)
    values = system.values - system.columns @ coefficients
    chain = _as_chain(system, values[..., None])
    states, shocks, initial = draw_chain(chain, noise.initial, noise.shocks)
    return Draw(states, shocks, initial, coefficients)


@jax.jit
@jax.default_matmul_precision("highest")
def draw_chain(chain: Chain, first_noise: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Draw the states, each z_t, and the first state less its intercept and its innovation.

    `first_noise` (n,) and `noise` (T, innovations) are the standard normals of the draw.
    """
    later, size = running_in_blocks(_join, _segments(chain), reverse=True).misfit, len(first_noise)
    is_first = (jnp.arange(len(noise)) == 0)[:, None, None]
    means = _affine(jnp.where(is_first, jnp.eye(size), chain.transitions), chain.intercepts)

    def draw_one(later: Array, mean: Array, root: Array, noise: Array) -> tuple[Array, ...]:
        shocks, earlier = _draw_given_start(later, mean, root, noise)
        return shocks, mean + root @ shocks, earlier

    shock_maps, state_maps, earlier = jax.vmap(draw_one)(later, means, chain.roots, noise)
    scaled, _ = _draw_given_start(earlier[0], jnp.zeros((size, 1)), chain.initial_root, first_noise)
    initial = chain.initial_root @ scaled[:, 0]
    states = running_in_blocks(_compose, state_maps) @ jnp.append(initial, 1)
    previous = jnp.vstack([initial, states[:-1]])
    shocks = jnp.sum(shock_maps[..., :-1] * previous[:, None], axis=2) + shock_maps[..., -1]
    return states, shocks, initial


@jax.default_matmul_precision("highest")
def log_fit(chain: Chain) -> Array:
    """Return the log of the likelihood of a chain's data, with the states integrated out."""
    whole = running_in_blocks(_join, _segments_from_the_start(chain))
    return whole.log_constant[-1] - jnp.sum(whole.misfit[-1, :, -1] ** 2) / 2


def _standardised_errors(system: System, data: Array) -> tuple[Array, Array]:
    """Filter each column of `data`, of shape (T, *series, columns), as if it were y.

    Return rows of independent standardised prediction errors, and the log determinant of the
    precision matrix of the observed values.
    """
    means, roots = _predictions(_as_chain(system, data))
    precisions, size = system.precisions, roots.shape[1]
    loadings = system.joined(system.loadings, *precisions.shape)
    errors = data - jnp.einsum("t...i,tic->t...c", loadings, means)
    spreads = jnp.einsum("t...i,tik->t...k", loadings, roots)
    if system.has_one_series:
        precisions = precisions / (1 + precisions * jnp.sum(spreads**2, axis=1))
        return errors * jnp.sqrt(precisions)[:, None], _log_product(precisions)
    # A time's errors are spreads z + noise, and one QR factorisation integrates the normal z out.
    rows = jnp.sqrt(precisions)[..., None] * jnp.concatenate([spreads, errors], axis=2)
    prior = jnp.tile(jnp.eye(size, rows.shape[2]), (len(rows), 1, 1))
    triangles = jnp.linalg.qr(jnp.concatenate([rows, prior], axis=1), mode="r")
    pivots = jnp.diagonal(triangles, axis1=1, axis2=2)[:, :size]
    errors = triangles[:, size:, size:].reshape(-1, data.shape[2])
    return errors, _log_product(precisions) - _log_product(pivots**2)


def _log_product(values: Array) -> Array:
    """Return the log of the product of those values that are not zero."""
    return jnp.sum(log(jnp.where(values > 0, values, 1)))


@jax.jit
@jax.default_matmul_precision("highest")
def _predictions(chain: Chain) -> tuple[Array, Array]:
    """Return the mean of each x_t given the data before t, and a square root of its covariance."""
    segments = jax.tree.map(lambda leaf: leaf[:-1], _segments_from_the_start(chain))
    before = running_in_blocks(_join, segments)
    return before.mean[:, :, len(chain.initial_root) :], before.root


def _as_chain(system: System, data: Array) -> Chain:
    length, size = len(data), len(system.initial_root)
    loadings = system.joined(system.loadings, *system.precisions.shape)
    rows = jnp.sqrt(system.precisions)[..., None] * jnp.concatenate([loadings, -data], axis=-1)

    def dense(matrix: Matrix, column_shapes: Shapes, width: int) -> Array:
        def at_one_time(entries: Matrix) -> Array:
            rows = small.apply(entries, small.to_parts(jnp.eye(width), column_shapes))
            return system.joined([jnp.transpose(row) for row in rows], width).T

        return small.at_each_time(at_one_time, matrix, length)

    selections = dense(system.selection, system.shock_shapes, system.shock_count)
    return Chain(
        misfits=_in_rows(rows.reshape(length, -1, rows.shape[-1]), size),
        transitions=dense(system.transition, system.shapes, size),
        intercepts=system.joined(system.intercept, length),
        roots=selections * system.shock_sds[:, None],
        initial_root=system.initial_root,
    )


def _in_rows(matrices: Array, count: int) -> Array:
    """Return for each matrix A a B of `count` rows, where B'B has the first `count` rows of A'A."""
    if matrices.shape[1] > count:
        return jnp.linalg.qr(matrices, mode="r")[:, :count]
    return jnp.pad(matrices, ((0, 0), (0, count - matrices.shape[1]), (0, 0)))


def _affine(matrices: Array, offsets: Array, columns: int = 1) -> Array:
    """Return affine maps for this many columns of data, of which only the first has the offsets."""
    others = jnp.zeros((*offsets.shape, columns - 1))
    return jnp.concatenate([matrices, offsets[..., None], others], axis=-1)


def _segments(chain: Chain) -> Segment:
    """Return a segment for each time t, which observes x_t and then moves on to x_(t+1)."""
    length, size, width = chain.misfits.shape
    means = _affine(chain.transitions, chain.intercepts, width - size)
    roots = _in_rows(chain.roots.mT, size).mT
    means, roots = (jnp.roll(each, -1, axis=0) for each in (means, roots))
    return Segment(chain.misfits, means, roots, jnp.zeros(length))


def _segments_from_the_start(chain: Chain) -> Segment:
    """Return the segments of all times, after one that has no data and ends in the prior of x_1."""
    size, width = chain.misfits.shape[1:]
    first = Segment(
        misfit=jnp.zeros((size, width)),
        mean=_affine(jnp.zeros((size, size)), chain.intercepts[0], width - size),
        root=_square_root(chain.initial_root, chain.roots[0]),
        log_constant=jnp.zeros(()),
    )
    return jax.tree.map(
        lambda one, rest: jnp.concatenate([one[None], rest]), first, _segments(chain)
    )


def _square_root(*roots: Array) -> Array:
    """Return a square root of the sum of the covariances that have these square roots."""
    return jnp.linalg.qr(jnp.hstack(roots).T, mode="r").T


def _join(first: Segment, second: Segment) -> Segment:
    """Join two segments, by integrating out the state at which they meet."""
    factor, offset, misfit, log_constant = _complete_square(
        second.misfit, first.mean, first.root, first.misfit
    )
    root = solve_triangular(factor, first.root.T, trans="T").T
    return Segment(
        misfit=misfit,
        mean=_compose(first.mean - root @ offset, second.mean),
        root=_square_root(second.mean[:, : len(root)] @ root, second.root),
        log_constant=log_constant + (first.log_constant + second.log_constant),
    )


def _draw_given_start(later: Array, mean: Array, root: Array, noise: Array) -> tuple[Array, Array]:
    """Draw z as an affine map of x, given the misfit `later` of the state mean(x) + root z.

    Also return the misfit of x, with z integrated out.
    """
    factor, offset, misfit, _ = _complete_square(later, mean, root, mean[:0])
    # The signs that QR leaves on the diagonal depend on rounding, and the draw should not.
    noise = jnp.sign(jnp.diag(factor)) * noise
    return solve_triangular(factor, (-offset).at[:, -1].add(noise)), misfit


def _complete_square(later: Array, mean: Array, root: Array, known: Array) -> tuple[Array, ...]:
    """Complete the square in z, in |later(mean(x) + root z)|^2 + |z|^2 + |known(x)|^2.

    Up to a constant, that is |factor z + offset(x)|^2 + |misfit(x)|^2. Return factor, offset,
    misfit, and the log of the constant factor in the likelihood once z is integrated out.
    """
    count, width = root.shape[1], mean.shape[1]
    squares = jnp.block(
        [
            [later[:, : len(root)] @ root, _compose(mean, later)],
            [jnp.eye(count), jnp.zeros((count, width))],
            [jnp.zeros((len(known), count)), known],
        ]
    )
    triangle = jnp.linalg.qr(squares, mode="r")
    stop, factor = count + width - (later.shape[1] - len(root)), triangle[:count, :count]
    log_determinant = jnp.sum(jnp.log(jnp.abs(jnp.diag(factor))))
    log_constant = -log_determinant - jnp.sum(triangle[stop:, -1] ** 2) / 2
    return factor, triangle[:count, count:], triangle[count:stop, count:], log_constant


def _compose(first: Array, second: Array) -> Array:
    """Return the affine map that applies `first` and then `second`."""
    offsets = second[:, len(first) :]
    padding = (0, 0), (first.shape[1] - offsets.shape[1], 0)
    return second[:, : len(first)] @ first + jnp.pad(offsets, padding)
