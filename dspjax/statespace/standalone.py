"""The state draw and the marginal likelihood on plain arrays, for a model of the user's own.

    y_t ~ N(beta_t, 1 / precisions_t),  or with X,  y_t ~ N(X_t . beta_t, 1 / precisions_t)
    omega_t = the difference of beta of this order at t ~ N(0, variances_t),  for t >= order

The first `order` times have no innovation. They follow from the state before the first time (the
level, then its differences), whose entries are independent N(0, initial_variance).
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from dspjax.checks import check_choice
from dspjax.random.keys import fast_key
from dspjax.statespace import joint
from dspjax.statespace.filters import Filters
from dspjax.statespace.path import PathProblem, as_block, as_paths
from dspjax.statespace.system import System, stack
from dspjax.variables import Numbers


def draw_states(
    key: Array,
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    *,
    order: int,
    X: ArrayLike | None = None,
    initial_variance: ArrayLike = 1e4,
) -> tuple[Float[Array, "time *paths"], Float[Array, "time *paths"]]:
    """Draw (beta, omega) from their posterior. NaN y is missing.

    The first `order` rows of `variances` are not read, and those of omega are 0, which a prior's
    `update` takes as no innovation. The default `initial_variance` is wide for beta of size 1.

    Returns:
        The paths beta and their innovations omega, each of shape (T,), or (T, p) with X.

    Examples:
        >>> import jax, numpy as np
        >>> y, precisions, variances = np.arange(5.0), np.ones(5), np.full(5, 0.1)
        >>> key = jax.random.key(0)
        >>> beta, omega = dsp.statespace.draw_states(key, y, precisions, variances, order=1)
        >>> np.allclose(np.diff(beta), omega[1:], atol=1e-4)
        True
    """
    return _draw(key, *_checked(y, precisions, variances, X, initial_variance, order))


def log_marginal(
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    *,
    order: int,
    X: ArrayLike | None = None,
    initial_variance: ArrayLike = 1e4,
) -> Float[Array, ""]:
    """The log density of the observed y under the model of `draw_states`, with beta integrated out.

    It is differentiable in every array.

    Returns:
        A scalar array.

    Examples:
        >>> import numpy as np
        >>> y, precisions, variances = np.arange(5.0), np.ones(5), np.full(5, 0.1)
        >>> tight = dsp.statespace.log_marginal(y, precisions, variances, order=1)
        >>> bool(dsp.statespace.log_marginal(y, precisions, 10 * variances, order=1) > tight)
        True
    """
    return _log_marginal(*_checked(y, precisions, variances, X, initial_variance, order))


@functools.partial(jax.jit, static_argnums=2)
def _draw(key: Array, arrays: tuple, order: int) -> tuple[Array, Array]:
    (problem, system, unit), key = _standardised(arrays, order), fast_key(key)
    if system is None:
        draw = Filters.chosen().draw_path(key, problem)
    else:
        draw = as_paths(Filters.chosen().draw_system(key, system), order)
    return unit * draw.levels, unit * jnp.sqrt(problem.variances) * draw.shocks


@functools.partial(jax.jit, static_argnums=1)
def _log_marginal(arrays: tuple, order: int) -> Array:
    problem, system, unit = _standardised(arrays, order)
    jacobian = -jnp.sum(problem.precisions > 0) * jnp.log(unit)
    if system is not None:
        return jacobian + joint.log_marginal(system)
    return jacobian + Filters.chosen().log_likelihood(problem)


def _standardised(arrays: tuple, order: int) -> tuple[PathProblem, System | None, Array]:
    """The same problem with y of size 1, as the filters' numerical limits assume, and its unit.

    With X, the problem has a column for each path, and the filters take it as a system.
    """
    y, precisions, variances, X, initial = arrays
    seen = ~jnp.isnan(y) & (precisions != 0)
    y, precisions = jnp.where(seen, y, 0), jnp.where(seen, precisions, 0)
    mean_square = jnp.sum(precisions * y**2 + seen) / jnp.sum(precisions)
    unit = lax.stop_gradient(jnp.sqrt(jnp.where(seen.any(), mean_square, 1)))
    shape = y.shape if X is None else X.shape
    has_innovation = lax.broadcasted_iota(jnp.int32, shape, 0) >= order
    problem = PathProblem(
        values=y / unit,
        precisions=precisions * unit**2,
        variances=jnp.where(has_innovation, variances, 0) / unit**2,
        initial_variances=jnp.broadcast_to(initial, (order, *shape[1:])) / unit**2,
        order=order,
    )
    if X is None:
        return problem, None, unit
    block = as_block(jnp.where(seen[:, None], X, 0), problem.variances, problem.initial_variances)
    return problem, stack([block.over(len(y))], problem.values, problem.precisions), unit


def _checked(
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    X: ArrayLike | None,
    initial: ArrayLike,
    order: int,
) -> tuple[tuple, int]:
    """Arrays in the default precision. The values of a traced one cannot be checked."""
    if X is None:
        order = check_choice("order", order, (0, 1, 2, 3))
    else:
        order = check_choice("With X, order", order, (1, 2, 3))
    y, precisions, variances, initial = map(_as_array, (y, precisions, variances, initial))
    if y.ndim != 1 or len(y) <= order:
        raise ValueError(
            f"y must have the shape (T,) with T > order = {order}, not {y.shape}. "
            "For several series, use jax.vmap."
        )
    if X is not None:
        X = _as_array(X)
        if X.ndim != 2 or len(X) != len(y) or X.size == 0:
            raise ValueError(
                f"X must have the shape ({len(y)}, p), a row for each y, not {X.shape}. "
                "Pass a single predictor as x[:, None]."
            )
    shape = y.shape if X is None else X.shape
    _check_shape("precisions", precisions, y.shape, "one for each y")
    _check_shape("variances", variances, shape, "one for each beta, the first times included")
    _check_shape("initial_variance", initial, shape[1:], "one for each column of X")

    _require("y must be finite. Mark a missing value by NaN.", lambda y: ~np.isinf(y), y)
    _require(
        "precisions must be finite and not negative wherever y is observed.",
        lambda y, w: np.isnan(y) | (np.isfinite(w) & (w >= 0)),
        y,
        precisions,
    )
    _require(
        "variances must be finite and not negative. If they are log variances, pass exp(h).",
        lambda v: np.broadcast_to(np.isfinite(v) & (v >= 0), shape)[order:],
        variances,
    )
    _require(
        "initial_variance must be finite and positive.", lambda v: np.isfinite(v) & (v > 0), initial
    )
    if X is not None:
        _require(
            "X must be finite wherever y is observed. Fill it in, or set y to NaN in those rows.",
            lambda y, X: np.isnan(y) | np.isfinite(X).all(axis=1),
            y,
            X,
        )
    return (y, precisions, variances, X, initial), order


def _as_array(values: ArrayLike) -> Numbers:
    """Host data stay on the host, where they can be checked even while a caller is traced."""
    if isinstance(values, jax.Array):
        return jnp.asarray(values, float)
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _check_shape(name: str, values: Numbers, shape: tuple[int, ...], meaning: str) -> None:
    if values.shape not in ((), shape):
        other = f" or have the shape {shape}, {meaning}" if shape else ""
        raise ValueError(f"{name} must be a number{other}. It has the shape {values.shape}.")


def _require(message: str, holds: Callable[..., np.ndarray], *arrays: Numbers) -> None:
    traced = any(isinstance(array, jax.core.Tracer) for array in arrays)
    if not traced and not np.all(holds(*map(np.asarray, arrays))):
        raise ValueError(message)
