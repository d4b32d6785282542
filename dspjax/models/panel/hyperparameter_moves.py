"""The step that updates the hyperparameters that the series of a panel have in common.

Each series' sds are half-normal, at scales that have a common factor. Given the sds, that factor is
pinned down when there are many series, and so moves slowly if the data say little of each sd. The
step therefore interweaves two parametrisations (Yu and Meng, 2011):

1. Centred: each factor is drawn with the series' sds held fixed.
2. Non-centred: the factors move with the sds' ratios to their scales held fixed, so that the sds
   move too. This is a Metropolis move on the Kalman filters' marginal likelihood, and it also
   moves the parameters that have no units, such as a damping.

A "row" is the sum of one series' own terms. A term is "wide" if its state vector is long, and is
otherwise "narrow".
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from dspjax.filters.filters import Filters
from dspjax.models.panel import hyperparameters
from dspjax.models.panel.hyperparameters import Named, relative_sds, with_relative_sds
from dspjax.models.panel.state import PanelState
from dspjax.models.sweep.problems import conditional, log_resolution_prior
from dspjax.models.sweep.state import State
from dspjax.moves.metropolis import Metropolis
from dspjax.moves.parameters import jump
from dspjax.moves.target import Position, Target
from dspjax.random.slice import slice_step

_POINTS_IN_A_SERIES = 16
"""For the random walk's initial proposal scale, each series counts as this many observations."""


def move_hyperparameters(state: PanelState, key: Array) -> PanelState:
    """Update the hyperparameters by a centred draw, and then by a non-centred Metropolis move.

    The second move integrates out the states of the rows' narrow terms, and leaves them stale.
    """
    centred_key, key = jax.random.split(key)
    logs = jax.vmap(relative_sds)(state.regressions)
    log_scales, logs = draw_scales(state.common.hyperparameters.log_scales, logs, centred_key)
    whole = state.common.hyperparameters.replace(log_scales=log_scales)
    vector, unravel = ravel_pytree(whole.of_narrow_terms(state.model.first_row))
    state = state.with_common(hyperparameters=whole)

    def moved(position: Position) -> PanelState:
        own = unravel(jnp.stack(position.parameters))
        own = own.replace(log_scales=log_scales | own.log_scales)
        return state.with_common(hyperparameters=own)

    def log_density(position: Position) -> Array:
        at = moved(position)
        fits = at.across(lambda row, own, _: _log_likelihood(row, own), key, logs)
        return jnp.sum(fits) + hyperparameters.log_prior(
            at.model.first_row, at.common.hyperparameters
        )

    if size := len(vector):
        worth = _POINTS_IN_A_SERIES * len(state.rows.y)
        target = Target(lambda _: None, log_density, (), _NoFilters(), worth, (False,) * size)  # type: ignore[arg-type,return-value]
        kernel, position = Metropolis((jump,), walks=2 * size), Position((), tuple(vector))
        position, tuning = kernel(key, target, position, state.common.tuning)
        state = moved(position).with_common(tuning=tuning)
    return state.map_rows(lambda row, own, _: with_relative_sds(row, own), key, logs)


def draw_scales(log_scales: Named, logs: Named, key: Array) -> tuple[Named, Named]:
    """Slice-sample the log of each common factor, given the series' sds.

    `logs` has the log ratios of those sds to their priors' scales, with a first axis of series. The
    sds stay as they are while the scales change, so the new ratios are returned too.
    """
    if not logs:
        return log_scales, logs
    old, unravel = ravel_pytree({name: log_scales[name] for name in logs})
    counts, squares = (
        ravel_pytree({name: jnp.sum(summand(own), axis=(0, 1)) for name, own in logs.items()})[0]
        for summand in (jnp.ones_like, lambda own: jnp.exp(2 * own))
    )

    def log_density(value: Array) -> Array:
        return -counts * value - (squares * jnp.exp(2 * (old - value)) + value**2) / 2

    new = unravel(slice_step(key, log_density, old, width=4.0))
    return log_scales | new, {name: logs[name] + log_scales[name] - new[name] for name in logs}


@dataclasses.dataclass(frozen=True)
class _NoFilters(Filters):
    """Filters that add nothing, for a target whose `log_prior` already has the likelihood in it."""

    def log_likelihood(self, problem: object) -> Array:
        return jnp.zeros(())


def _log_likelihood(row: State, logs: Named) -> Array:
    """Return one series' log likelihood at these relative sds, with its states integrated out.

    A wide term is conditioned on instead, unless it has a parameter that is common to the series.
    """
    row = with_relative_sds(row, logs)
    terms = enumerate(row.model.components)
    group = [i for i, term in terms if not term.is_wide or term.calibration.held]
    problem, held = conditional(row, group)(row)
    wall = log_resolution_prior(row, row.model.noise.log_scale(row.noise))
    return row.model.filters.log_likelihood(problem) + held + wall
