"""What the count noises share: a likelihood e^(a x) / (1 + e^x)^(a + b) in the log odds x.

a and b count successes and failures, and x is linear in the signal, the sum of a model's terms.
Given a Polya-Gamma precision xi ~ PG(a + b, x), the likelihood is normal in x, with
precision xi (Polson, Scott and Windle, 2013). But where p = a / (a + b) is near 0 or 1, xi far
exceeds the data's Fisher information I = (a + b) p (1 - p). The chain is then slower by a factor of
1 / (2 p |log p|), which is 4,000 for a count of a million at a dispersion of 10.

For such a p, the shape of the likelihood hardly depends on p. So it is replaced by the one whose p
is at a floor, shifted and stretched to have the same mode and the same second and third
derivatives. The log of the replacement is off by about floor * I (x - mode)^4 / 12. The floor is
chosen to keep the bias of the score under 0.005 of its sd.
"""

from collections.abc import Hashable, Sequence
from typing import ClassVar, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.core import Tracer

from dspjax.elementary import log
from dspjax.errors import Either, Message, OptionError
from dspjax.noise.base import Noise, NoiseState, PseudoObservations
from dspjax.random.polya_gamma_general import polya_gamma_general

_BIAS = 0.005
_HIGHEST_FLOOR = 0.1


class Logistic(NamedTuple):
    """The likelihood e^(a x) / (1 + e^x)^(a + b), with x = slope * signal + offset."""

    a: Array
    b: Array
    offset: Array
    slope: Array | float = 1.0

    def log_kernel(self, signal: Array) -> Array:
        """Return the log of this likelihood at each time."""
        x = self.slope * signal + self.offset
        common = jnp.log1p(jnp.exp(-jnp.abs(x)))  # to relative accuracy, as a or b may be huge
        return -self.a * (jnp.maximum(-x, 0) + common) - self.b * (jnp.maximum(x, 0) + common)

    def balanced(self) -> "Logistic":
        """Return nearly the same function of the signal, with a and b less far apart."""
        has_mode = (self.a > 0) & (self.b > 0)
        a, b = jnp.where(has_mode, self.a, 1), jnp.where(has_mode, self.b, 1)
        p, information = jnp.minimum(a, b) / (a + b), a * (b / (a + b))
        floor = _BIAS * jnp.sqrt(information) * jnp.maximum(information, 1)
        floor = jnp.minimum(floor, _HIGHEST_FLOOR)
        stretch = (1 - 2 * floor) / (1 - 2 * jnp.minimum(p, floor))
        small, large = information * stretch**2 / (1 - floor), information * stretch**2 / floor
        new_a, new_b = jnp.where(a < b, small, large), jnp.where(a < b, large, small)
        offset = log(new_a / new_b) + (self.offset - log(a / b)) / stretch
        at_floor = Logistic(new_a, new_b, offset, 1 / stretch)

        # With a = 0 the log likelihood is near -b e^x, so a large b can be traded for an offset.
        # The same holds for a, where b = 0.
        excess = jnp.where(has_mode, 1, jnp.maximum((self.a + self.b) * _BIAS, 1))
        shift = jnp.sign(self.b - self.a) * log(excess)
        otherwise = Logistic(self.a / excess, self.b / excess, self.offset + shift)
        pairs = zip(at_floor, otherwise, strict=True)
        return Logistic(*(jnp.where(has_mode & (p < floor), *pair) for pair in pairs))


class CountState(NoiseState):
    """The normal pseudo-observations that the counts and their Polya-Gamma precisions make."""

    values: Array
    precisions: Array

    @classmethod
    def without_data(cls, length: int, **parameters: Array) -> Self:
        """Return a state of `length` times, none of which has a pseudo-observation yet."""
        return cls(values=jnp.zeros(length), precisions=jnp.zeros(length), **parameters)


AnyState = TypeVar("AnyState", bound=CountState)


class CountNoise(Noise[AnyState]):
    """A noise for counts, whose likelihood is logistic in the signal.

    Its state is made from y, so it must be drawn again by `refresh` whenever y has changed.
    """

    standardises: ClassVar[bool] = False

    def logistic(self, state: AnyState, y: Array) -> Logistic:
        """Return the likelihood of the signal that each count gives."""
        raise NotImplementedError

    def refresh(self, state: AnyState, y: Array, signal: Array, key: Array) -> AnyState:
        """Draw the Polya-Gamma precisions, and keep the pseudo-observations that they make."""
        a, b, offset, slope = self.logistic(state, jnp.nan_to_num(y)).balanced()
        seen = ~jnp.isnan(y) & (a + b > 0)
        xi = polya_gamma_general(key, jnp.where(seen, a + b, 1), slope * signal + offset)
        return state.replace(
            values=jnp.where(seen, ((a - b) / (2 * xi) - offset) / slope, 0),
            precisions=jnp.where(seen, xi * slope**2, 0),
        )

    def pseudo_observations(self, state: AnyState, y: Array) -> PseudoObservations:
        return PseudoObservations(state.values, state.precisions)

    def check(self, y: np.ndarray, index: Sequence[Hashable]) -> None:
        cure = Message(
            f"{type(self).__name__} needs counts. For other numbers, use ",
            Either("Gaussian or StudentT.", "--noise gaussian, and no --exposure or --trials."),
        )
        refuse_first(y < 0, y, index, "y is negative", cure)
        refuse_first(y % 1 > 0, y, index, "y is not a whole number", cure)

    def _with_empirical_logits(self, state: AnyState, y: Array) -> AnyState:
        """Start the pseudo-observations at each count's own estimate of the signal."""
        a, b, offset, _ = self.logistic(state, jnp.nan_to_num(y))
        seen = ~jnp.isnan(y) & (a + b > 0)
        a, b = a + 0.5, b + 0.5
        return state.replace(
            values=jnp.where(seen, log(a / b) - offset, 0),
            precisions=jnp.where(seen, a * (b / (a + b)), 0),
        )


def values_to_check(values: npt.ArrayLike | None, name: str) -> np.ndarray | None:
    """Return an input with one value for each time as an array, or None if absent or traced."""
    if values is None or isinstance(values, Tracer):
        return None
    if np.ndim(values) != 1:
        raise ValueError(
            f"{name} has the shape {np.shape(values)}. Give one number for each time, in one axis."
        )
    return np.asarray(values)


def refuse_first(
    wrong: np.ndarray, values: np.ndarray, index: Sequence[Hashable], problem: str, cure: str
) -> None:
    """Raise an error that names the time and the value of the first `wrong` entry, if any."""
    if wrong.any():
        first = int(wrong.argmax())
        raise OptionError(f"{problem} at {index[first]}: it is {values[first]:.15g}. ", cure)
