"""Every move in turn, in the doses that gave the most effective draws per second."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.moves.hamiltonian import move_hamiltonian
from dspjax.moves.target import Target
from dspjax.moves.whole import NoiseAndState, move_whole
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import uniform

LONG = 180
"""On a shorter path, the other steps keep phi and the level of h moving."""


def moves_of(prior: Prior) -> tuple[str, ...]:
    """The names of the moves that `move_path` makes."""
    if prior.local:
        return "hamiltonian", "whole"
    return ("whole",) if prior.separable and prior.mu is None else ()


def move_path(
    target: Target, state: PriorState, key: Array, noise: NoiseAndState | None = None
) -> tuple[PriorState, Array]:
    """The new state, and the change of the log variance of `noise`."""
    local_key, whole_key = jax.random.split(key)
    if target.prior.local:
        state = move_hamiltonian(target, state, local_key)
    return whole_moves(target, state, whole_key, noise)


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
