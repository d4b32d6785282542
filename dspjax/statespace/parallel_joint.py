"""The filter and the draw of a `System`, in O(log T) depth and O(T p^3) work.

This is `parallel` with matrices: segments are joined backward, which gives the law of each time's
shocks given the state before, and a running composition of affine maps gives the states. Only
square roots are held, and QR factorisations update them, as in a square-root information filter.
A variance only scales a column, to which QR is indifferent.

An affine map is a matrix that acts on (state, 1), with a last column for each series of data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from dspjax.statespace.joint import Noise, Whitened, regress, whitened
from dspjax.statespace.parallel_scan import running_in_blocks
from dspjax.statespace.system import Draw, System

_ONE_MORE = (0, 0), (0, 0), (0, 1)


class Segment(NamedTuple):
    """Given its start x, the data have the likelihood exp(-|misfit(x)|^2 / 2).

    Given both, the end is mean(x) + root z, with z standard normal.
    """

    misfit: Array
    mean: Array
    root: Array


@jax.jit
@jax.default_matmul_precision("highest")  # An accelerator would round float32 factors to 10 bits.
def whiten(system: System, columns: Array) -> Whitened:
    """Filter each of `columns` as if it were y."""
    steps, roots = _steps(system, columns), jnp.sqrt(system.precisions)
    sources = jnp.hstack([system.initial_root, jnp.diag(jnp.sqrt(system.variances[0]))])
    nothing = jnp.zeros_like(steps.mean[0])
    first = Segment(nothing, nothing, jnp.linalg.qr(sources.T, mode="r").T)
    steps = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest[:-1]]), first, steps)
    before, loadings = running_in_blocks(_join, steps), roots[:, None] * system.loadings
    predicted = jnp.einsum("ti,tic->tc", loadings, before.mean[:, :, len(sources) :])
    spreads = 1 + jnp.sum(jnp.einsum("ti,tik->tk", loadings, before.root) ** 2, axis=1)
    return whitened(roots[:, None] * columns - predicted, spreads, roots)


@jax.jit
@jax.default_matmul_precision("highest")
def draw_from_noise(noise: Noise, system: System) -> Draw:
    """The posterior mean plus a linear map of the noise."""
    coefficients, size = noise.coefficients, len(noise.initial)
    if len(coefficients):
        columns = jnp.column_stack([system.values, system.columns * system.column_sds])
        errors = whiten(system, columns).errors.at[:, 0].add(noise.errors)
        coefficients = system.column_sds * regress(errors, coefficients)
    values = system.values - system.columns @ coefficients
    later = running_in_blocks(_join, _steps(system, values[:, None]), reverse=True).misfit
    # The first state comes by no transition.
    is_first = (jnp.arange(len(values)) == 0)[:, None, None]
    means = jnp.pad(jnp.where(is_first, jnp.eye(size), system.dense_transition), _ONE_MORE)

    def draw_step(later: Array, mean: Array, sds: Array, noise: Array) -> tuple[Array, ...]:
        shocks, earlier = _draw(later, mean, jnp.diag(sds), noise)
        return shocks, mean + sds[:, None] * shocks, earlier

    laws, maps, earlier = jax.vmap(draw_step)(later, means, system.variances**0.5, noise.shocks)
    scaled, _ = _draw(earlier[0], jnp.zeros((size, 1)), system.initial_root, noise.initial)
    initial = system.initial_root @ scaled[:, 0]
    states = running_in_blocks(_compose, maps) @ jnp.append(initial, 1)
    previous = jnp.vstack([initial, states[:-1]])
    shocks = jnp.sum(laws[..., :-1] * previous[:, None], axis=2) + laws[..., -1]
    return Draw(states, shocks, initial, coefficients)


def _steps(system: System, columns: Array) -> Segment:
    """Segments that observe x_t, and then move on to x_(t+1)."""
    advance = jnp.pad(system.dense_transition, ((0, 0), (0, columns.shape[1])))

    def step(loadings: Array, values: Array, precision: Array, variances: Array) -> Segment:
        row = jnp.sqrt(precision) * jnp.append(loadings, -values)
        misfit = jnp.pad(row[None], ((0, len(advance) - 1), (0, 0)))
        return Segment(misfit, advance, jnp.diag(jnp.sqrt(variances)))

    following = jnp.roll(system.variances, -1, axis=0)
    return jax.vmap(step)(system.loadings, columns, system.precisions, following)


def _join(first: Segment, second: Segment) -> Segment:
    """Integrate out the state at which two segments meet."""
    factor, pull, misfit = _eliminate(second.misfit, first.mean, first.root, first.misfit)
    root = solve_triangular(factor, first.root.T, trans="T").T
    sources = jnp.hstack([second.mean[:, : len(root)] @ root, second.root])
    mean = _compose(first.mean - root @ pull, second.mean)
    return Segment(misfit, mean, jnp.linalg.qr(sources.T, mode="r").T)


def _draw(later: Array, mean: Array, root: Array, noise: Array) -> tuple[Array, Array]:
    """A draw of z as a map of x, and the misfit of x. `later` is that of mean(x) + root z."""
    factor, pull, misfit = _eliminate(later, mean, root, mean[:0])
    # The signs that QR leaves on the diagonal depend on rounding, and the draw should not.
    noise = jnp.sign(jnp.diag(factor)) * noise
    return solve_triangular(factor, (-pull).at[:, -1].add(noise)), misfit


def _eliminate(later: Array, mean: Array, root: Array, known: Array) -> tuple[Array, Array, Array]:
    """Complete the square in z, up to a constant.

    |later(mean(x) + root z)|^2 + |z|^2 + |known(x)|^2 = |factor z + pull(x)|^2 + |misfit(x)|^2.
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
    misfit = triangle[count : count + width - (later.shape[1] - len(root)), count:]
    return triangle[:count, :count], triangle[:count, count:], misfit


def _compose(first: Array, second: Array) -> Array:
    offsets = second[:, len(first) :]
    padding = (0, 0), (first.shape[1] - offsets.shape[1], 0)
    return second[:, : len(first)] @ first + jnp.pad(offsets, padding)
