"""The Kalman filter and the simulation smoother of a `System`, by scans over time, in O(T n^2).

The draw is that of Durbin and Koopman (2002): simulate from the prior, and add the smoothed
innovations of what the simulation leaves unexplained.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.elementary import log
from dspjax.statespace.system import Draw, System, diagonal, integrate

FINEST = 1e13
"""The largest precision. The filter subtracts variances, so finer noise is lost in rounding."""
MARGIN = 1 + 1e-14
"""An observation leaves this much of even the widest variance, so that none rounds below zero."""
_UNROLLED = 16
"""The steps of a window that an accelerator takes in one trip."""


class Whitened(NamedTuple):
    """One-step prediction errors over their sds, and their log variances. Both are 0 in a gap."""

    errors: Float[Array, "time column"]
    log_variances: Float[Array, "time"]

    @property
    def terms(self) -> Array:
        """The log density of each time's first column, up to a constant."""
        return -(self.errors[:, 0] ** 2 + self.log_variances) / 2


class Noise(NamedTuple):
    """The standard normals that make a draw."""

    initial: Float[Array, " entry"]
    shocks: Float[Array, "time entry"]
    errors: Float[Array, " time"]
    coefficients: Float[Array, " column"]


def whiten(system: System, columns: Array, start: Array | None = None) -> Whitened:
    """Filter each of `columns` as if it were y. `start` is the first state's mean for each."""
    roots = _roots(system)
    _, (errors, spreads, _) = _filter(system, roots, roots[:, None] * columns, start)
    return whitened(errors, spreads, roots)


def filter_from(system: System, start: Array) -> tuple[Array, Array, Array]:
    """Each value's log density, and the mean and the covariance of the state after the last."""
    roots, unroll = _roots(system), 1 if platform() == "cpu" else _UNROLLED
    columns = (roots * system.values)[:, None]
    last, (errors, spreads, _) = _filter(system, roots, columns, start[:, None], unroll)
    mean, walk_mean, spread, cross, walk_spread = last
    covariance = jnp.block([[spread, cross], [cross.T, walk_spread]])
    return whitened(errors, spreads, roots).terms, jnp.append(mean, walk_mean), covariance


def whitened(errors: Array, spreads: Array, roots: Array) -> Whitened:
    """From errors and their variances, in units of the noise."""
    log_variances = log(spreads / jnp.where(roots > 0, roots, 1) ** 2)
    return Whitened(errors * lax.rsqrt(spreads)[:, None], log_variances)


def draw_from_noise(noise: Noise, system: System) -> Draw:
    """The posterior mean plus a linear map of the noise."""
    sds, roots = jnp.sqrt(system.variances), _roots(system)
    initial = jnp.sum(system.initial_root * noise.initial, axis=1)
    simulated = jnp.sum(system.loadings * integrate(system, initial, sds * noise.shocks), axis=1)
    unexplained = roots * (system.values - simulated) - noise.errors
    columns = jnp.column_stack([unexplained, roots[:, None] * system.columns * system.column_sds])
    _, (errors, spreads, gains) = _filter(system, roots, columns, None)
    weights = regress(errors * lax.rsqrt(spreads)[:, None], noise.coefficients)
    errors = (errors[:, 0] - jnp.sum(errors[:, 1:] * weights, axis=1)) / spreads
    scores = _smooth(system, roots[:, None] * system.loadings, gains, errors)
    shocks = noise.shocks + sds * scores
    pull = jnp.sum(system.initial_root * scores[0][:, None], axis=0)
    initial = initial + jnp.sum(system.initial_root * pull, axis=1)
    states = integrate(system, initial, sds * shocks)
    return Draw(states, shocks, initial, system.column_sds * weights)


def regress(errors: Array, prior_means: Array) -> Array:
    """The first column of `errors` on the rest, under normal priors of variance 1."""
    count = len(prior_means)
    if count == 0:
        return prior_means
    triangle = _triangle(errors, prior_means)
    return solve_triangular(triangle[:count, :count], triangle[:count, count])


