"""The base class of the observation noises, which give y_t's distribution around the signal.

The signal is the sum of a model's terms, and sigma is the noise's scale. Every noise is normal
given some variables of its own, such as a variance or a Student-t's weights, and it keeps those in
a state. The Kalman filters see only the normal pseudo-observations that the noise makes of y.
Unless a method says otherwise, y and the signal are standardised, have the shape (T,), and y is NaN
where it is missing.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.elementary import log
from dspjax.pytree import Frozen
from dspjax.random.variates import normal
from dspjax.variables import Numbers, Scale, Variable

Coupling = Callable[[Array], Array]
"""Maps the noise's `log_scale` to the log density of everything else that depends on it."""


class NoiseState(Frozen):
    """The variables of a noise. The state of a noise of the user's own may be any pytree."""


class VarianceState(NoiseState):
    """The state of a noise that has a variance."""

    log_variance: Array
    """log(sigma^2), which is a scalar or has one value for each time."""


AnyState = TypeVar("AnyState", bound=NoiseState)


class PseudoObservations(NamedTuple):
    """Normal observations: values_t ~ N(signal_t, 1 / precisions_t). Both are 0 in a gap of y."""

    values: Array
    precisions: Array


class Noise(Frozen, Generic[AnyState]):
    """The distribution of y_t given the signal at time t.

    A subclass defines `init`, `update`, `simulate` and `forecast`. The other methods' defaults suit
    a noise that is normal given the `log_variance` in its state. Any other noise also defines
    `pseudo_observations`, `log_likelihood` and `draw`.
    """

    standardises: ClassVar[bool] = True
    """Whether a model centres and scales y. It does not if y has no units, as with counts."""

    # What every subclass defines.

    def init(self, y: Array, *, parallel: bool) -> AnyState:
        """Return an initial state. `parallel` says whether the filters are parallel over time."""
        raise NotImplementedError

    def update(
        self, state: AnyState, y: Array, signal: Array, key: Array, coupling: Coupling
    ) -> AnyState:
        """Run a Gibbs sweep over the noise's own variables, given y and the signal.

        A noise that defines `log_scale` must add `coupling(log_scale)` to its log posterior.
        """
        raise NotImplementedError

    def simulate(self, key: Array, length: int, *, parallel: bool) -> AnyState:
        """Draw a state for `length` times from the prior."""
        raise NotImplementedError

    def forecast(self, draw: dict[str, Array], key: Array, horizon: int) -> AnyState:
        """Draw a state for the next `horizon` times, given a `draw` that `record` returned."""
        raise NotImplementedError

    # The distribution of y.

    def log_variance(self, state: AnyState) -> Array:
        """Return log(sigma^2), as a scalar or with one value for each time."""
        return log_variance_in(state)

    def pseudo_observations(self, state: AnyState, y: Array) -> PseudoObservations:
        """Return values that are normal around the signal given the state, and their precisions."""
        seen = ~jnp.isnan(y)
        precisions = jnp.exp(-bounded(self.log_variance(state)))
        return PseudoObservations(jnp.where(seen, y, 0), jnp.where(seen, precisions, 0))

    def log_likelihood(self, state: AnyState, y: Array, signal: Array) -> Array:
        """Return the log density of each y_t, with any auxiliary variables integrated out."""
        log_variance = bounded(self.log_variance(state))
        squares = (y - signal) ** 2 * jnp.exp(-log_variance)
        return -(squares + log_variance + math.log(2 * math.pi)) / 2

    def draw(self, state: AnyState, signal: Array, key: Array) -> Array:
        """Draw a new y_t for every time, from the distribution of `log_likelihood`."""
        return signal + jnp.exp(bounded(self.log_variance(state)) / 2) * normal(key, signal.shape)

    def refresh(self, state: AnyState, y: Array, signal: Array, key: Array) -> AnyState:
        """Draw the auxiliary variables that `draw` integrates out, given y and the signal."""
        return state

    def log_scale(self, state: AnyState) -> Array:
        """Return log(sigma^2) for the sigma in the prior tau ~ C+(0, sigma / sqrt(T p)).

        That is the half-Cauchy prior on the global shrinkage scale of p paths of T times. By
        default sigma is 1, which is the scale of the standardised y.
        """
        return jnp.zeros(())

    # The data, and their units.

    def check(self, y: np.ndarray, index: Sequence[Hashable]) -> None:
        """Refuse a y outside the noise's support. y is in the user's units; `index` labels it."""

    def standardised(self, scale: Scale) -> Self:
        """Return the same noise for y / scale, by dividing each field that is in the units of y."""
        return self

    def rough_signal(self, y: Numbers) -> Numbers:
        """Estimate the signal at each time from that y_t alone, in NumPy unless y is traced."""
        return y

    def adopt(self, state: AnyState, ratio: Array) -> AnyState:
        """Return a warm start from the state of the same kind of noise in a model of other data.

        Standard deviations are multiplied by `ratio`, to change their units. Any value that this
        noise holds fixed replaces the state's.
        """
        if not hasattr(state, "log_variance"):
            return state
        return state.replace(log_variance=state.log_variance + 2 * jnp.log(ratio))

    # What a fit records of each draw.

    def record(self, state: AnyState) -> dict[str, Array]:
        """Return the variables that a fit keeps of each draw."""
        return {"sigma": jnp.exp(bounded(self.log_variance(state)) / 2)}

    def variables(self, dim: str, scale: Scale) -> dict[str, Variable]:
        """Return each recorded variable's axes and units, given y's axis `dim` and unit `scale`."""
        return {"sigma": Variable(scale=scale)}


def log_variance_in(state: NoiseState) -> Array:
    """Return the `log_variance` of a state that has one, whatever its class."""
    return cast(VarianceState, state).log_variance


def bounded(log_variance: Array) -> Array:
    """Clip a log variance, which noiseless data would otherwise drive down to rounding error."""
    lowest, highest = (-55.0, 60.0) if log_variance.dtype == jnp.float64 else (-25.0, 25.0)
    return jnp.clip(log_variance, lowest, highest)


def rough_log_variance(y: Array) -> Array:
    """Estimate log(sigma^2) from the differences of y, robustly against level shifts and ties."""
    sizes = jnp.abs(jnp.diff(y))
    usable = sizes > 0
    mean_log = jnp.sum(log(jnp.where(usable, sizes, 1))) / jnp.maximum(jnp.sum(usable), 1)
    return bounded(2 * mean_log + 0.58)  # The mean of log(2 chi^2) is -0.58.


def rough_residuals(y: Array) -> Array:
    """Return y less its running median of seven, which follows a level shift but not a spike.

    The result is 0 where y is missing.
    """
    padded = jnp.pad(y, 3, mode="reflect")
    neighbours = jnp.stack([padded[k : k + len(y)] for k in range(7)])
    return jnp.nan_to_num(y - jnp.nanmedian(neighbours, axis=0))
