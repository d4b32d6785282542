"""A regression whose rows are measurements, several of which share each time's coefficients."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from dspjax.pytree import map_along_time, static
from dspjax.statespace.repeated import at_each_time, repeated_block
from dspjax.statespace.system import Block, Draw
from dspjax.terms.regression import Regression
from dspjax.terms.state import Setting, TermState


class RepeatedRegression(Regression):
    """y, X and the prior's covariates have a row for each measurement, in the order of time."""

    measurements: int = static(default=1)
    """At each time."""

    def length(self, shape: tuple[int, ...]) -> int:
        return shape[0] // self.measurements

    def place(self, setting: Setting) -> Self:
        return super().place(setting).with_covariates_by_time()

    def with_covariates_by_time(self) -> Self:
        prior = map_along_time(lambda _, rows, fill: rows[:: self.measurements], self.prior)
        return self.replace(prior=prior)

    def contribution(self, state: TermState) -> Array:
        return jnp.sum(self._by_time * self.levels(state)[:, None], axis=2).ravel()

    def loadings_given(self, state: TermState) -> Array:
        """Of shape (time, measurement, coef)."""
        return self._by_time * self._gated(state, jnp.ones_like(state.beta))[:, None]

    def full_block(self, state: TermState) -> Block:
        loadings, initial = self.loadings_given(state), self.start_variances(state)
        variances, fixed = self.variances(state), list(self.fixed)
        block = repeated_block(self.only_varying(loadings), variances, self.only_varying(initial))
        columns = loadings.reshape(self.loadings.shape)[:, fixed]
        return block.replace(columns=columns, column_variances=initial[0, fixed]).over(len(columns))

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        return super().with_draw(state, at_each_time(draw, self.measurements), key)

    def unroll(
        self, state: TermState, initial: Array, coefficients: Array, key: Array
    ) -> TermState:
        """The prior knows no measurements."""
        once = self.replace(measurements=1, loadings=self._by_time[:, 0])
        return Regression.unroll(once, state, initial, coefficients, key)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> TermState:
        return super().forecast(draw, key, self.length((horizon,)))

    @property
    def _by_time(self) -> Array:
        return jnp.reshape(self.loadings, (-1, self.measurements, *self.paths))
