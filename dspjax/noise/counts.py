"""What the count noises share: a likelihood e^(a x) / (1 + e^x)^(a + b) in the log odds x.

Given xi ~ PG(a + b, x) it is normal, with precision xi (Polson, Scott and Windle, 2013). But where
p = a / (a + b) is near 0 or 1, xi exceeds the data's information I = (a + b) p (1 - p), and the
chain is slower by 1 / (2 p |log p|): 4,000 times for a count of a million at a dispersion of 10.

There the likelihood hardly depends on p, so we use the one with p at a floor, shifted and stretched
to have the same mode and the same second and third derivatives. Its logarithm is off by about
floor * I (x - mode)^4 / 12. The floor keeps the bias of the score under 0.005 of its sd.
"""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from dspjax.elementary import log
from dspjax.errors import Either, Message, OptionError
from dspjax.noise.base import Noise, PseudoObservations
from dspjax.pytree import Frozen
from dspjax.random.polya_gamma_general import polya_gamma_general
from dspjax.variables import Variable

_BIAS = 0.005
_HIGHEST_FLOOR = 0.1


class Logistic(NamedTuple):
    """The likelihood e^(a z) / (1 + e^z)^(a + b), with z = slope * signal + offset."""

    a: Array
    b: Array
    offset: Array
    slope: Any = 1.0

    def log_kernel(self, signal: Array) -> Array:
        z = self.slope * signal + self.offset
        common = jnp.log1p(jnp.exp(-jnp.abs(z)))  # to relative accuracy, as a or b may be huge
        return -self.a * (jnp.maximum(-z, 0) + common) - self.b * (jnp.maximum(z, 0) + common)

    def balanced(self) -> "Logistic":
        """Nearly the same function of the signal, with a and b less far apart."""
        both = (self.a > 0) & (self.b > 0)
        a, b = jnp.where(both, self.a, 1), jnp.where(both, self.b, 1)
        p, information = jnp.minimum(a, b) / (a + b), a * (b / (a + b))
        floor = _BIAS * jnp.sqrt(information) * jnp.maximum(information, 1)
        floor = jnp.minimum(floor, _HIGHEST_FLOOR)
        stretch = (1 - 2 * floor) / (1 - 2 * jnp.minimum(p, floor))
        small, large = information * stretch**2 / (1 - floor), information * stretch**2 / floor
        new_a, new_b = jnp.where(a < b, small, large), jnp.where(a < b, large, small)
        offset = log(new_a / new_b) + (self.offset - log(a / b)) / stretch
        moved = Logistic(new_a, new_b, offset, 1 / stretch)

        # With a = 0 there is no mode. The log likelihood is near -b e^z, so trade b for offset.
        excess = jnp.maximum((self.a + self.b) * _BIAS, 1)
        excess = jnp.where(both, 1, excess)
        shift = jnp.sign(self.b - self.a) * log(excess)
        kept = Logistic(self.a / excess, self.b / excess, self.offset + shift)
        lopsided = both & (p < floor)
        return Logistic(*(jnp.where(lopsided, *pair) for pair in zip(moved, kept, strict=True)))


class CountState(Frozen):
    values: Array
    precisions: Array
    dispersion: Array | None = None


class CountNoise(Noise):
    """A subclass supplies `logistic`, the likelihood's form."""

    standardises: ClassVar[bool] = False
    holds_data: ClassVar[bool] = True

    def logistic(self, state: CountState, y: Array) -> Logistic:
        raise NotImplementedError

    def refresh(self, state: CountState, y: Array, signal: Array, key: Array) -> CountState:
        """The Polya-Gamma precisions, and the pseudo-observations that they make."""
        a, b, offset, slope = self.logistic(state, jnp.nan_to_num(y)).balanced()
        seen = ~jnp.isnan(y) & (a + b > 0)
        xi = polya_gamma_general(key, jnp.where(seen, a + b, 1), slope * signal + offset)
        return state.replace(
            values=jnp.where(seen, ((a - b) / (2 * xi) - offset) / slope, 0),
            precisions=jnp.where(seen, xi * slope**2, 0),
        )

    def pseudo_observations(self, state: CountState, y: Array) -> PseudoObservations:
        return PseudoObservations(state.values, state.precisions)

    def started(self, state: CountState, y: Array) -> CountState:
        """With each observation's own estimate of the signal."""
        a, b, offset, _ = self.logistic(state, jnp.nan_to_num(y))
        seen, a, b = ~jnp.isnan(y) & (a + b > 0), a + 0.5, b + 0.5
        return state.replace(
            values=jnp.where(seen, log(a / b) - offset, 0),
            precisions=jnp.where(seen, a * (b / (a + b)), 0),
        )

    def record(self, state: CountState) -> dict[str, Array]:
        return {}

    def variables(self, dim: str, scale: Any) -> dict[str, Variable]:
        return {}

    def check(self, y: Any, index: Any) -> None:
        cure = Message(
            f"{type(self).__name__} needs counts. For other numbers, use ",
            Either("Gaussian or StudentT.", "--noise gaussian, and no --exposure or --trials."),
        )
        refuse(y < 0, y, index, "y is negative", cure)
        refuse(y % 1 > 0, y, index, "y is not a whole number", cure)


def blank_state(length: int, dispersion: Array | None = None) -> CountState:
    return CountState(values=jnp.zeros(length), precisions=jnp.zeros(length), dispersion=dispersion)


def side_input(values: Any, name: str) -> np.ndarray | None:
    """As an array to check, or None if there is nothing to look at."""
    if values is None or isinstance(values, Tracer):
        return None
    if np.ndim(values) != 1:
        raise ValueError(
            f"{name} has the shape {np.shape(values)}. Give one number for each time, in one axis."
        )
    return np.asarray(values)


def refuse(wrong: Any, values: Any, index: Any, problem: str, cure: str) -> None:
    if wrong.any():
        first = wrong.argmax()
        raise OptionError(f"{problem} at {index[first]}: it is {values[first]:.15g}. ", cure)
