"""From a model's state to a Gaussian problem for its terms, and back."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from dspjax.statespace import draws, joint
from dspjax.statespace.path import PathProblem
from dspjax.statespace.system import Block, System, split, stack
from dspjax.terms.paths import Differences
from dspjax.wiring.state import State

_WALL = 100.0


def is_one_path(state: State) -> bool:
    """Whether the scalar filters serve the whole model."""
    return len(state.components) == 1 and isinstance(state.model.components[0], Differences)


def log_resolved(state: State, log_scale: Array) -> Array:
    """A steep wall in the noise's prior, where it would be finer than the filter can see.

    Beyond it the residuals would stay as they are, and every one of them pass for an outlier.
    """
    if is_one_path(state):
        return jnp.zeros(())
    return _WALL * jnp.minimum(log_scale + math.log(joint.FINEST), 0)


def trend_problem(state: State) -> PathProblem:
    (term,), (own,) = state.model.components, state.components
    values, precisions = state.pseudo_observations
    if term.gates is not None:
        precisions = precisions * term.loadings_given(own)
    return PathProblem(
        values=values,
        precisions=precisions,
        variances=term.variances(own),
        initial_variances=term.start_variances(own),
        order=term.order,
    )


def blocks_of(state: State) -> list[Block]:
    pairs = zip(state.model.components, state.components, strict=True)
    return [term.full_block(own) for term, own in pairs]


def rest_of(state: State, group: Sequence[int]) -> Array:
    """The signal less these terms' states, and less any columns that their parameters bear on."""
    rest = jnp.zeros_like(state.y)
    for i, (term, own) in enumerate(zip(state.model.components, state.components, strict=True)):
        if i not in group:
            rest += term.contribution(own)
        elif not term.parameters:
            rest += jnp.sum(term.full_block(own).columns * term.coefficients(own), axis=1)
    return rest


def given_the_rest(state: State, group: Sequence[int], rest: Array) -> tuple[System, Array]:
    """The states of these terms, with all others and every static coefficient held where it is.

    Also returns the log prior of those coefficients that a parameter may bear on.
    """
    (values, precisions), blocks, log_prior = state.pseudo_observations, [], jnp.zeros(())
    for term, own in ((state.model.components[i], state.components[i]) for i in group):
        block, coefficients = term.full_block(own), term.coefficients(own)
        if term.parameters:
            values -= jnp.sum(block.columns * coefficients, axis=1)
            log_prior += jnp.sum(norm.logpdf(coefficients, scale=jnp.sqrt(block.column_variances)))
        blocks.append(
            block.replace(columns=block.columns[:, :0], column_variances=coefficients[:0])
        )
    return stack(blocks, values - rest, precisions), log_prior


def draw_all(state: State, key: Array) -> State:
    """Every term's states and coefficients at once."""
    parallel, (draw_key, own_key) = state.model.parallel, jax.random.split(key)
    if is_one_path(state):
        path = draws.draw_path(draw_key, trend_problem(state), parallel=parallel)
        own = state.model.components[0].with_paths(state.components[0], path, own_key)
        return state.with_component(0, own).summed()
    blocks = blocks_of(state)
    system = stack(blocks, *state.pseudo_observations)
    parts = split(draws.draw_system(draw_key, system, parallel=parallel), blocks)
    return state.map_components(
        lambda i, term, own: term.with_draw(own, parts[i], jax.random.fold_in(own_key, i))
    ).summed()


def log_marginal(state: State) -> Array:
    values, precisions = state.pseudo_observations
    if not is_one_path(state):
        return joint.log_marginal(stack(blocks_of(state), values, precisions))
    problem = trend_problem(state)
    total = draws.log_marginal(problem, parallel=state.model.parallel)
    if state.model.signal_is_path:
        return total
    gated_off = precisions > problem.precisions
    sds = jnp.where(gated_off, precisions, 1) ** -0.5
    return total + jnp.sum(jnp.where(gated_off, norm.logpdf(values, scale=sds), 0))
