"""A proposal that switches a stretch of a path off or on, with the path integrated out.

A coefficient can be near zero because its gate is off, or because it has jumped to zero and back.
To pass from one account to the other, the shocks at the stretch's ends must go as the gate does.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from dspjax.elementary import log
from dspjax.moves.shocks import choose
from dspjax.moves.target import Position, Target
from dspjax.random.variates import uniform
from dspjax.statespace.path import PathProblem

_CLEAR, _ELSEWHERE = 5.0, 1.5
"""A step of this many sds is a likely end. All other times together count as this many such."""
_TALLEST, _WITH_A_SHOCK = 18.0, 0.6
"""The largest change of h at an end, and the chance of one."""


class Gating(NamedTuple):
    """Of paths side by side, or of one."""

    on: Bool[Array, "time *paths"]
    rates: Float[Array, "2 *paths"]
    """The chance in one step of switching on, and of switching off."""
    has_gate: Bool[Array, "*paths"]


def gated(target: Target, data: PathProblem, gating: Gating) -> Target:
    """The target of one path, which is seen only where the position's gate is on."""
    up, down = gating.rates
    is_seen = data.precisions > 0
    when_off = log(jnp.where(is_seen, data.precisions / (2 * jnp.pi), 1)) / 2
    when_off -= data.precisions * data.values**2 / 2

    def problem(at: Position) -> PathProblem:
        precisions = data.precisions * jnp.asarray(at.on)
        return data.replace(variances=at.priors[0].variances, precisions=precisions)

    def log_prior(at: Position) -> Array:
        on = jnp.asarray(at.on)
        from_off = jnp.where(on[1:], jnp.log(up), jnp.log1p(-up))
        from_on = jnp.where(on[1:], jnp.log1p(-down), jnp.log(down))
        of_gate = jnp.sum(jnp.where(on[:-1], from_on, from_off))
        of_gate = jnp.where(gating.has_gate | on.all(), of_gate, -jnp.inf)
        return target.log_prior(at) + of_gate + jnp.sum(jnp.where(on, 0, when_off))

    both = data.precisions[1:] * data.precisions[:-1]
    squares = jnp.diff(data.values) ** 2 * both / (data.precisions[1:] + data.precisions[:-1])
    steps = jnp.where(both > 0, 1 - 1 / (1 + (squares / _CLEAR**2) ** 3), 0)
    ends = jnp.pad(steps, 1, constant_values=1) + _ELSEWHERE / len(steps)
    return target._replace(problem=problem, log_prior=log_prior, ends=ends)


def toggle(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """The ends are likeliest where the data step, or where the gate switches."""
    (state,), on, marks = position.priors, jnp.asarray(position.on), uniform(key, (3, 2))

    def chances(on: Array) -> Array:
        weights = jnp.asarray(target.ends) + jnp.pad(on[1:] != on[:-1], 1)
        return weights / weights.sum()

    before, times = chances(on), jnp.arange(len(on))
    first, second = (choose(before, mark) for mark in marks[0])
    flipped = on ^ ((times >= first) != (times >= second))
    after = chances(flipped)
    sizes = _TALLEST * marks[1] * (marks[2] < _WITH_A_SHOCK)
    pushes = sizes[0] * (times == first) + sizes[1] * (times == second)
    pushes *= jnp.where(on[jnp.minimum(first, second) % len(on)], -1, 1) * (first != second)
    h = state.h + (pushes if state.phi is None else target.filters.recurrence(state.phi, pushes))
    log_ratio = jnp.log(after[first] * after[second] / (before[first] * before[second]))
    return position._replace(on=flipped).with_prior(0, h=h), log_ratio
