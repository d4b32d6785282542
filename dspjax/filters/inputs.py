"""The checked and rescaled arguments of `draw_states`, `log_marginal` and `move_states`.

y is normal about a path beta, or about X . beta for several paths. A path's differences of a given
`order` are its innovations, and its first state is its level and lower differences at the start.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float
from scipy.special import binom

from dspjax.checks import check_choice
from dspjax.filters import kalman
from dspjax.filters.filters import Filters
from dspjax.filters.path import PathProblem, as_block, as_paths
from dspjax.filters.system import System, stack
from dspjax.pytree import Frozen, static
from dspjax.variables import Numbers, root_mean_square


class Inputs(Frozen):
    """The arrays of the model that `dspjax.statespace` describes.

    Until they are standardised, any but y and X may be one number. The methods that draw and that
    find the likelihood are for standardised inputs.
    """

    y: Float[Array, "time *measurement"]
    precisions: Float[Array, "time *measurement"]
    variances: Float[Array, "time *paths"]
    X: Float[Array, "time *measurement paths"] | None
    initial_variances: Float[Array, "order *paths"]
    is_flat: bool = static()
    """Whether the first state has a flat prior, for which a vast variance stands in."""
    order: int = static()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of beta."""
        return self.y.shape if self.X is None else (len(self.y), self.X.shape[-1])

    @property
    def has_innovation(self) -> Array:
        """Whether each beta has an innovation, which those at the first `order` times do not."""
        return lax.broadcasted_iota(jnp.int32, self.shape, 0) >= self.order

    def standardised(self) -> tuple[Self, "Units"]:
        """Return the problem with y and X on a unit scale, as the filters assume, and its `Units`.

        A flat prior is the same about any centre, so a least-squares fit of the first state is
        taken out of y. A variance of 1 / eps about that fit is then flat to rounding error.
        """
        seen = ~jnp.isnan(self.y) & (self.precisions != 0)
        y, precisions = (jnp.where(seen, each, 0) for each in (self.y, self.precisions))
        X, sizes = None, jnp.ones(())
        if self.X is not None:
            rows = jnp.where(seen[..., None], self.X, jnp.nan).reshape(seen.size, -1)
            sizes = root_mean_square(lax.stop_gradient(rows))
            X = jnp.where(seen[..., None], self.X, 0) / sizes
        centre, rank = jnp.zeros(self.shape), jnp.zeros((), int)
        if self.is_flat:
            centre, rank = _least_squares(*lax.stop_gradient((y, precisions, X)), self.order)
            fitted = centre if X is None else jnp.einsum("t...p,tp->t...", X, centre)
            y = jnp.where(seen, y - fitted, 0)
        mean_square = jnp.sum(precisions * y**2 + seen) / jnp.sum(precisions)
        unit = lax.stop_gradient(jnp.sqrt(jnp.where(seen.any(), mean_square, 1)))
        scale, flat = unit / sizes, 1 / float(jnp.finfo(y.dtype).eps)
        log_jacobian = -jnp.sum(seen) * jnp.log(unit)
        if self.is_flat:
            # The vast prior's normalising constant is divided out in each direction that y informs.
            log_jacobian += rank * (jnp.log(unit) + math.log(2 * math.pi * flat) / 2)
            log_jacobian -= self.order * jnp.sum(jnp.log(sizes))
        initial = flat if self.is_flat else self.initial_variances / scale**2
        standard = self.replace(
            y=y / unit,
            precisions=precisions * unit**2,
            variances=jnp.where(self.has_innovation, self.variances, 0) / scale**2,
            X=X,
            initial_variances=jnp.full((self.order, *self.shape[1:]), initial, y.dtype),
        )
        return standard, Units(centre / sizes, scale, log_jacobian)

    def draw(self, key: Array, filters: Filters) -> tuple[Array, Array]:
        """Draw the paths, and their innovations in units of their own standard deviations."""
        if self.X is None:
            return filters.draw_path(key, self._path)[:2]
        system = self._system(self.X)
        if self.is_flat:
            # This filter subtracts variances, so a vast one is kept out of it: the first state is
            # drawn as the coefficients of a regression (de Jong, 1991).
            system = system.replace(
                initial_root=jnp.zeros_like(system.initial_root),
                columns=_first_state_columns(self.X, self.order),
                column_sds=jnp.sqrt(self.initial_variances).ravel(),
            )
        draw = filters.draw_system(key, system)
        levels, shocks, _ = as_paths(draw, self.order)
        if self.is_flat:
            first = draw.coefficients.reshape(self.order, -1)
            levels += polynomials(len(levels), self.order) @ first
        return levels, shocks

    def log_marginal(self, filters: Filters) -> Array:
        """Return the log density of the observed y, with the paths integrated out."""
        if self.X is None:
            return filters.log_likelihood(self._path)
        return kalman.log_marginal(self._system(self.X))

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
        block = as_block(X, self.variances, self.initial_variances)
        return stack([block.over(*self.y.shape)], self.y, self.precisions)


