"""Describes a recorded variable: its axes, its ArviZ group, and the way to the user's units.

The sampler records draws on a standardised scale. The user's units are those of the data as given.
"""

import math
from types import ModuleType
from typing import NamedTuple, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

Numbers: TypeAlias = np.ndarray | jax.Array
"""An array, which is NumPy's unless JAX is tracing it."""
Scale: TypeAlias = float | Numbers
"""A unit or an offset, which may be one number or an array of them."""
AnyArray = TypeVar("AnyArray", bound=Numbers)


class Variable(NamedTuple):
    """The description of a variable whose value in the user's units is `shift + scale * recorded`.

    `dims` names the axes of one draw, and `group` is the group of a fit that holds the draws.
    """

    dims: tuple[str, ...] = ()
    scale: Scale = 1.0
    shift: Scale = 0.0
    group: str = "posterior"

    @property
    def is_unitless(self) -> bool:
        """Whether the recorded value is the user's whatever the data, as a count or a share is."""
        are_plain = all(type(number) in (int, float) for number in (self.scale, self.shift))
        return are_plain and (self.scale, self.shift) == (1, 0)

    def to_user_units(self, recorded: AnyArray) -> AnyArray:
        """Convert a recorded value to the user's units."""
        return cast(AnyArray, self.shift + self.scale * recorded)

    def from_user_units(self, value: AnyArray) -> AnyArray:
        """Convert a value in the user's units to the scale on which it is recorded."""
        return cast(AnyArray, (value - self.shift) / self.scale)


def unitless_variable(name: str, dims: tuple[str, ...]) -> Variable:
    """Describe a variable that is recorded in the user's units. Its name decides its group."""
    if name == "log_likelihood":
        return Variable(dims, group="log_likelihood")
    return Variable(dims, group="sample_stats" if name.startswith("acceptance_") else "posterior")


def numbered_axes(name: str, count: int) -> tuple[str, ...]:
    """Return ArviZ's default names for the axes of a variable, such as "x_dim_0"."""
    return tuple(f"{name}_dim_{axis}" for axis in range(count))


def array_library(*values: object) -> ModuleType:
    """Return `jax.numpy` if any value is traced, and otherwise NumPy, which keeps float64."""
    return jnp if any(isinstance(value, jax.core.Tracer) for value in values) else np


def log_unit(scale: Scale) -> Scale:
    """Return the shift of a log variance whose standard deviation has the unit `scale`."""
    return 2 * array_library(scale).log(scale)


def root_mean_square(values: AnyArray) -> AnyArray:
    """Return the root mean square along the first axis, or 1 where that would be zero.

    It skips NaN, and does not overflow.
    """
    xp = array_library(values)
    seen = ~xp.isnan(values)
    sizes = xp.abs(xp.where(seen, values, 0))
    largest = xp.where(sizes.max(axis=0) > 0, sizes.max(axis=0), 1)
    mean_square = xp.sum((sizes / largest) ** 2, axis=0) / xp.maximum(seen.sum(axis=0), 1)
    return largest * xp.sqrt(xp.where(mean_square > 0, mean_square, 1))


def flat(draws: ArrayLike) -> np.ndarray:
    """Return the draws of all chains as a matrix (draw, cell). A cell is one number of a draw."""
    draws = np.asarray(draws)
    return draws.reshape(math.prod(draws.shape[:2]), -1)
