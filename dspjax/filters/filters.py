"""The one interface to every filter, smoother and recurrence, sequential or parallel in time.

A `PathProblem` is one path: a noisily observed series whose differences are independent normal
innovations. A `System` is a general state space, whose columns are predictors with constant
coefficients.
"""

import dataclasses
from collections.abc import Callable
from typing import Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.filters import (
    autoregression,
    kalman,
    parallel_kalman,
    parallel_spline,
    sequential,
    spline,
    switching,
)
from dspjax.filters import parallel as parallel_path
from dspjax.filters.path import PathDraw, PathProblem, Smoothed, as_system
from dspjax.filters.spline import Basis, Reduced, SplineProblem
from dspjax.filters.system import Draw, System
from dspjax.filters.windows import Window
from dspjax.random.variates import normal

Problem: TypeAlias = PathProblem | System | SplineProblem
"""A model of normal states that are observed with normal noise, together with its data."""
Row = TypeVar("Row")
Result = TypeVar("Result")

_recurrence = one_kernel(autoregression.recurrence)


@dataclasses.dataclass(frozen=True)
class Filters:
    """The algorithms for normal states, which run either in sequence or in parallel over time.

    Both kinds give the same distributions. The parallel ones do more work in O(log T) depth, which
    pays on an accelerator and not on a CPU.
    """

    parallel: bool = False

    @classmethod
    def chosen(cls, scan: str = "auto") -> Self:
        """Return "sequential" or "parallel" filters. "auto" is parallel only on an accelerator."""
        return cls(platform() != "cpu" if scan == "auto" else scan == "parallel")

    def log_likelihood(self, problem: Problem) -> Array:
        """Return the log density of the data, with the states integrated out.

        A `System` must have no columns, and its terms in 2 pi are left out.
        """
        if isinstance(problem, Window):
            return problem.log_likelihood()
        if isinstance(problem, System):
            return (parallel_kalman if self.parallel else kalman).log_likelihood(problem)
        if isinstance(problem, SplineProblem):
            return (parallel_spline if self.parallel else spline).log_marginal(problem)
        return (parallel_path if self.parallel else sequential).log_marginal(problem)

    def whitened(self, system: System, table: Array) -> Array:
        """Filter each column of a table as a system's data, and return its standardised errors."""
        return (parallel_kalman if self.parallel else kalman).whitened(system, table)

    def smooth(self, problem: PathProblem) -> Smoothed:
        """Run the disturbance smoother of one path."""
        return (parallel_path if self.parallel else sequential).smooth(problem)

    def draw_path(self, key: Array, problem: PathProblem | SplineProblem) -> PathDraw:
        """Draw one path, or a spline's coefficients, from the posterior."""
        noise = normal(key, (len(problem.variances) + problem.order,))
        if isinstance(problem, SplineProblem):
            return (parallel_spline if self.parallel else spline).path_from_noise(noise, problem)
        return (parallel_path if self.parallel else sequential).path_from_noise(noise, problem)

    def draw_system(self, key: Array, system: System) -> Draw:
        """Draw a system's states and coefficients from their joint posterior."""
        zeros, as_noise = ravel_pytree(kalman.no_noise(system))
        return self._from_noise(as_noise(normal(key, zeros.shape)), system)

    def posterior_mean(self, system: System) -> Draw:
        """Return the posterior mean of a system's states and coefficients."""
        return self._from_noise(kalman.no_noise(system), system)

    def _from_noise(self, noise: kalman.Noise, system: System) -> Draw:
        has_states = len(system.initial_root) > 0
        # The sequential filter subtracts variances, which float32 cannot bear on a long series.
        by_roots = has_states and (self.parallel or noise.errors.dtype == jnp.float32)
        return (parallel_kalman if by_roots else kalman).draw_from_noise(noise, system)

    def draw_autoregression(
        self,
        key: Array,
        values: Array,
        precisions: Array,
        *,
        phi: Array,
        drift: Array | float,
        xi: Array,
    ) -> Array:
        """Draw x_t = phi x_(t-1) + N(drift_t, 1 / xi_t), from x_0 = 0, given noisy values of it."""
        noise, drift = normal(key, values.shape), jnp.broadcast_to(drift, values.shape)
        method = parallel_path if self.parallel else autoregression
        return method.autoregression_from_noise(noise, values, precisions, phi, drift, xi)

    def switches(self, uniforms: Array, evidence: Array, rates: Array) -> Array:
        """Draw a two-state Markov chain from its posterior, as in the module `switching`."""
        draw = switching.switches_in_parallel if self.parallel else switching.switches_from_uniforms
        return draw(uniforms, evidence, rates)

    def reduce(
        self, basis: Basis, values: Array, precisions: Array, size: int, order: int
    ) -> Reduced:
        """Return the sufficient statistics of the data of a spline with `size` coefficients."""
        accumulate = (parallel_spline if self.parallel else spline).accumulate
        return spline.reduce_data(basis, values, precisions, size, order, accumulate)

    def recurrence(self, factors: Array, offsets: Array) -> Array:
        """Return x_t = factors_t x_(t-1) + offsets_t, from x_0 = 0."""
        factors = jnp.broadcast_to(factors, offsets.shape)
        if self.parallel:
            return parallel_path.recurrence(factors, offsets, inline=True)
        return _recurrence(factors, offsets)

    def discounted_sums(self, series: Array, decay: Array, *, reverse: bool) -> Array:
        """Return x_t + decay x_(t-1) + decay^2 x_(t-2) + ..., or with `reverse` its transpose.

        The parallel filters stop each sum after 64 terms.
        """
        if not self.parallel:
            return _recurrence(jnp.broadcast_to(decay, series.shape), series, reverse)
        for reach in (1, 2, 4, 8, 16, 32):
            lag = -reach if reverse else reach
            series = lax.optimization_barrier(series)  # Fused, it would be computed 64 times.
            series += decay**reach * lax.pad(series, jnp.zeros_like(decay), [(lag, -lag, 0)])
        return series

    def each(self, function: Callable[[Row], Result], rows: Row) -> Result:
        """Apply a function to each row: to all at once if parallel, and otherwise in a loop."""
        return jax.vmap(function)(rows) if self.parallel else lax.map(function, rows)


def system_of(problem: Problem) -> System:
    """Return the problem of a path or a system as a `System`. A spline has no such form."""
    assert not isinstance(problem, SplineProblem)
    return problem if isinstance(problem, System) else as_system(problem)
