"""Metropolis moves on a spline's h and mu, and on the noise, with the curve integrated out.

Once the data are reduced, a marginal likelihood costs only O(knots). So every proposal is judged
under the whole of it, even one that changes a short stretch of h.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.elementary import log
from dspjax.random.variates import normal, uniform
from dspjax.statespace.spline import Reduced
from dspjax.wiring.state import State

SHIFT, STRETCH, NOISE, TENT = 1.0, 2.5, 3.5, 4.0
"""The standard deviations of the proposals; of a stretch and the noise, times sqrt(length)."""
LOCAL_MOVES = 8
"""Of each kind, in a sweep."""


class Proposals(NamedTuple):
    """A row for each. All are symmetric, but for the Jacobian of a stretch."""

    shift: Array
    stretch: Array
    noise: Array
    source: Array
    """The order in which h is read."""
    tent: Array


def move_variances(state: State, data: Reduced, key: Array) -> tuple[State, Reduced]:
    """The coefficients must be drawn next. Also returns the data under the new noise."""
    (component,), (own,), noise = state.model.components, state.components, state.model.noise
    prior, current = component.prior, own.prior
    assert current is not None
    size, initial = len(current.h), jnp.asarray(component.initial_variances)

    log_marginal = state.model.filters.spline_log_marginal

    def changed(change: Array) -> Array:
        return state.noise.replace(log_variance=state.noise.log_variance + change)

    def attempt(carry: tuple, move: tuple[Proposals, Array]) -> tuple[tuple, Array]:
        (h, mu, change, height), (step, bar) = carry, move
        top, factor = current.anchor + np.log(size), jnp.expm1(step.stretch)
        new_h = h[step.source] + step.tent + step.shift + factor * (h - top)
        new_mu = mu + step.shift + factor * (mu - top) if prior.mu is None else mu
        new_change = change + step.noise
        log_scale = noise.log_scale(changed(new_change) if noise.collapses else state.noise)
        trial = current.replace(h=new_h, mu=new_mu, anchor=component.anchor(log_scale))
        variances = current.variances_at(new_h, current.active)
        new_height = log_marginal(data.with_noise_change(new_change), variances, initial)
        new_height += prior.log_density(trial)
        if noise.collapses:
            new_height += noise.log_prior(changed(new_change))
        accepted = bar < new_height - height + step.stretch * (size + (prior.mu is None))
        new = new_h, new_mu, new_change, new_height
        return tuple(jnp.where(accepted, a, b) for a, b in zip(new, carry, strict=True)), accepted

    step_key, accept_key = jax.random.split(key)
    scales = np.array([SHIFT, STRETCH / np.sqrt(size), NOISE / np.sqrt(len(state.y))])
    scales *= [prior.mu is None, prior.local, noise.collapses]
    steps = _proposals(step_key, size, scales, LOCAL_MOVES * prior.local)
    bars = log(uniform(accept_key, steps.shift.shape))
    start = current.h, current.mu, jnp.zeros(()), jnp.full((), -jnp.inf)
    (h, mu, change, _), accepted = lax.scan(attempt, start, (steps, bars))
    moved = current.replace(h=h, mu=mu).noting("whole", accepted[1:])
    state = state.with_component(0, own.replace(prior=moved))
    if noise.collapses:
        return state.with_noise(changed(change)), data.with_noise_change(change)
    return state, data


def _proposals(key: Array, size: int, scales: np.ndarray, local: int) -> Proposals:
    """No move, so that the density is compiled once; then tents, reversals and the whole moves."""
    whole = np.vstack([np.zeros((1 + 2 * local, 3)), np.diag(scales)[scales > 0]])
    row, position = np.arange(len(whole))[:, None], np.arange(size)
    is_tent, is_reversal = (row >= 1) & (row <= local), (row > local) & (row <= 2 * local)
    amount_key, place_key = jax.random.split(key)
    amount = normal(amount_key, row.shape)
    length, place = uniform(place_key, (2, *row.shape))
    width = jnp.floor(2 + length**3 * (size - 2) / 2)
    offset = position - jnp.floor(place * (size - width + 1))
    within = (offset >= 0) & (offset < width)
    source = jnp.where(within & is_reversal, width - 1 - 2 * offset, 0) + position
    tent = jnp.where(within & is_tent, 1 - jnp.abs(2 * offset + 1 - width) / (width + 1), 0)
    shift, stretch, noise = (amount * whole).T
    return Proposals(shift, stretch, noise, source.astype(jnp.int32), TENT * amount * tent)
