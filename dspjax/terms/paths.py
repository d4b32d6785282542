"""Paths whose differences of one order are shrunk: the paper's trend, and its coefficients.

Each can be moved on its own by the scalar filters, which are several times as fast as the general.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.pytree import along_time, host, static
from dspjax.statespace.path import WIDE_VARIANCE, PathDraw, as_block, as_paths
from dspjax.statespace.system import Block, Draw
from dspjax.terms.base import Term
from dspjax.terms.gates import Gates
from dspjax.terms.state import Setting, TermState, horseshoe_factors, with_innovations
from dspjax.variables import Variable


class Paths(Term):
    """It adds `loadings_t . beta_t` to the signal. With no loadings, it adds its one path as is."""

    order: int = static(default=1)  # type: ignore[assignment]
    """The differences that are shrunk: 1 for piecewise constant paths, 2 for piecewise linear."""

    loadings: Any = along_time(fill=0.0, default=None, init=False)
    """Of shape (time, paths)."""
    initial_variances: Any = dataclasses.field(default=None, init=False)
    """Of shape (order, *paths)."""
    gates: Gates | None = dataclasses.field(default=None, init=False)
    fixed: tuple[int, ...] = static(default=(), init=False)
    """The paths that have no innovations. They are static columns."""
    shrunk: tuple[int, ...] = static(default=(), init=False)
    """The flat entries of `initial_variances` that a horseshoe multiplies."""
    is_collinear: bool = static(default=False, init=False)
    """Whether its loadings are so alike that a shock in one path could as well be in another."""
    names: Any = host(init=False)
    is_bare: bool = static(default=False, init=False)
    """Whether its variables have no prefix, as those of the paper's models."""

    @property
    def prefix(self) -> str:
        return "" if self.is_bare else super().prefix

    @property
    def paths(self) -> tuple[int, ...]:
        """The shape of beta after its time axis."""
        return () if self.loadings is None else self.loadings.shape[1:]

    @property
    def varying(self) -> np.ndarray:
        return np.setdiff1d(np.arange(*self.paths or (1,)), self.fixed)

    @property
    def shocked(self) -> dict[str, int]:
        count = len(self.varying)
        return {str(j): (self.order - 1) * count + i for i, j in enumerate(self.varying)}

    @property
    def shock_shape(self) -> tuple[int, ...]:
        return self.varying.shape if self.paths else ()

    @property
    def design(self) -> Any:
        return self.loadings

    @property
    def is_wide(self) -> bool:
        return self.order * len(self.varying) > 4

    @property
    def updates(self) -> tuple[str, ...]:
        if self._moves_h_alone:
            return "draw_h", "draw_background"
        return () if self.prior is None else self.prior.all_updates

    def only_varying(self, values: Any) -> Any:
        return values[..., self.varying] if self.fixed else values

    def levels(self, state: TermState) -> Array:
        """The paths, with zeros where their gates are off."""
        return self._gated(state, state.beta)

    def contribution(self, state: TermState) -> Array:
        levels = self.levels(state)
        return levels if self.loadings is None else jnp.sum(self.loadings * levels, axis=1)

    def loadings_given(self, state: TermState) -> Array:
        """The weight of each `state.beta` in the signal, which is zero where its gate is off."""
        loadings = jnp.ones_like(state.beta) if self.loadings is None else self.loadings
        return self._gated(state, loadings)

    def start_variances(self, state: TermState) -> Array:
        variances = jnp.asarray(self.initial_variances)
        if state.initial_prior is None:
            return variances
        factors = horseshoe_factors(state.initial_prior)
        flat = variances.ravel().at[np.array(self.shrunk)].multiply(factors, unique_indices=True)
        return flat.reshape(variances.shape)

    def variances(self, state: TermState) -> Array:
        """Of the innovations of the paths that vary."""
        return jnp.zeros_like(state.omega) if state.prior is None else state.prior.variances

    def full_block(self, state: TermState) -> Block:
        length, fixed = len(state.beta), list(self.fixed)
        loadings = jnp.reshape(self.loadings_given(state), (length, -1))
        variances = self.variances(state).reshape(length, len(self.varying))
        if self.order == 0:
            block = Block(loadings=loadings, transition=[[0.0]], variances=variances)
            return block.replace(initial_variances=0.0).over(length)
        initial = self.start_variances(state).reshape(self.order, -1)
        block = as_block(self.only_varying(loadings), variances, self.only_varying(initial))
        if fixed:
            block = block.replace(columns=loadings[:, fixed], column_variances=initial[0, fixed])
        return block.over(length)

    def coefficients(self, state: TermState) -> Array:
        return state.beta[0, list(self.fixed)] if self.fixed else jnp.zeros(0)

    def first_state(self, state: TermState) -> Array:
        return self.only_varying(state.initial).ravel() if self.order else jnp.zeros(1)

    def states(self, state: TermState) -> Array:
        """The entries of a path's state add up to its level, and the later ones to its slope."""
        sums = [self.only_varying(state.beta).reshape(len(state.beta), -1)]
        for before in self.first_state(state).reshape(max(self.order, 1), -1)[:-1]:
            sums.append(jnp.diff(sums[-1], axis=0, prepend=before[None]))
        return jnp.hstack([a - b for a, b in zip(sums, [*sums[1:], 0], strict=True)])

    def init(self, key: Array, length: int, level: Array, log_scale: Array) -> TermState:
        """Paths at the guess, with every h at `level`."""
        beta = jnp.zeros((length, *self.paths)) + self.guess
        omega = jnp.zeros((length, *self.shock_shape))
        return TermState(
            beta=beta,
            omega=omega,
            initial=jnp.zeros(self.initial_variances.shape),
            prior=self._start_prior(omega + level - np.log(np.prod(self.paths)), log_scale),
            initial_prior=self._start_horseshoe(len(self.shrunk)),
            gates=None if self.gates is None else self.gates.init(length),
        )

    def simulate_rest(self, state: TermState, key: Array) -> TermState:
        if self.gates is None:
            return state
        return state.replace(gates=self.gates.simulate(key, len(state.beta)))

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> TermState:
        """Only the last `order` times of the draw are read."""
        h_key, path_key, gate_key = jax.random.split(key, 3)
        state, beta = self.going_on(draw, h_key, horizon), draw["beta"]
        if self.gates is not None:
            state = state.replace(gates=self.gates.forecast(draw, gate_key, horizon))
            beta = self.gates.put(beta, draw["ungated"])
        last = jnp.array([jnp.diff(beta, k, axis=0)[-1] for k in range(self.order)])
        known = state.replace(beta=beta, initial=last)
        return self.unroll(state, self.first_state(known), self.coefficients(known), path_key)

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        levels, shocks, initial = as_paths(draw, max(self.order, 1))
        if self.fixed:
            places = np.argsort(np.append(self.varying, self.fixed))
            first = (np.arange(self.order) == 0)[:, None] * draw.coefficients
            levels = jnp.hstack([levels, jnp.tile(draw.coefficients, (len(levels), 1))])[:, places]
            initial = jnp.hstack([initial, first])[:, places]
        shaped = PathDraw(
            levels.reshape(state.beta.shape),
            shocks.reshape(state.omega.shape),
            initial[: self.order].reshape(state.initial.shape),
        )
        return self.with_paths(state, shaped, key)

    def with_paths(self, state: TermState, draw: PathDraw, key: Array) -> TermState:
        state = state.replace(beta=draw.levels, initial=draw.initial)
        return state if state.prior is None else with_innovations(state, draw.shocks, key)

    def scaled_start(self, state: TermState) -> Array:
        entries = np.array(self.shrunk)
        return state.initial.ravel()[entries] / self.start_variances(state).ravel()[entries] ** 0.5

    def record(self, state: TermState) -> dict[str, Array]:
        own = {"beta": state.beta}
        if self.prior is not None and state.prior is not None:
            own |= self.prior.record(state.prior)
            if state.prior.background is not None:
                own["shock"] = state.prior.background.shocks
        if self.gates is not None and state.gates is not None:
            own |= self.gates.record(state.gates, state.beta)
        return own

    def labels(self) -> dict[str, Sequence[str]]:
        if self.loadings is None:
            return {}
        varying, (dim,) = [self.names[j] for j in self.varying], self._shock_dims
        labels = {f"{self.prefix}coef": list(self.names)} | ({dim: varying} if varying else {})
        if self.prior is not None:
            labels |= self.prior.labels(dim, varying)
        if self.gates is not None and self.gates.columns:
            labels[f"{self.prefix}sparse_coef"] = [self.names[j] for j in self.gates.columns]
        return dict(labels)

    @property
    def variables(self) -> dict[str, Variable]:
        dims = (f"{self.prefix}coef",) if self.paths else ()
        own = {"beta": Variable(("time", *dims), self.scale, self.shift)}
        if self.prior is not None:
            own |= self.prior.variables(self._shock_dims, self._log_unit)
            own["shock"] = Variable(("time", *self._shock_dims), self._shock_scale)
        if self.gates is not None:
            own |= self.gates.variables(self.prefix, self.scale)
        return own

    @property
    def _moves_h_alone(self) -> bool:
        """The paper's priors, which have no background, keep the paper's steps."""
        return bool(self.prior and self.prior.background is not None) and super()._moves_h_alone

    @property
    def _shock_dims(self) -> tuple[str, ...]:
        return (self.prefix + ("dynamic_coef" if self.fixed else "coef"),) if self.paths else ()

    @property
    def _shock_scale(self) -> Any:
        return self.only_varying(self.scale)

    def _level_entries(self, state: TermState) -> Any:
        return 1.0

    def _gated(self, state: TermState, values: Array) -> Array:
        if self.gates is None or state.gates is None:
            return values
        return self.gates.apply(state.gates, values)


class Differences(Paths):
    """The paper's trend: one path, which with `sparse` can switch off."""

    sparse: bool = static(default=False)

    has_level: ClassVar[bool] = True

    def place(self, setting: Setting) -> Self:
        gates = Gates(patience=float(len(setting.series.index))) if self.sparse else None
        variances = np.full(self.order, WIDE_VARIANCE)
        return (
            super().place(setting).replace(initial_variances=variances, gates=gates, is_bare=True)
        )
