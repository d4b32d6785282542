"""The arrays of a panel, and the variables that its series have in common.

    signal_it = x_it . (common + deviations_i) + sum over layers of weight_it layer_t + row_it

x has the static columns of all the terms. A layer is a sum of changing terms that the series have
in common, and a row is the sum of one series' own. All are on the standardised scale. A term is
"shared" by all the series, each one's "own", or "pooled", which is both. A "part" is a term taken
apart into its static columns and its changes over time.
"""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from dspjax.adaptation import Tuning
from dspjax.models.panel import hyperparameters
from dspjax.models.panel.hyperparameters import Hyperparameters
from dspjax.models.panel.layer import Shared, offset_noise
from dspjax.models.panel.parts import Part
from dspjax.models.rows import SideBySide, Stack
from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise
from dspjax.priors.state import PriorState
from dspjax.pytree import Frozen
from dspjax.variables import Numbers


class Effects(Frozen):
    """The static coefficients of all the series, and the scales of their priors."""

    common: Float[Array, " column"]
    """The coefficients that all the series have in common, with 0 for an own term's columns."""
    deviations: Float[Array, "series column"]
    """Each series' departures from `common`, with 0 for a shared term's columns."""
    log_spreads: Float[Array, " column"]
    """The log of the scale of each column's deviations, in units of `PanelArrays.reach`."""
    log_tails: Float[Array, "series group"]
    """The logs of the factors on the deviations' variances that make them Student's t."""
    scales: PriorState
    """The scales of the horseshoe across the common coefficients."""

    @property
    def totals(self) -> Float[Array, "series column"]:
        """The whole coefficients of each series."""
        return self.common + self.deviations


class Common(Frozen):
    """The variables that tie the series of a panel together, on the standardised scale."""

    effects: Effects
    """The static coefficients."""
    hyperparameters: Hyperparameters
    """What the priors of the series' own terms and noises have in common."""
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
        return offset_noise(self.rows).noise

    def name_of(self, shared: Shared) -> str:
        """Return the name with which the variables of a stack of layers start in a fit."""
        return "shared" if shared.part is None else self.parts[shared.part].title

    def rows_given(self, state: Stack) -> State:
        def given(row: TermSum, offset: Array) -> TermSum:
            row = hyperparameters.row_given(row, state.common.hyperparameters)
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
            part.static_effect(own)
            for part, own in zip(self.parts, self.by_part(common.effects.totals), strict=True)
        )
        for shared, layers in zip(self.shared, common.layers, strict=True):
            total += jnp.sum(shared.weights * layers.signal[..., None], axis=0).T
        return jnp.asarray(total)

    # The static columns of all the parts, in order.

    @property
    def is_common(self) -> np.ndarray:
        """Whether each column has a coefficient that is common to the series."""
        return np.repeat([part.is_common for part in self.parts], self._widths)

    @property
    def is_own(self) -> np.ndarray:
        """Whether each column has a deviation for each series."""
        return np.repeat([part.is_own for part in self.parts], self._widths)

    @property
    def groups(self) -> np.ndarray:
        """The index of each column's group, whose deviations share one of a series' `log_tails`.

        A term's columns are one group, so a series may have an unusual season as a whole. But each
        predictor of a regression is a group by itself.
        """
        starts = [(j == 0 or p.is_regression) for p in self.parts for j in range(len(p.units))]
        return np.cumsum(starts) - 1

    @property
    def is_uniform(self) -> np.ndarray:
        """Whether each column is the same in every series."""
        return np.repeat([part.is_uniform for part in self.parts], self._widths)

    def by_part(self, values: Numbers) -> list[Array]:
        """Split an array whose last axis is the columns into a piece for each part."""
        return jnp.split(values, np.cumsum(self._widths)[:-1], axis=-1)

    @property
    def _widths(self) -> list[int]:
        return [len(part.units) for part in self.parts]


PanelState: TypeAlias = Stack[PanelArrays, Common]


def with_common(state: PanelState, **changes: object) -> PanelState:
    """Return a state with some of its common variables replaced."""
    return state.replace(common=state.common.replace(**changes))
