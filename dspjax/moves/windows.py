"""Kernels that run in windows of a series, whose end states are held fixed.

Each window is judged by its own data, so one pass over the series offers a trade in every one of
them. An accelerator takes them all at once.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.moves.target import Kernel, Position, Target, Tunings, in_turn
from dspjax.priors.state import PriorState
from dspjax.pytree import map_along_time
from dspjax.statespace.filters import system_of
from dspjax.statespace.system import System
from dspjax.statespace.windows import Grid, Window, cut

_FURTHER_PASSES, _MOST_PASSES = 1.5, 24
"""On average, and in one window."""
_SPAN = 6
"""A shift is a difference between the means of this many points on either side."""


def length_for(series: int) -> int:
    return min(series // 4, 64)


def in_windows(
    key: Array,
    kernels: Sequence[tuple[str, Kernel]],
    target: Target,
    position: Position,
    tunings: Tunings,
    *,
    states: Array,
    step: Array,
    passes: int | None,
) -> tuple[Position, Tunings]:
    """`states` and `step` are those of `Window.of`. With no `passes`, the data decide them."""
    grid_key, move_key = jax.random.split(key)
    length = length_for(target.length)
    grid, system = Grid.drawn(grid_key, target.length, length), system_of(target.problem(position))
    calm = position._replace(factors=target.spikes and jnp.ones(target.length))
    for i in target.local:
        calm = calm.with_prior(i, h=jnp.full_like(position.priors[i].h, -jnp.inf))
    systems = system, system_of(target.problem(calm))

    def move(row: tuple[Array, Array]) -> tuple[tuple, Tunings]:
        first, count = row
        windows = [Window.of(each, first, length, states, step) for each in systems]
        own, start = _restricted(target, position, first, *windows)

        def one_pass(i: Array, carry: tuple[Position, Tunings]) -> tuple[Position, Tunings]:
            pass_key = jax.random.fold_in(jax.random.fold_in(move_key, first), i)
            return in_turn(pass_key, kernels, own, *carry)

        end, tuned = lax.fori_loop(0, passes or count, one_pass, (start, tunings))
        return ([prior.h for prior in end.priors], end.factors), tuned

    (pieces, factors), tuned = target.filters.each(move, (grid.starts, _passes(system, grid)))
    for i, piece in zip(target.local, pieces, strict=True):
        position = position.with_prior(i, h=grid.paste(position.priors[i].h, piece))
    if position.factors is not None:
        position = position._replace(factors=grid.paste(position.factors, factors))
    return position, {
        n: own.replace(acceptance=tuned[n].acceptance.mean()) for n, own in tunings.items()
    }


def _restricted(
    target: Target, position: Position, first: Array, window: Window, calm: Window
) -> tuple[Target, Position]:
    """To one window, which is given as it stands, and without its shocks and outliers."""
    length, sources = len(window.values), tuple(target.sources[i] for i in target.local)
    # The times at which windows meet stay put, which frees each window's h from the others'.
    times, is_edge = first + np.arange(length), np.arange(length) % (length - 1) == 0
    held = jnp.asarray(is_edge & (times > 0) & (times < target.length - 1))

    def cut_prior(state: PriorState) -> PriorState:
        # The anchor is lifted so that a typical shock stays what it was.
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
    """One for each window, and more where the data shift. They depend on nothing that moves."""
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
