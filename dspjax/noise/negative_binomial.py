"""Negative binomial counts, whose log mean is the signal plus the log of an exposure.

The signal is the sum of a model's terms. With mean m_t, the likelihood is
e^(a x) / (1 + e^x)^(a + b), where x = log(m_t / dispersion), a = y_t and b = dispersion.
"""

from collections.abc import Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.scipy.special import betaln

from dspjax.checks import check_number
from dspjax.elementary import log
from dspjax.errors import Either, Message
from dspjax.noise.base import Coupling
from dspjax.noise.counts import CountNoise, CountState, Logistic, refuse_first, values_to_check
from dspjax.pytree import Number, along_time
from dspjax.random.gamma import log_gamma
from dspjax.random.slice import slice_step
from dspjax.random.variates import poisson, uniform
from dspjax.variables import Numbers, Scale, Variable, array_library

_LARGEST_LOG_MEAN = 80.0  # This keeps a forecast finite, in float32 too.


class DispersedState(CountState):
    """The pseudo-observations of negative binomial counts, and their scalar dispersion."""

    dispersion: Array


class NegativeBinomial(CountNoise[DispersedState]):
    """Counts with mean m_t = exposure_t exp(signal_t), and variance m_t + m_t^2 / dispersion.

    Examples:
        >>> noise = dsp.NegativeBinomial(exposure=[1, 1, 1, 1, 2, 2, 2, 2])
        >>> model = dsp.TrendFilter([3, 1, 4, 2, 9, 8, 10, 7], order=1, noise=noise)
    """

    exposure: npt.ArrayLike | None = along_time(fill=1.0, default=None)
    """A positive number for each time, such as a population or the length of a period."""
    dispersion: Number | None = None
    """A value to hold the dispersion fixed. A large one gives Poisson counts."""
    variation_scale: Number = 1.0
    """The mean of an exponential prior on 1 / sqrt(dispersion), which is 0 for Poisson counts."""

    def __post_init__(self) -> None:
        check_number(self, "dispersion", above=0, optional=True)
        check_number(self, "variation_scale", above=0)

    def check(self, y: np.ndarray, index: Sequence[Hashable]) -> None:
        super().check(y, index)
        if (exposure := values_to_check(self.exposure, "exposure")) is not None:
            empty = Either("set both y and exposure to NaN", "leave both y and exposure empty")
            cure = Message("Where nothing was exposed, ", empty, ".")
            refuse_first(exposure <= 0, exposure, index, "exposure is not positive", cure)

    def rough_signal(self, y: Numbers) -> Numbers:
        xp = array_library(y, self.exposure)
        return xp.log((y + 0.5) / xp.asarray(1 if self.exposure is None else self.exposure))

    def logistic(self, state: DispersedState, y: Array) -> Logistic:
        return Logistic(y, state.dispersion, self._log_exposure - jnp.log(state.dispersion))

    def init(self, y: Array, *, parallel: bool) -> DispersedState:
        # A low dispersion means much noise, so that the signal does not begin by tracing the data.
        dispersion = jnp.asarray(5.0 if self.dispersion is None else self.dispersion, float)
        state = DispersedState.without_data(len(y), dispersion=dispersion)
        return self._with_empirical_logits(state, y)

    def update(
        self, state: DispersedState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> DispersedState:
        """Update the dispersion with the Polya-Gamma precisions integrated out, then draw those."""
        dispersion_key, precision_key = jax.random.split(key)
        if self.dispersion is None:
            state = self._draw_dispersion(state, y, signal, dispersion_key)
        return self.refresh(state, y, signal, precision_key)

    def log_likelihood(self, state: DispersedState, y: Array, signal: Array) -> Array:
        form = self.logistic(state, y)
        return form.log_kernel(signal) - log(y + form.b) - betaln(form.b, y + 1)

    def draw(self, state: DispersedState, signal: Array, key: Array) -> Array:
        """Draw Poisson counts, each of whose means is multiplied by a gamma variate of mean 1."""
        gamma_key, count_key = jax.random.split(key)
        log_gammas = log_gamma(gamma_key, jnp.full(signal.shape, state.dispersion))
        log_mean = signal + self._log_exposure + log_gammas - jnp.log(state.dispersion)
        return poisson(count_key, jnp.exp(jnp.minimum(log_mean, _LARGEST_LOG_MEAN)))

    def simulate(self, key: Array, length: int, *, parallel: bool) -> DispersedState:
        dispersion = self.dispersion
        if dispersion is None:
            dispersion = (self.variation_scale * jnp.log(uniform(key))) ** -2
        return DispersedState.without_data(length, dispersion=jnp.asarray(dispersion))

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> DispersedState:
        return DispersedState.without_data(horizon, dispersion=draw["dispersion"])

    def adopt(self, state: DispersedState, ratio: Array) -> DispersedState:
        if self.dispersion is None:
            return state
        return state.replace(dispersion=jnp.asarray(self.dispersion))

    def record(self, state: DispersedState) -> dict[str, Array]:
        return {"dispersion": state.dispersion}

    def variables(self, dim: str, scale: Scale) -> dict[str, Variable]:
        return {"dispersion": Variable()}

    def _draw_dispersion(
        self, state: DispersedState, y: Array, signal: Array, key: Array
    ) -> DispersedState:
        """Slice-sample the log of the dispersion, under the exact likelihood."""

        def log_density(value: Array) -> Array:
            fit = self.log_likelihood(state.replace(dispersion=jnp.exp(value)), y, signal)
            prior = -value / 2 - jnp.exp(-value / 2) / self.variation_scale
            return jnp.sum(jnp.where(jnp.isnan(y), 0, fit)) + prior

        value = slice_step(key, log_density, jnp.log(state.dispersion), width=4.0)
        return state.replace(dispersion=jnp.exp(value))

    @property
    def _log_exposure(self) -> Array:
        return jnp.zeros(()) if self.exposure is None else log(jnp.asarray(self.exposure, float))
