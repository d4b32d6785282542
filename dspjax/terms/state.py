"""What a term is told of the model that it joins, and its variables in the sampler's state.

A term is one summand of the signal, such as a trend or a regression.
"""

import dataclasses
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from jax import Array

from dspjax.data import Series
from dspjax.priors.state import PriorState
from dspjax.pytree import Frozen
from dspjax.terms.gates import GateState
from dspjax.variables import Numbers, Scale

AnyTerm = TypeVar("AnyTerm")


class Setting(NamedTuple, Generic[AnyTerm]):
    """The data of a model. After any transform, y is `centre + scale * response`."""

    series: Series
    response: Numbers
    """The standardised y."""
    centre: Scale
    scale: Scale
    terms: Sequence[AnyTerm]
    """All the terms of the model, as the user gave them."""


class TermState(Frozen):
    """The present values of one term's variables, on the standardised scale."""

    beta: Array
    """The state vector at each time, of shape (time, entry). For `Paths`, only the levels."""
    omega: Array
    """The innovations that the shrinkage prior governs, with a row for each time."""
    initial: Array
    """The state vector before the first innovation."""
    prior: PriorState | None
    """The log variances h of those innovations, and the prior's parameters."""
    initial_prior: PriorState | None
    """The scales of a horseshoe prior across the first state and the static coefficients."""
    gates: GateState | None = None
    """When each coefficient or level that can switch off (a sparse path) is on."""
    coefficients: Array | None = None
    """The static coefficients, one for each column of the term's block."""
    parameters: dict[str, Array] = dataclasses.field(default_factory=dict)
    """The term's parameters by name, each transformed to the whole real line."""
