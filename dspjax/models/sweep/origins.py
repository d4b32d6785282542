"""The way between a level at the predictors' origins, as a state holds it, and one at their zero.

Beside a level, a regression measures its predictors from origins of its own, so that no prior
depends on where their zero lies. Draws are recorded as if it did not: x_t . beta_t plus the level
is the signal.
"""

from collections.abc import Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.data.notes import note
from dspjax.terms.base import Term
from dspjax.terms.paths import Paths
from dspjax.terms.regression import Regression
from dspjax.terms.state import TermState

Draws = list[dict[str, Array]]
"""Each term's recorded values, without their prefix."""

_FAR_FOR_FLOAT32 = 1e5


def about_zero(
    terms: Sequence[Term], states: Sequence[TermState]
) -> tuple[list[TermState], dict[int, Array]]:
    """The terms' states with the level at zero predictors, and the offsets taken out of it."""
    moved = _offsets(terms, states)
    return _raised(terms, states, [-offset for offset in moved.values()]), moved


def about_origins(terms: Sequence[Term], states: Sequence[TermState]) -> list[TermState]:
    """The way back."""
    return _raised(terms, states, list(_offsets(terms, states).values()))


def draws_about_origins(terms: Sequence[Term], draws: Draws) -> Draws:
    """The way back for the last times of a recorded draw, from which a forecast goes on."""
    if not (centred := _centred(terms)):
        return draws
    offset = jnp.stack([_at_origins(term, draws[i]["beta"]) for i, term in centred.items()]).sum(0)
    own = draws[k := _level(terms)]
    if isinstance(terms[k], Paths):
        own = own | {"beta": _with_first_raised(own["beta"], offset)}
    else:
        own = own | {"last": own["last"].at[0].add(offset[-1])}
    return [*draws[:k], own, *draws[k + 1 :]]


def farthest(terms: Sequence[Term]) -> float:
    """The most sds by which a predictor is moved."""
    origins = [np.asarray(term.origins) for term in _centred(terms).values()]
    return max((np.abs(own).max() for own in origins), default=0.0)


def check_float32(terms: Sequence[Term]) -> None:
    if (distance := farthest(terms)) > _FAR_FOR_FLOAT32:
        note(
            f"A column of X lies {distance:,.0f} sds from zero, so in float32 the level and the "
            "forecasts are lost in rounding. Subtract its mean, or use float64."
        )


def _centred(terms: Sequence[Term]) -> dict[int, Regression]:
    return {
        i: term
        for i, term in enumerate(terms)
        if isinstance(term, Regression) and term.origins is not None
    }


def _level(terms: Sequence[Term]) -> int:
    """A regression with an intercept is its model's only term."""
    return next((i for i, term in enumerate(terms) if term.has_level), 0)


def _offsets(terms: Sequence[Term], states: Sequence[TermState]) -> dict[int, Array]:
    """At each time, what each centred regression leaves to the level."""
    return {
        i: _at_origins(term, term.gated(states[i], states[i].beta))
        for i, term in _centred(terms).items()
    }


def _at_origins(term: Regression, beta: Array) -> Array:
    return jnp.sum(beta * cast(Array, term.origins), axis=1)


def _raised(
    terms: Sequence[Term], states: Sequence[TermState], amounts: list[Array]
) -> list[TermState]:
    states = list(states)
    if amounts:
        own, by = states[k := _level(terms)], jnp.stack(amounts).sum(axis=0)
        initial = jnp.asarray(own.initial).at[(0,) * own.initial.ndim].add(by[0])
        states[k] = own.replace(beta=_with_first_raised(own.beta, by), initial=initial)
    return states


def _with_first_raised(paths: Array, by: Array) -> Array:
    return paths + by if paths.ndim == 1 else jnp.asarray(paths).at[:, 0].add(by)
