"""Everything that a step of a panel reads or writes."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PyTree

from dspjax.adaptation import Tuning
from dspjax.mcmc.loop import strongly_typed
from dspjax.priors.state import PriorState
from dspjax.pytree import Frozen
from dspjax.wiring.panel.hyperparameters import Hyperparameters, under
from dspjax.wiring.several.across import Tree, across
from dspjax.wiring.state import State
from dspjax.wiring.sweeping import WithExtra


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


class PanelState(WithExtra):
    """On the standardised scale. Its rows and layers lack their models, which `model` has."""

    effects: Effects
    hyperparameters: Hyperparameters
    tuning: Tuning
    """Of the move of those."""
    layers: tuple[State, ...]
    """For each entry of `model.shared`, along a first axis."""
    rows: State
    """Each series' own terms and noise, along a first axis."""

    @property
    def y(self) -> Float[Array, "time series"]:
        return self.rows.y.T

    @property
    def offsets(self) -> Float[Array, "series time"]:
        """All of the signal but the rows' own."""
        model = self.model
        total = sum(
            jnp.einsum(f"t{'i' * (part.loadings.ndim - 2)}k,ik->it", part.loadings, own)
            for part, own in zip(model.parts, model.by_part(self.effects.totals), strict=True)
        )
        for shared, layers in zip(model.shared, self.layers, strict=True):
            total += jnp.sum(shared.weights * layers.signal[..., None], axis=0).T
        return jnp.asarray(total)

    @property
    def signal(self) -> Float[Array, "time series"]:
        return (self.offsets + self.rows.signal).T

    @property
    def first_row(self) -> State:
        """For what all the rows have alike. It lacks its offset."""
        row = jax.tree.map(lambda leaf: leaf[0], self.rows)
        return row.replace(model=under(self.model.first_row, self.hyperparameters))

    def across(
        self, function: Callable[..., Tree], key: Array, *trees: PyTree, at_once: bool = False
    ) -> Tree:
        """`function(row, *parts, key)` for each series, where the row is a whole `State`."""

        def one(model: PyTree, row: State, offset: Array, *others: PyTree) -> Tree:
            model = under(model, self.hyperparameters)
            model = model.replace(noise=model.noise.replace(offset=offset))
            return function(row.replace(model=model), *others)

        parts: PyTree = self.model.rows, self.rows, self.offsets, *trees
        if at_once:
            return jax.vmap(one)(*parts, jax.random.split(key, len(self.rows.y)))
        return across(one, key, *parts, shard=self.model.shard)

    def map_rows(self, step: Callable[..., State], key: Array, *trees: PyTree) -> Self:
        def stripped(*arguments: PyTree) -> State:
            return strongly_typed(step(*arguments).replace(model=None))

        return self.replace(rows=self.across(stripped, key, *trees))
