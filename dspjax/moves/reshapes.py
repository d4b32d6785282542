"""Proposals that reshape a prior's state, to be judged under the whole marginal likelihood.

Under a background most of h is free of the data, and only the prior ties it to mu and phi. So a
move of either carries h along. Another slides a shock in time.

Each returns a trial, and the log of its Jacobian times the odds of the way back. `log_squares`
keeps step with h.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.elementary import softplus
from dspjax.priors.base import Prior, PriorState
from dspjax.statespace.parallel_scan import recurrence

_WIDEST_SHIFT, _WIDEST_TURN = 10.0, 1.5


def shift(state: PriorState, uniforms: Array) -> tuple[PriorState, Array]:
    """h and mu together, of one series or of all."""
    amount, is_own = _WIDEST_SHIFT * _signed(uniforms) * uniforms[1], _own(state, uniforms)
    together = (uniforms[2] < 0.3) | (state.mu.size == 1)
    shifts = jnp.where(together | is_own, amount, 0)
    state = raised(state, shifts).replace(mu=state.mu + shifts)
    if state.mu_0 is not None:
        state = state.replace(mu_0=state.mu_0 + jnp.where(together, amount, 0))
    return state, jnp.zeros(())


def turn_phi(state: PriorState, uniforms: Array) -> tuple[PriorState, Array]:
    """A step in artanh(phi), with the change of h that leaves its innovations as they are."""
    turn = jnp.tanh(_WIDEST_TURN * _signed(uniforms) * uniforms[1] ** 0.5)
    turn = jnp.where(_own(state, uniforms), turn, 0)
    phi = (state.phi + turn) / (1 + state.phi * turn)

    deviations = (phi - state.phi) * (state.previous - state.mu)
    changes = recurrence(phi, deviations, parallel=state.parallel)
    jacobian = jnp.sum(jnp.log((1 - phi**2) / (1 - state.phi**2)))
    return raised(state, changes).replace(phi=phi), jacobian


def slide(state: PriorState, uniforms: Array) -> tuple[PriorState, Array]:
    """Rotate a stretch of h so that a shock moves to another time. Its appeal moves with it."""
    is_own = _own(state, uniforms)
    shocks = jnp.where(is_own, presence(state.h, typical_h(state)), 0)
    appeal = shocks.reshape(len(shocks), -1).sum(axis=1) + 0.01 / len(shocks)
    origin = choose(appeal / appeal.sum(), uniforms[2])
    source = _rotation(len(state.h), origin, _signed(uniforms), uniforms[1])
    h, logs = (jnp.where(is_own, part[source], part) for part in (state.h, state.log_squares))
    return state.replace(h=h, log_squares=logs), jnp.zeros(())


def allowed(prior: Prior, *, slides: bool) -> list:
    """The proposals that suit this prior."""
    suits = {
        shift: prior.mu is None,
        turn_phi: prior.local and "draw_phi" in prior.updates,
        slide: prior.local and slides,
    }
    return [proposal for proposal, does in suits.items() if does]


def _signed(uniforms: Array) -> Array:
    return 2 * uniforms[0] - 1


def _own(state: PriorState, uniforms: Array) -> Array:
    count = state.mu.size
    return (jnp.arange(count) == jnp.floor(uniforms[3] * count)).reshape(state.mu.shape)


def raised(state: PriorState, change: Array) -> PriorState:
    return state.replace(h=state.h + change, log_squares=state.log_squares + change)


def typical_h(state: PriorState) -> Array:
    """The h of a shock that is about one typical step."""
    return state.anchor + np.log(state.h.size)


def presence(h: Array, typical: Array) -> Array:
    """Near 1 where there is a shock, and near 0 where h is calm."""
    return jax.nn.sigmoid(2 * (h - typical + 2))


def log_logistic(x: Array, scale: float) -> Array:
    return x / scale - 2 * softplus(x / scale) - np.log(scale)


def choose(chances: Array, mark: Array) -> Array:
    last = jnp.max(jnp.where(chances > 0, jnp.arange(len(chances)), 0))
    return jnp.minimum(jnp.sum(jnp.cumsum(chances) < mark), last)


def _rotation(length: int, origin: Array, amount: Array, size: Array) -> Array:
    """The order to read h in."""
    distance = (jnp.sign(amount) * jnp.ceil(16 * jnp.abs(amount) ** 3)).astype(origin.dtype)
    distance = jnp.where((origin + distance >= 0) & (origin + distance < length), distance, 0)
    margin, target, times = (5 * size).astype(origin.dtype), origin + distance, jnp.arange(length)
    first = jnp.maximum(jnp.minimum(origin, target) - margin, 0)
    stop = jnp.minimum(jnp.maximum(origin, target) + margin + 1, length)
    source = times - distance
    source += (stop - first) * ((source < first).astype(source.dtype) - (source >= stop))
    return jnp.where((times >= first) & (times < stop), source, times)
