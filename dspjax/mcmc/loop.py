"""The one sampling loop.

Sweep i is keyed by i, and so is the draw recorded after it. Every trip count is dynamic. So warm-up
and sampling share one compiled sweep, and a chain does not depend on how it is cut into chunks.
"""

import functools
import numbers
from collections.abc import Hashable, Iterable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dspjax.adaptation import adapt
from dspjax.compilation import in_parts
from dspjax.mcmc.protocol import Adopting, Model, State, Step
from dspjax.mcmc.steps import compose
from dspjax.ownership import is_ours, key_for
from dspjax.random.keys import fast_key
from dspjax.retracing import code_key, has_own_class, keyed, unkeyed
from dspjax.variables import Variable

Value = TypeVar("Value")
Names = tuple[str, ...] | None
START, SWEEPS, RECORDS = range(3)


class Stretch(NamedTuple):
    """From sweep `start`, record `draws` draws: after sweep `first`, then every `thin` sweeps."""

    start: int | Array
    first: int | Array
    thin: int | Array
    draws: int | Array
    warmup: int | Array = 0
    """That of the whole chain, in which its moves may adapt."""


def run(
    model: Model,
    key: Array,
    *,
    draws: int,
    warmup: int,
    thin: int = 1,
    keep: Iterable[str] | None = None,
    state: State = None,
) -> tuple[State, dict[str, Array]]:
    """Run one chain. It is pure, so `jit` and `vmap` work.

    It starts from `state` if given, and discards `warmup` sweeps, in which the moves learn their
    scales. It then records the variables in `keep` (by default all) after every `thin`-th sweep.

    Returns:
        The last state, and each variable's draws in the user's units, along a first axis.

    Examples:
        >>> import jax
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, kernel="gibbs")
        >>> def chain(key):
        ...     return dsp.run(model, key, draws=50, warmup=50, keep=["beta"])
        >>> states, draws = jax.vmap(chain)(jax.random.split(jax.random.key(0), 2))
        >>> draws["beta"].shape
        (2, 50, 100)
    """
    check_count("draws", draws, least=1)
    for name, count, least in (("warmup", warmup, 0), ("thin", thin, 1)):
        if not isinstance(count, jax.Array):
            check_count(name, count, least=least)
    model = keyed(model, _code_of(model, state, key))
    return _run(model, state, key, warmup, thin, draws=draws, keep=as_names(keep))


@functools.partial(jax.jit, static_argnames=("draws", "keep"))
def _run(
    model: Model, state: State, key: Array, warmup: Array, thin: Array, *, draws: int, keep: Names
) -> tuple[State, dict[str, Array]]:
    state = _first_state(unkeyed(model), state, key)
    stretch = Stretch(0, warmup + thin, thin, draws, warmup)
    state, trace = advance(model, state, key, stretch, capacity=draws, keep=keep)
    return state, all_in_user_units(unkeyed(model), trace)


def _first_state(model: Model, state: State, key: Array) -> State:
    if state is None:
        return start(model, key)
    is_adopting = isinstance(model, Adopting)
    return strongly_typed(model.adopt(state, stream(key, START)) if is_adopting else state)  # type: ignore[attr-defined]


def _code_of(model: Model, state: State, key: Array) -> Hashable:
    """Return the key of the user's code in a run, or None if there is none."""
    if not isinstance(model, Adopting) or has_own_class(model):
        return code_key(_one_sweep, model, state, key)
    # Tracing a whole sweep takes seconds, and dspjax's declared steps never change.
    steps = getattr(model, "custom_steps", None) or ()
    if own := [step for step in steps if not (is_ours(step) and hasattr(step, "declaration"))]:
        return code_key(compose(*own), jax.eval_shape(_first_state, model, state, key), key)
    return None


def _one_sweep(model: Model, state: State, key: Array) -> tuple[State, dict[str, Array]]:
    step, own_key = own_sweep(model), stream(key, SWEEPS)
    state = strongly_typed(step(_first_state(model, state, key), key_for(step, own_key)))
    return state, all_in_user_units(model, model.record(state, key_for(model.record, own_key)))


def start(model: Model, key: Array) -> State:
    """The first state of the chain that has this key."""
    model = unkeyed(model)
    return strongly_typed(model.init(key_for(model.init, stream(key, START))))


