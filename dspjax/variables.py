"""What a recorded variable is: its axes, its ArviZ group, and its way back to the user's units."""

from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Numbers: TypeAlias = np.ndarray | jax.Array
"""On the host, unless they are traced."""
Scale: TypeAlias = float | Numbers
"""A unit or an offset, which may be one number or an array of them."""
AnyArray = TypeVar("AnyArray", bound=Numbers)


class Variable(NamedTuple):
    """The user's value is `shift + scale * recorded`, for NumPy and JAX arrays alike."""

    dims: tuple[str, ...] = ()
    scale: Any = 1.0
    shift: Any = 0.0
    group: str = "posterior"

    def to_user_units(self, recorded: Any) -> Any:
        return self.shift + self.scale * recorded

    def from_user_units(self, value: Any) -> Any:
        return (value - self.shift) / self.scale


def array_library(*values: Any) -> Any:
    """NumPy where it can serve, since JAX would round host data to its current precision."""
    return jnp if any(isinstance(value, jax.core.Tracer) for value in values) else np


def log_unit(scale: Any) -> Any:
    """The shift of a log variance whose standard deviation has the unit `scale`."""
    return 2 * array_library(scale).log(scale)


def root_mean_square(values: Any) -> Any:
    """Down the first axis, past NaN, without overflow; 1 for a column of zeros."""
    xp = array_library(values)
    seen = ~xp.isnan(values)
    sizes = xp.abs(xp.where(seen, values, 0))
    largest = xp.where(sizes.max(axis=0) > 0, sizes.max(axis=0), 1)
    mean_square = xp.sum((sizes / largest) ** 2, axis=0) / xp.maximum(seen.sum(axis=0), 1)
    return largest * xp.sqrt(xp.where(mean_square > 0, mean_square, 1))
