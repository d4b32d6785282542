"""The site move and the trades of a long system, in windows whose end states are held fixed.

Each window is judged by its own data, so one pass over the series offers a trade in every one of
them. An accelerator takes them all at once.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.moves import runs, trades
from dspjax.moves.joint_sites import move_sites
from dspjax.moves.metropolis import metropolis
from dspjax.moves.scene import Scene
from dspjax.pytree import map_along_time
from dspjax.statespace.windows import Ends, Grid, held_ends, log_likelihood

LENGTH = 64
_TRADES, _REREADS = 2, 3
"""In each pass over a window, after its site move."""
_FURTHER_PASSES, _MOST_PASSES = 1.5, 24
"""On average, and in one window."""
_IN_PARALLEL = 2
"""The passes over every window on an accelerator, which would wait for the longest."""
_SPAN = 6
"""A shift is a difference between the means of this many points on either side."""


def move_windows(
    scene: Scene, key: Array, *, states: Array, step: Array, parallel: bool
) -> tuple[Scene, dict[str, Array]]:
    """The new scene, and the shares accepted. `states` is a draw of every s_t given this one."""
    grid_key, end_key, move_key = jax.random.split(key, 3)
    grid = Grid.drawn(grid_key, len(states), LENGTH)

    def move(start: Array, ends: Ends, passes: Array, key: Array) -> Any:
        window = _cut(scene, start).replace(ends=ends)

        def one_pass(i: Array, carry: tuple) -> tuple:
            site_key, trade_key = jax.random.split(jax.random.fold_in(key, i))
            moved, taken = move_sites(window.at(*carry[0]), site_key)
            moving, traded = _trade(moved, trade_key)
            return moving, {"sites": jnp.mean(taken, dtype=float), "trades": traded}

        shares = dict.fromkeys(("sites", "trades"), jnp.zeros(()))
        count = _IN_PARALLEL if parallel else passes
        return lax.fori_loop(0, count, one_pass, (window.moving, shares))

    rows = (
        grid.starts,
        held_ends(end_key, grid, states, step),
        _passes(scene, grid),
        jax.random.split(move_key, grid.count),
    )
    pieces, shares = jax.vmap(move)(*rows) if parallel else lax.map(lambda row: move(*row), rows)
    return scene.at(*jax.tree.map(grid.paste, scene.moving, pieces)), jax.tree.map(jnp.mean, shares)


def _passes(scene: Scene, grid: Grid) -> Array:
    """One for each window, and more where the data shift, since readings compete there.

    They depend on nothing that moves.
    """
    totals, counts = (
        jnp.stack([jnp.pad(series, (_SPAN - lag, lag)) for lag in range(_SPAN)]).sum(axis=0)
        for series in (jnp.where(scene.seen, scene.calm.values, 0), 1.0 * scene.seen)
    )
    means = totals / jnp.maximum(counts, 1)  # of the points before each time
    shifts = jnp.where(counts[_SPAN:] * counts[:-_SPAN] > 0, means[_SPAN:] - means[:-_SPAN], 0)
    weights = grid.cut(jnp.abs(shifts)).max(axis=1) ** 4
    shares = weights / (weights.sum() + jnp.finfo(weights.dtype).tiny)
    return 1 + jnp.minimum(_FURTHER_PASSES * grid.count * shares, _MOST_PASSES).astype(int)


def _trade(window: Scene, key: Array) -> tuple[Any, Array]:
    def trade(moving: Any, uniforms: Array) -> tuple[Any, Array]:
        priors = [source.state for source in window.at(*moving).sources]
        changes, odds = trades.trade(priors, uniforms, free=window.free)
        return (list(map(jnp.add, moving[0], changes)), moving[1]), odds

    def reread(moving: Any, uniforms: Array) -> tuple[Any, Array]:
        trial, (first, *others), data = window.at(*moving), moving[0], window.calm
        assert trial.spikes is not None
        change, factors, odds = runs.reread(
            trial.sources[0].state,
            trial.spikes,
            data.values,
            data.precisions,
            uniforms,
            free=trial.free,
        )
        return ([first + change, *others], factors), odds

    def log_density(moving: Any) -> Array:
        trial = window.at(*moving)
        assert trial.ends is not None
        return trial.log_prior() + log_likelihood(trial.system, trial.ends)

    turns = [trade] * _TRADES + [reread] * (_REREADS if window.spikes else 0)
    moving, accepted = metropolis(key, window.moving, turns, log_density)
    return moving, jnp.mean(accepted, dtype=float)


def _cut(scene: Scene, start: Array) -> Scene:
    def cut(series: Array) -> Array:
        return lax.dynamic_slice_in_dim(series, start, LENGTH, allow_negative_indices=False)

    def cut_prior(state: Any) -> Any:
        # The anchor is lifted so that a typical shock stays what it was.
        anchor = state.anchor + np.log(len(state.h) / LENGTH)
        state = map_along_time(lambda _, leaf, fill: cut(leaf), state)
        return state.replace(h=cut(state.h), active=cut(state.active), anchor=anchor)

    # The times at which windows meet stay put, which frees each window's h from the others'.
    times, last = start + np.arange(LENGTH), len(scene.free) - 1
    is_inside = np.pad(np.ones(LENGTH - 2, bool), 1)
    names = "values", "precisions", "loadings", "variances"
    calm = scene.calm.replace(**{name: cut(getattr(scene.calm, name)) for name in names})
    return Scene(
        calm=calm.replace(initial_root=jnp.zeros_like(calm.initial_root)),
        sources=tuple(source.replace(state=cut_prior(source.state)) for source in scene.sources),
        spikes=scene.spikes and scene.spikes._replace(factors=cut(scene.spikes.factors)),
        free=is_inside | (times == 0) | (times == last),
    )