class Units(NamedTuple):
    """The map from the results of a standardised problem back to the user's units."""

    centre: Float[Array, "time *paths"]
    scale: Float[Array, "*paths"]
    """The user's beta is `centre + scale * beta`."""
    log_jacobian: Float[Array, ""]
    """The user's log marginal likelihood, less the standardised one."""


def polynomials(length: int, order: int) -> Float[np.ndarray, "time order"]:
    """Return the path that each entry of the first state would make with no innovations."""
    return binom(np.arange(length)[:, None] + np.arange(order), np.arange(order))


def _first_state_columns(X: Array, order: int) -> Float[Array, "time *measurement state"]:
    """Return the effect of each entry of the first state on each y."""
    basis, rows = polynomials(len(X), order), X.reshape(len(X), -1, X.shape[-1])
    return (basis[:, None, :, None] * rows[:, :, None]).reshape(*X.shape[:-1], -1)


def _least_squares(y: Array, precisions: Array, X: Array | None, order: int) -> tuple[Array, Array]:
    """Fit y by paths with no innovations. Return the paths, and the regression's rank."""
    if X is None:  # The weighted mean is near enough, and needs no call to LAPACK.
        count = jnp.sum(precisions > 0)
        mean = jnp.sum(precisions * y) / jnp.where(count > 0, jnp.sum(precisions), 1)
        return jnp.full(y.shape, mean), jnp.minimum(count, order)
    roots = jnp.sqrt(precisions).ravel()
    columns = roots[:, None] * _first_state_columns(X, order).reshape(y.size, -1)
    sizes, tolerance = root_mean_square(columns), float(jnp.finfo(y.dtype).eps) ** 0.5
    first, _, rank, _ = jnp.linalg.lstsq(columns / sizes, roots * y.ravel(), rcond=tolerance)
    return polynomials(len(y), order) @ (first / sizes).reshape(order, -1), rank


def checked(
    y: ArrayLike,
    precisions: ArrayLike,
    variances: ArrayLike,
    X: ArrayLike | None,
    initial: ArrayLike | None,
    order: int,
) -> Inputs:
    """Check the arguments and return them as arrays. A traced one has only its shape checked."""
    if X is None:
        order = check_choice("order", order, (0, 1, 2, 3))
    else:
        order = check_choice("With X, order", order, (1, 2, 3))
    is_flat = initial is None and order > 0
    initial = 1.0 if initial is None else initial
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
        "initial_variance must be finite and positive. Leave it out for a flat prior.",
        lambda v: np.isfinite(v) & (v > 0),
        initial,
    )
    if X is not None:
        _require(
            "X must be finite wherever y is observed. Fill it in, or set y to NaN in those rows.",
            lambda y, X: np.isnan(y) | np.isfinite(X).all(axis=-1),
            y,
            X,
        )
    return Inputs(
        y=y,
        precisions=precisions,
        variances=variances,
        X=X,
        initial_variances=initial,
        is_flat=is_flat,
        order=order,
    )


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


def _as_array(values: ArrayLike) -> Array:
    """Return floats. Host data stay on the host, to be checked even while a caller is traced."""
    if isinstance(values, jax.Array):
        return jnp.asarray(values, float)
    return cast(Array, np.ma.filled(np.ma.asarray(values, float), np.nan))


def _check_shape(name: str, values: Numbers, shape: tuple[int, ...], meaning: str) -> None:
    if values.shape not in ((), shape):
        other = f" or have the shape {shape}, {meaning}" if shape else ""
        raise ValueError(f"{name} must be a number{other}. It has the shape {values.shape}.")


def _require(message: str, holds: Callable[..., np.ndarray], *arrays: Numbers) -> None:
    traced = any(isinstance(array, jax.core.Tracer) for array in arrays)
    if not traced and not np.all(holds(*map(np.asarray, arrays))):
        raise ValueError(message)
