"""Counts with mean m_t = exposure_t exp(signal_t) and variance m_t + m_t^2 / dispersion.

The likelihood is logistic in log(m_t / dispersion), with shapes y_t and dispersion.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betaln

from dspjax.checks import check_number
from dspjax.elementary import log
from dspjax.errors import Either, Message
from dspjax.noise.base import Coupling
from dspjax.noise.counts import CountNoise, CountState, Logistic, blank_state, refuse, side_input
from dspjax.noise.variates import log_gamma, poisson
from dspjax.pytree import Number, along_time
from dspjax.random.slice import slice_step
from dspjax.random.variates import uniform
from dspjax.variables import Variable, array_library

_LARGEST_LOG_MEAN = 80.0  # keeps a forecast finite, in float32 too


class NegativeBinomial(CountNoise):
    """The signal is the log of the expected count for each unit of exposure.

    Examples:
        >>> noise = dsp.NegativeBinomial(exposure=[1, 1, 1, 1, 2, 2, 2, 2])
        >>> model = dsp.TrendFilter([3, 1, 4, 2, 9, 8, 10, 7], order=1, noise=noise)
    """

    exposure: Any = along_time(fill=1.0, default=None)
    """A positive number for each time, such as a population or the length of a period."""
    dispersion: Number | None = None
    """A value to hold it fixed. A large one gives Poisson counts."""
    variation_scale: Number = 1.0
    """The mean of an exponential prior on 1 / sqrt(dispersion), which is 0 for Poisson counts."""

    def __post_init__(self) -> None:
        check_number(self, "dispersion", above=0, optional=True)
        check_number(self, "variation_scale", above=0)

    def check(self, y: Any, index: Any) -> None:
        super().check(y, index)
        if (exposure := side_input(self.exposure, "exposure")) is not None:
            empty = Either("set both y and exposure to NaN", "leave both y and exposure empty")
            cure = Message("Where nothing was exposed, ", empty, ".")
            refuse(exposure <= 0, exposure, index, "exposure is not positive", cure)

    def init(self, y: Array, *, parallel: bool) -> CountState:
        """The dispersion starts low, so that the path does not begin by tracing the noise."""
        dispersion = jnp.asarray(5.0 if self.dispersion is None else self.dispersion, float)
        return self.started(blank_state(len(y), dispersion), y)

    def rough_signal(self, y: Any) -> Any:
        exposure = 1 if self.exposure is None else self.exposure
        return array_library(y, exposure).log((y + 0.5) / exposure)

    def adopt(self, state: CountState, ratio: Array) -> CountState:
        fixed = self.dispersion is not None
        return state.replace(dispersion=jnp.asarray(self.dispersion)) if fixed else state

    def logistic(self, state: CountState, y: Array) -> Logistic:
        assert state.dispersion is not None
        return Logistic(y, state.dispersion, self._log_exposure - jnp.log(state.dispersion))

    def update(
        self, state: CountState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> CountState:
        """The dispersion with the Polya-Gamma precisions integrated out, and then those."""
        dispersion_key, precision_key = jax.random.split(key)
        state = self.draw_dispersion(state, y, signal, dispersion_key)
        return self.refresh(state, y, signal, precision_key)

    def draw_dispersion(self, state: Any, y: Array, signal: Array, key: Array) -> CountState:
        if self.dispersion is not None:
            return state

        def log_density(value: Array) -> Array:
            fit = self.log_likelihood(state.replace(dispersion=jnp.exp(value)), y, signal)
            prior = -value / 2 - jnp.exp(-value / 2) / self.variation_scale
            return jnp.sum(jnp.where(jnp.isnan(y), 0, fit)) + prior

        value = slice_step(key, log_density, jnp.log(state.dispersion), width=4.0)
        return state.replace(dispersion=jnp.exp(value))

    def log_likelihood(self, state: CountState, y: Array, signal: Array) -> Array:
        form = self.logistic(state, y)
        return form.log_kernel(signal) - log(y + form.b) - betaln(form.b, y + 1)

    def draw(self, state: Any, signal: Array, key: Array) -> Array:
        gamma_key, count_key = jax.random.split(key)
        spread = log_gamma(gamma_key, jnp.full(signal.shape, state.dispersion))
        log_mean = signal + self._log_exposure + spread - jnp.log(state.dispersion)
        return poisson(count_key, jnp.exp(jnp.minimum(log_mean, _LARGEST_LOG_MEAN)))

    def simulate(self, key: Array, length: int, *, parallel: bool) -> CountState:
        drawn = (self.variation_scale * jnp.log(uniform(key))) ** -2
        dispersion = drawn if self.dispersion is None else jnp.asarray(self.dispersion)
        return blank_state(length, dispersion)

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> CountState:
        return blank_state(horizon, draw["dispersion"])

    def record(self, state: Any) -> dict[str, Array]:
        return {"dispersion": state.dispersion}

    def variables(self, dim: str, scale: Any) -> dict[str, Variable]:
        return {"dispersion": Variable()}

    @property
    def _log_exposure(self) -> Array:
        return jnp.zeros(()) if self.exposure is None else log(jnp.asarray(self.exposure, float))
