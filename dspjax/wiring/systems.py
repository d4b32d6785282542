"""From a model's state to a Gaussian problem for its terms, and back."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from dspjax.statespace import joint
from dspjax.statespace.filters import Problem
from dspjax.statespace.path import PathProblem
from dspjax.statespace.system import Block, split, stack
from dspjax.terms.paths import Differences
from dspjax.wiring.state import State

Given = Callable[[State], tuple[Problem, Array]]
"""From a moved state to its problem, and the log prior of what that holds still."""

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


def problem_of(state: State, group: Sequence[int]) -> Given:
    """The states of these terms, with all others and every static coefficient held where it is."""
    terms, rest = state.model.components, jnp.zeros_like(state.y)
    if state.model.signal_is_path:
        return lambda moved: (trend_problem(moved), jnp.zeros(()))
    for i, (term, own) in enumerate(zip(terms, state.components, strict=True)):
        if i not in group:
            rest += term.contribution(own)
        elif not term.parameters:
            rest += jnp.sum(term.full_block(own).columns * term.coefficients(own), axis=1)

    def given(moved: State) -> tuple[Problem, Array]:
        (values, precisions), blocks, log_prior = moved.pseudo_observations, [], jnp.zeros(())
        for term, own in ((terms[i], moved.components[i]) for i in group):
            block, coefficients = term.full_block(own), term.coefficients(own)
            if term.parameters and len(coefficients):  # which they may bear on
                values -= jnp.sum(block.columns * coefficients, axis=1)
                log_prior += norm.logpdf(coefficients, scale=block.column_variances**0.5).sum()
            blocks.append(block.replace(columns=block.columns[:, :0], column_variances=rest[:0]))
        is_narrow = not any(terms[i].is_wide for i in group)
        return stack(blocks, values - rest, precisions, scalars=is_narrow), log_prior

    return given


def draw_all(state: State, key: Array) -> State:
    """Every term's states and coefficients at once."""
    filters, (draw_key, own_key) = state.model.filters, jax.random.split(key)
    if is_one_path(state):
        path = filters.draw_path(draw_key, trend_problem(state))
        own = state.model.components[0].with_paths(state.components[0], path, own_key)
        return state.with_component(0, own).summed()
    blocks = blocks_of(state)
    system = stack(blocks, *state.pseudo_observations)
    parts = split(filters.draw_system(draw_key, system), blocks)
    return state.map_components(
        lambda i, term, own: term.with_draw(own, parts[i], jax.random.fold_in(own_key, i))
    ).summed()


def log_marginal(state: State) -> Array:
    values, precisions = state.pseudo_observations
    if not is_one_path(state):
        return joint.log_marginal(stack(blocks_of(state), values, precisions))
    problem = trend_problem(state)
    total = state.model.filters.log_likelihood(problem)
    if state.model.signal_is_path:
        return total
    gated_off = precisions > problem.precisions
    sds = jnp.where(gated_off, precisions, 1) ** -0.5
    return total + jnp.sum(jnp.where(gated_off, norm.logpdf(values, scale=sds), 0))
