"""Binomial counts, whose log odds of a success are the signal, the sum of a model's terms."""

from collections.abc import Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.scipy.special import betaln

from dspjax.elementary import log
from dspjax.errors import Message, Option
from dspjax.noise.base import Coupling
from dspjax.noise.counts import CountNoise, CountState, Logistic, refuse_first, values_to_check
from dspjax.pytree import along_time
from dspjax.variables import Numbers, Scale, Variable, array_library


class Binomial(CountNoise[CountState]):
    """Counts of successes: y_t ~ Binomial(trials_t, p_t), where the signal is the log odds of p_t.

    Examples:
        >>> noise = dsp.Binomial(trials=10)
        >>> model = dsp.TrendFilter([3, 1, 4, 2, 9, 8, 10, 7], order=1, noise=noise)
    """

    trials: npt.ArrayLike | None = along_time(fill=1.0, default=None)
    """The number of trials, as one whole number or one for each time. By default y is binary."""

    def check(self, y: np.ndarray, index: Sequence[Hashable]) -> None:
        super().check(y, index)
        if self.trials is None:
            ask = Message("Give the number of trials as ", Option("trials"), ".")
            refuse_first(y > 1, y, index, "y is not 0 or 1", ask)
        elif (trials := values_to_check(self.trials, "trials")) is not None:
            wrong, cure = (trials < 0) | (trials % 1 > 0), "Give whole numbers from 0 up."
            refuse_first(wrong, trials, index, "trials is not a count", cure)
            cure = "y counts the successes among them."
            refuse_first(y > trials, y, index, "y exceeds trials", cure)

    def rough_signal(self, y: Numbers) -> Numbers:
        xp = array_library(y, self.trials)
        trials = xp.asarray(1 if self.trials is None else self.trials)
        return xp.log((y + 0.5) / (trials - y + 0.5))

    def logistic(self, state: CountState, y: Array) -> Logistic:
        return Logistic(y, self._trials - y, jnp.zeros(()))

    def init(self, y: Array, *, parallel: bool) -> CountState:
        return self._with_empirical_logits(CountState.without_data(len(y)), y)

    def update(
        self, state: CountState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> CountState:
        return self.refresh(state, y, signal, key)

    def log_likelihood(self, state: CountState, y: Array, signal: Array) -> Array:
        form = self.logistic(state, y)
        return form.log_kernel(signal) - log(self._trials + 1) - betaln(form.a + 1, form.b + 1)

    def draw(self, state: CountState, signal: Array, key: Array) -> Array:
        # The rarer outcome is counted, since its probability does not round to 1.
        rarer = jax.random.binomial(key, self._trials, jax.nn.sigmoid(-jnp.abs(signal)))
        return jnp.where(signal > 0, self._trials - rarer, rarer)

    def simulate(self, key: Array, length: int, *, parallel: bool) -> CountState:
        return CountState.without_data(length)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> CountState:
        return CountState.without_data(horizon)

    def record(self, state: CountState) -> dict[str, Array]:
        return {}

    def variables(self, dim: str, scale: Scale) -> dict[str, Variable]:
        return {}

    @property
    def _trials(self) -> Array:
        return jnp.asarray(1.0 if self.trials is None else self.trials, float)
