"""The arrays of a panel, and the variables that its series have in common.

    signal_it = x_it . (common + deviations_i) + sum over layers of weight_it layer_t + row_it

x has the static columns of all the terms. A layer is a sum of changing terms that the series have
in common, and a row is the sum of one series' own. All are on the standardised scale. A term is
"shared" by all the series, each one's "own", or "pooled", which is both. A "part" is a term taken
apart into its static columns and its changes over time.
"""

from typing import Self, TypeAlias

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from dspjax.adaptation import Tuning
from dspjax.devices import exact_products
from dspjax.models.panel import hyperparameters
from dspjax.models.panel.hyperparameters import Hyperparameters
from dspjax.models.panel.layer import Shared, offset_noise
from dspjax.models.panel.parts import Columns, Part, columns_of
from dspjax.models.rows import SideBySide, Stack, bare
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

    @property
    def columns(self) -> Columns:
        """What is known of each static column."""
        return columns_of(self.parts)

    @property
    def factor_count(self) -> int:
        """The number of factors, which are the copies of the main layer."""
        return sum(len(shared.weights) - 1 for shared in self.shared if shared.part is None)

    def with_scans(self, rows: str, layers: str) -> Self:
        """Return the panel with these values of the option `scan`, for its rows and its layers."""
        shared = tuple(own.replace(layers=own.layers.replace(scan=layers)) for own in self.shared)
        return self.replace(rows=self.rows.replace(scan=rows), shared=shared)

    def _with_sweep_of(self, other: Self) -> Self:  # type: ignore[override]
        layers = other.shared[0].layers if other.shared else other.rows
        return super()._with_sweep_of(other).with_scans(other.rows.scan, layers.scan)

    def rows_given(self, state: Stack) -> State:
        return state.rows.replace(model=self.sums_given(state.common), y=state.y.T)

    @exact_products()
    def sums_given(self, common: Common) -> TermSum:
        """Return the `rows` under these hyperparameters, each offset by the rest of its signal."""
        offsets = sum(part.static_effect(common.effects.totals) for part in self.parts)
        for shared, layers in zip(self.shared, common.layers, strict=True):
            offsets += shared.effect(layers.signal).T
        rows = jax.vmap(hyperparameters.row_given, (0, None))(self.rows, common.hyperparameters)
        return rows.replace(noise=rows.noise.replace(offset=offsets))

    def common_of(self, effects: Effects, at: Hyperparameters, layers: list[State]) -> Common:
        """Assemble the common variables, with proposal scales that have not yet been adapted."""
        tuning = Tuning.start(np.eye(len(ravel_pytree(at.of_narrow_terms(self.first_row))[0])))
        return Common(
            effects=effects, hyperparameters=at, tuning=tuning, layers=tuple(map(bare, layers))
        )


PanelState: TypeAlias = Stack[PanelArrays, Common]
