"""A term: one summand of the signal, which declares a block of the linear-Gaussian state space.

A term only describes itself. Its states are drawn, simulated and forecast by `terms.samplers`. The
signal is the sum of the terms. Innovations under a shrinkage prior have the log variances h,
centred on log(tau^2), where tau is the prior's global scale.
"""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array

from dspjax.checks import check_number, check_part
from dspjax.filters.system import Block
from dspjax.mcmc.protocol import Step
from dspjax.priors.base import Prior
from dspjax.pytree import Frozen, Number, host, static
from dspjax.terms.parameters import Parameter
from dspjax.terms.state import Setting, TermState
from dspjax.variables import Scale, Variable, log_unit

NARROW = 6
"""A term whose state vector has more entries than this is called wide."""

AnyTerm = TypeVar("AnyTerm", bound="Term")


class Calibration(Frozen):
    """What a model works out for a term, and its samplers read. A user's term need not."""

    gross_change: Scale = 1.0
    """The typical change with any drift and jumps left in. It is the unit of slopes and bounds."""
    shift: Scale = 0.0
    """A state x of the term is `shift + term.scale * x` in the user's units."""
    anchor_offset: Scale = 0.0
    """The log of the squared scale of tau's half-Cauchy prior, before any factor of noise sd."""
    follows_noise: bool = static(default=False)
    """Whether that scale is proportional to the noise's sd (Kowal, Matteson and Ruppert, 2019)."""
    guess: Scale = 0.0
    """Least-squares estimates of the first state and the coefficients, from which chains start."""
    last: int | Array = -1
    """The index of the last value of y, before any padding."""
    held: dict[str, Array] | None = None
    """The values of those of the term's `parameters` that a `Panel` sets for all of its series."""


