"""The noises of a model that is one layer of a larger one."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dspjax.moves.target import Spikes
from dspjax.noise.base import Coupling, Noise, NoiseState, PseudoObservations
from dspjax.pytree import Frozen


class Offset(Noise):
    """Another noise, around the signal plus what the other layers add to it. It has its state."""

    noise: Noise
    offset: Array | float = 0.0

    @property
    def standardises(self) -> bool:  # type: ignore[override]
        return self.noise.standardises

    @property
    def collapses(self) -> bool:
        return self.noise.collapses

    def init(self, y: Array, *, parallel: bool) -> NoiseState:
        return self.noise.init(y - self.offset * self.standardises, parallel=parallel)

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

    def log_prior(self, state: NoiseState) -> Array:
        return self.noise.log_prior(state)

    def log_scale(self, state: NoiseState) -> Array:
        return self.noise.log_scale(state)

    def spikes(self, state: NoiseState) -> Spikes | None:
        return self.noise.spikes(state)

    def acceptance(self, state: NoiseState) -> dict[str, Array]:
        return self.noise.acceptance(state)


class KnownState(Frozen):
    precisions: Array


class Known(Noise):
    """Normal noise, whose precisions the other layers set."""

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
