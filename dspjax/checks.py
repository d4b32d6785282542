"""Checks on the user's hyperparameters and options, with messages that name them."""

import math
import numbers
from collections.abc import Collection
from typing import TypeVar, cast

import jax
import numpy as np

Choice = TypeVar("Choice")


def check_number(
    part: object,
    name: str,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    closed: bool = False,
    optional: bool = False,
    pair: bool = False,
) -> None:
    """Check that the field `name` of a prior, a noise or a term lies between `above` and `below`.

    It may equal `above` if `closed`, be None if `optional`, and must be two numbers if `pair`. It
    is stored as a float, so that 1 and 1.0 compile alike. A traced value always passes.
    """
    value = getattr(part, name)
    if value is None and optional:
        return
    label = f"{name} of {type(part).__name__}"
    if pair and not (isinstance(value, tuple | list | np.ndarray) and len(value) == 2):
        raise ValueError(f"{label} must be a pair of numbers, but it is {value!r}.")

    def checked(number: float | jax.Array) -> float | jax.Array:
        if isinstance(number, jax.core.Tracer):
            return number
        if np.ndim(number) != 0 or np.asarray(number).dtype.kind not in "iuf":
            raise TypeError(f"{label} must be a number, but it is {value!r}.")
        if not (above < number < below or (closed and number == above)):
            span = f"{'[' if closed else '('}{above:g}, {below:g})"
            raise ValueError(f"{label} must lie in {span}, but it is {value!r}.")
        return float(number)

    object.__setattr__(part, name, tuple(map(checked, value)) if pair else checked(value))


def check_normal_prior(part: object, name: str) -> None:
    """Check a field that holds the mean and the standard deviation of a normal prior."""
    check_number(part, name, pair=True)
    mean, sd = getattr(part, name)
    if isinstance(sd, float) and sd <= 0:
        raise ValueError(f"{name} is (mean, sd) with sd > 0, not {mean, sd}.")


def check_count(name: str, value: object, *, least: int, most: float = math.inf) -> int:
    """Return a whole number from `least` to `most` as an `int`, and refuse anything else."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_whole and least <= (count := int(cast(int, value))) <= most:
        return count
    span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise ValueError(f"{name} must be a whole number {span}, but it is {value!r}.")


def check_choice(name: str, value: object, choices: Collection[Choice]) -> Choice:
    """Return the one of the choices that `value` equals, and refuse any other value."""
    if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        for choice in choices:
            if value == choice:
                return choice
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_part(name: str, value: object, kind: type, example: str) -> None:
    """Refuse a value that is not of the class `kind`. `example` names a public subclass."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an instance such as dspjax.{example}(), not {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """Return True or False as a `bool`, and refuse anything else."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
