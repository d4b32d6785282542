"""Tells dspjax's code from the user's, which is never handed a SplitMix64 key.

Some of `jax.random`, such as `poisson`, takes only JAX's own Threefry keys.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

FAST_KEY_TAG = "splitmix"


def module_of(code: Any) -> str:
    """Where a function or a class was written. `functools.wraps` overwrites `__module__`."""
    if inspect.isfunction(code):
        return code.__globals__.get("__name__") or ""
    return (code if isinstance(code, type) else type(code)).__module__ or ""


def is_ours(code: Any) -> bool:
    """Whether a class or a callable, and whatever it wraps, is part of dspjax."""
    if isinstance(code, functools.partial):
        return is_ours(code.func)
    if inspect.ismethod(code):
        return is_ours(code.__func__)
    package = module_of(code).partition(".")[0]
    if not isinstance(code, type) and hasattr(code, "__wrapped__"):
        return package in ("dspjax", "jax", "jaxlib") and is_ours(code.__wrapped__)
    return package == "dspjax"


def standard_key(value: Any) -> Any:
    """A SplitMix64 key as the Threefry key with the same words. Anything else stays as it is."""
    if str(getattr(value, "dtype", None)) != f"key<{FAST_KEY_TAG}>":
        return value
    return jax.random.wrap_key_data(jax.random.key_data(value), impl="threefry2x32")


def key_for(function: Callable, key: Array) -> Array:
    """The key to call `function` with."""
    return key if is_ours(function) else standard_key(key)


def give_standard_keys(cls: type) -> None:
    """Have the methods that the user wrote for a dataclass, or mixed in, convert their keys."""
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        is_special = name.startswith("__") and name != "__call__"
        if is_special or is_ours(owner) or name in cls.__dataclass_fields__:  # type: ignore[attr-defined]
            continue
        if (method := _converting(vars(owner).get(name))) is not None:
            setattr(cls, name, method)


def _converting(method: Any) -> Any:
    """A replacement for an attribute of a class, or None if it needs none."""
    if isinstance(method, staticmethod | classmethod):
        return type(method)(_converting(method.__func__) or method.__func__)
    if isinstance(method, functools.partialmethod):
        inner = _converting(method.func) or method.func
        return functools.partialmethod(inner, *method.args, **method.keywords)
    if not callable(method) or is_ours(method) or module_of(method) == __name__:
        return None
    if isinstance(method, functools.partial):
        return staticmethod(_with_standard_keys(method))
    binds = hasattr(type(method), "__get__")  # as a function does, jitted or not
    return _with_standard_keys(method) if binds else None


def _with_standard_keys(function: Callable) -> Callable:
    @functools.wraps(function)
    def converted(*args: Any, **kwargs: Any) -> Any:
        options = {name: standard_key(value) for name, value in kwargs.items()}
        return function(*map(standard_key, args), **options)

    return converted
