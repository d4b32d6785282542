"""The plain arrays of `draw_states`, `log_marginal` and `move_states`: checked, and rescaled."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from dspjax.checks import check_choice
from dspjax.pytree import Frozen, static
from dspjax.statespace import joint
from dspjax.statespace.filters import Filters
from dspjax.statespace.path import WIDE_VARIANCE, PathDraw, PathProblem, as_paths
from dspjax.statespace.repeated import at_each_time, repeated_block
from dspjax.statespace.system import System, stack
from dspjax.variables import Numbers, root_mean_square


class Inputs(Frozen):
    """Until they are standardised, any but y and X may be one number."""

    y: Float[Array, "time *measurement"]
    precisions: Float[Array, "time *measurement"]
    variances: Float[Array, "time *paths"]
    X: Array | None
    initial_variances: Float[Array, "order *paths"]
    is_wide: bool = static()
    """Whether the last are in the units of the standardised problem."""
    order: int = static()

    @property
    def shape(self) -> tuple[int, ...]:
        """Of beta."""
        return self.y.shape if self.X is None else (len(self.y), self.X.shape[-1])

    @property
    def has_innovation(self) -> Array:
        return lax.broadcasted_iota(jnp.int32, self.shape, 0) >= self.order

    def standardised(self) -> tuple[Self, Array]:
        """With y and X of size 1, as the filters' numerical limits assume; and beta's units."""
        seen, unit = self._seen, self.unit
        X, units = None, unit
        if self.X is not None:
            rows = jnp.where(seen[..., None], self.X, jnp.nan).reshape(seen.size, -1)
            sizes = root_mean_square(lax.stop_gradient(rows))
            X, units = jnp.where(seen[..., None], self.X, 0) / sizes, unit / sizes
        initial = jnp.broadcast_to(self.initial_variances, (self.order, *self.shape[1:]))
        standard = self.replace(
            y=jnp.where(seen, self.y, 0) / unit,
            precisions=jnp.where(seen, self.precisions, 0) * unit**2,
            variances=jnp.where(self.has_innovation, self.variances, 0) / units**2,
            X=X,
            initial_variances=initial if self.is_wide else initial / units**2,
        )
        return standard, units

    @property
    def unit(self) -> Array:
        """Of y."""
        y, precisions = (jnp.where(self._seen, each, 0) for each in (self.y, self.precisions))
        mean_square = jnp.sum(precisions * y**2 + self._seen) / jnp.sum(precisions)
        return lax.stop_gradient(jnp.sqrt(jnp.where(self._seen.any(), mean_square, 1)))

    # Of standardised inputs.

    def draw(self, key: Array, filters: Filters) -> PathDraw:
        if self.X is None:
            return filters.draw_path(key, self._path)
        draw = filters.draw_system(key, self._system(self.X))
        return as_paths(at_each_time(draw, self.y.size // len(self.y)), self.order)

    def log_marginal(self, filters: Filters) -> Array:
        if self.X is None:
            return filters.log_likelihood(self._path)
        return joint.log_marginal(self._system(self.X))

    @property
    def _seen(self) -> Array:
        return ~jnp.isnan(self.y) & (self.precisions != 0)

    @property
    def _path(self) -> PathProblem:
        return PathProblem(
            values=self.y,
            precisions=self.precisions,
            variances=self.variances,
            initial_variances=self.initial_variances,
            order=self.order,
        )

    def _system(self, X: Array) -> System:
        loadings = X.reshape(len(X), -1, X.shape[-1])
        block = repeated_block(loadings, self.variances, self.initial_variances)
        return stack([block.over(self.y.size)], self.y.ravel(), self.precisions.ravel())


def checked(
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    X: ArrayLike | None,
    initial: ArrayLike | None,
    order: int,
) -> Inputs:
    """Arrays in the default precision. The values of a traced one cannot be checked."""
    if X is None:
        order = check_choice("order", order, (0, 1, 2, 3))
    else:
        order = check_choice("With X, order", order, (1, 2, 3))
    is_wide, initial = initial is None, WIDE_VARIANCE if initial is None else initial
    y, precisions, variances, initial = map(_as_array, (y, precisions, variances, initial))
    X = None if X is None else _as_array(X)
    _check_design(y, X, order)
    shape = y.shape if X is None else (len(y), X.shape[-1])
    if y.ndim == 2 and precisions.shape in (y.shape[:1], (len(y), 1), (1, y.shape[1])):
        precisions = precisions.reshape(len(precisions), -1) + np.zeros(y.shape)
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
            lambda y, X: np.isnan(y) | np.isfinite(X).all(axis=-1),
            y,
            X,
        )
    arrays = {"y": y, "precisions": precisions, "variances": variances, "X": X}
    return Inputs(**arrays, initial_variances=initial, is_wide=is_wide, order=order)  # type: ignore[arg-type]


def _check_design(y: Numbers, X: Numbers | None, order: int) -> None:
    has_several = y.ndim == 2 and X is not None and X.ndim == 3
    if not (y.ndim == 1 or has_several) or len(y) <= order or y.size == 0:
        raise ValueError(
            f"y must have the shape (T,) with T > order = {order}, not {y.shape}. For several "
            "series, use jax.vmap. For m measurements at each time, pass X of shape (T, m, p)."
        )
    if X is not None and (X.shape[:-1] != y.shape or X.size == 0):
        raise ValueError(
            f"X must have the shape ({', '.join(map(str, y.shape))}, p), a row for each y, not "
            f"{X.shape}. Pass a single predictor as x[..., None]."
        )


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
