"""Joins steps into one. If each leaves a distribution invariant, so does their sequence.

A step is a function (state, key) -> state.
"""

import jax
from jax import Array

from dspjax.devices import exact_products
from dspjax.mcmc.protocol import State, Step
from dspjax.ownership import key_for
from dspjax.random.keys import fast_key


def compose(*steps: Step) -> Step:
    """Return the step that applies `steps` from left to right, each with a key of its own.

    Their matrix products have the full precision of their dtype on any device, unless they ask for
    another.

    Returns:
        A function `(state, key) -> state`.

    Examples:
        >>> import jax
        >>> step = dsp.compose(lambda x, key: x + 1, lambda x, key: 2 * x)
        >>> int(step(3, jax.random.key(0)))
        8
    """
    for step in steps:
        if not callable(step):
            raise TypeError(
                f"compose takes functions (state, key) -> state, but got a {type(step).__name__}. "
                "Unpack a sequence of steps: compose(*steps)."
            )

    def composed(state: State, key: Array) -> State:
        keys = jax.random.split(fast_key(key), len(steps))
        for step, step_key in zip(steps, keys, strict=True):
            state = apply(step, state, step_key)
        return state

    composed.parts = steps  # type: ignore[attr-defined]
    return composed


def apply(step: Step, state: State, key: Array) -> State:
    """Run one step, with the kind of random key that it takes, and check that it gave a state."""
    with exact_products():
        state = step(state, key_for(step, key))
    if state is None:
        name = getattr(step, "__name__", repr(step))
        raise TypeError(f"The step {name} returned None. It must return the new state.")
    return state
