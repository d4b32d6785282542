"""A state whose data have changed, or that another model of the same form takes over."""

from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.mcmc.loop import strongly_typed
from dspjax.noise.base import Noise
from dspjax.pytree import checksum, map_along_time
from dspjax.terms.base import Term
from dspjax.terms.state import TermState
from dspjax.variables import Numbers, array_library
from dspjax.wiring import origins
from dspjax.wiring.state import State
from dspjax.wiring.sweeping import Sweeping

if TYPE_CHECKING:
    from dspjax.wiring.model import Model

AnyModel = TypeVar("AnyModel", bound=Sweeping)

_OF_THE_SWEEP = "custom_steps", "kernel", "scan", "extra"


def mark_of(model: Sweeping) -> Array:
    return checksum(model.replace(extra={}))


def adopt(model: "Model", state: State, key: Array) -> State:
    """The state with the data, units and fixed values of `model`, unless it came from that.

    So whatever a step has written to `state.y` or `state.model` lasts under the same model.
    """
    if not isinstance(state, State):
        raise TypeError(f"Expected a state, as from model.init(key), not a {type(state).__name__}.")
    old, state = state.model, strongly_typed(state)
    new = strongly_typed(_with_sweep_of(old, model))
    check_same_form(new, old)

    def converted() -> State:
        parts = zip(
            new.components,
            origins.about_zero(old.components, state.components)[0],
            old.components,
            strict=True,
        )
        adopted = [term.adopt(own, was) for term, own, was in parts]
        moved = state.replace(components=tuple(origins.about_origins(new.components, adopted)))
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


def on_current_data(state: State, key: Array) -> tuple[State, Array]:
    """Pseudo-observations that are made from y must follow it when a step changes it."""
    if not state.model.noise.holds_data:
        return state, key
    settle_key, key = jax.random.split(key)
    return settle(state, settle_key), key


def stretched(state: State, seen: int | Array, length: int) -> State:
    """Its first `seen` times, with the last of them repeated up to `length`."""

    def stretch(leaf: Numbers) -> Numbers:
        if jnp.shape(leaf)[:1] != state.y.shape:
            return leaf
        xp = array_library(leaf, seen)
        return xp.asarray(leaf)[xp.minimum(xp.arange(length), seen - 1)]

    def stretch_term(_: int, term: Term, own: TermState) -> TermState:
        along_time = {"beta": stretch(own.beta), "omega": stretch(own.omega)}
        gates = own.gates and own.gates.replace(on=stretch(own.gates.on))
        prior = own.prior and jax.tree.map(
            lambda leaf: stretch(leaf) if jnp.shape(leaf) == own.omega.shape else leaf, own.prior
        )
        return own.replace(**along_time, gates=gates, prior=prior)

    model = map_along_time(lambda _, leaf, fill: stretch(leaf), state.model)
    if hasattr(model, "basis"):  # A spline's terms run over its knots.
        curve = model.components[0].replace(basis=jax.tree.map(stretch, model.basis))
        model, components = model.replace(components=(curve,)), state.components
    else:
        components = state.map_components(stretch_term).components
    rest = {name: jax.tree.map(stretch, getattr(state, name)) for name in ("y", "signal", "noise")}
    return state.replace(model=model, components=components, **rest)


def check_same_form(model: Sweeping, other: Sweeping) -> None:
    if not has_same_form(model, other):
        raise ValueError(
            "This state was made for a model of another length, or with other terms, priors or "
            "noise. Only the data and the numbers may differ. For a longer series use "
            "model.extend(state, key), or else start afresh with model.init(key)."
        )


def has_same_form(model: Sweeping, other: Sweeping) -> bool:
    def form(each: Sweeping) -> tuple:
        return jax.tree.structure(each), list(map(jnp.shape, jax.tree.leaves(each)))

    return form(_with_sweep_of(other, model)) == form(other)


def _with_sweep_of(other: Sweeping, model: AnyModel) -> AnyModel:
    return model.replace(**{n: getattr(other, n) for n in _OF_THE_SWEEP if hasattr(other, n)})
