"""A `Gibbs` sampler as `sample` runs it: it notes the first step that makes a NaN."""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.compilation import as_a_kernel
from dspjax.mcmc.protocol import State
from dspjax.mcmc.trees import is_key, leaves_by_name
from dspjax.models.gibbs import Gibbs
from dspjax.pytree import Frozen, static
from dspjax.variables import Variable


class StoredKey(Frozen):
    """A random key as plain numbers, which can be saved."""

    words: Array
    kind: str = static()


class WatchedState(Frozen):
    own: State
    fault: Array
    """The numbers of that step and of the leaf, or -1 for both."""


class Watched(Frozen):
    model: Gibbs

    def init(self, key: Array) -> WatchedState:
        return WatchedState(own=_stored(self.model.init(key)), fault=jnp.full(2, -1, jnp.int32))

    def step(self, state: WatchedState, key: Array) -> WatchedState:
        for i in range(len(self.model.steps)):
            state = as_a_kernel(lambda own, key, i=i: self._watched(i, own, key), state, key)  # type: ignore[misc]
        return state

    def record(self, state: WatchedState, key: Array) -> dict[str, Array]:
        return self.model.record(_restored(state.own), key)

    @property
    def variables(self) -> dict[str, Variable]:
        return self.model.variables

    def fault_in(self, states: list[WatchedState], sweeps: int) -> FloatingPointError | None:
        for chain, state in enumerate(states):
            step, leaf = map(int, state.fault)
            if step >= 0:
                return FloatingPointError(
                    f"{self.model.name_of(step)} returned NaN in "
                    f"{list(leaves_by_name(state.own))[leaf]}, within the first {sweeps:,} sweeps "
                    f"of chain {chain}, so the fit was stopped. Look in it for a gap in the data, "
                    "a division by zero, or the root or the log of a negative number."
                )
        return None

    def _watched(self, i: int, state: WatchedState, key: Array) -> WatchedState:
        """A NaN that was there before the step marks a gap."""
        own, fault = _stored(self.model.one_step(i, _restored(state.own), key)), state.fault
        pairs = zip(jax.tree.leaves(state.own), jax.tree.leaves(own), strict=True)
        for j, (old, new) in enumerate(pairs):
            if new is not old and jnp.issubdtype(new.dtype, jnp.inexact):
                is_first = (fault[0] < 0) & jnp.any(jnp.isnan(new) & ~jnp.isnan(old))
                fault = jnp.where(is_first, jnp.array([i, j], jnp.int32), fault)
        return WatchedState(own=own, fault=fault)


def _stored(state: State) -> State:
    def store(leaf: Array) -> Array | StoredKey:
        if not is_key(leaf):
            return leaf
        return StoredKey(words=jax.random.key_data(leaf), kind=str(jax.random.key_impl(leaf)))

    return jax.tree.map(store, state)


def _restored(state: State) -> State:
    def restore(node: Array | StoredKey) -> Array:
        is_stored = isinstance(node, StoredKey)
        return jax.random.wrap_key_data(node.words, impl=node.kind) if is_stored else node  # type: ignore[union-attr,return-value]

    return jax.tree.map(restore, state, is_leaf=lambda node: isinstance(node, StoredKey))
