"""The one interface to every filter and recursion, sequential or parallel in time."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.random.variates import normal
from dspjax.scans import scan
from dspjax.statespace import (
    autoregression,
    joint,
    parallel_joint,
    parallel_spline,
    sequential,
    sites,
    spline,
    switching,
)
from dspjax.statespace import parallel as parallel_path
from dspjax.statespace.parallel_scan import running
from dspjax.statespace.path import Evidence, PathDraw, PathProblem, as_system
from dspjax.statespace.spline import Basis, Reduced, SplineProblem
from dspjax.statespace.system import Draw, System
from dspjax.statespace.windows import Window

Problem: TypeAlias = PathProblem | System | SplineProblem
"""Normal states, seen through normal noise."""
Row = TypeVar("Row")
Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True)
class Filters:
    """Both kinds give the same distributions. An accelerator wants the parallel, a CPU does not."""

    parallel: bool = False

    @classmethod
    def chosen(cls, scan: str = "auto") -> "Filters":
        return cls(platform() != "cpu" if scan == "auto" else scan == "parallel")

    def log_likelihood(self, problem: Problem) -> Array:
        """With the states integrated out. A system has no columns, and its constant is left out."""
        if isinstance(problem, Window):
            return problem.log_likelihood(self._unroll(16))
        if isinstance(problem, System):
            return (parallel_joint if self.parallel else joint).log_likelihood(problem)
        if isinstance(problem, SplineProblem):
            return (parallel_spline if self.parallel else spline).spline_log_marginal(*problem)
        return (parallel_path if self.parallel else sequential).log_marginal(problem)

    def evidence(self, problem: PathProblem) -> Evidence:
        return (parallel_path if self.parallel else sequential).evidence(problem)

    def draw_path(self, key: Array, problem: PathProblem | SplineProblem) -> PathDraw:
        noise = normal(key, (len(problem.variances) + len(problem.initial_variances),))
        if isinstance(problem, SplineProblem):
            return (parallel_spline if self.parallel else spline).spline_from_noise(noise, *problem)
        return (parallel_path if self.parallel else sequential).path_from_noise(noise, problem)

    def draw_system(self, key: Array, system: System) -> Draw:
        return self._from_noise(normal(key, (_count_of_noise(system),)), system)

    def posterior_mean(self, system: System) -> Draw:
        return self._from_noise(jnp.zeros(_count_of_noise(system)), system)

    def _from_noise(self, normals: Array, system: System) -> Draw:
        noise, size = as_noise(normals, system), len(system.initial_root)
        # The sequential filter subtracts variances, which float32 cannot bear on a long series.
        by_roots = size and (self.parallel or noise.errors.dtype == jnp.float32)
        return (parallel_joint if by_roots else joint).draw_from_noise(noise, system)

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
        """x_t = phi x_(t-1) + N(drift_t, 1 / xi_t), from x_0 = 0, given noisy `values` of it."""
        noise, drift = normal(key, values.shape), jnp.broadcast_to(drift, values.shape)
        method = parallel_path if self.parallel else autoregression
        return method.autoregression_from_noise(noise, values, precisions, phi, drift, xi)

    def switches(self, uniforms: Array, evidence: Array, rates: Array) -> Array:
        draw = switching.switches_in_parallel if self.parallel else switching.switches_from_uniforms
        return draw(uniforms, evidence, rates)

    def reduce(
        self, basis: Basis, values: Array, precisions: Array, size: int, order: int
    ) -> Reduced:
        gather = (parallel_spline if self.parallel else spline).accumulate
        return spline.reduce_data(basis, values, precisions, size, order, gather)

    def accept_offers(
        self, system: System, offers: list[sites.Offer], entries: tuple[int, ...]
    ) -> list[Array]:
        return sites.accept_offers(system, offers, entries, self._unroll(4))

    def recurrence(self, factors: Array, pushes: Array) -> Array:
        """x_t = factors_t x_(t-1) + pushes_t, from zero."""
        if not self.parallel:
            return _recurrence(jnp.broadcast_to(factors, pushes.shape), pushes, False)
        maps = jnp.broadcast_to(factors, pushes.shape), pushes
        return running(lambda a, b: (b[0] * a[0], b[0] * a[1] + b[1]), maps, inline=True)[1]

    def smear(self, series: Array, decay: Array, *, reverse: bool) -> Array:
        """x_t + decay x_(t-1) + ..., in parallel to 64 terms. With `reverse`, the transpose."""
        if not self.parallel:
            return _recurrence(jnp.broadcast_to(decay, series.shape), series, reverse)
        for reach in (1, 2, 4, 8, 16, 32):
            lag = -reach if reverse else reach
            series = lax.optimization_barrier(series)  # Fused, it would be computed 64 times.
            series += decay**reach * lax.pad(series, jnp.zeros_like(decay), [(lag, -lag, 0)])
        return series

    def each(self, function: Callable[[Row], Result], rows: Row) -> Result:
        return jax.vmap(function)(rows) if self.parallel else lax.map(function, rows)

    def _unroll(self, steps: int) -> int:
        """What has no parallel form takes several steps in each trip of an accelerator's loop."""
        return 1 if platform() == "cpu" else steps


def system_of(problem: Problem) -> System:
    assert not isinstance(problem, SplineProblem)
    return problem if isinstance(problem, System) else as_system(problem)


def _count_of_noise(system: System) -> int:
    (length, count), size = system.columns.shape, len(system.initial_root)
    return length * (size + 1) + size + count


def as_noise(normals: Array, system: System) -> joint.Noise:
    length, size = len(system.values), len(system.initial_root)
    initial, shocks, *rest = jnp.split(normals, np.cumsum([size, length * size, length]))
    return joint.Noise(initial, shocks.reshape(length, size), *rest)


@one_kernel
def _recurrence(factors: Array, pushes: Array, reverse: bool) -> Array:
    def step(before: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        return (point[0] * before + point[1],) * 2

    return scan(step, jnp.zeros_like(pushes[0]), (factors, pushes), reverse=reverse)[1]
