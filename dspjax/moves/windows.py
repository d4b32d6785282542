"""Kernels that run in windows of a series, given the states at the windows' ends.

Each window is then judged by its own data, so one scan of the series tries a proposal in every
window, for the cost of one likelihood. An accelerator takes all the windows at once. A pass is one
run of the kernels in a window, and a shock is an innovation's part of variance exp(h_t).
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.filters.filters import system_of
from dspjax.filters.system import System
from dspjax.filters.windows import Grid, Window, cut
from dspjax.moves.target import Kernel, Position, Target, Tunings, in_turn
from dspjax.priors.state import PriorState
from dspjax.pytree import map_along_time

_FURTHER_PASSES, _MOST_PASSES = 1.5, 24
"""The passes beyond a window's first: at most so many on average, and in any one window."""
_SPAN = 6
"""A level shift is measured as the difference between the means of so many points on each side."""

Moved = tuple[list[Array], Array | None]
"""The log variances h of each prior in one window, and the factors of its outliers."""


def length_for(series: int) -> int:
    """Return the length of the windows for a series of `series` times."""
    return min(series // 4, 64)


def in_windows(
    key: Array,
    kernels: Sequence[tuple[str, Kernel]],
    target: Target,
    position: Position,
    tunings: Tunings,
    *,
    states: Array,
    typical_change: Array,
    passes: int | None,
) -> tuple[Position, Tunings]:
    """Run the kernels on the log variances h and the outliers, in each window of a random grid.

    `states` is a current draw of the states, and `typical_change` the size of a change in y, as
    `Window.of` takes them. Each window has `passes` passes. With None, which is for one series, a
    window has more passes the larger its level shifts are.
    """
    grid_key, move_key = jax.random.split(key)
    length = length_for(target.length)
    grid, system = Grid.drawn(grid_key, target.length, length), system_of(target.problem(position))
    calm = position._replace(factors=target.spikes and jnp.ones(target.length))
    for i in target.local:
        calm = calm.with_prior(i, h=jnp.full_like(position.priors[i].h, -jnp.inf))
    systems = system, system_of(target.problem(calm))

    def move(row: tuple[Array, Array | None]) -> tuple[Moved, Tunings]:
        first, count = row
        windows = [Window.of(each, first, length, states, typical_change) for each in systems]
        own, start = _restricted(target, position, first, *windows)

        def one_pass(i: Array, carry: tuple[Position, Tunings]) -> tuple[Position, Tunings]:
            pass_key = jax.random.fold_in(jax.random.fold_in(move_key, first), i)
            return in_turn(pass_key, kernels, own, *carry)

        end, tuned = lax.fori_loop(0, passes or count, one_pass, (start, tunings))
        return ([prior.h for prior in end.priors], end.factors), tuned

    counts = None if passes else _passes(system, grid)
    (pieces, factors), tuned = target.filters.each(move, (grid.starts, counts))
    for i, piece in zip(target.local, pieces, strict=True):
        position = position.with_prior(i, h=grid.paste(position.priors[i].h, piece))
    if position.factors is not None and factors is not None:
        position = position._replace(factors=grid.paste(position.factors, factors))
    return position, {
        name: own.replace(acceptance=tuned[name].acceptance.mean()) for name, own in tunings.items()
    }


def _restricted(
    target: Target, position: Position, first: Array, window: Window, calm: Window
) -> tuple[Target, Position]:
    """Return the target and the position of one window.

    `window` has the present variances, and `calm` those with no shocks and no outliers.
    """
    length, sources = len(window.values), tuple(target.sources[i] for i in target.local)
    # The times at which windows meet stay put, which makes each window's h independent of the rest.
    times, is_edge = first + np.arange(length), np.arange(length) % (length - 1) == 0
    held = jnp.asarray(is_edge & (times > 0) & (times < target.length - 1))

    def cut_prior(state: PriorState) -> PriorState:
        # The anchor is lifted so that `typical_h`, which counts the times, stays what it was.
        anchor = state.anchor + np.log(target.length / length)
        state = map_along_time(lambda _, leaf, fill: cut(leaf, first, length), state)
        h, active = (cut(leaf, first, length) for leaf in (state.h, state.active))
        return state.replace(h=h, active=active, anchor=anchor, background=None)

    def problem(at: Position) -> Window:
        variances = list(window.variances)
        for source, own in zip(sources, at.priors, strict=True):
            shocks = own.variances.reshape(length, -1) * source.weights
            for k, column in zip(source.entries, shocks.T, strict=True):
                variances[k] = jnp.where(held, variances[k], calm.variances[k] + column)
        precisions = calm.precisions / (1 if at.factors is None else at.factors**2)
        return window.replace(variances=variances, precisions=precisions)

    def log_prior(at: Position) -> Array:
        pairs = zip(sources, at.priors, strict=True)
        terms = (source.prior.log_transition(own, own.previous, own.h) for source, own in pairs)
        return sum(map(jnp.sum, terms), jnp.zeros(()))

    factors = None if position.factors is None else cut(position.factors, first, length)
    own = Target(
        problem, log_prior, sources, target.filters, length, spikes=target.spikes, held=held
    )
    return own, Position(tuple(cut_prior(position.priors[i]) for i in target.local), (), factors)


def _passes(system: System, grid: Grid) -> Array:
    """Return each window's number of passes: 1, and more by the 4th power of its largest shift.

    These counts depend on nothing that the kernels move, which keeps the target invariant.
    """
    seen = system.precisions > 0
    totals, counts = (
        jnp.stack([jnp.pad(series, (_SPAN - lag, lag)) for lag in range(_SPAN)]).sum(axis=0)
        for series in (jnp.where(seen, system.values, 0), 1.0 * seen)
    )
    means = totals / jnp.maximum(counts, 1)  # of the points before each time
    shifts = jnp.where(counts[_SPAN:] * counts[:-_SPAN] > 0, means[_SPAN:] - means[:-_SPAN], 0)
    covered = cut(jnp.abs(shifts), grid.offset, grid.count * grid.length)
    weights = covered.reshape(grid.count, -1).max(axis=1) ** 4
    shares = weights / (weights.sum() + jnp.finfo(weights.dtype).tiny)
    return 1 + jnp.minimum(_FURTHER_PASSES * grid.count * shares, _MOST_PASSES).astype(int)