class Term(Frozen):
    """One summand of the signal. A subclass defines `block`, and may name its `parameters`.

    A term works on the standardised scale, on which y has variance 1. There `self.step` is the
    typical change of y from one time to the next, which is the unit of the default priors.

    Examples:
        >>> import numpy as np
        >>> class Walk(dsp.terms.Term):
        ...     def block(self, values):
        ...         return dsp.terms.Block(loadings=np.ones(1), variances=self.step**2 * np.ones(1))
        >>> model = dsp.Additive(dsp.datasets.nile(), [Walk(name="walk")])
    """

    prior: Prior | None = None
    """The shrinkage prior on the innovations of the `shocked` entries of the state."""
    tau: Number | None = None
    """Fixes the prior's global scale at this many typical changes over sqrt(T). None learns it."""
    name: str = static(default="")
    """The name of the term's contribution in a fit. Its other variables start with this name."""

    # The model fills these in when it is built.
    step: Scale = dataclasses.field(default=1.0, init=False)
    """The typical change of y between two times, which leaves out a steep drift or huge jumps."""
    scale: Scale = dataclasses.field(default=1.0, init=False)
    """The factor that takes the term's states from the standardised scale to the user's units."""
    calibration: Calibration = dataclasses.field(default=Calibration(), init=False, repr=False)
    predictors: Sequence[str] = host(default=(), init=False)
    """The names of the columns of X that a forecast needs for this term. `place` may set them."""

    has_level: ClassVar[bool] = False
    """Whether the first entry of the state can carry the mean of y."""
    is_error: ClassVar[bool] = False
    """Whether the term counts as noise, and is left out of the recorded signal."""

    def __post_init__(self) -> None:
        if self.prior is not None:
            check_part(f"prior of {type(self).__name__}", self.prior, Prior, "DynamicHorseshoe")
        check_number(self, "tau", above=0, optional=True)
        if not isinstance(self.name, str) or "/" in self.name:
            raise ValueError(f"A term's name must be text with no slash, not {self.name!r}.")

    # What a new term defines.

    def block(self, values: dict[str, Array]) -> Block:
        """Return the term's states and static columns, given the values of its parameters."""
        raise NotImplementedError(f"{type(self).__name__} must define block(self, values).")

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The prior of each number that the block depends on, by the number's name."""
        return {}

    @property
    def shocked(self) -> dict[str, int]:
        """The index of each entry of the state whose innovations have the `prior`, by a label."""
        return {}

    @property
    def steps(self) -> tuple[Step, ...]:
        """Further steps `(state, key) -> state`, which run after the states have been drawn."""
        return ()

    @property
    def is_wide(self) -> bool:
        """Whether the state is so large that other terms' updates should condition on it."""
        loadings = jax.eval_shape(lambda term: jnp.asarray(first_block(term).loadings), self)
        return loadings.shape[-1] > NARROW

    def ahead(self, setting: Setting["Term"], index: pd.Index, X: pd.DataFrame | None) -> Self:
        """Return the term over the future times `index`, at which the predictors are X."""
        return self

    def record(self, state: TermState) -> dict[str, Array]:
        """Return one draw of the term's variables, under names that lack the term's prefix."""
        recorded = self.values(state)
        if len(state.initial):
            recorded["last"] = state.beta[self.calibration.last]
        if state.coefficients is not None and len(state.coefficients):
            recorded["effect_size"] = state.coefficients
        if self.prior is not None and state.prior is not None:
            background = state.prior.background
            recorded["shock"] = state.omega if background is None else background.shocks
            recorded |= self.prior.record(state.prior)
        return recorded

    @property
    def variables(self) -> dict[str, Variable]:
        """The axes and the units of each variable that `record` returns."""
        own = {name: Variable(scale=law.unit(self.scale)) for name, law in self.parameters.items()}
        own["last"] = Variable((f"{self.prefix}entry",), self.scale, group="sample_stats")
        own["effect_size"] = Variable((f"{self.prefix}coef",), self.scale)
        return own | prior_variables(self)

    # What follows from those definitions.

    @property
    def prefix(self) -> str:
        """The text with which the names of the term's variables start in a fit."""
        return f"{self.name}_"

    def values(self, state: TermState) -> dict[str, Array]:
        """Return the values of the term's parameters in a state."""
        held = self.calibration.held or {}
        return held | {
            name: law.value(state.parameters[name], self.step)
            for name, law in self.parameters.items()
            if name not in held
        }

    # How a term meets the data. Only a term that is built from data extends these.

    def place(self, setting: Setting["Term"]) -> Self:
        """Return the term with all that it needs from the data. This runs once, on the host.

        The result is called a placed term.
        """
        is_first_level = self is next((term for term in setting.terms if term.has_level), None)
        return with_calibration(
            self.replace(name=self.name or type(self).__name__.lower(), scale=setting.scale),
            shift=setting.centre if is_first_level else 0.0,
            last=len(setting.series.index) - 1,
        )

    def labels(self) -> dict[str, Sequence[str]]:
        """Return the labels of each axis of the term's variables, other than time."""
        return {dim: list(self.shocked) for dim in self.shock_variable.dims[1:]}

    # The layout of the innovations that the prior governs. It follows from `shocked`, except in
    # some of dspjax's own terms.

    @property
    def shock_shape(self) -> tuple[int, ...]:
        """The shape of h at one time, which is empty if the prior governs one series."""
        return (len(self.shocked),) if len(self.shocked) > 1 else ()

    @property
    def shock_variable(self) -> Variable:
        """The axes and the units of the innovations that the prior governs."""
        dims = ("time", f"{self.prefix}kind") if self.shock_shape else ("time",)
        return Variable(dims, self.scale * self.spreads)

    @property
    def spreads(self) -> Scale:
        """A factor on the standard deviation of each shocked entry's innovations."""
        return 1.0


def with_calibration(term: AnyTerm, **changes: object) -> AnyTerm:
    """Return a term with some fields of its `Calibration` changed."""
    return term.replace(calibration=term.calibration.replace(**changes))


def first_block(term: Term) -> Block:
    """Return a term's block at the values of its parameters near which chains start."""
    laws = term.parameters.items()
    return term.block({name: law.value(law.start, term.step) for name, law in laws})


def prior_variables(term: Term) -> dict[str, Variable]:
    """Describe the variables of a term's shrinkage prior, and the innovations that it governs."""
    if term.prior is None:
        return {}
    shock = term.shock_variable
    return {"shock": shock} | term.prior.variables(shock.dims[1:], log_unit(shock.scale))
