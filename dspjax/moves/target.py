"""What every move works on: a position, and the posterior that the move must leave invariant.

A move is a Metropolis update with the normal states integrated out. A path is a time-varying level
or coefficient, and a gate is a 0/1 factor that can switch it off.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.adaptation import Tuning
from dspjax.filters.filters import Filters, Problem
from dspjax.filters.path import PathProblem
from dspjax.priors.base import Prior, PriorState


class Position(NamedTuple):
    """The variables that a move may change."""

    priors: tuple[PriorState, ...]
    """The states of the shrinkage priors, each with the log variances h of its innovations."""
    parameters: tuple[Array, ...] = ()
    """Scalars on the real line. An sd stands as the log of its ratio to its prior's scale."""
    factors: Array | None = None
    """The factor on the noise's sd at each time, which exceeds 1 for an outlier."""
    on: Array | None = None
    """For a single path that can be switched off, whether it is on at each time."""

    def with_prior(self, i: int, **changes: Array | None) -> Self:
        """Return the position with some fields of prior state i changed."""
        moved = self.priors[i].replace(**changes)
        return self._replace(priors=(*self.priors[:i], moved, *self.priors[i + 1 :]))


class Source(NamedTuple):
    """A shrinkage prior, and the place of its variances in the state space."""

    prior: Prior
    entries: tuple[int, ...]
    """For each of the prior's series, the index of the innovation whose variance it adds to."""
    weights: Array | float = 1.0
    """A factor on the variance that each series adds."""


class Spikes(NamedTuple):
    """Outliers, as factors on the noise's sd that are independent under a discrete prior."""

    factors: Array
    choices: np.ndarray
    """The values that a factor may take: 1, c, c^2 and so on."""
    probabilities: Array
    """The prior probability of each choice."""


class Target(NamedTuple):
    """The posterior of a position, with the normal states integrated out."""

    problem: Callable[[Position], Problem]
    """The state space and its data at a position."""
    log_prior: Callable[[Position], Array]
    """The log prior of a position, less that of the outliers, which their proposals account for."""
    sources: tuple[Source, ...]
    """One for each of the position's priors."""
    filters: Filters
    length: int
    """The number of times in the data."""
    is_sd: tuple[bool, ...] = ()
    """Whether each of the position's parameters is the log of a standard deviation."""
    spikes: Spikes | None = None
    """The prior of the outliers, if they may move."""
    held: Array | None = None
    """Whether each time's h and outlier must stay as they are. None holds no time."""
    ends: Array | None = None
    """For a path with a gate: a weight for each time, and for the end, as a place to switch."""

    def log_density(self, position: Position) -> Array:
        """Return the log posterior density, up to a constant."""
        return self.log_prior(position) + self.filters.log_likelihood(self.problem(position))

    def spikes_at(self, position: Position) -> Spikes | None:
        """Return the outliers' prior with the position's factors, if they may move."""
        return self.spikes and self.spikes._replace(factors=jnp.asarray(position.factors))

    @property
    def free(self) -> Array:
        """Whether each time may move."""
        return jnp.ones(self.length, bool) if self.held is None else ~self.held

    @property
    def local(self) -> list[int]:
        """The indices of the sources whose prior lets a single h_t move alone."""
        return [i for i, source in enumerate(self.sources) if source.prior.local]


Kernel = Callable[[Array, Target, Position, Tuning], tuple[Position, Tuning]]
"""A Markov kernel that leaves the target invariant. Its tuning records the acceptance rate."""
Tunings = dict[str, Tuning]


def path_target(data: PathProblem, prior: Prior, filters: Filters) -> Target:
    """Return the target of one path's prior state, which sets the variances of `data`."""
    return Target(
        problem=lambda position: data.replace(variances=position.priors[0].variances),
        log_prior=lambda position: prior.log_density(position.priors[0]),
        sources=(Source(prior, (max(data.order - 1, 0),)),),
        filters=filters,
        length=len(data.values),
    )


def first_tunings(
    kernels: Iterable[tuple[str, Kernel]], size: int, shape: tuple[int, ...] = ()
) -> Tunings:
    """Return the tuning of each named kernel before any adaptation.

    A random walk is on `size` parameters. With a `shape`, each of that many paths has its own.
    """
    return {
        name: Tuning.start(np.eye(size) if getattr(kernel, "walks", 0) else 1.0, shape)
        for name, kernel in kernels
    }


def in_turn(
    key: Array,
    kernels: Sequence[tuple[str, Kernel]],
    target: Target,
    position: Position,
    tunings: Tunings,
) -> tuple[Position, Tunings]:
    """Run the named kernels one after another, each with the tuning of its name."""
    for i, (name, kernel) in enumerate(kernels):
        position, tuning = kernel(jax.random.fold_in(key, i), target, position, tunings[name])
        tunings = tunings | {name: tuning}
    return position, tunings
