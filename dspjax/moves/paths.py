"""The kernels that suit one path's prior, and the move of several paths, one after another."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from dspjax.moves.gates import Gating, gated, toggle
from dspjax.moves.hamiltonian import hamiltonian
from dspjax.moves.metropolis import Metropolis, Proposal
from dspjax.moves.persistence import persistence
from dspjax.moves.sites import sites
from dspjax.moves.target import Kernel, Position, Tunings, in_turn, path_target
from dspjax.moves.whole import Shift, TurnPhi
from dspjax.priors.base import Prior, PriorState
from dspjax.statespace.filters import Filters
from dspjax.statespace.path import PathDraw, PathProblem

LONG = 180
"""On a shorter path, the Gibbs step keeps phi moving."""
_TOGGLES = 8


def has_rare_shocks(prior: Prior, filters: Filters) -> bool:
    """Beside a background and under a fixed mu, shocks come and go by long steps."""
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
    """The position may have the noise's scale, and a gate.

    The data may leave the h of an `unseen` path free, as they do wherever a gate is off.
    """
    kernels, has_background = dict[str, Kernel](), prior.background is not None
    if prior.local:
        kernels |= (
            {"sites": sites} if has_rare_shocks(prior, filters) else {"hamiltonian": hamiltonian}
        )
    if has_background or (prior.mu is None and not prior.local):
        kernels["whole"] = Metropolis(
            (Shift(0),) * (prior.mu is None), walks=noise + has_background
        )
    if length >= LONG and prior.local and "draw_phi" in prior.updates and not filters.parallel:
        kernels["persistence"] = persistence
    whole: list[Proposal] = [Shift(0)] * (prior.mu is None)
    whole += [TurnPhi(0)] * ("draw_phi" in prior.updates)
    if prior.local and (gate or (unseen and whole)):
        kernels["unseen"] = Metropolis((*whole, *whole, *[toggle] * _TOGGLES * gate))
    return kernels


class WeightedPaths(NamedTuple):
    """Paths whose weighted sum, with all else that is held, leaves these residuals in the data.

    A single path may do without its axis.
    """

    levels: Float[Array, "time path"]
    loadings: Float[Array, "time measurement path"]
    initial_variances: Float[Array, "order path"]
    residuals: Float[Array, "time measurement"]
    precisions: Float[Array, "time measurement"]
    gating: Gating | None = None
    """A path counts only where it is on."""


def path_by_path(
    key: Array,
    kernels: Sequence[tuple[str, Kernel]],
    paths: WeightedPaths,
    prior: Prior,
    state: PriorState,
    tunings: Tunings,
) -> tuple[PathDraw, Position, Tunings]:
    """Each path's h with the path integrated out, and then the path, on which the next depends."""
    filters, is_single = state.filters, state.h.ndim == 1

    def move(residuals: Array, column: tuple) -> tuple[Array, tuple]:
        j, levels, loading, initial_variances, gating, tunings = column
        move_key, draw_key = jax.random.split(jax.random.fold_in(key, j))
        start = Position((state if is_single else state.column(j),), on=gating and gating.on)
        levels = _counted(levels, start)
        # A time's measurements say as much of one path as their weighted mean does.
        weights = jnp.sum(paths.precisions * loading**2, axis=1)
        pulls, seen = jnp.sum(paths.precisions * loading * residuals, axis=1), weights > 0
        data = PathProblem(
            values=jnp.where(seen, levels + pulls / jnp.where(seen, weights, 1), 0),
            precisions=weights,
            variances=weights,
            initial_variances=initial_variances,
            order=len(initial_variances),
        )
        target = path_target(data, prior, filters)
        target = gated(target, data, gating) if gating else target
        end, tunings = in_turn(move_key, kernels, target, start, tunings)
        new = filters.draw_path(draw_key, cast(PathProblem, target.problem(end)))
        moved = {name: getattr(end.priors[0], name) for name in ("h", "mu", "phi", "background")}
        residuals -= loading * (_counted(new.levels, end) - levels)[:, None]
        return residuals, ((new, moved, end.on), tunings)

    tables = paths.levels, paths.loadings, paths.initial_variances, paths.gating
    if is_single:
        _, ((draw, moved, on), tunings) = move(paths.residuals, (0, *tables, tunings))
    else:
        columns = jax.tree.map(lambda table: jnp.moveaxis(table, -1, 0), tables)
        numbers = jnp.arange(state.h.shape[1])
        _, (found, tunings) = lax.scan(move, paths.residuals, (numbers, *columns, tunings))
        draw, moved, on = jax.tree.map(jnp.transpose, found)
    return draw, Position((state.replace(**moved),), on=on), tunings


def _counted(levels: Array, position: Position) -> Array:
    return levels if position.on is None else levels * position.on
