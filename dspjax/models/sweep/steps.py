"""The steps of a sweep, which is one MCMC iteration. Each is a function `(state, key) -> state`.

Under a shrinkage prior, a path's innovation omega_t has the log variance h_t. The mean of h is mu =
log(tau^2), where tau is the global scale, and its autoregressive coefficient is phi. A prior may
add to each innovation a "background", which is normal with a constant variance.

A step that a model has no use for, such as `draw_phi` with phi fixed, returns the state as it is.
"""

import functools
import math

import jax
from jax import Array, lax

from dspjax.mcmc.protocol import Step
from dspjax.mcmc.steps import compose
from dspjax.models.sweep import problems
from dspjax.models.sweep.adoption import on_current_data
from dspjax.models.sweep.moves import moves_of
from dspjax.models.sweep.order import declare
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import NoiseState
from dspjax.noise.stochastic_volatility import StochasticVolatility
from dspjax.terms.paths import Paths
from dspjax.terms.samplers import TermSampler
from dspjax.terms.state import TermState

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
    """Return a step that runs the priors' update `name`, for all terms or the indices `only`."""

    def step(state: State, key: Array) -> State:
        def update(i: int, sampler: TermSampler, own: TermState) -> TermState:
            if own.prior is None or name not in sampler.updates or (only and i not in only):
                return own
            prior = sampler.run_update(name, own.prior, jax.random.fold_in(key, i))
            return own.replace(prior=prior)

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
    "Draw the normal component, in a mixture for log chi-square, of each log(omega_t^2) - h_t.",
    reads=["states"],
    draws=["indicators"],
)
draw_h = _standard(
    "draw_h",
    "Draw the log variances h, given the innovations, their indicators and the precisions.",
    reads=["states", "indicators", "precisions"],
)
draw_precisions = _standard(
    "draw_precisions",
    "Draw the Polya-Gamma precisions of h's innovations. It must follow `collapsed_moves`.",
    draws=["precisions"],
)
draw_phi = _standard(
    "draw_phi", "Draw the persistence of h, given h and the precisions.", reads=["precisions"]
)
draw_effects = _standard(
    "draw_effects",
    "Draw the effects of the prior's covariates on h, given h and the precisions.",
    reads=["precisions"],
)
draw_mu = _standard(
    "draw_mu", "Draw the mean of h, log(tau^2), given h and the precisions.", reads=["precisions"]
)
draw_background = _standard(
    "draw_background",
    "Draw the variance of a prior's background, given its summand of each innovation.",
    reads=["states"],
)


@declare(reads=["states"], draws=["states"], integrates=["indicators", "precisions"])
def collapsed_moves(state: State, key: Array) -> State:
    """Run the Metropolis moves of the model's `plan`, and then `draw_states`."""
    moves = (move.unchecked for move in moves_of(state.model))
    return compose(*moves, problems.draw_states)(*on_current_data(state, key))


@declare(draws=["states"], integrates=["indicators"])
def draw_states(state: State, key: Array) -> State:
    """Draw all the paths and their innovations at once, given their variances and the noise."""
    return problems.draw_states(*on_current_data(state, key))


draw_states.unchecked = problems.draw_states  # type: ignore[attr-defined]


@declare(reads=["states"], updates=["scales of the first states"])
def draw_initial_scales(state: State, key: Array) -> State:
    """Draw the scales of the horseshoe across each term's first or static coefficients."""
    return state.map_components(
        lambda i, sampler, own: sampler.draw_initial_scales(own, jax.random.fold_in(key, i))
    )


@declare(reads=["states"], updates=["gates"])
def draw_gates(state: State, key: Array) -> State:
    """Draw each sparse path's gate (whether it is on at each time) and its switching rates."""
    for i, term in enumerate(state.model.components):
        if isinstance(term, Paths) and term.gates is not None:
            state, own_key = on_current_data(state, jax.random.fold_in(key, i))
            own, data = state.components[i], state.pseudo_observations
            assert own.gates is not None
            loadings = term.loadings_given(own.replace(gates=None))
            parts = own.beta[:, None] * loadings.reshape(len(own.beta), -1, *term.paths)
            gates = term.gates.update(
                own.gates, parts, state.signal, data, own_key, state.model.filters
            )
            state = state.with_component(i, own.replace(gates=gates)).summed()
    return state


@declare(reads=["states"], updates=["noise"])
def draw_noise(state: State, key: Array) -> State:
    """Draw the noise's scale, and any other variables that it has, given the signal."""

    def coupling(log_scale: Array) -> Array:
        """Return the log density of all else that depends on the noise's scale."""
        total = problems.log_resolution_prior(state, log_scale)
        pairs = zip(state.model.components, state.anchored(log_scale).components, strict=True)
        for term, own in pairs:
            is_tied = term.calibration.follows_noise
            if is_tied and term.prior and own.prior and term.prior.mu is None:
                total += term.prior.log_mu_density(own.prior)
        return total

    def update(noise: NoiseState, key: Array) -> tuple[NoiseState, None]:
        return state.model.noise.update(noise, state.y, state.signal, key, coupling), None

    if (turns := _noise_turns(state.model)) == 1:
        return state.with_noise(update(state.noise, key)[0])
    return state.with_noise(lax.scan(update, state.noise, jax.random.split(key, turns))[0])


def _noise_turns(model: TermSum) -> int:
    """Return the number of times that a sweep updates the noise.

    A volatility mixes slowly and is cheap, so it gets an update for each path that has a prior.
    """
    if model.kernel == "gibbs" or type(model.noise) is not StochasticVolatility:
        return 1
    moved = [math.prod(term.shock_shape) for term in model.components if term.prior is not None]
    return max(sum(moved), 1)
