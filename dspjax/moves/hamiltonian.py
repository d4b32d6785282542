"""Hamiltonian Monte Carlo on all the log variances h of one path, with the path integrated out.

A path is a series of T states whose innovations have the variances exp(h_t). One pass of the
disturbance smoother gives the gradient in every h_t. The mass matrix is tridiagonal: the precision
of an autoregression with the prior's persistence phi, plus a multiple of the identity for the data.
The momentum is held in whitened coordinates.
"""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.adaptation import Tuning
from dspjax.filters.path import PathProblem, Smoothed
from dspjax.filters.sequential import log_density
from dspjax.moves.metropolis import accept
from dspjax.moves.shocks import following
from dspjax.moves.target import Position, Target
from dspjax.ownership import is_ours
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform

_STEP_SIZE = 0.9
"""The step size before adaptation is this over T^(1/4), which keeps the acceptance rate steady."""
_LEAPFROGS, _MOST_LEAPFROGS = 3.0, 20
"""The number of leapfrog updates is the first times T^(1/4), and at most the second."""
_PRIOR_INFORMATION = 0.125
"""The Fisher information on the location of the horseshoe's innovation in h."""
_DATA_INFORMATION = 0.25
"""The information in the data on one h_t is taken to be this over sqrt(T)."""
_ACCEPTANCE = 0.8
"""The acceptance rate at which the adaptation aims."""
_CAUTIOUS = 1 / 16
"""The share of moves whose step size is shortened, so that no steep place can hold a chain."""
_NUDGE = 0.02
"""Half the width of a finite difference in h."""

Trajectory = tuple[Array, Array, Smoothed, Smoothed]
"""The log variances and the momentum, and the smoother's output at the start and at present."""


def hamiltonian(
    key: Array, target: Target, position: Position, tuning: Tuning
) -> tuple[Position, Tuning]:
    """Follow one leapfrog trajectory, and accept its end by the Metropolis rule."""
    (state,), prior, filters = position.priors, target.sources[0].prior, target.filters
    momentum_key, caution_key, accept_key = jax.random.split(key, 3)
    size, problem = len(state.h), cast(PathProblem, target.problem(position))
    count = min(round(_LEAPFROGS * size**0.25), _MOST_LEAPFROGS)
    decay, speed = _mass(0.0 if state.phi is None else state.phi, _DATA_INFORMATION / size**0.5)
    caution = jnp.minimum(uniform(caution_key) / _CAUTIOUS, 1)
    step_size = _STEP_SIZE / size**0.25 * tuning.scale * caution * speed

    # The half updates at both ends are in the loop too, so that the smoother is compiled only once.
    def leapfrog(i: Array, carry: Trajectory) -> Trajectory:
        h, momentum, first, _ = carry
        variances, rates = jax.jvp(
            lambda h: state.variances_at(h, state.active), (h,), (jnp.ones_like(h),)
        )
        found = filters.smooth(problem.replace(variances=variances))
        gradient = (rates * found.scores * found.scores - rates * found.informations) / 2
        gradient += _prior_gradient(prior, state.replace(h=h))
        force = filters.discounted_sums(gradient, decay, reverse=True)
        momentum += jnp.where((i == 0) | (i == count), 0.5, 1) * step_size * force
        velocity = filters.discounted_sums(momentum, decay, reverse=False)
        h += jnp.where(i == count, 0, step_size) * velocity
        first = jax.tree.map(lambda new, old: jnp.where(i == 0, new, old), found, first)
        return h, momentum, first, found

    def log_joint(h: Array, momentum: Array, found: Smoothed) -> Array:
        transitions = prior.log_transition(state, state.replace(h=h).previous, h)
        fit = log_density(problem.precisions, found.errors, found.noise_shares)
        return fit + jnp.sum(transitions - momentum**2 / 2)

    momentum, placeholder = normal(momentum_key, (size,)), Smoothed(*[state.h] * 4)
    h, last_momentum, first, last = lax.fori_loop(
        0, count + 1, leapfrog, (state.h, momentum, placeholder, placeholder)
    )
    log_ratio = log_joint(h, last_momentum, last) - log_joint(state.h, momentum, first)
    h, p_accept = accept(accept_key, log_ratio, h, state.h)
    correction = tuning.scale * (p_accept - _ACCEPTANCE)
    return position.with_prior(0, h=h), tuning.replace(correction=correction, acceptance=p_accept)


def _prior_gradient(prior: Prior, state: PriorState) -> Array:
    """Return the gradient of the log prior in h.

    The move stays exact with an approximate gradient, so a user's prior gets finite differences,
    and need have no derivative in JAX.
    """

    def slope(function: Callable[[Array], Array], h: Array) -> Array:
        if is_ours(type(prior)):
            return jax.grad(lambda h: jnp.sum(function(h)))(h)
        difference = (function(h + _NUDGE) - function(h - _NUDGE)) / (2 * _NUDGE)
        return jnp.where(jnp.isfinite(difference), difference, 0)

    onward = slope(lambda before: prior.log_transition(state, before, state.h), state.previous)
    own = slope(lambda h: prior.log_transition(state, state.previous, h), state.h)
    return own + following(onward)


def _mass(phi: Array | float, of_data: float) -> tuple[Array, Array]:
    """Return the decay and the speed that factor the mass matrix, with B as the lag operator:

    _PRIOR_INFORMATION |1 - phi B|^2 + of_data = |1 - decay B|^2 / speed^2.
    """
    slow, fast = (jnp.sqrt(_PRIOR_INFORMATION * (1 + s * phi) ** 2 + of_data) for s in (-1, 1))
    return (fast - slow) / (fast + slow), 2 / (fast + slow)
