"""Everything that a step reads or writes."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dspjax.adaptation import Tuning
from dspjax.noise.base import NoiseState, PseudoObservations
from dspjax.priors.base import PriorState
from dspjax.pytree import checksum
from dspjax.terms.base import Term
from dspjax.terms.state import TermState
from dspjax.wiring.sweeping import WithExtra


class State(WithExtra):
    """On the standardised scale."""

    y: Array
    signal: Array
    components: tuple[TermState, ...]
    """One for each term."""
    noise: NoiseState
    tuning: dict[str, Tuning]
    """Of each Metropolis move."""
    model_mark: Array
    """The checksum of the model that it came from, by which another knows to take it over."""
    data_mark: Array
    """That of the y for which the noise's auxiliary variables were drawn."""

    @property
    def beta(self) -> Array:
        return self.components[0].beta

    @property
    def prior(self) -> PriorState | None:
        return self.components[0].prior

    @property
    def pseudo_observations(self) -> PseudoObservations:
        return self.model.noise.pseudo_observations(self.noise, self.y)

    def with_data(self, y: ArrayLike, key: Array) -> Self:
        """With another y, in the user's units. The standardisation, and so the priors, stay."""
        y = jnp.asarray(y, self.y.dtype)
        if y.shape != self.y.shape:
            raise ValueError(
                f"y has the shape {y.shape}, and the state was made for {self.y.shape}. "
                "Give a value for every time, with NaN where there is none."
            )
        return self.replace(y=self.model.standardised(y)).refreshed(key)

    def refreshed(self, key: Array) -> Self:
        """With the noise's auxiliary variables drawn for the present y."""
        noise = self.model.noise.refresh(self.noise, self.y, self.signal, key)
        return self.replace(noise=noise, data_mark=checksum(self.y))

    def with_component(self, i: int, own: TermState) -> Self:
        return self.replace(components=(*self.components[:i], own, *self.components[i + 1 :]))

    def map_components(self, function: Callable[[int, Term, TermState], TermState]) -> Self:
        pairs = enumerate(zip(self.model.components, self.components, strict=True))
        return self.replace(components=tuple(function(i, *pair) for i, pair in pairs))

    def summed(self) -> Self:
        """With the signal that its components make."""
        return self.replace(signal=self.model.signal(self.components))

    def with_noise(self, noise: NoiseState) -> Self:
        """The priors of the global scales follow the noise."""
        return self.replace(noise=noise).anchored(self.model.noise.log_scale(noise))

    def anchored(self, log_scale: Array) -> Self:
        def anchor(_: int, term: Term, own: TermState) -> TermState:
            if own.prior is None:
                return own
            return own.replace(prior=own.prior.replace(anchor=term.anchor(log_scale)))

        return self.map_components(anchor)
