"""Successes among trials_t, each with the probability 1 / (1 + exp(-signal_t))."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betaln

from dspjax.elementary import log
from dspjax.errors import Message, Option
from dspjax.noise.base import Coupling
from dspjax.noise.counts import CountNoise, CountState, Logistic, blank_state, refuse, side_input
from dspjax.pytree import along_time
from dspjax.variables import array_library


class Binomial(CountNoise):
    """The signal is the log odds of a success.

    Examples:
        >>> noise = dsp.Binomial(trials=10)
        >>> model = dsp.TrendFilter([3, 1, 4, 2, 9, 8, 10, 7], order=1, noise=noise)
    """

    trials: Any = along_time(fill=1.0, default=None)
    """One whole number, or one for each time. By default y is binary."""

    def check(self, y: Any, index: Any) -> None:
        super().check(y, index)
        if self.trials is None:
            cure = Message("Give the number of trials as ", Option("trials"), ".")
            refuse(y > 1, y, index, "y is not 0 or 1", cure)
        elif (trials := side_input(self.trials, "trials")) is not None:
            wrong = (trials < 0) | (trials % 1 > 0)
            refuse(wrong, trials, index, "trials is not a count", "Give whole numbers from 0 up.")
            refuse(y > trials, y, index, "y exceeds trials", "y counts the successes among them.")

    def init(self, y: Array, *, parallel: bool) -> CountState:
        return self.started(blank_state(len(y)), y)

    def rough_signal(self, y: Any) -> Any:
        trials = 1 if self.trials is None else self.trials
        return array_library(y, trials).log((y + 0.5) / (trials - y + 0.5))

    def logistic(self, state: CountState, y: Array) -> Logistic:
        return Logistic(y, self._trials - y, jnp.zeros(()))

    def update(
        self, state: CountState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> CountState:
        return self.refresh(state, y, signal, key)

    def log_likelihood(self, state: CountState, y: Array, signal: Array) -> Array:
        form = self.logistic(state, y)
        return form.log_kernel(signal) - log(self._trials + 1) - betaln(form.a + 1, form.b + 1)

    def draw(self, state: CountState, signal: Array, key: Array) -> Array:
        rarer = jax.random.binomial(key, self._trials, jax.nn.sigmoid(-jnp.abs(signal)))
        return jnp.where(signal > 0, self._trials - rarer, rarer)

    def simulate(self, key: Array, length: int, *, parallel: bool) -> CountState:
        return blank_state(length)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> CountState:
        return blank_state(horizon)

    @property
    def _trials(self) -> Array:
        return jnp.asarray(1.0 if self.trials is None else self.trials, float)
