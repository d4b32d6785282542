"""What every move works on: a position, and the posterior that it must leave invariant."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.adaptation import Tuning
from dspjax.priors.base import Prior, PriorState
from dspjax.statespace.filters import Filters, Problem
from dspjax.statespace.path import PathProblem


class Position(NamedTuple):
    priors: tuple[PriorState, ...]
    parameters: tuple[Array, ...] = ()
    """On the real line. An sd stands as the log of its ratio to its prior's scale."""
    factors: Array | None = None
    """Those of the outliers, on the noise's sd."""
    on: Array | None = None
    """The gate of a path that moves alone."""

    def with_prior(self, i: int, **changes: Array | None) -> Self:
        moved = self.priors[i].replace(**changes)
        return self._replace(priors=(*self.priors[:i], moved, *self.priors[i + 1 :]))


class Source(NamedTuple):
    """Shocks with this prior add `weights` times their variances to these entries of the state."""

    prior: Prior
    entries: tuple[int, ...]
    weights: Array | float = 1.0


class Spikes(NamedTuple):
    """Factors on the noise's sd, each one of `choices`, which are the powers of the second."""

    factors: Array
    choices: np.ndarray
    probabilities: Array


class Target(NamedTuple):
    """A position's posterior, with the states of its `problem` integrated out."""

    problem: Callable[[Position], Problem]
    log_prior: Callable[[Position], Array]
    """Less that of the outliers, which their proposals account for."""
    sources: tuple[Source, ...]
    """One for each of the position's priors."""
    filters: Filters
    length: int
    """Of the data."""
    is_sd: tuple[bool, ...] = ()
    """For each parameter."""
    spikes: Spikes | None = None
    held: Array | None = None
    """The times that may not move, if any."""
    ends: Array | None = None
    """For a path with a gate: the weight of each time, and of the end, as a place to switch."""

    def log_density(self, position: Position) -> Array:
        return self.log_prior(position) + self.filters.log_likelihood(self.problem(position))

    def spikes_at(self, position: Position) -> Spikes | None:
        return self.spikes and self.spikes._replace(factors=jnp.asarray(position.factors))

    @property
    def free(self) -> Array:
        return jnp.ones(self.length, bool) if self.held is None else ~self.held

    @property
    def local(self) -> list[int]:
        """The sources whose h can move one time at a time."""
        return [i for i, source in enumerate(self.sources) if source.prior.local]


Kernel = Callable[[Array, Target, Position, Tuning], tuple[Position, Tuning]]
Tunings = dict[str, Tuning]


def path_target(data: PathProblem, prior: Prior, filters: Filters) -> Target:
    """Of one path, given all else. The position has its prior alone, and sets its variances."""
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
    """For a vector of parameters of this size, and for paths of this shape side by side."""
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
    """Each kernel, with the tuning of its name."""
    for i, (name, kernel) in enumerate(kernels):
        position, tuning = kernel(jax.random.fold_in(key, i), target, position, tunings[name])
        tunings = tunings | {name: tuning}
    return position, tunings
