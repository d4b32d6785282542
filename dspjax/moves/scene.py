"""A system together with its shocks and outliers: all that the moves of single times work on."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.priors.base import Prior, PriorState
from dspjax.pytree import Frozen, static
from dspjax.statespace.system import System
from dspjax.statespace.windows import Ends


class Spikes(NamedTuple):
    """Factors on the noise's sd, each one of `choices`, which are the powers of the second."""

    factors: Array
    choices: np.ndarray
    probabilities: Array


class Source(Frozen):
    """One term's shocks, which add `weights` times their variances to these entries."""

    prior: Prior
    state: PriorState
    weights: Any
    entries: tuple[int, ...] = static()

    def variances_at(self, h: Array) -> Array:
        return self.state.variances_at(h, self.state.active).reshape(len(h), -1) * self.weights


class Scene(Frozen):
    calm: System
    """With no shocks, no outliers and no columns."""
    sources: tuple[Source, ...]
    spikes: Spikes | None
    free: Any
    """Whether each time may move."""
    ends: Ends | None = None
    """Those of a window."""

    @property
    def system(self) -> System:
        variances, precisions = self.calm.variances, self.calm.precisions
        for source in self.sources:
            picks = np.eye(variances.shape[1])[list(source.entries)]
            own = source.variances_at(source.state.h)
            variances += sum(own[:, j, None] * pick for j, pick in enumerate(picks))
        if self.spikes:
            precisions /= self.spikes.factors**2
        return self.calm.replace(variances=variances, precisions=precisions)

    @property
    def seen(self) -> Array:
        return self.calm.precisions > 0

    @property
    def moving(self) -> tuple[list[Array], Any]:
        """Each source's h, and the outliers' factors, if any."""
        return [source.state.h for source in self.sources], self.spikes and self.spikes.factors

    def at(self, h: Sequence[Array], factors: Any) -> Self:
        """With other values of what is `moving`."""
        sources = tuple(
            source.replace(state=source.state.replace(h=own))
            for source, own in zip(self.sources, h, strict=True)
        )
        spikes = self.spikes and self.spikes._replace(factors=factors)
        return self.replace(sources=sources, spikes=spikes)

    def log_prior(self) -> Array:
        """Of h, given the parameters."""
        pairs = ((source.prior, source.state) for source in self.sources)
        terms = (prior.log_transition(own, own.previous, own.h).sum() for prior, own in pairs)
        return sum(terms, jnp.zeros(()))
