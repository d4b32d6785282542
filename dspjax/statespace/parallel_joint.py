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

from dspjax.statespace.joint import Noise, Prediction, log_density, regress
from dspjax.statespace.parallel_scan import running_in_blocks
from dspjax.statespace.system import Draw, System

_ONE_MORE = (0, 0), (0, 0), (0, 1)


class Segment(NamedTuple):
    """Given its start x, the data have the likelihood exp(height - |misfit(x)|^2 / 2).

    Given both, the end is mean(x) + root z, with z standard normal.
    """

    misfit: Array
    mean: Array
    root: Array
    height: Array


class Chain(NamedTuple):
    """x_t = transition x_(t-1) + sds_t z_t, with data that add |misfits_t(x_t)|^2."""

    misfits: Array
    transition: Array
    sds: Array
    initial_root: Array


@jax.jit
@jax.default_matmul_precision("highest")  # An accelerator would round float32 factors to 10 bits.
def predict(system: System, columns: Array) -> Prediction:
    """Filter each of `columns` as if it were y."""
    steps = jax.tree.map(lambda leaf: leaf[:-1], _from_the_start(_as_chain(system, columns)))
    before, loadings = running_in_blocks(_join, steps), system.joined(system.loadings, len(columns))
    errors = columns - jnp.einsum("ti,tic->tc", loadings, before.mean[:, :, loadings.shape[1] :])
    variances = jnp.sum(jnp.einsum("ti,tik->tk", loadings, before.root) ** 2, axis=1)
    return Prediction(
        errors, system.precisions / (1 + system.precisions * variances), variances, []
    )


def log_likelihood(system: System) -> Array:
    """Of a system that has no columns, up to a constant."""
    found = predict(system, system.values[:, None])
    return log_density(found._replace(error=found.error[:, 0]))


@jax.jit
@jax.default_matmul_precision("highest")
def draw_from_noise(noise: Noise, system: System) -> Draw:
    """The posterior mean plus a linear map of the noise."""
    coefficients = noise.coefficients
    if len(coefficients):
        columns = jnp.column_stack([system.values, system.columns * system.column_sds])
        found = predict(system, columns)
        errors = (found.error * jnp.sqrt(found.precision)[:, None]).at[:, 0].add(noise.errors)
        coefficients = system.column_sds * regress(errors, coefficients)
    values = system.values - system.columns @ coefficients
    chain = _as_chain(system, values[:, None])
    return Draw(*draw_chain(chain, noise.initial, noise.shocks), coefficients)


def draw_chain(chain: Chain, first_noise: Array, noise: Array) -> tuple[Array, Array, Array]:
    """The states, their shocks z, and the state before the first shock."""
    later, size = running_in_blocks(_join, _steps(chain), reverse=True).misfit, len(first_noise)
    # The first state comes by no transition.
    is_first = (jnp.arange(len(noise)) == 0)[:, None, None]
    means = jnp.pad(jnp.where(is_first, jnp.eye(size), chain.transition), _ONE_MORE)

    def draw_step(later: Array, mean: Array, sds: Array, noise: Array) -> tuple[Array, ...]:
        shocks, earlier = _draw(later, mean, jnp.diag(sds), noise)
        return shocks, mean + sds[:, None] * shocks, earlier

    laws, maps, earlier = jax.vmap(draw_step)(later, means, chain.sds, noise)
    scaled, _ = _draw(earlier[0], jnp.zeros((size, 1)), chain.initial_root, first_noise)
    initial = chain.initial_root @ scaled[:, 0]
    states = running_in_blocks(_compose, maps) @ jnp.append(initial, 1)
    previous = jnp.vstack([initial, states[:-1]])
    return states, jnp.sum(laws[..., :-1] * previous[:, None], axis=2) + laws[..., -1], initial


def log_fit(chain: Chain) -> Array:
    """The log of the prior mean of exp(-the total misfit / 2)."""
    whole = running_in_blocks(_join, _from_the_start(chain))
    return whole.height[-1] - jnp.sum(whole.misfit[-1, :, -1] ** 2) / 2


def _as_chain(system: System, columns: Array) -> Chain:
    loadings, variances = (
        system.joined(x, len(columns)) for x in (system.loadings, system.variances)
    )
    rows = jnp.sqrt(system.precisions)[:, None] * jnp.hstack([loadings, -columns])
    misfits = jnp.pad(rows[:, None], ((0, 0), (0, loadings.shape[1] - 1), (0, 0)))
    return Chain(misfits, system.dense_transition, variances**0.5, system.initial_root)


def _steps(chain: Chain) -> Segment:
    """Segments that observe x_t, and then move on to x_(t+1)."""
    length, size, width = chain.misfits.shape
    advance = jnp.pad(chain.transition, ((0, 0), (0, width - size)))
    roots = jax.vmap(jnp.diag)(jnp.roll(chain.sds, -1, axis=0))
    return Segment(
        chain.misfits, jnp.broadcast_to(advance, chain.misfits.shape), roots, jnp.zeros(length)
    )


def _from_the_start(chain: Chain) -> Segment:
    """The steps, after one that makes the first state from nothing."""
    sources = jnp.hstack([chain.initial_root, jnp.diag(chain.sds[0])])
    nothing = jnp.zeros_like(chain.misfits[0])
    first = Segment(nothing, nothing, jnp.linalg.qr(sources.T, mode="r").T, jnp.zeros(()))
    return jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), first, _steps(chain))


def _join(first: Segment, second: Segment) -> Segment:
    """Integrate out the state at which two segments meet."""
    factor, pull, misfit, height = _eliminate(second.misfit, first.mean, first.root, first.misfit)
    root = solve_triangular(factor, first.root.T, trans="T").T
    sources = jnp.hstack([second.mean[:, : len(root)] @ root, second.root])
    mean = _compose(first.mean - root @ pull, second.mean)
    height += first.height + second.height
    return Segment(misfit, mean, jnp.linalg.qr(sources.T, mode="r").T, height)


def _draw(later: Array, mean: Array, root: Array, noise: Array) -> tuple[Array, Array]:
    """A draw of z as a map of x, and the misfit of x. `later` is that of mean(x) + root z."""
    factor, pull, misfit, _ = _eliminate(later, mean, root, mean[:0])
    # The signs that QR leaves on the diagonal depend on rounding, and the draw should not.
    noise = jnp.sign(jnp.diag(factor)) * noise
    return solve_triangular(factor, (-pull).at[:, -1].add(noise)), misfit


def _eliminate(later: Array, mean: Array, root: Array, known: Array) -> tuple[Array, ...]:
    """Complete the square in z, up to a constant. Last comes the log of what z integrates to.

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
    stop, factor = count + width - (later.shape[1] - len(root)), triangle[:count, :count]
    height = -jnp.sum(jnp.log(jnp.abs(jnp.diag(factor)))) - jnp.sum(triangle[stop:, -1] ** 2) / 2
    return factor, triangle[:count, count:], triangle[count:stop, count:], height


def _compose(first: Array, second: Array) -> Array:
    offsets = second[:, len(first) :]
    padding = (0, 0), (first.shape[1] - offsets.shape[1], 0)
    return second[:, : len(first)] @ first + jnp.pad(offsets, padding)
