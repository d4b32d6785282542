"""Moves of all of h at once, under the marginal likelihood.

One shifts h and mu, stretches them, or scales the noise or the background. Another changes phi:
see `bridges`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.elementary import log
from dspjax.moves.bridges import carry_along
from dspjax.moves.target import Target
from dspjax.priors.base import PriorState
from dspjax.random.variates import uniform
from dspjax.statespace.draws import log_marginal
from dspjax.statespace.sequential import filter_path

# Half-widths of uniform proposals. All but the shift's are divided by sqrt(T).
SHIFT, STRETCH, NOISE_STEP, PHI_STEP = 6.0, 4.0, 6.0, 12.0
PIN_ODDS = 10.0
"""Times an innovation's share in the filter's variance, which is near 1 at a knot."""

NoiseAndState = tuple[Any, Any]
"""A noise that has `log_prior`, and its state, which has a scalar `log_variance`."""


class Position(NamedTuple):
    h: Array
    mu: Array
    phi: Array | None
    noise_change: Array
    """Of the log noise variance."""
    background: Array


def move_whole(
    target: Target,
    state: PriorState,
    key: Array,
    *,
    free_phi: bool,
    noise: NoiseAndState | None = None,
) -> tuple[PriorState, Array]:
    """The new state, and the change of the log variance of `noise`, which moves only if given."""
    prior, size = target.prior, len(state.h)
    widths = np.diag([SHIFT, STRETCH, NOISE_STEP, SHIFT] / np.sqrt([1, size, size, 1]))
    has_background = state.background is not None
    widths = widths[[prior.mu is None, prior.local, noise is not None, has_background]]
    if not len(widths):
        return state, jnp.zeros(())
    uniform_key, pin_key = jax.random.split(key)

    def evaluate(at: Position) -> tuple[Array, Array]:
        """The log posterior, and the odds that each time is pinned."""
        trial = state.replace(h=at.h, mu=at.mu, phi=at.phi).with_background(at.background)
        problem, height = target.problem(trial), jnp.zeros(())
        if noise is not None:
            problem = problem.replace(precisions=problem.precisions * jnp.exp(-at.noise_change))
            scaled = noise[1].replace(log_variance=noise[1].log_variance + at.noise_change)
            height += noise[0].log_prior(scaled)
            lift = noise[0].log_scale(scaled) - noise[0].log_scale(noise[1])
            trial = trial.replace(anchor=state.anchor + lift)
        height += prior.log_density(trial)
        if not free_phi:
            return height + log_marginal(problem, parallel=state.parallel), jnp.zeros(())
        fit, shares = filter_path(problem)
        return height + fit, PIN_ODDS * shares

    def rescale(at: Position, step: Array, choice: Array) -> tuple[Position, Array]:
        steps = step * jnp.asarray(widths)[(choice * len(widths)).astype(int)]
        shift, stretch, noise_step, background_step = steps
        # Knots have a variance near the noise's, so the stretch leaves that level where it is.
        pivot, factor = state.anchor + np.log(size), jnp.expm1(stretch)
        h, mu = (x + shift * step**2 + factor * (x - pivot) for x in (at.h, at.mu))
        mu, background = mu if prior.mu is None else at.mu, background_step * jnp.abs(step)
        moved = Position(h, mu, at.phi, at.noise_change + noise_step, at.background + background)
        return moved, stretch * (size + (prior.mu is None))

    def turn_phi(at: Position, step: Array, pinned: Array) -> tuple[Position, Array]:
        assert at.phi is not None
        turn = jnp.tanh(step * PHI_STEP / np.sqrt(size))
        phi = (at.phi + turn) / (1 + at.phi * turn)  # a step in artanh(phi)
        x, jacobian = carry_along(at.h - at.mu, pinned, at.phi, phi)
        return at._replace(h=at.mu + x, phi=phi), jacobian + log((1 - phi**2) / (1 - at.phi**2))

    # Move 0 goes nowhere, so that the density is compiled only once.
    def attempt(carry: tuple, entry: tuple[Array, Array]) -> tuple[tuple, Array]:
        (at, height, odds), (i, (bar, step, choice)) = carry, entry
        step = jnp.where(i == 0, 0, 2 * step - 1)
        if free_phi:
            pinned = uniform(pin_key, (size,)) * (1 + odds) < odds
            trial, bonus = lax.cond(
                i == 2, lambda: turn_phi(at, step, pinned), lambda: rescale(at, step, choice)
            )
        else:
            trial, bonus = rescale(at, step, choice)
        new_height, new_odds = evaluate(trial)
        if free_phi:
            chances = jnp.where(pinned, new_odds / odds, 1) * (1 + odds) / (1 + new_odds)
            bonus += jnp.where(i == 2, jnp.sum(log(chances)), 0)
        accepted = log(bar) < new_height - height + bonus
        new = trial, new_height, new_odds
        return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, carry), accepted

    count = 3 if free_phi else 2
    background = jnp.zeros(()) if state.background is None else state.background.log_variance
    start = Position(state.h, state.mu, state.phi, jnp.zeros(()), background)
    carry = start, jnp.full((), -jnp.inf), jnp.ones(size if free_phi else ())
    entries = jnp.arange(count), uniform(uniform_key, (count, 3))
    if state.parallel and not free_phi:  # The trial does not wait for the present density.
        bar, step, choice = entries[1][1]
        trial, bonus = rescale(start, 2 * step - 1, choice)
        heights, _ = jax.vmap(evaluate)(jax.tree.map(lambda *pair: jnp.stack(pair), start, trial))
        accepted = jnp.tile(log(bar) < heights[1] - heights[0] + bonus, 2)
        end = jax.tree.map(lambda a, b: jnp.where(accepted[1], a, b), trial, start)
    else:
        (end, _, _), accepted = lax.scan(attempt, carry, entries)
    state = state.replace(h=end.h, mu=end.mu, phi=end.phi).with_background(end.background)
    return state.noting("whole", accepted[1:]), end.noise_change