def log_marginal(system: System) -> Array:
    """The log density of the observed values, with all else integrated out. Differentiable.

    The first state is integrated out as further columns, so its wide prior never enters the filter.
    """
    (length, size), count = system.loadings.shape, len(system.column_sds)
    columns = [system.values, system.columns * system.column_sds, jnp.zeros((length, size))]
    start = jnp.hstack([jnp.zeros((size, 1 + count)), -system.initial_root])
    known = system.replace(initial_root=jnp.zeros((size, size)))
    errors, log_variances = whiten(known, jnp.column_stack(columns), start)
    pivots = jnp.diag(_triangle(errors, jnp.zeros(count + size))) ** 2
    constant = jnp.sum(system.precisions > 0) * jnp.log(2 * jnp.pi)
    return -(pivots[-1] - 1 + jnp.sum(jnp.log(pivots[:-1])) + log_variances.sum() + constant) / 2


def moments(system: System, initial: Array) -> tuple[Array, Array]:
    """The mean and the variance of each loadings_t . x_t, given the first state and no data."""

    def forward(spread: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        loading, variances = point
        spread = spread + diagonal(variances)
        variance = jnp.sum(loading[:, None] * spread * loading)
        return system.advance(system.advance(spread).T), variance

    means = system.loadings * integrate(system, initial, jnp.zeros_like(system.variances))
    start = jnp.zeros_like(system.initial_root)
    return means.sum(axis=1), lax.scan(forward, start, (system.loadings, system.variances))[1]


def _roots(system: System) -> Array:
    seen = system.precisions > 0
    return jnp.where(seen, jnp.sqrt(jnp.minimum(jnp.where(seen, system.precisions, 1), FINEST)), 0)


def _triangle(errors: Array, prior_means: Array) -> Array:
    """R of the regression, with its target last. The last row, a 1, keeps the rank full."""
    prior = jnp.eye(len(prior_means) + 1).at[:-1, -1].set(prior_means)
    return jnp.linalg.qr(jnp.vstack([jnp.roll(errors, -1, axis=1), prior]), mode="r")


@one_kernel
def _filter(
    system: System, roots: Array, columns: Array, start: Array | None, unroll: int = 1
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """With unit noise: the last belief; and each column's errors, their variances, and the gains.

    The state is held in two parts, so that the random walks never pass through the transition.
    """
    cut = system.moving

    def through(matrix: Array, vector: Array) -> Array:
        return jnp.sum(matrix * vector[:, None], axis=0)

    def forward(belief: tuple[Array, ...], point: tuple[Array, ...]) -> tuple:
        (mean, walk_mean, spread, cross, walk_spread), (loading, values, variances) = belief, point
        z, walk_z = loading[:cut], loading[cut:]
        spread, walk_spread = (
            spread + diagonal(variances[:cut]),
            walk_spread + diagonal(variances[cut:]),
        )
        shared = through(spread, z) + jnp.sum(cross * walk_z, axis=1)
        walk_shared = through(cross, z) + through(walk_spread, walk_z)
        predicted = jnp.sum(shared * z, 0) + jnp.sum(walk_shared * walk_z, 0)
        total = 1 + MARGIN * jnp.maximum(predicted, 0)
        errors, keep = values - through(mean, z) - through(walk_mean, walk_z), 1 / total
        # The transition comes before the update, so that it need not wait for the division.
        pushed = system.advance(shared)[:, None]
        # Rounding must leave the matrices symmetric, so each product is formed before it is scaled.
        belief = (
            system.advance(mean) + pushed * (errors * keep),
            walk_mean + walk_shared[:, None] * (errors * keep),
            system.advance(system.advance(spread, axis=1)) - (pushed * pushed.T) * keep,
            system.advance(cross) - (pushed * walk_shared) * keep,
            walk_spread - (walk_shared[:, None] * walk_shared) * keep,
        )
        return belief, (errors, total, jnp.concatenate([shared, walk_shared]) * keep)

    root = system.initial_root
    first = jnp.sum(root[:, None] * root, axis=2)
    start = jnp.zeros((len(root), *columns.shape[1:])) if start is None else start
    belief = start[:cut], start[cut:], first[:cut, :cut], first[:cut, cut:], first[cut:, cut:]
    points = roots[:, None] * system.loadings, columns, system.variances
    return lax.scan(forward, belief, points, unroll=unroll)


@one_kernel
def _smooth(system: System, loadings: Array, gains: Array, errors: Array) -> Array:
    """The gradient of the log likelihood in the mean of each x_t."""

    def backward(score: Array, point: tuple[Array, ...]) -> tuple[Array, Array]:
        loading, gain, error = point
        score = score + loading * (error - jnp.sum(gain * score))
        return system.advance(score, transposed=True), score

    return lax.scan(backward, jnp.zeros_like(gains[0]), (loadings, gains, errors), reverse=True)[1]
