"""A Hamiltonian move of all of h, with the path integrated out.

One pass of the smoother gives the force on every h_t. The mass is tridiagonal: the precision of an
autoregression with the prior's persistence, plus a term for the data. The stiffness of each part
is measured at the present h, and then blurred. The blurred values are auxiliary variables, whose
density counts in the energy. So the move fits itself to any prior and data, and is exact at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.moves.target import Target
from dspjax.ownership import is_ours
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform
from dspjax.statespace.draws import evidence
from dspjax.statespace.path import Evidence
from dspjax.statespace.sequential import log_density

_STEP, _LEAPS, _MOST_LEAPS = 0.9, 3.0, 20
"""The first is divided by T^(1/4) and the second multiplied, which keeps the acceptance steady."""
_BLUR = 0.25
"""The sd of the noise on each log stiffness."""
_DATA_STIFFNESS = 0.06
"""Where the data pin every h_t."""
_CAUTIOUS = 1 / 16
"""The share of moves that take a shorter step, so that no steep place can hold a chain."""
_FOR_SLOPES, _FOR_CURVATURES = 0.02, 1.0
"""Half the width of a difference in h. A narrow one would take a kink for a vast stiffness."""


class Terrain(NamedTuple):
    """What a pass of the smoother finds at one h."""

    force: Array
    evidence: Evidence
    scores: Array
    """The slope of each log transition density in its own h_t."""
    shares: Array
    """How firmly the data pin each h_t, from 0 where the path is flat to 1 at a knot."""


class End(NamedTuple):
    """What is needed at the two ends of a trajectory only."""

    log_posterior: Array
    log_stiffness: Array
    """Of the prior, and of the data."""


def move_hamiltonian(target: Target, state: PriorState, key: Array) -> PriorState:
    size, phi = len(state.h), 0.0 if state.phi is None else state.phi
    normal_key, uniform_key = jax.random.split(key)
    blur, first_momentum = jnp.split(normal(normal_key, (2 + size,)), [2])
    bar, caution = uniform(uniform_key, (2,))
    leaps = min(round(_LEAPS * size**0.25), _MOST_LEAPS)
    step = _STEP / size**0.25 * jnp.minimum(caution / _CAUTIOUS, 1)
    smear = _smear_in_parallel if state.parallel else _smear

    # The half steps at both ends are in the loop too, so that the smoother is compiled only once.
    def leap(i: Array, carry: tuple[Array, Array, End, End]) -> tuple[Array, Array, End, End]:
        h, momentum, first, last = carry
        here, at_an_end = state.replace(h=h), (i == 0) | (i == leaps)
        terrain = _survey(target, here)
        if state.parallel:  # An accelerator would wait for the host to take the branch.
            last = _end(target, here, terrain)
        else:
            last = lax.cond(at_an_end, lambda: _end(target, here, terrain), lambda: last)
        first = jax.tree.map(lambda new, old: jnp.where(i == 0, new, old), last, first)
        decay, speed = _mass(phi, *jnp.exp(first.log_stiffness + _BLUR * blur))
        push = smear(terrain.force, decay, reverse=True)
        momentum += jnp.where(at_an_end, 0.5, 1) * step * speed * push
        h += jnp.where(i == leaps, 0, step * speed) * smear(momentum, decay, reverse=False)
        return h, momentum, first, last

    unknown = End(jnp.zeros(()), jnp.zeros(2))
    start = state.h, first_momentum, unknown, unknown
    h, momentum, first, last = lax.fori_loop(0, leaps + 1, leap, start)
    last_blur = blur + (first.log_stiffness - last.log_stiffness) / _BLUR
    squares = jnp.sum(momentum**2 - first_momentum**2) + jnp.sum(last_blur**2 - blur**2)
    accepted = log(bar) < last.log_posterior - first.log_posterior - squares / 2
    return state.replace(h=jnp.where(accepted, h, state.h)).noting("hamiltonian", accepted)


def _survey(target: Target, state: PriorState) -> Terrain:
    ones = jnp.ones_like(state.h)
    variances, rates = jax.jvp(lambda h: state.variances_at(h, state.active), (state.h,), (ones,))
    found = evidence(target.data.replace(variances=variances), parallel=state.parallel)
    onward, scores = _prior_slopes(target, state, state.h)
    shares = rates * found.weights
    force = (rates * found.pulls * found.pulls - shares) / 2 + scores + jnp.pad(onward[1:], (0, 1))
    return Terrain(force, found, scores, shares)


def _prior_slopes(target: Target, state: PriorState, current: Array) -> tuple[Array, Array]:
    """Of each log transition density, in h_(t-1) and in h_t."""
    prior, previous = target.prior, state.previous
    return (
        _slope(prior, lambda h: prior.log_transition(state, h, current), previous),
        _slope(prior, lambda h: prior.log_transition(state, previous, h), current),
    )


def _slope(
    prior: Prior, function: Callable[[Array], Array], h: Array, nudge: float = _FOR_SLOPES
) -> Array:
    """Of a function that goes entry by entry. Any force keeps the move exact.

    So a user's prior, which JAX may be unable to differentiate, gets central differences.
    """
    if is_ours(type(prior)):
        return jax.grad(lambda h: jnp.sum(function(h)))(h)
    slope = (function(h + nudge) - function(h - nudge)) / (2 * nudge)
    return jnp.where(jnp.isfinite(slope), slope, 0)


def _end(target: Target, state: PriorState, terrain: Terrain) -> End:
    fit = log_density(target.data.precisions, terrain.evidence.surprises, terrain.evidence.keeps)
    transitions = target.prior.log_transition(state, state.previous, state.h)
    # These two agree on average, but scores vanish at a mode, and curvatures miss a kink.
    curvatures = -_slope(
        target.prior, lambda h: _prior_slopes(target, state, h)[1], state.h, _FOR_CURVATURES
    )
    of_prior = (1 + jnp.maximum(jnp.sum(curvatures), jnp.sum(terrain.scores**2))) / len(state.h)
    of_data = _DATA_STIFFNESS * jnp.sqrt((1 + jnp.sum(terrain.shares**2)) / len(state.h))
    return End(fit + jnp.sum(transitions), log(jnp.stack([of_prior, of_data])))


def _mass(phi: Array | float, of_prior: Array, of_data: Array) -> tuple[Array, Array]:
    """Factor of_prior |1 - phi B|^2 + of_data as |1 - decay B|^2 / speed^2, for the lag B."""
    slow, fast = (jnp.sqrt(of_prior * (1 + sign * phi) ** 2 + of_data) for sign in (-1, 1))
    return (fast - slow) / (fast + slow), 2 / (fast + slow)


@one_kernel
def _smear(series: Array, decay: Array, *, reverse: bool) -> Array:
    """x_t + decay x_(t-1) + decay^2 x_(t-2) + ..., or with `reverse` the transpose of that map."""

    def add(total: Array, entry: Array) -> tuple[Array, Array]:
        total = decay * total + entry
        return total, total

    return lax.scan(add, jnp.zeros_like(decay), series, reverse=reverse)[1]


def _smear_in_parallel(series: Array, decay: Array, *, reverse: bool) -> Array:
    """Its first 64 terms. Any linear map keeps the move exact."""
    for reach in (1, 2, 4, 8, 16, 32):
        lag = -reach if reverse else reach
        series = lax.optimization_barrier(series)  # Fused, the force would be computed 64 times.
        series += decay**reach * lax.pad(series, jnp.zeros_like(decay), [(lag, -lag, 0)])
    return series
