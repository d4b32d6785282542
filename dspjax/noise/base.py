"""What every kind of noise does. It all happens on the standardised scale; y is NaN in gaps."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from dspjax.elementary import log
from dspjax.moves.target import Spikes
from dspjax.pytree import Frozen, map_along_time
from dspjax.random.variates import normal
from dspjax.variables import Variable

NoiseState = Any
"""A `Frozen` pytree; each kind of noise defines its own."""

Coupling = Callable[[Array], Array]
"""The priors' log density as a function of the noise's `log_scale`, at which they are anchored."""


class PseudoObservations(NamedTuple):
    """values_t ~ N(signal_t, 1 / precisions_t). Both are 0 where y is missing."""

    values: Array
    precisions: Array


class Noise(Frozen):
    """The defaults suit noise that is normal given the `log_variance` in its state."""

    standardises: ClassVar[bool] = True
    """False where y has no units, as with counts."""
    holds_data: ClassVar[bool] = False
    """Whether the state is made from y, so that new data need a `refresh` before it is read."""

    # What a new noise defines.

    def init(self, y: Array, *, parallel: bool) -> NoiseState:
        raise NotImplementedError

    def update(
        self, state: NoiseState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> NoiseState:
        """A Gibbs sweep over the noise's own variables, given the signal."""
        raise NotImplementedError

    def simulate(self, key: Array, length: int, *, parallel: bool) -> NoiseState:
        """A state from the prior."""
        raise NotImplementedError

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> NoiseState:
        """A state for the next `horizon` times, given what `record` returned."""
        raise NotImplementedError

    # What it may change.

    @property
    def collapses(self) -> bool:
        """Whether a scalar `state.log_variance` may move with the signal integrated out."""
        return False

    def log_prior(self, state: NoiseState) -> Array:
        """The log density of `state.log_variance` up to a constant, if the noise `collapses`."""
        raise NotImplementedError

    def check(self, y: Any, index: Any) -> None:
        """Refuse data that this noise cannot have made. y is a NumPy array in the user's units."""

    def check_proper(self) -> None:
        """Refuse to simulate from an improper prior."""

    def standardised(self, scale: Any) -> Self:
        """The same noise for y / scale."""
        return self

    def with_inputs_standardised(self, scale: Any) -> Self:
        """A standardised noise whose side inputs were just replaced, in the user's units."""
        inputs: list[Any] = []
        map_along_time(lambda _, values, fill: inputs.append(values), self.standardised(scale))
        return map_along_time(lambda *_: inputs.pop(0), self)

    def with_typical_step(self, step: Any) -> Self:
        """The same noise with a proper prior, for use beside terms that could stand in for it."""
        return self

    def rough_signal(self, y: Any) -> Any:
        """What each y_t alone says of the signal, in NumPy unless it is traced."""
        return y

    def adopt(self, state: NoiseState, ratio: Array) -> NoiseState:
        """Another noise's state, for data `ratio` times as large, with what this noise fixes."""
        if not hasattr(state, "log_variance"):
            return state
        return state.replace(log_variance=state.log_variance + 2 * jnp.log(ratio))

    def spikes(self, state: NoiseState) -> Spikes | None:
        """Factors on each time's sd that may move with the signal integrated out, if any."""
        return None

    def acceptance(self, state: NoiseState) -> dict[str, Array]:
        """The share that each of its Metropolis moves last accepted."""
        return {}

    def log_variance(self, state: NoiseState) -> Array:
        """A scalar, or one value for each time."""
        return state.log_variance

    def log_scale(self, state: NoiseState) -> Array:
        """The log(sigma^2) in the prior tau ~ C+(0, sigma / sqrt(T p))."""
        return jnp.zeros(())

    def pseudo_observations(self, state: NoiseState, y: Array) -> PseudoObservations:
        seen = ~jnp.isnan(y)
        precisions = jnp.exp(-bounded(self.log_variance(state)))
        return PseudoObservations(jnp.where(seen, y, 0), jnp.where(seen, precisions, 0))

    def log_likelihood(self, state: NoiseState, y: Array, signal: Array) -> Array:
        """The log density of each y_t."""
        log_variance = bounded(self.log_variance(state))
        squares = (y - signal) ** 2 * jnp.exp(-log_variance)
        return -(squares + log_variance + math.log(2 * math.pi)) / 2

    def draw(self, state: NoiseState, signal: Array, key: Array) -> Array:
        """New data, for every time."""
        return signal + jnp.exp(bounded(self.log_variance(state)) / 2) * normal(key, signal.shape)

    def refresh(self, state: NoiseState, y: Array, signal: Array, key: Array) -> NoiseState:
        """The auxiliary variables that `draw` integrates out, given new data."""
        return state

    def record(self, state: NoiseState) -> dict[str, Array]:
        return {"sigma": jnp.exp(bounded(self.log_variance(state)) / 2)}

    def variables(self, dim: str, scale: Any) -> dict[str, Variable]:
        """`dim` names the axis of y, and `scale` is its unit."""
        return {"sigma": Variable(scale=scale)}


def bounded(log_variance: Array) -> Array:
    """Noiseless data would drive the variance to zero; it stops well above rounding error."""
    lowest, highest = (-55.0, 60.0) if log_variance.dtype == jnp.float64 else (-25.0, 25.0)
    return jnp.clip(log_variance, lowest, highest)


def rough_log_variance(y: Array) -> Array:
    """A starting value from the differences of y, little moved by jumps or ties."""
    sizes = jnp.abs(jnp.diff(y))
    usable = sizes > 0
    mean_log = jnp.sum(log(jnp.where(usable, sizes, 1))) / jnp.maximum(jnp.sum(usable), 1)
    return bounded(2 * mean_log + 0.58)  # the mean of log(2 chi^2) is -0.58


def rough_residuals(y: Array) -> Array:
    """y less its running median, which follows a shift but not a spike. It is 0 in gaps."""
    padded = jnp.pad(y, 3, mode="reflect")
    neighbours = jnp.stack([padded[k : k + len(y)] for k in range(7)])
    return jnp.nan_to_num(y - jnp.nanmedian(neighbours, axis=0))
