"""A state whose data have changed, or that another model of the same form takes over."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.mcmc.loop import strongly_typed
from dspjax.noise.base import Noise
from dspjax.pytree import checksum
from dspjax.wiring.state import State

_OF_THE_SWEEP = "custom_steps", "kernel", "scan", "extra"


def mark_of(model: Any) -> Array:
    return checksum(model.replace(extra={}))


def adopt(model: Any, state: State, key: Array) -> State:
    """The state with the data, units and fixed values of `model`, unless it came from that.

    So whatever a step has written to `state.y` or `state.model` lasts under the same model.
    """
    if not isinstance(state, State):
        raise TypeError(f"Expected a state, as from model.init(key), not a {type(state).__name__}.")
    old, state = state.model, strongly_typed(state)
    new = strongly_typed(model.replace(**{name: getattr(old, name) for name in _OF_THE_SWEEP}))
    if _form(new) != _form(old):
        raise ValueError(
            "This state was made for a model of another length, or with other terms, priors or "
            "noise. Only the data and the numbers may differ. Start afresh, with model.init(key)."
        )

    def converted() -> State:
        moved = state.map_components(lambda i, was, own: new.components[i].adopt(own, was))
        moved = moved.replace(model=new, y=new.response, model_mark=mark_of(new)).summed()
        moved = moved.with_noise(new.noise.adopt(state.noise, old.scale / new.scale))
        return strongly_typed(moved.replace(data_mark=~checksum(moved.y)))

    return settle(lax.cond(mark_of(new) != state.model_mark, converted, lambda: state), key)


def settle(state: State, key: Array) -> State:
    """If y has changed since the noise's auxiliary variables were drawn, draw them again."""
    if type(state.model.noise).refresh is Noise.refresh:
        return state
    mark = checksum(state.y)
    noise = lax.cond(
        mark != state.data_mark,
        lambda: strongly_typed(state.refreshed(key).noise),
        lambda: strongly_typed(state.noise),
    )
    return state.replace(noise=noise, data_mark=mark)


def _form(model: Any) -> tuple:
    return jax.tree.structure(model), list(map(jnp.shape, jax.tree.leaves(model)))
