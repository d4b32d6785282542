"""The steps of a sweep. Each is a pure function `(state, key) -> state`.

A step that a model has no use for, such as `draw_phi` with phi fixed, returns the state as it is.
"""

import functools
import math
from typing import TYPE_CHECKING

import jax
from jax import Array, lax

from dspjax.mcmc.protocol import Step
from dspjax.mcmc.steps import compose
from dspjax.noise.base import NoiseState
from dspjax.noise.stochastic_volatility import StochasticVolatility
from dspjax.terms.base import Term
from dspjax.terms.state import TermState
from dspjax.wiring.adoption import on_current_data
from dspjax.wiring.order import declare
from dspjax.wiring.state import State
from dspjax.wiring.systems import log_resolved

if TYPE_CHECKING:
    from dspjax.wiring.model import Model

__all__ = [
    "collapsed_moves",
    "declare",
    "draw_background",
    "draw_effects",
    "draw_gates",
    "draw_h",
    "draw_indicators",
    "draw_initial_scales",
    "draw_mu",
    "draw_noise",
    "draw_phi",
    "draw_precisions",
    "draw_states",
]


@functools.cache
def prior_step(name: str, only: tuple[int, ...] | None = None) -> Step:
    """The step that runs this update of each prior that has it, or of those of some terms."""

    def step(state: State, key: Array) -> State:
        def update(i: int, term: Term, own: TermState) -> TermState:
            if own.prior is None or name not in term.updates or (only and i not in only):
                return own
            return own.replace(prior=term.run_update(name, own.prior, jax.random.fold_in(key, i)))

        return state.map_components(update)

    step.__name__ = step.__qualname__ = name
    step.update = name  # type: ignore[attr-defined]
    return step


def _standard(name: str, summary: str, **declaration: list[str]) -> Step:
    updates = [] if "draws" in declaration else [name.removeprefix("draw_")]
    step = declare(**declaration, updates=updates)(prior_step(name))
    step.__doc__ = summary
    return step


draw_indicators = _standard(
    "draw_indicators",
    "The mixture component of each log(omega_t^2) - h_t. Run it between new omega and `draw_h`.",
    reads=["states"],
    draws=["indicators"],
)
draw_h = _standard(
    "draw_h",
    "The log variances, given omega, the indicators and the precisions.",
    reads=["states", "indicators", "precisions"],
)
draw_precisions = _standard(
    "draw_precisions",
    "The Polya-Gamma precisions of h's innovations. Run it first after `collapsed_moves`.",
    draws=["precisions"],
)
draw_phi = _standard(
    "draw_phi", "The persistence of h, given h and the precisions.", reads=["precisions"]
)
draw_effects = _standard(
    "draw_effects",
    "The covariates' effects on h, given h and the precisions.",
    reads=["precisions"],
)
draw_mu = _standard("draw_mu", "The level of h, given h and the precisions.", reads=["precisions"])
draw_background = _standard(
    "draw_background", "The background's variance, given its part in omega.", reads=["states"]
)


@declare(reads=["states"], draws=["states"], integrates=["indicators", "precisions"])
def collapsed_moves(state: State, key: Array) -> State:
    """The Metropolis moves of the model's `plan`, and then `draw_states`."""
    moves = (move.unchecked for move in state.model.moves)
    return compose(*moves, _draw_states)(*on_current_data(state, key))


@declare(draws=["states"], integrates=["indicators"])
def draw_states(state: State, key: Array) -> State:
    """All paths and their innovations at once, given the variances and the pseudo-observations."""
    return _draw_states(*on_current_data(state, key))


def _draw_states(state: State, key: Array) -> State:
    return state.model.draw_states(state, key)


draw_states.unchecked = _draw_states  # type: ignore[attr-defined]


@declare(reads=["states"], updates=["scales of the first states"])
def draw_initial_scales(state: State, key: Array) -> State:
    """The horseshoe across a term's initial coefficients."""
    return state.map_components(
        lambda i, term, own: term.draw_initial_scales(own, jax.random.fold_in(key, i))
    )


@declare(reads=["states"], updates=["gates"])
def draw_gates(state: State, key: Array) -> State:
    """When each sparse path is on, given the paths, and then its switching rates."""
    for i, term in enumerate(state.model.components):
        if state.components[i].gates is not None:
            state, own_key = on_current_data(state, jax.random.fold_in(key, i))
            own, data = state.components[i], state.pseudo_observations
            loadings = term.loadings_given(own.replace(gates=None))
            parts = own.beta[:, None] * loadings.reshape(len(own.beta), -1, *term.paths)
            gates = term.gates.update(
                own.gates, parts, state.signal, data, own_key, state.model.filters
            )
            state = state.with_component(i, own.replace(gates=gates)).summed()
    return state


@declare(reads=["states"], updates=["noise"])
def draw_noise(state: State, key: Array) -> State:
    """The noise's scale or other variables, given the signal."""

    def coupling(log_scale: Array) -> Array:
        pairs = zip(state.model.components, state.anchored(log_scale).components, strict=True)
        priors = [
            (term.prior, own.prior) for term, own in pairs if own.prior and term.follows_noise
        ]
        densities = (prior.log_mu_density(own) for prior, own in priors if prior.mu is None)
        return sum(densities, log_resolved(state, log_scale))

    def update(noise: NoiseState, key: Array) -> tuple[NoiseState, None]:
        return state.model.noise.update(noise, state.y, state.signal, key, coupling), None

    if (turns := _noise_turns(state.model)) == 1:
        return state.with_noise(update(state.noise, key)[0])
    return state.with_noise(lax.scan(update, state.noise, jax.random.split(key, turns))[0])


def _noise_turns(model: "Model") -> int:
    """A volatility mixes slowly, and a turn of it costs little beside the moves of each path."""
    if model.kernel == "gibbs" or type(model.noise) is not StochasticVolatility:
        return 1
    moved = [math.prod(term.shock_shape) for term in model.components if term.prior is not None]
    return max(sum(moved), 1)
