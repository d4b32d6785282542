"""The arrays of a sum of terms, and the state on which every step of its sweep works.

    (z_t - centre) / scale = signal_t + noise_t,   with signal_t the sum of the terms at time t

Here z is y after any transform. A state holds the right-hand side, and so is standardised. A sweep
is one iteration of the sampler, and a step is a function `(state, key) -> state`. tau is the global
scale of a term's shrinkage prior. "The paper" is Kowal, Matteson and Ruppert (2019).
"""

from collections.abc import Callable
from typing import Self

from jax import Array

from dspjax.adaptation import Tuning
from dspjax.filters.filters import Filters
from dspjax.models.base import BaseState, Standardised
from dspjax.noise.base import Noise, NoiseState, PseudoObservations
from dspjax.priors.state import PriorState
from dspjax.pytree import checksum, static
from dspjax.terms.base import Term
from dspjax.terms.paths import Curve, Differences, Paths
from dspjax.terms.samplers import TermSampler, sampler_of
from dspjax.terms.state import TermState

_MANY_CHAINS = 1024
"""From this batch on, the extra work of a parallel scan should outweigh the depth that it saves."""


class TermSum(Standardised):
    """All the numbers that define the posterior of one sum of terms. It has no labels."""

    components: tuple[Term, ...]
    """The terms, after `Term.place` has set them up for the data."""
    noise: Noise
    kernel: str = static(default="collapsed")
    """Either "collapsed", with moves that integrate states out, or "gibbs", as in the paper."""
    scan: str = static(default="sequential")
    """Whether the filters are "sequential" or "parallel" in time. "auto" suits the device."""
    measurements: int | None = static(default=None)
    """The number of values of y at each time, if y is a table. `response` is then flattened."""

    @property
    def times(self) -> int:
        """The number of times at which y has values."""
        return len(self.response) // (self.measurements or 1)

    @property
    def brief(self) -> dict[str, object]:
        """The order and the prior of the first term, the noise and the kernel, by their names."""
        first = self.components[0]
        return {
            "order": first.order if isinstance(first, Paths) else 1,
            "prior": "none" if first.prior is None else type(first.prior).__name__,
            "noise": type(self.noise).__name__,
            "kernel": self.kernel,
        }

    @property
    def first_paths(self) -> Paths:
        """The first term, which the caller knows to be a `Paths`, as a regression's is."""
        assert isinstance(self.components[0], Paths)
        return self.components[0]

    @property
    def samplers(self) -> tuple[TermSampler, ...]:
        """For each term, the operations on its state."""
        return tuple(map(sampler_of, self.components))

    @property
    def filters(self) -> Filters:
        """The Kalman filters and smoothers that the sweep uses."""
        return Filters.chosen(self.scan)

    def for_batch(self, chains: int) -> Self:
        """Return the sum with sequential filters, if so many chains keep a device busy anyway."""
        is_full = self.scan == "auto" and self.filters.parallel and chains >= _MANY_CHAINS
        return self.replace(scan="sequential") if is_full else self

    @property
    def observation_dim(self) -> str:
        """The name of the axis of y. The observations of a spline are points, and not times."""
        return "point" if isinstance(self.components[0], Curve) else "time"

    @property
    def lone_path(self) -> Differences | None:
        """The only term, if that is one path or one spline, which have filters of their own."""
        first, *others = self.components
        return first if not others and isinstance(first, Differences) else None

    @property
    def signal_is_path(self) -> bool:
        """Whether the signal is one path itself, as in the paper's trend filter."""
        path = self.lone_path
        return type(path) is Differences and path.gates is None

    @property
    def contributions(self) -> tuple[str, ...]:
        """The terms whose contributions are recorded, by name. A lone one with no prefix is not."""
        first, *others = self.components
        return tuple(term.name for term in self.components) if others or first.prefix else ()

    def signal(self, states: tuple[TermState, ...]) -> Array:
        """Return the sum of the terms' contributions at each time, given a state for each term."""
        pairs = zip(self.samplers, states, strict=True)
        first, *rest = (sampler.contribution(own) for sampler, own in pairs)
        return sum(rest, first)


class State(BaseState[TermSum]):
    """Everything that a step reads or writes, on the standardised scale."""

    signal: Array
    """The sum of the terms at each time."""
    components: tuple[TermState, ...]
    """The state of each term."""
    noise: NoiseState
    tuning: dict[str, Tuning]
    """The proposal scales of each Metropolis move."""
    model_mark: Array
    """A checksum of the state's model. A model with another checksum converts the state first."""
    data_mark: Array
    """A checksum of the y for which the noise's auxiliary variables were drawn."""

    @property
    def beta(self) -> Array:
        """The paths or the states of the first term."""
        return self.components[0].beta

    @property
    def prior(self) -> PriorState | None:
        """The state of the first term's shrinkage prior."""
        return self.components[0].prior

    @property
    def pairs(self) -> list[tuple[TermSampler, TermState]]:
        """Each term's sampler, with the term's state."""
        return list(zip(self.model.samplers, self.components, strict=True))

    @property
    def pseudo_observations(self) -> PseudoObservations:
        """Values that are normal around the signal given the noise, and their precisions."""
        return self.model.noise.pseudo_observations(self.noise, self.y)

    def refreshed(self, key: Array) -> Self:
        noise = self.model.noise.refresh(self.noise, self.y, self.signal, key)
        return self.replace(noise=noise, data_mark=checksum(self.y))

    def with_component(self, i: int, own: TermState) -> Self:
        """Return the state with that of term i replaced. The signal is left as it was."""
        return self.replace(components=(*self.components[:i], own, *self.components[i + 1 :]))

    def map_components(self, function: Callable[[int, TermSampler, TermState], TermState]) -> Self:
        """Replace each term's state by `function(position, sampler, state)`."""
        new = (function(i, *pair) for i, pair in enumerate(self.pairs))
        return self.replace(components=tuple(new))

    def summed(self) -> Self:
        """Return the state with the signal that its terms now add up to."""
        return self.replace(signal=self.model.signal(self.components))

    def with_noise(self, noise: NoiseState) -> Self:
        """Replace the noise's state, and rescale any prior of tau that is tied to its sd."""
        return self.replace(noise=noise).anchored(self.model.noise.log_scale(noise))

    def anchored(self, log_scale: Array) -> Self:
        """Return the state with tau's priors scaled for a noise of the log variance `log_scale`."""

        def anchor(_: int, sampler: TermSampler, own: TermState) -> TermState:
            if own.prior is None:
                return own
            return own.replace(prior=own.prior.replace(anchor=sampler.anchor(log_scale)))

        return self.map_components(anchor)
