"""The moves of single times, applied to a group of terms: on the whole series, or in windows."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from dspjax.moves import joint_sites, joint_windows
from dspjax.moves.scene import Scene, Source
from dspjax.statespace.system import entries, stack, stacking_order
from dspjax.wiring.state import State
from dspjax.wiring.systems import blocks_of, given_the_rest, rest_of

Group = Sequence[int]


def move_sites(state: State, group: Group, key: Array) -> State:
    """Every h_t of these terms, and every outlier, one time after another."""
    if not with_sites(state.model, group):
        return state
    scene, taken = joint_sites.move_sites(_scene(state, group), key)
    return _with_scene(state, group, scene, {"sites": jnp.mean(taken, dtype=float)})


def move_windows(state: State, group: Group, key: Array) -> State:
    """The states must be a draw given all else. Those of the group are stale afterwards."""
    scene, shares = joint_windows.move_windows(
        _scene(state, group),
        key,
        states=_states(state, group),
        step=state.model.components[0].step,
        parallel=state.model.parallel,
    )
    return _with_scene(state, group, scene, shares)


def with_sites(model: Any, group: Group) -> list[int]:
    """Those of these terms whose h can move one time at a time."""
    return [i for i in group if (prior := model.components[i].prior) and prior.local]


def _scene(state: State, group: Group) -> Scene:
    shocked, spikes = with_sites(state.model, group), state.model.noise.spikes(state.noise)
    blocks = blocks_of(state)
    spans = dict(zip(group, entries([blocks[i] for i in group]), strict=True))
    sources = tuple(
        Source(
            prior=term.prior,
            state=own.prior,
            weights=term.spreads**2,
            entries=tuple(spans[i].start + entry for entry in term.shocked.values()),
        )
        for i, (term, own) in enumerate(zip(state.model.components, state.components, strict=True))
        if i in shocked and own.prior is not None
    )
    calm = state.map_components(lambda i, _, own: own.replace(prior=None) if i in shocked else own)
    if spikes:
        calm = calm.replace(noise=calm.noise.replace(factors=jnp.ones_like(spikes.factors)))
    system, _ = given_the_rest(calm, group, rest_of(state, group))
    return Scene(calm=system, sources=sources, spikes=spikes, free=jnp.ones(len(state.y), bool))


def _with_scene(state: State, group: Group, scene: Scene, shares: dict[str, Array]) -> State:
    for i, source in zip(with_sites(state.model, group), scene.sources, strict=True):
        state = state.with_component(i, state.components[i].replace(prior=source.state))
    if scene.spikes:
        state = state.replace(noise=state.noise.replace(factors=scene.spikes.factors))
    return state.replace(acceptance=state.acceptance | shares)


def _states(state: State, group: Group) -> Array:
    """The present s_t of the scene's system, at every t."""
    blocks = [blocks_of(state)[i] for i in group]
    pairs = [(state.model.components[i], state.components[i]) for i in group]
    own = [jnp.vstack([term.first_state(own), term.states(own)[:-1]]) for term, own in pairs]
    stacked = jnp.hstack([own[k] for k in stacking_order(blocks)])
    system = stack(blocks, *state.pseudo_observations)
    return jnp.vstack([stacked[:1], system.advance(stacked[1:], axis=1)])
