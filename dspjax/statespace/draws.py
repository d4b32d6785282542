"""The draws and likelihoods that the rest of the package calls, sequential or parallel in time."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.random.variates import normal
from dspjax.statespace import autoregression, joint, parallel_joint, sequential
from dspjax.statespace import parallel as parallel_path
from dspjax.statespace.path import Evidence, PathDraw, PathProblem
from dspjax.statespace.system import Draw, System


def draw_path(key: Array, problem: PathProblem, *, parallel: bool = False) -> PathDraw:
    """A draw from the posterior of one path."""
    noise = normal(key, (len(problem.values) + problem.order,))
    return (parallel_path if parallel else sequential).path_from_noise(noise, problem)


def log_marginal(problem: PathProblem, *, parallel: bool = False) -> Array:
    """The log density of the observed values, with the path integrated out. Differentiable."""
    return (parallel_path if parallel else sequential).log_marginal(problem)


def evidence(problem: PathProblem, *, parallel: bool = False) -> Evidence:
    """What the data say of each innovation's variance."""
    return (parallel_path if parallel else sequential).evidence(problem)


def draw_system(key: Array, system: System, *, parallel: bool = False) -> Draw:
    """A joint draw from the posterior of every state and coefficient."""
    (length, size), count = system.loadings.shape, len(system.column_sds)
    normals = normal(key, (length * (size + 1) + size + count,))
    # The sequential filter subtracts variances, which float32 cannot bear on a long series.
    method = parallel_joint if size and (parallel or normals.dtype == jnp.float32) else joint
    return method.draw_from_noise(as_noise(normals, system), system)


def as_noise(normals: Array, system: System) -> joint.Noise:
    length, size = system.loadings.shape
    initial, shocks, *rest = jnp.split(normals, np.cumsum([size, length * size, length]))
    return joint.Noise(initial, shocks.reshape(length, size), *rest)


def whiten(system: System, *, parallel: bool = False) -> joint.Whitened:
    """The prediction errors of the values, in a system that has no columns."""
    return (parallel_joint if parallel else joint).whiten(system, system.values[:, None])


def draw_autoregression(
    key: Array,
    values: Array,
    precisions: Array,
    *,
    phi: Array,
    drift: Array | float,
    xi: Array,
    parallel: bool = False,
) -> Array:
    """x_t = phi x_(t-1) + N(drift_t, 1 / xi_t), from x_0 = 0, given noisy `values` of it."""
    noise, drift = normal(key, values.shape), jnp.broadcast_to(drift, values.shape)
    method = parallel_path if parallel else autoregression
    return method.autoregression_from_noise(noise, values, precisions, phi, drift, xi)
