"""A Metropolis update of the persistence phi that carries h along where the data do not hold it.

The log variances h of one path are an autoregression with the coefficient phi. Given h, phi is
known to about 1 / sqrt(T). Given h's innovations it is tighter still, because a new phi would move
the large h of the shocks (the path's large innovations). So h stays put at some random times, the
pins, which favour the shocks. Between them it keeps its whitened residuals as an AR(1) bridge. That
map is a bijection, so the bridge need not truly be normal.
"""

from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.adaptation import Tuning
from dspjax.elementary import log
from dspjax.filters.autoregression import Pair, recurrence
from dspjax.filters.path import PathProblem
from dspjax.filters.sequential import filter_path
from dspjax.moves.metropolis import accept
from dspjax.moves.target import Position, Target
from dspjax.moves.whole import moved_phi
from dspjax.random.variates import normal, uniform
from dspjax.scans import scan

_STEP_SIZE = 7.0
"""The step size in artanh(phi) before adaptation is this over sqrt(T)."""
_ACCEPTANCE = 0.45
"""The acceptance rate at which the adaptation aims."""
_PIN_ODDS = 10.0
"""The odds of a pin are this times the innovation's share in the predicted state variance."""


def persistence(
    key: Array, target: Target, position: Position, tuning: Tuning
) -> tuple[Position, Tuning]:
    """Draw the pins, and then update phi and h. It always uses the sequential filter."""
    (state,), (pin_key, change_key, accept_key) = position.priors, jax.random.split(key, 3)

    def evaluate(at: Position) -> tuple[Array, Array]:
        log_likelihood, shares = filter_path(cast(PathProblem, target.problem(at)))
        return log_likelihood + target.log_prior(at), _PIN_ODDS * shares

    log_density, odds = evaluate(position)
    pinned = uniform(pin_key, odds.shape) * (1 + odds) < odds
    step_size = tuning.scale * _STEP_SIZE / len(odds) ** 0.5
    phi, of_phi = moved_phi(state.persistence, step_size * normal(change_key))
    x, of_h = carry_along(state.h - state.mu, pinned, state.persistence, phi)
    proposed = position.with_prior(0, h=state.mu + x, phi=phi)
    new_density, new_odds = evaluate(proposed)
    of_pins = jnp.sum(log(jnp.where(pinned, new_odds / odds, 1) * (1 + odds) / (1 + new_odds)))
    log_ratio = new_density - log_density + of_phi + of_h + of_pins
    position, p_accept = accept(accept_key, log_ratio, proposed, position)
    correction = tuning.scale * (p_accept - _ACCEPTANCE)
    return position, tuning.replace(correction=correction, acceptance=p_accept)


def carry_along(x: Array, pinned: Array, phi: Array, new_phi: Array) -> tuple[Array, Array]:
    """Map x = h - mu from `phi` to `new_phi`, holding the pins. Also return the log Jacobian."""

    # Given x_(t-1) and the next pin, x_t is N(offset + variance * phi * x_(t-1), variance).
    # One pass finds those distributions under both values of phi.
    def backward(later: list[Pair], point: Pair) -> tuple[list[Pair], list[Pair]]:
        value, pin = point
        variances = [jnp.where(pin, 0, 1 / (1 + weight)) for weight, _ in later]
        laws = [
            (v, jnp.where(pin, value, v * score))
            for v, (_, score) in zip(variances, later, strict=True)
        ]
        pairs = zip((phi, new_phi), laws, strict=True)
        return [(f * f * (1 - v), f * offset) for f, (v, offset) in pairs], laws

    zero = jnp.zeros_like(phi)
    _, laws = scan(backward, [(zero, zero)] * 2, (x, pinned), reverse=True)
    (variances, offsets), (new_variances, new_offsets) = laws
    stretches = jnp.sqrt(jnp.where(pinned, 1, new_variances) / jnp.where(pinned, 1, variances))
    residuals = x - offsets - variances * phi * jnp.pad(x[:-1], (1, 0))
    moved = recurrence(new_variances * new_phi, new_offsets + stretches * residuals)
    return moved, jnp.sum(log(stretches))
