"""Terms made of paths: sequences beta_1, ..., beta_T whose differences have a shrinkage prior.

They are the trend and the time-varying coefficients of Kowal, Matteson and Ruppert (2019). With j
indexing the paths, and the log variances h following the term's `prior`,

    the term's contribution to the mean of y_t = sum over j of loadings_tj beta_tj
    the innovation of path j, which is its difference of the given `order`, ~ N(0, exp(h_tj))

A method that has no docstring here is described in `Term`.
"""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.filters.path import WIDE_VARIANCE
from dspjax.filters.spline import Basis
from dspjax.priors.vector import VectorShrinkage, lagged_dim
from dspjax.pytree import along_time, host, static
from dspjax.terms.base import Term, prior_variables
from dspjax.terms.gates import Gates
from dspjax.terms.state import Setting, TermState
from dspjax.variables import AnyArray, Numbers, Variable

_MOST_NARROW_ENTRIES = 4
"""With a longer state vector than this, other terms are updated conditionally on the paths."""


class Paths(Term):
    """A weighted sum of paths. With no loadings there is one path, whose weight is 1."""

    order: int = static(default=1)
    """The differences that are shrunk: 1 for piecewise constant paths, 2 for piecewise linear."""

    loadings: Numbers | None = along_time(fill=0.0, default=None, init=False)
    """Each path's weight in the signal, such as a regression's predictors.

    The shape is (time, paths), or (time, measurement, paths) if y has several values at each time.
    """
    initial_variances: Numbers = dataclasses.field(default=None, init=False)  # type: ignore[assignment]
    """The prior variances of each path's level and differences just before the first time.

    The shape is (order, *self.paths), and row k is for the kth difference.
    """
    gates: Gates | None = dataclasses.field(default=None, init=False)
    """The prior of the 0/1 Markov chains that multiply some paths, and so can switch them off."""
    fixed: tuple[int, ...] = static(default=(), init=False)
    """The indices of the paths that are constant over time."""
    shrunk: tuple[int, ...] = static(default=(), init=False)
    """The indices in the flattened `initial_variances` of the values with a horseshoe prior."""
    names: Sequence[str] = host(default=(), init=False)
    """The label of each path."""
    is_bare: bool = static(default=False, init=False)
    """Whether the variables in a fit have no prefix: `beta`, and not `regression_beta`."""

    @property
    def prefix(self) -> str:
        return "" if self.is_bare else super().prefix

    @property
    def paths(self) -> tuple[int, ...]:
        """The shape of beta at one time: (number of paths,), or () if there are no loadings."""
        return () if self.loadings is None else self.loadings.shape[-1:]

    @property
    def varying(self) -> np.ndarray:
        """The indices of the paths that are not constant."""
        return np.setdiff1d(np.arange(*self.paths or (1,)), self.fixed)

    def only_varying(self, values: AnyArray) -> AnyArray:
        """Drop the constant paths from the last axis of an array."""
        return values[..., self.varying] if self.fixed else values  # type: ignore[return-value]

    @property
    def shocked(self) -> dict[str, int]:
        # The state vector holds the varying paths' levels, then their first differences, and so on.
        # The innovations enter the last of these groups.
        count = len(self.varying)
        return {str(j): (self.order - 1) * count + i for i, j in enumerate(self.varying)}

    @property
    def shock_shape(self) -> tuple[int, ...]:
        return self.varying.shape if self.paths else ()

    @property
    def shock_variable(self) -> Variable:
        if not self.paths:
            return Variable(("time",), self.scale)
        dim = self.prefix + ("dynamic_coef" if self.fixed else "coef")
        return Variable(("time", dim), self.only_varying(self.scale))  # type: ignore[type-var]

    @property
    def is_wide(self) -> bool:
        return self.order * len(self.varying) > _MOST_NARROW_ENTRIES

    def gated(self, state: TermState, values: Array) -> Array:
        """Return `values`, which have the shape of beta, with zeros wherever a gate is off."""
        if self.gates is None or state.gates is None:
            return values
        return self.gates.apply(state.gates, values)

    def loadings_given(self, state: TermState) -> Array:
        """Return the loadings, or ones like beta if there are none, with 0 where a gate is off."""
        if self.loadings is not None and self.gates is None:
            return jnp.asarray(self.loadings)
        return self.weighted(self.gated(state, jnp.ones_like(state.beta)))

    def record(self, state: TermState) -> dict[str, Array]:
        recorded = {"beta": state.beta}
        if self.prior is not None and state.prior is not None:
            recorded |= self.prior.record(state.prior)
            if state.prior.background is not None:
                recorded["shock"] = state.prior.background.shocks
        if self.gates is not None and state.gates is not None:
            recorded |= self.gates.record(state.gates, state.beta)
        return recorded

    @property
    def variables(self) -> dict[str, Variable]:
        dims = (f"{self.prefix}coef",) if self.paths else ()
        own = {"beta": Variable(("time", *dims), self.scale, self.calibration.shift)}
        own |= prior_variables(self)
        if self.gates is not None:
            own |= self.gates.variables(self.prefix, self.scale)
        return own

    def labels(self) -> dict[str, Sequence[str]]:
        if self.loadings is None:
            return {}
        varying, dim = [self.names[j] for j in self.varying], self.shock_variable.dims[1]
        labels: dict[str, Sequence[str]] = {f"{self.prefix}coef": list(self.names)}
        if varying:
            labels[dim] = varying
        if isinstance(self.prior, VectorShrinkage):
            labels[lagged_dim(dim)] = varying
        if self.gates is not None and self.gates.columns:
            labels[f"{self.prefix}sparse_coef"] = [self.names[j] for j in self.gates.columns]
        return labels

    def weighted(self, values: Array) -> Array:
        """Multiply `values`, which have the shape of beta, by any loadings."""
        if self.loadings is None:
            return values
        return jnp.multiply(self.loadings, values[:, None] if self.loadings.ndim == 3 else values)


class Differences(Paths):
    """The Bayesian trend filter: a single path, which is the trend of y."""

    sparse: bool = static(default=False)
    """Whether the path has a gate, and so can be exactly zero for a period."""

    has_level: ClassVar[bool] = True

    def place(self, setting: Setting[Term]) -> Self:
        gates = Gates(patience=float(len(setting.series.index))) if self.sparse else None
        variances = np.full(self.order, WIDE_VARIANCE)
        placed = super().place(setting)
        return placed.replace(initial_variances=variances, gates=gates, is_bare=True)


class Curve(Differences):
    """A cubic B-spline on evenly spaced knots. The path is its sequence of coefficients."""

    basis: Basis
    """The design matrix, which holds the values of the B-splines at the x of each observation."""
    knots: int = static()
    """The number of knots. There are two more coefficients than that."""

    @property
    def variables(self) -> dict[str, Variable]:
        def over_knots(dims: tuple[str, ...]) -> tuple[str, ...]:
            return tuple("knot" if dim == "time" else dim for dim in dims)

        return {name: v._replace(dims=over_knots(v.dims)) for name, v in super().variables.items()}


def length_of(term: Term, times: int) -> int:
    """Return the number of rows of a term's state, in a model with this many observations."""
    return term.knots + 2 if isinstance(term, Curve) else times
