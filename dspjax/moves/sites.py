"""One Metropolis step on each h_t in turn, in O(T) in all (Gerlach, Carter and Kohn, 2000).

A forward Kalman filter meets the backward information at t. Together they leave a likelihood
exp(pull * u - precision * u^2 / 2) for u ~ N(0, s + v_t), which integrates in closed form.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.elementary import log
from dspjax.moves.joint_sites import prior_ratios
from dspjax.moves.target import Target
from dspjax.priors.base import PriorState
from dspjax.random.variates import normal, uniform
from dspjax.statespace import covariance, information
from dspjax.statespace.covariance import Belief
from dspjax.statespace.information import Information

_STEP = 4.0


@one_kernel
def move_sites(target: Target, state: PriorState, key: Array) -> PriorState:
    step_key, accept_key = jax.random.split(key)
    problem, order = target.problem(state), target.data.order
    proposed = state.h + _STEP * normal(step_key, state.h.shape)
    # The likelihood ratio must beat one of two bars, depending on whether h_(t-1) has just moved.
    bars = log(uniform(accept_key, state.h.shape)) - prior_ratios(target.prior, state, proposed)

    def backward(later: Information, point: tuple[Array, ...]) -> tuple[Information, Information]:
        value, precision, variance = point
        here, _ = information.observe(later, value, precision)
        return (information.step_back(here, variance)[0] if order else later), here

    points = problem.values, problem.precisions, problem.variances
    nothing = information.no_information(max(order, 1), state.mu)
    _, futures = lax.scan(backward, nothing, points, reverse=True)

    def forward(carry: tuple[Belief, Array], point: tuple) -> tuple[tuple[Belief, Array], Array]:
        belief, moved = carry
        (value, precision, old), new, future, (bar, bar_if_moved) = point
        weight, pull, spread = _meet(belief, future, order)
        before, after = 1 + weight * (spread + old), 1 + weight * (spread + new)
        twice_ratio = pull / before * (pull / after) * (new - old) + jnp.log(before / after)
        moved = twice_ratio > 2 * jnp.where(moved, bar_if_moved, bar)
        belief = covariance.predict(belief, jnp.where(moved, new, old), order)
        return (covariance.observe(belief, value, precision)[0], moved), moved

    start = covariance.initial_belief(problem), jnp.zeros((), bool)
    variances = state.variances_at(proposed, state.active)
    _, moved = lax.scan(forward, start, (points, variances, futures, tuple(bars)))
    return state.replace(h=jnp.where(moved, proposed, state.h)).noting("sites", moved)


def _meet(belief: Belief, future: Information, order: int) -> tuple[Any, Any, Any]:
    """Integrate out all of the previous state but the one part that adds to omega."""
    if order == 0:
        return future.weights[0], future.weights[0] * future.rows[0][0], 0.0
    columns = [[1.0, *rest] for rest in belief.spread.columns]
    weights, rows = list(future.weights), []
    for i, row in enumerate(information.before_summing(future)):
        loadings = [
            sum(row[k] * column[k - j] for k in range(max(i, j), order))
            for j, column in enumerate(columns)
        ]
        rows.append([*loadings, row[-1] - sum(row[k] * belief.mean[k] for k in range(i, order))])
    for variance in belief.spread.variances[:-1]:
        known: list[Any] = [0.0] * (len(rows[0]) - 1)
        for i in reversed(range(order)):
            lead, *rest = rows[i]
            rows[i] = [mine - lead * theirs for mine, theirs in zip(rest, known, strict=True)]
            weights[i] = weights[i] / (shrink := 1 + variance * weights[i] * lead * lead)
            gain = variance * weights[i] * lead
            known = [theirs + gain * mine for mine, theirs in zip(rows[i], known, strict=True)]
            variance = variance / shrink
    pairs = list(zip(weights, rows, strict=True))
    weight = sum(d * lead * lead for d, (lead, _) in pairs)
    return weight, sum(d * lead * value for d, (lead, value) in pairs), belief.spread.variances[-1]
