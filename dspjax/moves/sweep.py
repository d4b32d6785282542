"""Every move in turn, in the doses that gave the most effective draws per second."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.moves.sites import move_sites
from dspjax.moves.target import Target
from dspjax.moves.whole import NoiseAndState, move_whole
from dspjax.moves.windows import move_windows
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import uniform

LONG = 180
"""On a shorter path, the windows alone keep phi and the level of h moving."""


def moves_of(prior: Prior, *, parallel: bool) -> tuple[str, ...]:
    """The names of the moves that `move_path` makes."""
    if prior.local:
        return ("windows", "whole") if parallel else ("windows", "sites", "whole")
    return ("whole",) if prior.separable and prior.mu is None else ()


def move_path(
    target: Target,
    state: PriorState,
    key: Array,
    *,
    levels: Array,
    omega: Array,
    noise: NoiseAndState | None = None,
) -> tuple[PriorState, Array]:
    """From the current path: the new state, and the change of the log variance of `noise`."""
    window_key, site_key, whole_key = jax.random.split(key, 3)
    if target.prior.local:
        state = window_moves(target, state, window_key, levels=levels, omega=omega)
        if not state.parallel:
            state = move_sites(target, state, site_key)
    return whole_moves(target, state, whole_key, noise)


def window_moves(
    target: Target, state: PriorState, key: Array, *, levels: Array, omega: Array
) -> PriorState:
    """A longer path has longer flat stretches, and needs wider windows to reshape them."""
    size, omega = len(state.h), _within_bounds(state, omega)
    length, rounds = min(math.ceil(2.4 * math.sqrt(size)), 128), 4 if size < 1000 else 6
    return move_windows(
        target, state, key, levels=levels, omega=omega, length=length, rounds=rounds
    )


def whole_moves(
    target: Target, state: PriorState, key: Array, noise: NoiseAndState | None
) -> tuple[PriorState, Array]:
    """In every sweep of a long path, and in one sweep of five otherwise."""
    if len(state.h) >= LONG:
        free_phi = "draw_phi" in target.prior.updates and not state.parallel
        return move_whole(target, state, key, free_phi=free_phi, noise=noise)
    turn_key, move_key = jax.random.split(key)

    def moving(of: PriorState) -> dict:
        return {name: getattr(of, name) for name in ("h", "mu", "background", "acceptance")}

    def whole() -> tuple[dict, Array]:
        moved, change = move_whole(target, state, move_key, free_phi=False, noise=noise)
        return moving(moved), change

    due = uniform(turn_key) < 0.2
    moved, change = lax.cond(due, whole, lambda: (moving(state), jnp.zeros(())))
    return state.replace(**moved), change


def _within_bounds(state: PriorState, omega: Array) -> Array:
    """omega under the bounded variances, which h may have entered or left since it was drawn."""
    if state.background is None:
        shocks = jnp.exp((state.log_squares - state.softened(state.h)) / 2)
        omega = jnp.sqrt(state.variances) * jnp.copysign(shocks, omega)
    return jnp.where(state.active, omega, 0)
