"""The Gaussian problem that a state poses for its terms, given all the variances.

Pseudo-observations are values that are normal around the signal, given the noise's own variables.
Given them and the priors' variances, the terms are a linear-Gaussian state space, with a "block"
for each term. This file hands that "problem" to the Kalman filters, for a likelihood with the
states integrated out or for a draw of the states. A model that is one path, or one spline, has
faster filters of its own.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from dspjax.filters import kalman
from dspjax.filters.filters import Filters, Problem
from dspjax.filters.path import PathProblem
from dspjax.filters.spline import SplineProblem
from dspjax.filters.system import Block, Draw, System, split, stack
from dspjax.models.sweep.state import State
from dspjax.noise.base import log_variance_in
from dspjax.noise.in_model import learns_sigma
from dspjax.terms.paths import Curve
from dspjax.terms.samplers import PathSampler

Conditional: TypeAlias = Callable[[State], tuple[Problem, Array]]
"""Maps a proposed state to its problem, and the log prior of the static coefficients held in it."""

_WALL = 100.0
"""The slope of the wall in `log_resolution_prior`."""


def draw_states(state: State, key: Array) -> State:
    """Draw every term's states and static coefficients jointly."""
    filters, (draw_key, term_key) = state.model.filters, jax.random.split(key)
    if (path := state.model.lone_path) is not None:
        drawn = filters.draw_path(draw_key, _path_problem(state, filters))
        own = PathSampler(path).with_paths(state.components[0], drawn, term_key)
        return state.with_component(0, own).summed()
    blocks = blocks_of(state)
    draws = split(filters.draw_system(draw_key, _system_of(state, blocks)), blocks)
    return with_draws(state, draws, term_key)


def with_draws(state: State, draws: Sequence[Draw], key: Array) -> State:
    """Hand each term its share of a draw of the states, and add up the signal anew."""
    return state.map_components(
        lambda i, sampler, own: sampler.with_draw(own, draws[i], jax.random.fold_in(key, i))
    ).summed()


def log_marginal(state: State) -> Array:
    """Return the log density of the pseudo-observations, with all the states integrated out."""
    if (path := state.model.lone_path) is None:
        return kalman.log_marginal(_system_of(state, blocks_of(state)))
    # Of a spline's filters, only the sequential one has a derivative.
    filters = Filters() if isinstance(path, Curve) else state.model.filters
    total = filters.log_likelihood(_path_problem(state, filters))
    if path.gates is None:
        return total
    # The filter treated the times at which the path is switched off as missing, so add them.
    values, precisions = state.pseudo_observations
    is_off = precisions > precisions * path.loadings_given(state.components[0])
    sds = jnp.where(is_off, precisions, 1) ** -0.5
    return total + jnp.sum(jnp.where(is_off, norm.logpdf(values, scale=sds), 0))


def conditional(state: State, group: Sequence[int]) -> Conditional:
    """Return the `Conditional` of the terms whose indices are `group`, for one Metropolis move.

    It conditions on the other terms, and on every static coefficient, as they are in `state`.
    """
    if isinstance(state.model.components[0], Curve):
        return _conditional_spline(state)
    if state.model.signal_is_path:
        return lambda moved: (_path_problem(moved, moved.model.filters), jnp.zeros(()))
    samplers, rest = state.model.samplers, jnp.zeros_like(state.y)
    for i, (sampler, own) in enumerate(state.pairs):
        if i not in group:
            rest += sampler.contribution(own)
        elif not sampler.term.parameters:
            rest += _static_part(sampler.full_block(own), sampler.coefficients(own))

    def given(moved: State) -> tuple[Problem, Array]:
        (values, precisions), blocks, log_prior = moved.pseudo_observations, [], jnp.zeros(())
        for sampler, own in ((samplers[i], moved.components[i]) for i in group):
            block, coefficients = sampler.full_block(own), sampler.coefficients(own)
            if sampler.term.parameters and len(coefficients):
                # A proposal for the parameters may change the columns, and their prior.
                values -= _static_part(block, coefficients)
                log_prior += norm.logpdf(coefficients, scale=block.column_variances**0.5).sum()
            blocks.append(block.replace(columns=block.columns[..., :0], column_variances=rest[:0]))
        is_narrow = not any(samplers[i].term.is_wide for i in group)
        data = by_time(state, values - rest), by_time(state, precisions)
        return stack(blocks, *data, scalars=is_narrow), log_prior

    return given


def blocks_of(state: State) -> list[Block]:
    """Return each term's block of the state space, with its present variances."""
    return [sampler.full_block(own) for sampler, own in state.pairs]


def _system_of(state: State, blocks: Sequence[Block]) -> System:
    """Join blocks with the pseudo-observations of a state."""
    values, precisions = state.pseudo_observations
    return stack(blocks, by_time(state, values), by_time(state, precisions))


def by_time(state: State, values: Array) -> Array:
    """Reshape flat values to (time, measurement), if each time has several measurements."""
    count = state.model.measurements
    return values if count is None else values.reshape(-1, count)


def log_resolution_prior(state: State, log_scale: Array) -> Array:
    """Return a steep penalty, or wall, on a noise's log variance too low for the general filter.

    Beyond the wall the residuals would stay as they are, and each would pass for an outlier.
    """
    if state.model.lone_path is not None:
        return jnp.zeros(())
    return _WALL * jnp.minimum(log_scale + math.log(kalman.FINEST), 0)


def _static_part(block: Block, coefficients: Array) -> Array:
    return jnp.sum(block.columns * coefficients, axis=-1).ravel()


def _path_problem(state: State, filters: Filters) -> PathProblem | SplineProblem:
    term, own = state.model.lone_path, state.components[0]
    assert term is not None
    values, precisions = state.pseudo_observations
    variances, first = PathSampler(term).variances(own), PathSampler(term).start_variances(own)
    if isinstance(term, Curve):
        data = filters.reduce(term.basis, values, precisions, len(own.beta), term.order)
        return SplineProblem(data, variances, first)
    return PathProblem(
        values=values,
        precisions=precisions if term.gates is None else precisions * term.loadings_given(own),
        variances=variances,
        initial_variances=first,
        order=term.order,
    )


def _conditional_spline(state: State) -> Conditional:
    """Reduce the data to the knots once, since a move scales all their precisions alike."""
    problem, (sampler,) = _path_problem(state, state.model.filters), state.model.samplers
    assert isinstance(problem, SplineProblem)

    def given(moved: State) -> tuple[Problem, Array]:
        data, variances = problem.data, sampler.variances(moved.components[0])
        if learns_sigma(state.model.noise):
            change = log_variance_in(moved.noise) - log_variance_in(state.noise)
            data = data.with_noise_change(change)
        return problem._replace(data=data, variances=variances), jnp.zeros(())

    return given
