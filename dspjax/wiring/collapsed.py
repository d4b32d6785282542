"""Which Metropolis moves a model makes with its states integrated out, and in what order.

`Paths` have scalar moves, one path at a time. Other terms trade off against each other and against
the noise, so the narrow ones move as a group, which narrow `Paths` then join. Last, the wide terms
move with every state integrated out.
"""

from typing import Any

import jax
from jax import Array

from dspjax.moves import sweep
from dspjax.noise.outliers import Outliers
from dspjax.terms.base import Term
from dspjax.terms.paths import Paths
from dspjax.wiring import path_moves
from dspjax.wiring.joint_moves import Dose, move_terms
from dspjax.wiring.positions import NOISE
from dspjax.wiring.site_moves import move_sites, move_windows, with_sites
from dspjax.wiring.state import State

# These gave the most effective draws per second on monthly series. A wide turn costs four narrow.
_NARROW, _WIDE = Dose(3, 1, 8), Dose(1, 1, 2)
_BESIDE_WINDOWS, _IN_PARALLEL = Dose(2, 1, 0), Dose(1, 1, 0)
_TRADES_ONLY, _AMONG_PATHS = Dose(0, 0, 8), Dose(0, 1, 4)
_LONG = 512
"""Beyond this, a few trades in a sweep would leave most of the series without one."""


def collapse(state: State, key: Array) -> State:
    """The moves, and then new states."""
    model, (move_key, draw_key) = state.model, jax.random.split(key)
    narrow_key, site_key, wide_key, own_key = jax.random.split(move_key, 4)
    terms, narrow, windowed = model.components, narrow_group(model), windowed_group(model)
    if windowed and not narrow:
        state = move_windows(state, windowed, site_key)
    if model.signal_is_path:
        state = path_moves.move_trend(state, own_key)
    for i, term in enumerate(() if model.signal_is_path else terms):
        if term.prior and term.prior.separable and _has_scalar_moves(model, term):
            state = path_moves.move_each(state, i, jax.random.fold_in(own_key, i))
    if _trades_alone(model) and not windowed:
        movers, dose = ([], _TRADES_ONLY) if model.signal_is_path else ([0], _AMONG_PATHS)
        state = move_terms(state, [0], movers, narrow_key, name="trades", dose=dose)
    if narrow:
        state = (move_windows if windowed else move_sites)(state, narrow, site_key)
        dose = _NARROW if not windowed else _IN_PARALLEL if model.parallel else _BESIDE_WINDOWS
        state = move_terms(state, narrow, [NOISE, *narrow], narrow_key, name="terms", dose=dose)
    if wide := wide_group(model):
        dose = _WIDE if with_sites(model, wide) else _WIDE._replace(trades=0)
        state = move_terms(state, range(len(terms)), wide, wide_key, name="wide_terms", dose=dose)
    return model.draw_states(state, draw_key)


def narrow_group(model: Any) -> list[int]:
    if all(isinstance(term, Paths) for term in model.components):
        return []
    return [i for i, term in enumerate(model.components) if not term.is_wide]


def wide_group(model: Any) -> list[int]:
    return [
        i
        for i, term in enumerate(model.components)
        if term.is_wide and (term.prior or term.parameters) and not isinstance(term, Paths)
    ]


def windowed_group(model: Any) -> list[int]:
    """The terms whose sites and trades move in windows. Float32 cannot hold a window's end."""
    if model.response.shape[-1] <= _LONG or not jax.config.read("jax_enable_x64"):
        return []
    group = narrow_group(model) or [0] * (model.signal_is_path and _trades_alone(model))
    return group if with_sites(model, group) else []


def group_moves(model: Any) -> tuple[str, ...]:
    """The names of the moves that belong to no one prior."""
    narrow, windowed = narrow_group(model), windowed_group(model)
    made = {
        "terms": narrow,
        "sites": windowed or with_sites(model, narrow),
        "wide_terms": wide_group(model),
        "trades": windowed or _trades_alone(model),
    }
    return tuple(name for name, is_made in made.items() if is_made)


def moves_of(model: Any, term: Term) -> tuple[str, ...]:
    """The names of the moves on a term's prior."""
    assert term.prior is not None
    return sweep.moves_of(term.prior) if _has_scalar_moves(model, term) else ()


def _trades_alone(model: Any) -> bool:
    """The scalar moves hold the outliers and the other paths still, so they cannot trade."""
    has_outliers = model.signal_is_path and isinstance(model.noise, Outliers)
    has_rivals = has_outliers or getattr(model.components[0], "is_collinear", False)
    return bool(has_rivals and model.kernel == "collapsed" and model.prior and model.prior.local)


def _has_scalar_moves(model: Any, term: Term) -> bool:
    return isinstance(term, Paths) and (term.is_wide or not narrow_group(model))
