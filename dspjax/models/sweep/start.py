"""New states of a sum of terms: a start for a chain, a draw from the prior, and a forecast."""

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.models.base import Recorded
from dspjax.models.sweep import origins
from dspjax.models.sweep.adoption import mark_of
from dspjax.models.sweep.collapsed import Move
from dspjax.models.sweep.moves import moves_of
from dspjax.models.sweep.sparse_start import needs_sparse_start, sparse_start
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import NoiseState, rough_log_variance
from dspjax.noise.in_model import check_proper
from dspjax.pytree import checksum, strongly_typed
from dspjax.random.keys import fast_key
from dspjax.random.variates import uniform
from dspjax.terms.samplers import TermSampler
from dspjax.terms.state import TermState


def init(model: TermSum, key: Array) -> State:
    """Return a state that is rough enough to follow the data, and that differs between keys."""
    model, key = strongly_typed(model), fast_key(key)
    y, noise, zero = jnp.asarray(model.response), model.noise, jnp.zeros(())

    def term_states(level: Array, log_scale: Array) -> tuple[TermState, ...]:
        return tuple(
            sampler.init(jax.random.fold_in(key, i), model.times, level, log_scale)
            for i, sampler in enumerate(model.samplers)
        )

    # The terms' starting values are subtracted, or a season's peaks would start as outliers.
    rest = y - model.signal(term_states(zero, zero)) if noise.standardises else y
    noise_state = noise.init(rest, parallel=model.filters.parallel)
    values, precisions = noise.pseudo_observations(noise_state, rest)
    level = rough_log_variance(jnp.where(precisions > 0, values, jnp.nan)) - 1 - 3 * uniform(key)
    state = _assemble(model, term_states(level, noise.log_scale(noise_state)), noise_state)
    return sparse_start(state, jax.random.fold_in(key, 1)) if needs_sparse_start(model) else state


def simulate(model: TermSum, key: Array) -> tuple[State, Array]:
    """Draw all but the data from the prior. Also return an unused key, for `redraw_data`."""
    check_proper(model.noise)
    model, length = strongly_typed(model), len(model.response)
    noise_key, data_key, *keys = jax.random.split(fast_key(key), 2 + len(model.components))
    noise = model.noise.simulate(noise_key, length, parallel=model.filters.parallel)
    states = tuple(
        sampler.simulate(own_key, model.times, model.noise.log_scale(noise))
        for sampler, own_key in zip(model.samplers, keys, strict=True)
    )
    return _assemble(model, states, noise), data_key


def simulate_with_data(model: TermSum, key: Array) -> State:
    """Draw all the variables from the prior, and then the data given them."""
    return redraw_data(*simulate(model, key))


def redraw_data(state: State, key: Array) -> State:
    """Draw new data given the signal and the noise. Missing values stay missing."""
    data_key, noise_key = jax.random.split(key)
    y = state.model.noise.draw(state.noise, state.signal, data_key)
    return state.replace(y=jnp.where(jnp.isnan(state.y), jnp.nan, y)).refreshed(noise_key)


def forecast(model: TermSum, draw: Recorded, key: Array) -> State:
    """Simulate a state over the future times that `model` covers, continuing a recorded draw."""
    horizon, terms = len(model.response), model.components
    noise_key, *keys = jax.random.split(key, 1 + len(terms))
    draws = [
        {name: draw[term.prefix + name] for name in term.variables if term.prefix + name in draw}
        for term in terms
    ]
    parts = zip(model.samplers, origins.draws_about_origins(terms, draws), keys, strict=True)
    states = tuple(sampler.forecast(own, own_key, model.times) for sampler, own, own_key in parts)
    return _assemble(model, states, model.noise.forecast(draw, noise_key, horizon))


def with_tunings(state: State, moves: list[Move]) -> State:
    """Give a state the first proposal scales of these moves, beside any that it has."""
    tuning = {name: own for move in moves for name, own in move.first_tunings(state).items()}
    return state.replace(tuning=state.tuning | strongly_typed(tuning))


def _assemble(model: TermSum, states: tuple[TermState, ...], noise: NoiseState) -> State:
    def with_filters(_: int, sampler: TermSampler, own: TermState) -> TermState:
        if own.prior is None:
            return own
        acceptance = dict.fromkeys(sampler.metropolis_moves, 0.0)
        return own.replace(prior=own.prior.replace(acceptance=acceptance, filters=model.filters))

    state = State(
        model=model,
        y=jnp.asarray(model.response),
        signal=model.signal(states),
        components=states,
        noise=noise,
        extra={},
        tuning={},
        model_mark=mark_of(model),
        data_mark=checksum(model.response),
    )
    state = strongly_typed(state.map_components(with_filters))
    return with_tunings(state, list(moves_of(model))) if model.kernel == "collapsed" else state
