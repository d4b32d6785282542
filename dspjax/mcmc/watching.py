"""Checks on the steps of a user's own sampler, so that an error can name the step at fault.

A step is a function (state, key) -> state, and a sweep runs each of the sampler's steps once.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.compilation import as_a_kernel
from dspjax.mcmc.protocol import Recorded, Sampler, State, Step
from dspjax.mcmc.trees import in_form_of, is_key, leaves_by_name
from dspjax.ownership import key_for
from dspjax.pytree import Frozen, static
from dspjax.random.keys import fast_key
from dspjax.variables import Variable


class CheckedStep(NamedTuple):
    """One step of a sweep, which may not change the state's structure, shapes or dtypes."""

    step: Step
    position: int
    """Its place in the sweep, counted from 0."""

    def __call__(self, state: State, sweep_key: Array) -> State:
        key = jax.random.fold_in(fast_key(sweep_key), self.position)
        return in_form_of(state, self.step(state, key_for(self.step, key)), self.label)

    @property
    def name(self) -> str:
        """The name of the user's function or class."""
        step = self.step
        while isinstance(step, functools.partial):
            step = step.func
        return getattr(step, "__name__", type(step).__name__)

    @property
    def label(self) -> str:
        """The words with which a message about this step begins."""
        return f"The step {self.name} (steps[{self.position}])"


class _StoredKey(Frozen):
    """A random key as plain numbers, which can be saved."""

    words: Array
    kind: str = static()


class _WatchedState(Frozen):
    own: State
    """The user's state, with a `_StoredKey` in place of any random key."""
    fault: Array
    """The index of the first step that made a NaN, and that of the leaf with it, or -1 for both."""


class Watched(Sampler):
    """The chain of `model`, whose sweep is `steps`, with a note of the first NaN that a step makes.

    A NaN that was in the state before the step marks a gap in the data, and is no fault.
    """

    model: Sampler
    steps: tuple[CheckedStep, ...] = static()

    def init(self, key: Array) -> _WatchedState:
        no_fault = jnp.full(2, -1, jnp.int32)
        return _WatchedState(own=_with_stored_keys(self.model.init(key)), fault=no_fault)

    def step(self, state: _WatchedState, key: Array) -> _WatchedState:
        for step in self.steps:
            state = as_a_kernel(functools.partial(_run_watched, step), state, key)
        return state

    def record(self, state: _WatchedState, key: Array) -> Recorded:
        return self.model.record(_with_live_keys(state.own), key)

    @property
    def variables(self) -> dict[str, Variable]:
        return self.model.variables

    def check_states(self, states: Iterable[_WatchedState], sweeps: int) -> None:
        for chain, state in enumerate(states):
            step, leaf = map(int, state.fault)
            if step >= 0:
                raise FloatingPointError(
                    f"{self.steps[step].label} returned NaN in "
                    f"{list(leaves_by_name(state.own))[leaf]}, within the first {sweeps:,} sweeps "
                    f"of chain {chain}, so the fit was stopped. Look in it for a gap in the data, "
                    "a division by zero, or the root or the log of a negative number."
                )


def _run_watched(step: CheckedStep, state: _WatchedState, key: Array) -> _WatchedState:
    own, fault = _with_stored_keys(step(_with_live_keys(state.own), key)), state.fault
    pairs = zip(jax.tree.leaves(state.own), jax.tree.leaves(own), strict=True)
    for leaf, (old, new) in enumerate(pairs):
        if new is not old and jnp.issubdtype(new.dtype, jnp.inexact):
            is_first = (fault[0] < 0) & jnp.any(jnp.isnan(new) & ~jnp.isnan(old))
            fault = jnp.where(is_first, jnp.array([step.position, leaf], jnp.int32), fault)
    return _WatchedState(own=own, fault=fault)


def _with_stored_keys(state: State) -> State:
    def store(leaf: Array) -> Array | _StoredKey:
        if not is_key(leaf):
            return leaf
        return _StoredKey(words=jax.random.key_data(leaf), kind=str(jax.random.key_impl(leaf)))

    return jax.tree.map(store, state)


def _with_live_keys(state: State) -> State:
    def restore(node: Array | _StoredKey) -> Array:
        if isinstance(node, _StoredKey):
            return jax.random.wrap_key_data(node.words, impl=node.kind)
        return node

    return jax.tree.map(restore, state, is_leaf=lambda node: isinstance(node, _StoredKey))
