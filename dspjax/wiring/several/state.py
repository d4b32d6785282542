"""Everything that a step of a model of several series reads or writes."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dspjax.noise.base import NoiseState, PseudoObservations
from dspjax.pytree import Frozen
from dspjax.wiring.state import State
from dspjax.wiring.sweeping import WithExtra


class Factors(Frozen):
    """Each factor is its size times its path, and the path is a draw of the factors' noise."""

    paths: Float[Array, "time factor"]
    log_sizes: Float[Array, " factor"]
    noise: NoiseState
    alignment: Array | None = None
    """In a forecast, that of the draw which it goes on from."""


class SeveralState(WithExtra):
    """On the standardised scale."""

    y: Float[Array, "time series"]
    rows: State
    """Each series' regression, along a first axis, less the model that `regressions` puts back."""
    factors: Any = None
    """`Factors`, if the model has latent ones."""

    @property
    def regressions(self) -> State:
        """States like those of `DynamicRegression`, given the present y and factors."""
        models, design = self.model.rows, self.model.design(self)
        models = models.replace(components=(models.components[0].replace(loadings=design),))
        y = jnp.where(self.model.is_modelled(self.y), self.y, jnp.nan)
        return self.rows.replace(model=models, y=y.T, signal=jnp.sum(design * self.beta, axis=2))

    @property
    def beta(self) -> Float[Array, "series time coef"]:
        return self.rows.beta

    @property
    def pseudo_observations(self) -> PseudoObservations:
        """What the signal leaves of each series, and its precisions; both (series, time)."""
        rows = self.regressions
        values, precisions = jax.vmap(lambda row: row.pseudo_observations)(rows)
        return PseudoObservations(values - rows.signal, precisions)

    def with_regressions(self, rows: State) -> Self:
        return self.replace(rows=rows.replace(model=None))

    def with_data(self, y: ArrayLike, key: Array) -> Self:
        """With another Y, in the user's units. The standardisation, and so the priors, stay."""
        y = jnp.asarray(y, self.y.dtype)
        if y.shape != self.y.shape:
            raise ValueError(
                f"Y has the shape {y.shape}, and the state was made for {self.y.shape}. "
                "Give a value for every time and series, with NaN where there is none."
            )
        return self.replace(y=self.model.standardised(y)).refreshed(key)

    def refreshed(self, key: Array) -> Self:
        """With the noise's auxiliary variables drawn for the present y."""
        return self.with_regressions(self.model.across(State.refreshed, key, self.regressions))
