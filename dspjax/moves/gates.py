"""A proposal that switches a stretch of a path off or on, with the path integrated out.

A path is a time-varying level or coefficient, and a shock is a large innovation in it.

A gate is a two-state Markov chain, and where it is off the path adds nothing to the signal. So a
coefficient can be near zero because its gate is off, or because it has jumped to zero and back. To
pass from one explanation to the other, the shocks at the stretch's ends must change with the gate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from dspjax.elementary import log
from dspjax.filters.path import PathProblem
from dspjax.moves.shocks import choose
from dspjax.moves.target import Position, Target
from dspjax.random.variates import uniform

_CLEAR = 5.0
"""A jump in the data of this many sds has half the full weight as an end of a stretch."""
_ELSEWHERE = 1.5
"""This much further weight is spread evenly over all times."""
_TALLEST, _WITH_A_SHOCK = 18.0, 0.6
"""The largest change of the log variance h at an end, and the probability of any change there."""


class Gating(NamedTuple):
    """The gates of one path, or of several side by side."""

    on: Bool[Array, "time *paths"]
    rates: Float[Array, "2 *paths"]
    """The probabilities at each time of switching on, and of switching off."""
    has_gate: Bool[Array, "*paths"]
    """False for a path that must always be on."""


def gated(target: Target, data: PathProblem, gating: Gating) -> Target:
    """Return a path's target with a gate. Where the gate is off, the data are noise about zero."""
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
    clarity = jnp.where(both > 0, 1 - 1 / (1 + (squares / _CLEAR**2) ** 3), 0)
    ends = jnp.pad(clarity, 1, constant_values=1) + _ELSEWHERE / len(clarity)
    return target._replace(problem=problem, log_prior=log_prior, ends=ends)


def toggle(key: Array, target: Target, position: Position) -> tuple[Position, Array]:
    """Propose to reverse the gate between two times, and to add or remove shocks at those times.

    The times are likeliest to be picked where the data shift, or where the gate switches. Return
    the new position and the log Hastings ratio.
    """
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
    # Shocks fall where the stretch is switched off, and rise where it is switched on.
    pushes *= jnp.where(on[jnp.minimum(first, second) % len(on)], -1, 1) * (first != second)
    h = state.h + (pushes if state.phi is None else target.filters.recurrence(state.phi, pushes))
    log_ratio = jnp.log(after[first] * after[second] / (before[first] * before[second]))
    return position._replace(on=flipped).with_prior(0, h=h), log_ratio
