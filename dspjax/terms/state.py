"""What a term is told of its model, and what it holds in a state."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dspjax.data import Series
from dspjax.priors.base import PriorState
from dspjax.pytree import Frozen
from dspjax.statespace.path import bounded_variances


class Setting(NamedTuple):
    """What a term is told of the model that it joins. y is `centre + scale * response`."""

    series: Series
    response: Any
    centre: Any
    scale: Any
    terms: Sequence[Any]
    """All of them, as the user gave them."""


class TermState(Frozen):
    beta: Array
    """The state at each time; for `Paths`, the paths."""
    omega: Array
    """The innovations that the prior governs."""
    initial: Array
    prior: PriorState | None
    initial_prior: PriorState | None
    """The horseshoe across the first state and the coefficients."""
    gates: Any = None
    coefficients: Any = None
    parameters: dict[str, Array] = dataclasses.field(default_factory=dict)
    """As positions on the real line."""


def with_innovations(state: TermState, scaled: Array, key: Array) -> TermState:
    """Given in units of their sds."""
    assert state.prior is not None
    omega = jnp.sqrt(state.prior.variances) * scaled
    return state.replace(omega=omega, prior=state.prior.with_shocks(scaled, key))


def horseshoe_factors(state: PriorState) -> Array:
    return bounded_variances(jnp.minimum(state.softened(state.h), 18))
