"""Proposals that reshape a prior's state, to be judged under the whole marginal likelihood.

Under a background most of h is free of the data, and only the prior ties it to mu and phi. So a
move of either carries h along. Other moves raise or lower a stretch of h, or slide it in time, and
they pick a place where there is a shock more often than not.

Each returns a trial, and the log of its Jacobian times the odds of the way back. `log_squares`
keeps step with h.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.priors.base import Prior, PriorState

_WIDEST_SHIFT, _TALLEST_TENT, _WIDEST_TURN = 10.0, 14.0, 1.5


def shift(state: PriorState, uniforms: Array) -> tuple[PriorState, Array]:
    """h and mu together, of one series or of all."""
    amount, is_own = _WIDEST_SHIFT * _signed(uniforms) * uniforms[1], _own(state, uniforms)
    together = (uniforms[2] < 0.3) | (state.mu.size == 1)
    shifts = jnp.where(together | is_own, amount, 0)
    state = _raised(state, shifts).replace(mu=state.mu + shifts)
    if state.mu_0 is not None:
        state = state.replace(mu_0=state.mu_0 + jnp.where(together, amount, 0))
    return state, jnp.zeros(())


def turn_phi(state: PriorState, uniforms: Array) -> tuple[PriorState, Array]:
    """A step in artanh(phi), with the change of h that leaves its innovations as they are."""
    turn = jnp.tanh(_WIDEST_TURN * _signed(uniforms) * uniforms[1] ** 0.5)
    turn = jnp.where(_own(state, uniforms), turn, 0)
    phi = (state.phi + turn) / (1 + state.phi * turn)

    def forward(change: Array, deviation: Array) -> tuple[Array, Array]:
        return phi * change + (phi - state.phi) * deviation, change

    changes = lax.scan(forward, jnp.zeros_like(phi), state.h - state.mu)[1]
    jacobian = jnp.sum(jnp.log((1 - phi**2) / (1 - state.phi**2)))
    return _raised(state, changes).replace(phi=phi), jacobian


def tent_or_slide(state: PriorState, uniforms: Array) -> tuple[PriorState, Array]:
    """Add a tent to h about one time, or rotate a stretch so that this time moves to another."""
    amount, is_own, length = _signed(uniforms), _own(state, uniforms), len(state.h)
    is_tent, size = uniforms[1] < 0.5, 2 * uniforms[1] % 1
    before = _appeal(state, is_own)
    origin = jnp.minimum(jnp.sum(jnp.cumsum(before) < uniforms[2]), length - 1)
    source, target = _slide(length, origin, jnp.where(is_tent, 0, amount), size)
    h, logs = (jnp.where(is_own, part[source], part) for part in (state.h, state.log_squares))
    tent = jnp.maximum(1 - jnp.abs(jnp.arange(length) - origin) / (1 + 8 * size**2), 0)
    tent = jnp.where(is_tent & is_own, tent.reshape(-1, *[1] * state.mu.ndim), 0)
    state = _raised(state.replace(h=h, log_squares=logs), _TALLEST_TENT * amount * tent)
    return state, jnp.log(_appeal(state, is_own)[target] / before[origin])


def allowed(prior: Prior) -> list:
    """The proposals that suit this prior."""
    suits = {
        shift: prior.mu is None,
        turn_phi: prior.local and "draw_phi" in prior.updates,
        tent_or_slide: prior.local,
    }
    return [proposal for proposal, does in suits.items() if does]


def _signed(uniforms: Array) -> Array:
    return 2 * uniforms[0] - 1


def _own(state: PriorState, uniforms: Array) -> Array:
    count = state.mu.size
    return (jnp.arange(count) == jnp.floor(uniforms[3] * count)).reshape(state.mu.shape)


def _raised(state: PriorState, change: Array) -> PriorState:
    return state.replace(h=state.h + change, log_squares=state.log_squares + change)


def _appeal(state: PriorState, is_own: Array) -> Array:
    """The chance that each time is picked, which is high where h stands out."""
    length = len(state.h)
    own = jnp.where(is_own, jax.nn.sigmoid(state.h - state.anchor - np.log(length)), 0)
    weights = own.reshape(length, -1).sum(axis=1) + 1 / length
    return weights / weights.sum()


def _slide(length: int, origin: Array, amount: Array, size: Array) -> tuple[Array, Array]:
    """Rotate a stretch so that `origin` moves to a target: the order to read h in, and that."""
    distance = (jnp.sign(amount) * jnp.ceil(12 * jnp.abs(amount) ** 4)).astype(origin.dtype)
    distance = jnp.where((origin + distance >= 0) & (origin + distance < length), distance, 0)
    margin, target, times = (5 * size).astype(origin.dtype), origin + distance, jnp.arange(length)
    first = jnp.maximum(jnp.minimum(origin, target) - margin, 0)
    stop = jnp.minimum(jnp.maximum(origin, target) + margin + 1, length)
    source = times - distance
    source += (stop - first) * ((source < first).astype(source.dtype) - (source >= stop))
    return jnp.where((times >= first) & (times < stop), source, times), target
