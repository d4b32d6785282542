"""Two noises with which a panel updates one layer of its signal, given all the other layers.

A panel is a model of several series. Its signal, the sum of its terms, has layers such as the
shared terms and each series' own. A series' own terms see that series' noise, around an `Offset`.
The terms that all the series share see normal pseudo-observations, whose precisions are `Known`.
"""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dspjax.noise.base import Coupling, Noise, NoiseState, PseudoObservations


class Offset(Noise[NoiseState]):
    """Another noise, centred on the signal plus a given offset. Its state is that noise's."""

    noise: Noise
    offset: Array | float = 0.0
    """What the other layers add to the signal at each time."""

    @property
    def standardises(self) -> bool:  # type: ignore[override]
        return self.noise.standardises

    def init(self, y: Array, *, parallel: bool) -> NoiseState:
        # Counts are not on the scale of the signal, so the offset cannot be taken from them.
        return self.noise.init(y - self.offset if self.standardises else y, parallel=parallel)

    def update(
        self, state: NoiseState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> NoiseState:
        return self.noise.update(state, y, signal + self.offset, key, coupling)

    def refresh(self, state: NoiseState, y: Array, signal: Array, key: Array) -> NoiseState:
        return self.noise.refresh(state, y, signal + self.offset, key)

    def pseudo_observations(self, state: NoiseState, y: Array) -> PseudoObservations:
        values, precisions = self.noise.pseudo_observations(state, y)
        return PseudoObservations(jnp.where(precisions > 0, values - self.offset, 0), precisions)

    def draw(self, state: NoiseState, signal: Array, key: Array) -> Array:
        return self.noise.draw(state, signal + self.offset, key)

    def simulate(self, key: Array, length: int, *, parallel: bool) -> NoiseState:
        return self.noise.simulate(key, length, parallel=parallel)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> NoiseState:
        return self.noise.forecast(draw, key, horizon)

    def log_scale(self, state: NoiseState) -> Array:
        return self.noise.log_scale(state)


class KnownState(NoiseState):
    """The precision of each pseudo-observation, which is 0 at a time that has none."""

    precisions: Array


class Known(Noise[KnownState]):
    """Normal noise with nothing to learn. The panel sets y and its precisions for each update."""

    standardises: ClassVar[bool] = False

    def init(self, y: Array, *, parallel: bool) -> KnownState:
        return KnownState(precisions=jnp.where(jnp.isnan(y), 0.0, 1.0))

    def update(
        self, state: KnownState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> KnownState:
        return state

    def pseudo_observations(self, state: KnownState, y: Array) -> PseudoObservations:
        return PseudoObservations(jnp.where(state.precisions > 0, y, 0), state.precisions)

    def draw(self, state: KnownState, signal: Array, key: Array) -> Array:
        return signal

    def simulate(self, key: Array, length: int, *, parallel: bool) -> KnownState:
        return KnownState(precisions=jnp.zeros(length))

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> KnownState:
        return self.simulate(key, horizon, parallel=False)
