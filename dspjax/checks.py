"""Checks on hyperparameters and options. A traced value passes, since it cannot be looked at."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import jax
import numpy as np


def check_number(
    part: Any,
    name: str,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    closed: bool = False,
    optional: bool = False,
    pair: bool = False,
) -> None:
    """Check a field of a frozen part and store it as float, so that 1 and 1.0 compile alike."""
    value = getattr(part, name)
    if value is None and optional:
        return
    label = f"{name} of {type(part).__name__}"
    if pair and not (isinstance(value, tuple | list | np.ndarray) and len(value) == 2):
        raise ValueError(f"{label} must be a pair of numbers, but it is {value!r}.")

    def checked(number: Any) -> Any:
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


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """The choice that `value` equals."""
    if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        for choice in choices:
            if value == choice:
                return choice
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_part(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an instance such as dspjax.{example}(), not {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
