"""A Hamiltonian move of all of one path's h.

One pass of the smoother gives the gradient in every h_t. The mass is tridiagonal: the precision of
an autoregression with the prior's persistence, plus a term for the data.
"""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.adaptation import Tuning
from dspjax.moves.metropolis import accept
from dspjax.moves.shocks import following
from dspjax.moves.target import Position, Target
from dspjax.ownership import is_ours
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform
from dspjax.statespace.path import Evidence, PathProblem
from dspjax.statespace.sequential import log_density

_STEP_SIZE, _STEPS, _MOST_STEPS = 0.9, 3.0, 20
"""The first is divided by T^(1/4) and the second multiplied, which keeps the acceptance steady."""
_OF_THE_PRIOR, _OF_THE_DATA = 0.125, 0.25
"""The Fisher information of the horseshoe's innovation, and sqrt(T) times the data's on an h_t."""
_ACCEPTANCE = 0.8
_CAUTIOUS = 1 / 16
"""The share of moves that take a shorter step, so that no steep place can hold a chain."""
_NUDGE = 0.02


def hamiltonian(
    key: Array, target: Target, position: Position, tuning: Tuning
) -> tuple[Position, Tuning]:
    (state,), prior, smear = position.priors, target.sources[0].prior, target.filters.smear
    momentum_key, caution_key, accept_key = jax.random.split(key, 3)
    size, problem = len(state.h), cast(PathProblem, target.problem(position))
    steps = min(round(_STEPS * size**0.25), _MOST_STEPS)
    decay, speed = _mass(0.0 if state.phi is None else state.phi, _OF_THE_DATA / size**0.5)
    caution = jnp.minimum(uniform(caution_key) / _CAUTIOUS, 1)
    step_size = _STEP_SIZE / size**0.25 * tuning.scale * caution * speed

    # The half steps at both ends are in the loop too, so that the smoother is compiled only once.
    def leapfrog(i: Array, carry: tuple) -> tuple[Array, Array, Evidence, Evidence]:
        h, momentum, first, _ = carry
        variances, rates = jax.jvp(
            lambda h: state.variances_at(h, state.active), (h,), (jnp.ones_like(h),)
        )
        found = target.filters.evidence(problem.replace(variances=variances))
        gradient = (rates * found.pulls * found.pulls - rates * found.weights) / 2
        push = smear(gradient + _prior_gradient(prior, state.replace(h=h)), decay, reverse=True)
        momentum += jnp.where((i == 0) | (i == steps), 0.5, 1) * step_size * push
        h += jnp.where(i == steps, 0, step_size) * smear(momentum, decay, reverse=False)
        first = jax.tree.map(lambda new, old: jnp.where(i == 0, new, old), found, first)
        return h, momentum, first, found

    def log_joint(h: Array, momentum: Array, found: Evidence) -> Array:
        transitions = prior.log_transition(state, state.replace(h=h).previous, h)
        fit = log_density(problem.precisions, found.surprises, found.keeps)
        return fit + jnp.sum(transitions - momentum**2 / 2)

    momentum, unknown = normal(momentum_key, (size,)), Evidence(*[state.h] * 4)
    h, end, first, last = lax.fori_loop(
        0, steps + 1, leapfrog, (state.h, momentum, unknown, unknown)
    )
    log_ratio = log_joint(h, end, last) - log_joint(state.h, momentum, first)
    h, p_accept = accept(accept_key, log_ratio, h, state.h)
    correction = tuning.scale * (p_accept - _ACCEPTANCE)
    return position.with_prior(0, h=h), tuning.replace(correction=correction, acceptance=p_accept)


def _prior_gradient(prior: Prior, state: PriorState) -> Array:
    """Any gradient keeps the move exact, so a user's prior need have no derivative in JAX."""

    def slope(function: Callable[[Array], Array], h: Array) -> Array:
        if is_ours(type(prior)):
            return jax.grad(lambda h: jnp.sum(function(h)))(h)
        difference = (function(h + _NUDGE) - function(h - _NUDGE)) / (2 * _NUDGE)
        return jnp.where(jnp.isfinite(difference), difference, 0)

    onward = slope(lambda before: prior.log_transition(state, before, state.h), state.previous)
    own = slope(lambda h: prior.log_transition(state, state.previous, h), state.h)
    return own + following(onward)


def _mass(phi: Array | float, of_data: float) -> tuple[Array, Array]:
    """Factor of_prior |1 - phi B|^2 + of_data as |1 - decay B|^2 / speed^2, for the lag B."""
    slow, fast = (jnp.sqrt(_OF_THE_PRIOR * (1 + s * phi) ** 2 + of_data) for s in (-1, 1))
    return (fast - slow) / (fast + slow), 2 / (fast + slow)
