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
from dspjax.wiring.joint_moves import Dose, move_sites, move_terms
from dspjax.wiring.positions import NOISE
from dspjax.wiring.state import State

# These gave the most effective draws per second on monthly series. A wide turn costs four narrow.
_NARROW, _WIDE = Dose(3, 1, 8), Dose(1, 1, 2)
_LONG, _NARROW_AND_LONG = 1024, Dose(1, 1, 4)
"""There the shocks hold the parameters fast, and further turns gain nothing."""
_TRADES_ONLY, _AMONG_PATHS = Dose(0, 0, 8), Dose(0, 1, 4)


def collapse(state: State, key: Array) -> State:
    """The moves, and then new states."""
    model, (move_key, draw_key) = state.model, jax.random.split(key)
    if model.signal_is_path:
        state = path_moves.move_trend(state, move_key)
        if _trades_alone(model):
            trade_key, draw_key = jax.random.split(draw_key)
            state = move_terms(state, [0], [], trade_key, name="trades", dose=_TRADES_ONLY)
        return model.draw_states(state, draw_key)
    terms = model.components
    narrow_key, site_key, wide_key, own_key = jax.random.split(move_key, 4)
    for i, term in enumerate(terms):
        if term.prior and term.prior.separable and _has_scalar_moves(model, term):
            state = path_moves.move_each(state, i, jax.random.fold_in(own_key, i))
    if _trades_alone(model):
        state = move_terms(state, [0], [0], narrow_key, name="trades", dose=_AMONG_PATHS)
    if narrow := narrow_group(model):
        dose = _NARROW if len(state.y) <= _LONG else _NARROW_AND_LONG
        state = move_terms(state, narrow, [NOISE, *narrow], narrow_key, name="terms", dose=dose)
        state = move_sites(state, narrow, site_key)
    if wide := wide_group(model):
        state = move_terms(state, range(len(terms)), wide, wide_key, name="wide_terms", dose=_WIDE)
    return model.draw_states(state, draw_key)


def narrow_group(model: Any) -> list[int]:
    if all(isinstance(term, Paths) for term in model.components):
        return []
    return [i for i, term in enumerate(model.components) if term.parameters or not term.is_wide]


def wide_group(model: Any) -> list[int]:
    narrow, terms = narrow_group(model), enumerate(model.components)
    return [i for i, term in terms if term.prior and not (i in narrow or isinstance(term, Paths))]


def group_moves(model: Any) -> tuple[str, ...]:
    """The names of the moves that belong to no one prior."""
    made = {
        "terms": narrow_group(model),
        "wide_terms": wide_group(model),
        "trades": _trades_alone(model),
    }
    return tuple(name for name, is_made in made.items() if is_made)


def moves_of(model: Any, term: Term) -> tuple[str, ...]:
    """The names of the moves on a term's prior."""
    assert term.prior is not None
    if _has_scalar_moves(model, term):
        return sweep.moves_of(term.prior)
    return ("sites",) if term.prior.local and (term.parameters or not term.is_wide) else ()


def _trades_alone(model: Any) -> bool:
    """The scalar moves hold the outliers and the other paths still, so they cannot trade."""
    has_outliers = model.signal_is_path and isinstance(model.noise, Outliers)
    has_rivals = has_outliers or getattr(model.components[0], "is_collinear", False)
    return bool(has_rivals and model.kernel == "collapsed" and model.prior and model.prior.local)


def _has_scalar_moves(model: Any, term: Term) -> bool:
    return isinstance(term, Paths) and (term.is_wide or not narrow_group(model))