def advance(
    model: Model, state: State, key: Array, stretch: Stretch, *, capacity: int, keep: Names
) -> tuple[State, dict[str, Array]]:
    """Run a stretch of the chain. Its draws fill the first rows of arrays with `capacity` rows."""
    keyed_model, model = model, unkeyed(model)
    sweep_key, record_key = stream(key, SWEEPS), stream(key, RECORDS)
    begin, first, thin, draws, warmup = (jnp.asarray(count, int) for count in stretch)
    # The paper's sweep is so short that calling its parts one by one would add a quarter.
    is_whole = getattr(model, "kernel", None) == "gibbs"

    def sweep(i: Array, state: State) -> State:
        step, key = own_sweep(model), jax.random.fold_in(sweep_key, i if is_whole else in_parts(i))
        return strongly_typed(adapt(step(state, key_for(step, key)), i, warmup))

    def draw(row: Array, carry: tuple) -> tuple:
        done, state, trace = carry
        stop = first + row * thin
        state = lax.fori_loop(done, stop, sweep, state)
        values = record(keyed_model, state, jax.random.fold_in(record_key, stop))
        put = functools.partial(lax.dynamic_update_index_in_dim, index=row, axis=0)
        return stop, state, {name: put(rows, values[name]) for name, rows in trace.items()}

    shapes = select(record.eval_shape(keyed_model, state, record_key), keep)
    empty = {name: jnp.zeros((capacity, *like.shape), like.dtype) for name, like in shapes.items()}
    _, state, trace = lax.fori_loop(0, draws, draw, (begin, state, empty))
    return state, trace


@functools.partial(jax.jit, inline=True)  # Traced once, for its shapes and its values.
def record(model: Model, state: State, key: Array) -> dict[str, Array]:
    model = unkeyed(model)
    values = model.record(state, key_for(model.record, key))
    return model.acceptance(state) | values if isinstance(model, Adopting) else values


def own_sweep(model: Model) -> Step:
    """The model's step, without its check of where the state came from."""
    return model.sweep if isinstance(model, Adopting) and is_ours(model.step) else model.step


def select(recorded: dict[str, Value], keep: Names) -> dict[str, Value]:
    """The entries that `keep` names."""
    if keep is None:
        return recorded
    # Which moves a sweep makes depends on the series and the device.
    keep = tuple(name for name in keep if name in recorded or not name.startswith("acceptance_"))
    if unknown := [name for name in keep if name not in recorded]:
        raise ValueError(
            f"keep names {', '.join(map(repr, unknown))}, which this model does not record. "
            f"Choose from {', '.join(recorded)}."
        )
    return {name: recorded[name] for name in keep}


def as_names(keep: Iterable[str] | None) -> Names:
    """`keep` in a hashable form that does not depend on its order."""
    if keep is None:
        return None
    names = (keep,) if isinstance(keep, str) else tuple(sorted(set(keep)))
    if not names:
        raise ValueError("keep is empty. Name at least one variable, or pass None for all.")
    return names


def check_count(name: str, value: object, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, but it is {value!r}.")
    return int(value)


def all_in_user_units(model: Model, recorded: dict[str, Value]) -> dict[str, Value]:
    """Convert each recorded variable from the model's standardised scale."""
    variables = model.variables
    return {name: in_user_units(variables.get(name), recorded[name]) for name in recorded}


def in_user_units(variable: Variable | None, recorded: Value) -> Value:
    """A variable that has no units keeps its dtype."""
    return (
        recorded if variable is None or is_unitless(variable) else variable.to_user_units(recorded)
    )


def is_unitless(variable: Variable) -> bool:
    plain = all(type(number) in (int, float) for number in (variable.scale, variable.shift))
    return plain and (variable.scale, variable.shift) == (1, 0)


def strongly_typed(state: State) -> State:
    """A weakly typed leaf would have the sweep traced, or compiled, a second time."""

    def strengthen(leaf: ArrayLike) -> Array:
        leaf = jnp.asarray(leaf)
        return lax.convert_element_type(leaf, leaf.dtype) if jax.typeof(leaf).weak_type else leaf

    return jax.tree.map(strengthen, state)


def stream(key: Array, purpose: int) -> Array:
    """The chain's key for its START, its SWEEPS or its RECORDS."""
    return jax.random.fold_in(fast_key(key), purpose)
