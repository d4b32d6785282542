"""The loop that runs one Markov chain, for `run` and for `sample`.

A sweep is one MCMC iteration. Its random key comes from its index, and so does that of the draw
recorded after it. So a chain does not depend on how it is cut into stretches. The counts of sweeps
are traced and not static, so one compiled sweep serves the warm-up and any thinning.
"""

import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.adaptation import adapt
from dspjax.checks import check_count
from dspjax.compilation import in_parts
from dspjax.mcmc.protocol import Recorded, Sampler, State, Step, check_sampler
from dspjax.mcmc.steps import compose
from dspjax.ownership import is_ours
from dspjax.pytree import has_own_class, strongly_typed
from dspjax.random.keys import fast_key
from dspjax.retracing import code_key, keyed, unkeyed
from dspjax.variables import AnyArray, Variable

Value = TypeVar("Value")
Names: TypeAlias = tuple[str, ...] | None
"""The names of the variables to keep, in alphabetical order, or None for all."""

START, SWEEPS, RECORDS = range(3)
"""The three purposes for which a chain has a stream of random keys."""


class Stretch(NamedTuple):
    """A run of sweeps that records `draws` draws, `thin` sweeps apart, and ends with the last."""

    start: int | Array
    """The number of sweeps that the chain has made before it."""
    first: int | Array
    """The number that the chain will have made when the stretch records its first draw."""
    thin: int | Array
    draws: int | Array
    warmup: int | Array = 0
    """The length of the whole chain's warm-up, in which the moves may adapt their step sizes."""


def run(
    model: Sampler,
    key: Array,
    *,
    draws: int,
    warmup: int,
    thin: int = 1,
    keep: Iterable[str] | None = None,
    state: State = None,
) -> tuple[State, dict[str, Array]]:
    """Run one chain. It is pure, so `jit` and `vmap` work.

    It starts from `state` if given, and discards `warmup` sweeps, in which Metropolis moves adapt
    their step sizes. It then records the variables in `keep` (by default all) after every `thin`-th
    sweep.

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
    check_sampler(model)
    check_count("draws", draws, least=1)
    for name, count, least in (("warmup", warmup, 0), ("thin", thin, 1)):
        if not isinstance(count, jax.Array):
            check_count(name, count, least=least)
    model = keyed(model, _users_code_key(model, state, key))
    return _run(model, state, key, warmup, thin, draws=draws, keep=as_names(keep))


@functools.partial(jax.jit, static_argnames=("draws", "keep"))
def _run(
    model: Sampler, state: State, key: Array, warmup: Array, thin: Array, *, draws: int, keep: Names
) -> tuple[State, Recorded]:
    state = _first_state(unkeyed(model), state, key)
    stretch = Stretch(0, warmup + thin, thin, draws, warmup)
    state, trace = advance(model, state, key, stretch, capacity=draws, keep=keep)
    return state, all_in_user_units(unkeyed(model), trace)


def _first_state(model: Sampler, state: State, key: Array) -> State:
    if state is None:
        return start(model, key)
    return strongly_typed(model.adopt(state, stream(key, START)))


def _users_code_key(model: Sampler, state: State, key: Array) -> Hashable:
    """Return a hash of what the user's code in a run computes, or None if there is no such code."""
    if model.is_user_defined or has_own_class(model):
        return code_key(_one_sweep, model, state, key)
    # Tracing a whole sweep takes seconds, and dspjax's built-in steps never change.
    steps = model.custom_steps or ()
    if own := [step for step in steps if not (is_ours(step) and hasattr(step, "declaration"))]:
        return code_key(compose(*own), jax.eval_shape(_first_state, model, state, key), key)
    return None


def _one_sweep(model: Sampler, state: State, key: Array) -> tuple[State, Recorded]:
    sweep_key = stream(key, SWEEPS)
    state = strongly_typed(own_sweep(model)(_first_state(model, state, key), sweep_key))
    return state, all_in_user_units(model, model.record(state, sweep_key))


def start(model: Sampler, key: Array) -> State:
    """Return the first state of the chain that has this key."""
    return strongly_typed(unkeyed(model).init(stream(key, START)))


def advance(
    model: Sampler, state: State, key: Array, stretch: Stretch, *, capacity: int, keep: Names
) -> tuple[State, Recorded]:
    """Run a stretch of the chain that has this key, and return its last state and its draws.

    The draws are on the standardised scale, and fill the first rows of arrays of `capacity` rows.
    """
    keyed_model, model = model, unkeyed(model)
    sweep_key, record_key = stream(key, SWEEPS), stream(key, RECORDS)
    begin, first, thin, draws, warmup = (jnp.asarray(count, int) for count in stretch)

    def sweep(i: Array, state: State) -> State:
        counter = i if model.has_quick_sweep else in_parts(i)
        state = own_sweep(model)(state, jax.random.fold_in(sweep_key, counter))
        return strongly_typed(adapt(state, i, warmup))

    def draw(row: Array, carry: tuple[Array, State, Recorded]) -> tuple[Array, State, Recorded]:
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


@functools.partial(jax.jit, inline=True)  # So one trace serves for its shapes and for its values.
def record(model: Sampler, state: State, key: Array) -> Recorded:
    """Return one draw on the standardised scale, with the acceptance rates of the moves."""
    model = unkeyed(model)
    return model.acceptance(state) | model.record(state, key)


def own_sweep(model: Sampler) -> Step:
    """Return the function that runs one sweep on a state that already has this model's data.

    A `step` that the user has written in a subclass is never bypassed.
    """
    return model.sweep if is_ours(model.step) else model.step


def stream(key: Array, purpose: int) -> Array:
    """Return the chain's key for its START, its SWEEPS or its RECORDS."""
    return jax.random.fold_in(fast_key(key), purpose)


def as_names(keep: Iterable[str] | None) -> Names:
    """Put the user's `keep` in a hashable form that does not depend on its order."""
    if keep is None:
        return None
    names = (keep,) if isinstance(keep, str) else tuple(sorted(set(keep)))
    if not names:
        raise ValueError("keep is empty. Name at least one variable, or pass None for all.")
    return names


def select(recorded: dict[str, Value], keep: Names) -> dict[str, Value]:
    """Return the entries of a draw that `keep` names, and refuse a name that it does not have."""
    if keep is None:
        return recorded
    # Which moves a sweep makes depends on the series and the device, so a rate may be absent.
    keep = tuple(name for name in keep if name in recorded or not name.startswith("acceptance_"))
    if unknown := [name for name in keep if name not in recorded]:
        raise ValueError(
            f"keep names {', '.join(map(repr, unknown))}, which this model does not record. "
            f"Choose from {', '.join(recorded)}."
        )
    return {name: recorded[name] for name in keep}


def all_in_user_units(model: Sampler, recorded: Mapping[str, Array]) -> Recorded:
    """Convert each recorded variable from the model's standardised scale to the user's units."""
    variables = model.variables
    return {name: in_user_units(variables.get(name), recorded[name]) for name in recorded}


def in_user_units(variable: Variable | None, recorded: AnyArray) -> AnyArray:
    """Convert one variable to the user's units. One that has no units keeps its dtype."""
    if variable is None or variable.is_unitless:
        return recorded
    return variable.to_user_units(recorded)
