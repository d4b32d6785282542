"""The matrices of a linear-Gaussian state space, as a term or a user writes them down.

A term is one summand of the signal, which is the mean of the data at each of T times.
"""

from collections.abc import Sequence
from typing import Self, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dspjax.pytree import Frozen

Values: TypeAlias = ArrayLike | Sequence["Values"]
"""A number, an array, or nested lists of these."""


class Block(Frozen):
    """A linear-Gaussian state space, or the share of it that one term, such as a trend, adds.

        x_t = intercept_t + transition_t x_(t-1) + selection_t e_t,   e_t ~ N(0, diag(variances_t))
        signal_t = loadings_t x_t + columns_t coefficients

    The state x has n entries, and there are k independent innovations e. The first state is
    `initial_mean + s + selection_1 e_1`, where s is normal about zero. So row t of an array belongs
    to the move into time t. An array without the time axis holds at every time.

    The data decide whether the signal is one series or m of them. The filters skip each 0 or 1 that
    a list or a NumPy array holds in the transition, the selection or constant loadings.

    The block of a `Term` must have a constant transition, and no selection, intercept or initial
    mean. The filters can take those, but a term's priors and forecasts cannot, so a model refuses
    them when its chains start.

    Args:
        loadings: The design matrix. It has the shape (n,) or (T, n) for one series, and (m, n) or
            (T, m, n) for several.
        transition: Of shape (n, n) or (T, n, n). None gives random walks. A smaller matrix, of
            shape (q, q), stands for its Kronecker product with the identity of size n / q.
        selection: Of shape (n, k) or (T, n, k), for innovations that are correlated or fewer than
            the states. None gives each entry of the state an innovation of its own.
        variances: Of the innovations, with the shape (k,) or (T, k). A term's prior adds to them.
        intercept: The state intercept, of shape (n,) or (T, n). None is zero.
        initial_mean: The mean of the first state, of shape (n,). None is zero.
        initial_variances: The variances of s, of shape (n,), if its entries are independent.
        initial_root: In their place, a square root of the covariance of s, of shape (n, n).
        columns: Predictors whose coefficients are constant. They have the shape (T, p) for one
            series, and (T, m, p) for several.
        column_variances: The variances of those coefficients' normal priors, of shape (p,).

    Examples:
        >>> import numpy as np
        >>> random_walk = dsp.terms.Block(loadings=np.ones(1), variances=np.array([0.01]))
    """

    # The fields stay as they were given, until `over` makes arrays of these shapes.
    loadings: Float[Array, "time *series state"]
    transition: Values | None
    selection: Values | None
    variances: Float[Array, "time innovation"]
    intercept: Float[Array, "time state"] | None
    initial_mean: Float[Array, " state"] | None
    initial_variances: Values
    initial_root: Float[Array, "state state"]
    columns: Float[Array, "time *series column"]
    column_variances: Float[Array, " column"]

    def __init__(
        self,
        *,
        loadings: Values = (),
        transition: Values | None = None,
        selection: Values | None = None,
        variances: Values = 0.0,
        intercept: Values | None = None,
        initial_mean: Values | None = None,
        initial_variances: Values = 1.0,
        initial_root: Values | None = None,
        columns: Values | None = None,
        column_variances: Values = 1.0,
    ) -> None:
        vars(self).update(
            loadings=loadings,
            transition=transition,
            selection=selection,
            variances=variances,
            intercept=intercept,
            initial_mean=initial_mean,
            initial_variances=initial_variances,
            initial_root=initial_root,
            columns=columns,
            column_variances=column_variances,
        )

    def __repr__(self) -> str:
        return f"Block({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def over(self, length: int, *series: int) -> Self:
        """Return the block with its arrays at their full shapes, for data of shape (T,) or (T, m).

        Raises:
            ValueError: If an array does not fit. The message names it, and the shape that it needs.
        """
        loadings = as_array(self.loadings)
        if loadings.ndim > 1 + len(series):  # Only constant loadings stay on the host.
            loadings = jnp.asarray(loadings, float)
        size = count = loadings.shape[-1]
        if self.transition is not None:
            shape = shape_of(self.transition)
            order = shape[-1] if shape and size % shape[-1] == 0 else size
            _check_shape("transition", shape, (order, order), (length, order, order))
        if self.selection is not None:
            shape = shape_of(self.selection)
            count = shape[-1] if len(shape) > 1 else 1
            _check_shape("selection", shape, (size, count), (length, size, count))

        root = self.initial_root
        if root is None:
            root = jnp.diag(jnp.sqrt(_filled("initial_variances", self.initial_variances, size)))
        root = jnp.asarray(root, float)
        _check_shape("initial_root", root.shape, (size, size))
        columns = jnp.zeros((length, *series, 0))
        if self.columns is not None:
            columns = jnp.asarray(self.columns, float)
        width = columns.shape[-1] if columns.ndim > 1 else 1
        _check_shape("columns", columns.shape, (length, *series, width))
        return self.replace(
            loadings=_broadcast("loadings", loadings, length, *series, size),
            variances=_filled("variances", self.variances, length, count),
            initial_root=root,
            columns=columns,
            column_variances=_filled("column_variances", self.column_variances, width),
        )._with_means(length, size)

    def _with_means(self, length: int, size: int) -> Self:
        """Return the block with both an intercept and an initial mean, or with neither."""
        if self.intercept is None and self.initial_mean is None:
            return self
        intercept, mean = (0.0 if x is None else x for x in (self.intercept, self.initial_mean))
        return self.replace(
            intercept=_filled("intercept", intercept, length, size),
            initial_mean=_filled("initial_mean", mean, size),
        )


def as_array(values: Values) -> Array:
    """Return floats, in NumPy unless any are JAX's, so that zeros are known at compile time."""
    if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(values)):
        return jnp.asarray(values, float)
    return cast(Array, np.asarray(values, float))


def shape_of(values: Values) -> tuple[int, ...]:
    """Return the shape of an array or of nested lists, without making an array of them."""
    if isinstance(values, Sequence):
        return (len(values), *shape_of(values[0])) if values else (0,)
    return np.shape(values)


def _filled(name: str, values: Values, *shape: int) -> Array:
    return _broadcast(name, jnp.asarray(values, float), *shape)


def _broadcast(name: str, array: Array, *shape: int) -> Array:
    try:
        return array.__array_namespace__().broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"A Block's {name} must have the shape {shape}, or one that broadcasts to it, and not "
            f"{array.shape}."
        ) from None


def _check_shape(name: str, shape: tuple[int, ...], *allowed: tuple[int, ...]) -> None:
    if shape not in allowed:
        needed = " or ".join(map(str, allowed))
        raise ValueError(f"A Block's {name} must have the shape {needed}, and not {shape}.")
