"""Two ways to split the signal between a level and a regression, and the conversions between them.

Beside a level, a regression centres its predictors at values called their "origins", so that no
prior depends on where their zero lies. A state and a recorded draw write the same signal
differently:

    signal_t = (level about the origins)_t + (x_t - origins) . beta_t    in a state
             = (level about zero)_t + x_t . beta_t                       in a draw

So the two levels differ by the offset origins . beta_t.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.terms.base import Term
from dspjax.terms.paths import Paths
from dspjax.terms.regression import Regression
from dspjax.terms.state import TermState

Draws = list[dict[str, Array]]
"""Each term's recorded values, by names that lack the term's prefix."""


def about_zero(
    terms: Sequence[Term], states: Sequence[TermState]
) -> tuple[list[TermState], dict[int, Array]]:
    """Return the terms' states with the level about zero, as a draw records it.

    Also return the offset of each regression at each time, by the index of its term.
    """
    offsets = _offsets(terms, states)
    return _with_level_raised(terms, states, [-offset for offset in offsets.values()]), offsets


def about_origins(terms: Sequence[Term], states: Sequence[TermState]) -> list[TermState]:
    """Convert states whose level is about zero to ones whose level is about the origins."""
    return _with_level_raised(terms, states, list(_offsets(terms, states).values()))


def draws_about_origins(terms: Sequence[Term], draws: Draws) -> Draws:
    """Convert the level in a recorded draw to one about the origins, to start a forecast."""
    if not (centred := _centred(terms)):
        return draws
    offset = jnp.stack([_offset(term, draws[i]["beta"]) for i, term in centred.items()]).sum(0)
    own = draws[k := _position_of_level(terms)]
    if isinstance(terms[k], Paths):
        own = own | {"beta": _with_first_raised(own["beta"], offset)}
    else:
        own = own | {"last": own["last"].at[0].add(offset[-1])}
    return [*draws[:k], own, *draws[k + 1 :]]


def farthest(terms: Sequence[Term]) -> float:
    """Return the largest distance of a predictor's origin from zero, in the predictor's sds."""
    origins = [np.asarray(term.origins) for term in _centred(terms).values()]
    return max((np.abs(own).max() for own in origins), default=0.0)


def _centred(terms: Sequence[Term]) -> dict[int, Regression]:
    """Return the regressions that have origins, by their indices among the terms."""
    return {
        i: term
        for i, term in enumerate(terms)
        if isinstance(term, Regression) and term.origins is not None
    }


def _position_of_level(terms: Sequence[Term]) -> int:
    # If no term has a level, the model is one regression, whose first path is its intercept.
    return next((i for i, term in enumerate(terms) if term.has_level), 0)


def _offsets(terms: Sequence[Term], states: Sequence[TermState]) -> dict[int, Array]:
    return {
        i: _offset(term, term.gated(states[i], states[i].beta))
        for i, term in _centred(terms).items()
    }


def _offset(term: Regression, beta: Array) -> Array:
    assert term.origins is not None
    return jnp.sum(beta * term.origins, axis=1)


def _with_level_raised(
    terms: Sequence[Term], states: Sequence[TermState], amounts: list[Array]
) -> list[TermState]:
    states = list(states)
    if amounts:
        own, by = states[k := _position_of_level(terms)], jnp.stack(amounts).sum(axis=0)
        first_entry = (0,) * own.initial.ndim
        initial = jnp.asarray(own.initial).at[first_entry].add(by[0])
        states[k] = own.replace(beta=_with_first_raised(own.beta, by), initial=initial)
    return states


def _with_first_raised(paths: Array, by: Array) -> Array:
    return paths + by if paths.ndim == 1 else jnp.asarray(paths).at[:, 0].add(by)
