"""The arrays of a panel, and the variables that its series have in common."""

from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from dspjax.adaptation import Tuning
from dspjax.models.panel import hyperparameters
from dspjax.models.panel.hyperparameters import Hyperparameters
from dspjax.models.panel.layer import Shared
from dspjax.models.panel.parts import Part
from dspjax.models.rows import SideBySide, Stack
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.noise.offset import Offset
from dspjax.priors.state import PriorState
from dspjax.pytree import Frozen
from dspjax.variables import Numbers


class Effects(Frozen):
    """The static coefficients. A deviation is normal, with the variance spread^2 times its tail."""

    common: Float[Array, " column"]
    deviations: Float[Array, "series column"]
    log_spreads: Float[Array, " column"]
    log_tails: Float[Array, "series group"]
    scales: PriorState
    """The horseshoe across the common ones."""

    @property
    def totals(self) -> Float[Array, "series column"]:
        return self.common + self.deviations


class Common(Frozen):
    """The variables that tie the series of a panel together, on the standardised scale."""

    effects: Effects
    hyperparameters: Hyperparameters
    tuning: Tuning
    """The proposal scales of the move of the hyperparameters."""
    layers: tuple[State, ...]
    """For each entry of the panel's `shared`, the states of its layers, without their models."""


class PanelArrays(SideBySide):
    """All the numbers that define a panel's posterior. A row has one series' own changing terms."""

    unit: Numbers
    """The scale of a typical series."""
    parts: tuple[Part, ...]
    """The level, and then the terms, each with its static columns."""
    reach: Numbers
    """The unit of each static coefficient's prior."""
    guess: Numbers
    """Rough static coefficients (series, column), from which chains start."""
    shared: tuple[Shared, ...]
    """The changing terms that all the series have in common."""

    @property
    def noise(self) -> Noise:
        assert isinstance(self.rows.noise, Offset)
        return self.rows.noise.noise

    def rows_given(self, state: Stack) -> State:
        def given(row: TermSum, offset: Array) -> TermSum:
            row = hyperparameters.under(row, state.common.hyperparameters)
            return row.replace(noise=row.noise.replace(offset=offset))

        models = jax.vmap(given)(self.rows, self._offsets(state.common))
        return state.rows.replace(model=models, y=state.y.T)

    def state_of(self, effects: Effects, layers: tuple[State, ...], rows: State) -> "PanelState":
        """Assemble a state, with the hyperparameters at their starting values."""
        start = hyperparameters.starting(self.first_row)
        tuning = Tuning.start(np.eye(len(ravel_pytree(start.of_narrow_terms(self.first_row))[0])))
        common = Common(effects=effects, hyperparameters=start, tuning=tuning, layers=layers)
        y = jnp.asarray(self.response)
        return Stack(model=self, y=y, rows=rows, common=common, extra=self.extra)

    def _offsets(self, common: Common) -> Float[Array, "series time"]:
        """Return all of each series' signal but its own changing terms."""
        total = sum(
            jnp.einsum(f"t{'i' * (part.loadings.ndim - 2)}k,ik->it", part.loadings, own)
            for part, own in zip(self.parts, self.by_part(common.effects.totals), strict=True)
        )
        for shared, layers in zip(self.shared, common.layers, strict=True):
            total += jnp.sum(shared.weights * layers.signal[..., None], axis=0).T
        return jnp.asarray(total)

    # Its static columns.

    @property
    def is_common(self) -> np.ndarray:
        return np.repeat([part.is_common for part in self.parts], self._widths)

    @property
    def is_own(self) -> np.ndarray:
        return np.repeat([part.is_own for part in self.parts], self._widths)

    @property
    def groups(self) -> np.ndarray:
        """A series is odd in all of a term's columns at once, but in each predictor by itself."""
        starts = [(j == 0 or p.is_regression) for p in self.parts for j in range(len(p.units))]
        return np.cumsum(starts) - 1

    @property
    def is_uniform(self) -> np.ndarray:
        """Whether a column is the same in every series."""
        return np.repeat([part.loadings.ndim == 2 for part in self.parts], self._widths)

    def uniform_columns(self, kind: Literal["is_common", "is_own"]) -> Array:
        return jnp.hstack(
            [p.loadings for p in self.parts if getattr(p, kind) and p.loadings.ndim == 2]
        )

    def by_part(self, values: Numbers) -> list[Array]:
        return jnp.split(values, np.cumsum(self._widths)[:-1], axis=-1)

    @property
    def _widths(self) -> list[int]:
        return [len(part.units) for part in self.parts]


PanelState: TypeAlias = Stack[PanelArrays, Common]


def with_common(state: PanelState, **changes: object) -> PanelState:
    """Return a state with some of its common variables replaced."""
    return state.replace(common=state.common.replace(**changes))
