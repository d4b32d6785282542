"""How a state follows its data, when a step has changed them or another model takes it over.

Some noises hold auxiliary variables that were drawn given y, such as the Polya-Gamma precisions of
counts. A state keeps checksums of y and of its model, so that those variables are redrawn when
needed. To "settle" a state is to redraw them if y has changed. A model "adopts" a state by
converting it to the model's own data and units.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.models.sweep import origins
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.noise.counts import CountNoise
from dspjax.pytree import Frozen, checksum, strongly_typed


def mark_of(model: Frozen) -> Array:
    """Return a checksum of a model's numbers, other than the user's starting values."""
    leaves = jax.tree.leaves_with_path(model)
    return checksum([leaf for path, leaf in leaves if path[0].name != "extra"])


def adopt(new: TermSum, state: State, key: Array) -> State:
    """Give a state the data, the units and the fixed values of a model of the same structure."""
    old = state.model

    def converted() -> State:
        at_zero = origins.about_zero(old.components, state.components)[0]
        parts = zip(new.samplers, at_zero, old.components, strict=True)
        adopted = [sampler.adopt(own, was) for sampler, own, was in parts]
        moved = state.replace(components=tuple(origins.about_origins(new.components, adopted)))
        moved = moved.replace(model=new, y=new.response, model_mark=mark_of(new)).summed()
        moved = moved.with_noise(new.noise.adopt(state.noise, jnp.divide(old.scale, new.scale)))
        return strongly_typed(moved.replace(data_mark=~checksum(moved.y)))  # so that it is settled

    return settle(lax.cond(mark_of(new) != state.model_mark, converted, lambda: state), key)


def settle(state: State, key: Array) -> State:
    """Draw the noise's auxiliary variables again if y has changed since they were drawn."""
    if type(state.model.noise).refresh is Noise.refresh:
        return state
    mark = checksum(state.y)
    noise = lax.cond(
        mark != state.data_mark,
        lambda: strongly_typed(state.refreshed(key).noise),
        lambda: strongly_typed(state.noise),
    )
    return state.replace(noise=noise, data_mark=mark)


def on_current_data(state: State, key: Array) -> tuple[State, Array]:
    """Settle a state if its noise is one for counts. Return the state and an unused key."""
    if not isinstance(state.model.noise, CountNoise):
        return state, key
    settle_key, key = jax.random.split(key)
    return settle(state, settle_key), key
