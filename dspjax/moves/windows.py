"""Moves of h inside windows whose end states are held fixed, and which are therefore independent.

A proposal adds a tent to a stretch of h, reverses the stretch, or rotates it, so a knot can appear,
vanish or move. The only scan is as long as one window, so an accelerator takes all windows at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.elementary import log
from dspjax.moves.target import Target
from dspjax.priors.base import PriorState
from dspjax.pytree import map_along_time
from dspjax.random.variates import uniform
from dspjax.statespace import covariance

_TALLEST_TENT = 14.0
_UNROLLED = 32
"""The steps of a window that an accelerator takes in one trip, where they can fuse."""
_TENT_BELOW, _REVERSE_BELOW = 0.7, 0.85  # marks on a uniform draw; above both, rotate


class Window(NamedTuple):
    """A piece of the current path. `residuals` are the values less the levels."""

    omega: Array
    residuals: Array
    precisions: Array
    active: Array
    closed: Array
    """False if the window reaches the end of the series, and so has no end state to keep."""


@one_kernel
def move_windows(
    target: Target,
    state: PriorState,
    key: Array,
    *,
    levels: Array,
    omega: Array,
    length: int,
    rounds: int,
) -> PriorState:
    """`levels` and `omega` are a draw of the path given `state`. `length` must exceed the order."""
    size, data = len(state.h), target.data
    count = (size + length - 2) // length + 1
    offset_key, uniform_key = jax.random.split(key)
    offset = (uniform(offset_key) * length).astype(jnp.int32)
    uniforms = uniform(uniform_key, (count, rounds + 1, 5))

    def pad(series: Array, fill: Array | float = 0.0) -> Array:
        return lax.pad(series, jnp.asarray(fill, series.dtype), [(length, 2 * length, 0)])

    h = pad(state.h, state.mu)
    path = [pad(x) for x in (omega, data.values - levels, data.precisions, state.active)]
    padded = map_along_time(lambda _, leaf, fill: pad(leaf, fill), state)

    def move(start: Array, uniforms: Array) -> tuple[Array, Array]:
        def cut(series: Array, skip: int = 0, size: int = length) -> Array:
            first = start + length + skip
            return lax.dynamic_slice_in_dim(series, first, size, allow_negative_indices=False)

        closed = start + length < size
        window = Window(*map(cut, path), closed)  # type: ignore[call-arg]
        local = map_along_time(lambda _, leaf, fill: cut(leaf, 1), padded)
        # The first h of a window stays put, so the windows are independent under the prior too.
        first, last = jnp.maximum(1, -start), jnp.minimum(length, size - start)
        # With under `order` innovations the end state has no density, so that window stays put.
        last = jnp.where(closed & (start + length < 2 * data.order), first, last)
        times = start + 1 + jnp.arange(length, dtype=jnp.int32)

        # Round 0 takes the current h, so that the density is compiled only once.
        def attempt(
            carry: tuple[Array, Array], uniforms: Array
        ) -> tuple[tuple[Array, Array], Array]:
            h, height = carry
            proposed = _propose(h, uniforms[1:], first, jnp.where(height == -jnp.inf, first, last))
            transitions = target.prior.log_transition(local, proposed[:-1], proposed[1:])
            terms = jnp.where((times >= 0) & (times < size), transitions, 0)
            variances = state.variances_at(proposed[:-1], window.active)
            fits, ending = _log_likelihood(window, variances, data.order)
            new_height = jnp.sum(terms + fits) + ending
            accepted = log(uniforms[0]) < new_height - height
            kept = jnp.where(accepted, proposed, h), jnp.where(accepted, new_height, height)
            return kept, accepted

        start_at = cut(h, size=length + 1), jnp.full((), -jnp.inf)
        (moved, _), accepted = lax.scan(attempt, start_at, uniforms)
        return moved[:-1], accepted[1:]

    starts = jnp.arange(count, dtype=jnp.int32) * length - offset
    if state.parallel:
        moved, accepted = jax.vmap(move)(starts, uniforms)
    else:
        moved, accepted = lax.map(lambda window: move(*window), (starts, uniforms))
    h = lax.dynamic_slice_in_dim(moved.ravel(), offset, size)
    return state.replace(h=h).noting("windows", accepted)


def _propose(h: Array, uniforms: Array, first: Array, last: Array) -> Array:
    """A symmetric proposal that changes positions from `first` to before `last` only."""
    kind, size, place, amount = uniforms
    room = jnp.maximum(last - first, 0).astype(h.dtype)
    width = jnp.minimum(jnp.floor(2 + size**2 * room), room)
    start = first + jnp.floor(place * (room - width + 1))
    position = jnp.arange(len(h), dtype=h.dtype) - start
    within = (position >= 0) & (position < width)

    turned = position + jnp.where(amount < 0.5, 1, width - 1)
    turned = jnp.where(turned < width, turned, turned - width)
    source = jnp.where(kind < _REVERSE_BELOW, width - 1 - position, turned)
    source = (jnp.where(within & (kind >= _TENT_BELOW), source, position) + start).astype(jnp.int32)
    height = jnp.where(kind < _TENT_BELOW, _TALLEST_TENT * (2 * amount - 1), 0)
    tent = jnp.where(within, 1 - jnp.abs(2 * position + 1 - width) / (width + 1), 0)
    return h.at[source].get(mode="promise_in_bounds", wrap_negative_indices=False) + height * tent


def _log_likelihood(window: Window, variances: Array, order: int) -> tuple[Array, Array]:
    """The log densities of the window's data, and then of its end state, given its start state.

    The filter follows the current path's deviation from the filtered mean, in the coordinates c_i.
    Subtracting the two would lose the directions in which the end state is known to 1e-20.
    """

    def forward(carry: tuple, point: tuple[Array, ...]) -> tuple[tuple, tuple[Array, Array]]:
        spread, errors = carry
        variance, omega, residual, precision = point
        errors = [*errors[:-1], errors[-1] + omega if order else omega]
        spread, rotations = covariance.widen(spread, variance, order)
        for i, lead, first, second in rotations:
            upper, lower = errors[i : i + 2]
            errors[i : i + 2] = lead * upper + lower, first * lower - second * upper
        spread, keep = covariance.narrow(spread, precision)
        surprise = errors[0] + residual
        errors[0] = keep * errors[0] - spread.variances[0] * precision * residual
        return (spread, errors), (keep, surprise)

    zeros = [jnp.zeros_like(variances[0])] * max(order, 1)
    points = variances, window.omega, window.residuals, window.precisions
    start = covariance.independent(zeros), zeros
    unroll = 1 if platform() == "cpu" else _UNROLLED
    (spread, errors), (keeps, surprises) = lax.scan(forward, start, points, unroll=unroll)
    ending = sum(c * (c / d) + log(d) for c, d in zip(errors, spread.variances, strict=True))
    ending = jnp.where(window.closed & (order > 0), ending, 0)
    return (log(keeps) - window.precisions * keeps * surprises**2) / 2, -ending / 2
