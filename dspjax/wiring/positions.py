"""The parameters, backgrounds and noise scale of a group of terms, as one vector."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.terms.parameters import HalfNormal
from dspjax.wiring.state import State
from dspjax.wiring.systems import log_resolved

NOISE = -1
_NOISE_UNIT = 0.7


class Positions:
    """An sd stands as the log of its ratio to its prior's scale, which makes them comparable."""

    def __init__(self, state: State, group: Sequence[int]) -> None:
        self._model, self._group = state.model, group
        self._slots: list[tuple[int, Any]] = [(NOISE, None)] if state.model.noise.collapses else []
        for i in group:
            prior = state.components[i].prior
            self._slots += [(i, name) for name in self._model.components[i].parameters]
            if prior is not None and prior.background is not None:
                self._slots += [(i, index) for index in np.ndindex(prior.mu.shape)]

    def of(self, owners: Sequence[int], *, only_sds: bool = False) -> np.ndarray:
        """Where those of these terms, or of the `NOISE`, lie in the vector."""

        def is_sd(i: int, slot: Any) -> bool:
            laws = self._model.components[i].parameters
            return not isinstance(slot, str) or isinstance(laws[slot], HalfNormal)

        return np.flatnonzero(
            [i in owners and (not only_sds or is_sd(i, s)) for i, s in self._slots]
        )

    def read(self, state: State) -> Array:
        def one(i: int, slot: Any) -> Array:
            if i == NOISE:
                return state.noise.log_variance / 2 - self._log_unit(i)
            own: Any = state.components[i]
            if isinstance(slot, str):
                return own.parameters[slot]
            return own.prior.background.log_variance[slot] / 2 - self._log_unit(i)

        return jnp.array([one(*slot) for slot in self._slots], float)

    def write(self, state: State, vector: Array) -> State:
        for i in self._group:
            own = state.components[i]
            pairs = [(slot, vector[k]) for k, (j, slot) in enumerate(self._slots) if j == i]
            own = own.replace(parameters={s: x for s, x in pairs if isinstance(s, str)})
            if own.prior is not None and own.prior.background is not None:
                logs = jnp.array([x for s, x in pairs if not isinstance(s, str)]) + self._log_unit(
                    i
                )
                own = own.replace(
                    prior=own.prior.with_background(2 * logs.reshape(own.prior.mu.shape))
                )
            state = state.with_component(i, own)
        if not self._model.noise.collapses:
            return state
        log_variance = 2 * (vector[0] + self._log_unit(NOISE))
        return state.with_noise(state.noise.replace(log_variance=log_variance))

    def log_prior(self, state: State, vector: Array) -> Array:
        state, noise = self.write(state, vector), self._model.noise
        total = jnp.zeros(())
        if noise.collapses:
            total = noise.log_prior(state.noise) + log_resolved(state, noise.log_scale(state.noise))
        for term, own in ((self._model.components[i], state.components[i]) for i in self._group):
            for name, law in term.parameters.items():
                total += law.log_density(own.parameters[name])
            if own.prior is not None and own.prior.background is not None:
                total += term.prior.log_background_density(own.prior.background.log_variance).sum()
        return total

    def _log_unit(self, i: int) -> Array:
        terms = self._model.components
        return jnp.log(_NOISE_UNIT * terms[0].step if i == NOISE else terms[i].prior.background)
