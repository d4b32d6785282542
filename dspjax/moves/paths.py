"""The choice of kernels for one path's prior, and a move of several paths, one after another.

A path is a time-varying level or coefficient. Its innovations have the log variances h, whose prior
has the mean mu and the autoregressive coefficient phi. A shock is a large innovation, a background
is a constant variance added to every innovation, and a gate is a 0/1 factor on the path.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from dspjax.filters.filters import Filters
from dspjax.filters.path import PathDraw, PathProblem
from dspjax.moves.gates import Gating, gated, toggle
from dspjax.moves.hamiltonian import hamiltonian
from dspjax.moves.metropolis import Metropolis, Proposal
from dspjax.moves.persistence import persistence
from dspjax.moves.sites import sites
from dspjax.moves.target import Kernel, Position, Tunings, in_turn, path_target
from dspjax.moves.whole import Shift, TurnPhi
from dspjax.priors.base import Prior, PriorState

LONG = 180
"""From this length on a path has the `persistence` move. Below it, the Gibbs draw of phi mixes."""
_TOGGLES = 8
"""The number of proposals for a path's gate in one MCMC iteration."""


def has_rare_shocks(prior: Prior, filters: Filters) -> bool:
    """Return whether moves of one h_t at a time suit a prior better than the Hamiltonian move.

    Beside a background variance and under a fixed mean mu, a shock comes or goes only by a large
    change in its h. Such single-site moves have no form that is parallel in time.
    """
    is_rare = prior.local and prior.background is not None and prior.mu is not None
    return is_rare and not filters.parallel


def path_kernels(
    prior: Prior,
    length: int,
    filters: Filters,
    *,
    noise: bool = False,
    gate: bool = False,
    unseen: bool = False,
) -> dict[str, Kernel]:
    """Return the kernels for the prior of one path of this length, by their names.

    With `noise` the noise's scale moves too, and with `gate` the path's gate does. `unseen` says
    that the data may say nothing of h over long stretches, as they do wherever a gate is off.
    """
    kernels: dict[str, Kernel] = {}
    has_background, learns_phi = prior.background is not None, "draw_phi" in prior.updates
    if has_rare_shocks(prior, filters):
        kernels["sites"] = sites
    elif prior.local:
        kernels["hamiltonian"] = hamiltonian
    of_mu: tuple[Proposal, ...] = (Shift(0),) if prior.mu is None else ()
    if has_background or (of_mu and not prior.local):
        kernels["whole"] = Metropolis(of_mu, walks=int(noise) + int(has_background))
    if length >= LONG and prior.local and learns_phi and not filters.parallel:
        kernels["persistence"] = persistence
    of_phi: tuple[Proposal, ...] = (TurnPhi(0),) if learns_phi else ()
    proposals = 2 * (of_mu + of_phi)
    if gate:
        proposals += _TOGGLES * (toggle,)
    if prior.local and proposals and (gate or unseen):
        kernels["unseen"] = Metropolis(proposals)
    return kernels


class WeightedPaths(NamedTuple):
    """Paths whose weighted sum is part of the signal, and the residuals of the whole signal.

    The arrays of a single path may do without the axis of the paths.
    """

    levels: Float[Array, "time path"]
    loadings: Float[Array, "time measurement path"]
    """The weight of each path in each measurement."""
    initial_variances: Float[Array, "order path"]
    residuals: Float[Array, "time measurement"]
    precisions: Float[Array, "time measurement"]
    gating: Gating | None = None
    """The gates. A path counts only where its gate is on."""


Column = tuple[Array, tuple[Array, Array, Array, Gating | None], Tunings]
"""One path's index; its levels, loadings, initial variances and gate; and its kernels' tunings."""
Outcome = tuple[PathDraw, dict[str, Array], Array | None]
"""A path's new draw, the fields of its prior's state that may have moved, and its gate."""


def path_by_path(
    key: Array,
    kernels: Sequence[tuple[str, Kernel]],
    paths: WeightedPaths,
    prior: Prior,
    state: PriorState,
    tunings: Tunings,
) -> tuple[PathDraw, Position, Tunings]:
    """Move each path's prior state with that path integrated out, and then draw the path anew.

    Each is conditional on the latest draws of the other paths. Return the new paths, a position
    with the prior's new state and the gates, and the kernels' tunings.
    """
    filters, is_single = state.filters, state.h.ndim == 1

    def move(residuals: Array, column: Column) -> tuple[Array, tuple[Outcome, Tunings]]:
        j, (levels, loading, initial_variances, gating), tunings = column
        move_key, draw_key = jax.random.split(jax.random.fold_in(key, j))
        start = Position((state if is_single else state.column(j),), on=gating and gating.on)
        levels = _where_on(levels, start)
        # A time's measurements say as much of one path as their weighted mean does.
        weights = jnp.sum(paths.precisions * loading**2, axis=1)
        scores, seen = jnp.sum(paths.precisions * loading * residuals, axis=1), weights > 0
        data = PathProblem(
            values=jnp.where(seen, levels + scores / jnp.where(seen, weights, 1), 0),
            precisions=weights,
            variances=weights,  # The target replaces them.
            initial_variances=initial_variances,
            order=len(initial_variances),
        )
        target = path_target(data, prior, filters)
        target = gated(target, data, gating) if gating else target
        end, tunings = in_turn(move_key, kernels, target, start, tunings)
        new = filters.draw_path(draw_key, cast(PathProblem, target.problem(end)))
        moved = {name: getattr(end.priors[0], name) for name in ("h", "mu", "phi", "background")}
        residuals -= loading * (_where_on(new.levels, end) - levels)[:, None]
        return residuals, ((new, moved, end.on), tunings)

    tables = paths.levels, paths.loadings, paths.initial_variances, paths.gating
    outcome: Outcome
    if is_single:
        _, (outcome, tunings) = move(paths.residuals, (jnp.asarray(0), tables, tunings))
    else:
        by_path = jax.tree.map(lambda table: jnp.moveaxis(table, -1, 0), tables)
        columns = jnp.arange(state.h.shape[1]), by_path, tunings
        _, (outcome, tunings) = lax.scan(move, paths.residuals, columns)
        outcome = jax.tree.map(jnp.transpose, outcome)
    draw, moved, on = outcome
    return draw, Position((state.replace(**moved),), on=on), tunings


def _where_on(levels: Array, position: Position) -> Array:
    return levels if position.on is None else levels * position.on
