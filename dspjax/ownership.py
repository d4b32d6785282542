"""Tells dspjax's code from the user's, so that the user's always gets an ordinary random key.

dspjax's steps, the functions (state, key) -> state, draw with SplitMix64 keys, which are far
quicker on a CPU than JAX's own Threefry keys. But some of `jax.random`, such as `poisson`, takes
only Threefry keys. So a key is converted wherever it passes to a step that the user wrote, or to a
method of the user's own subclass.
"""

import functools
import inspect
from collections.abc import Callable
from typing import TypeVar, cast

import jax
from jax import Array

Value = TypeVar("Value")

FAST_KEY_TAG = "splitmix"
"""The name of a SplitMix64 key in its dtype."""


def module_of(code: object) -> str:
    """Return the name of the module in which a function or a class was written."""
    if inspect.isfunction(code):  # `functools.wraps` may have overwritten its `__module__`.
        return code.__globals__.get("__name__") or ""
    return (code if isinstance(code, type) else type(code)).__module__ or ""


def is_ours(code: object) -> bool:
    """Say whether a class or a callable, and whatever it wraps, is part of dspjax."""
    if isinstance(code, functools.partial):
        return is_ours(code.func)
    if inspect.ismethod(code):
        return is_ours(code.__func__)
    package = module_of(code).partition(".")[0]
    if not isinstance(code, type) and hasattr(code, "__wrapped__"):
        return package in ("dspjax", "jax", "jaxlib") and is_ours(code.__wrapped__)
    return package == "dspjax"


def standard_key(value: Value) -> Value:
    """Turn a SplitMix64 key into the Threefry key of the same bits. Return anything else as is."""
    if str(getattr(value, "dtype", None)) != f"key<{FAST_KEY_TAG}>":
        return value
    words = jax.random.key_data(cast(Array, value))
    return cast(Value, jax.random.wrap_key_data(words, impl="threefry2x32"))


def key_for(function: Callable, key: Array) -> Array:
    """Return the key as it is for a function of dspjax's, and as a Threefry key for any other."""
    return key if is_ours(function) else standard_key(key)


def give_standard_keys(cls: type) -> None:
    """Make the methods that the user wrote for a dataclass, or mixed in, convert any keys."""
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        is_special = name.startswith("__") and name != "__call__"
        if is_special or is_ours(owner) or name in cls.__dataclass_fields__:  # type: ignore[attr-defined]
            continue
        if (method := _converting(vars(owner).get(name))) is not None:
            setattr(cls, name, method)


def _converting(method: object) -> object:
    """Return a version of a class's attribute that converts keys, or None if it needs none."""
    if isinstance(method, staticmethod | classmethod):
        return type(method)(cast(Callable, _converting(method.__func__) or method.__func__))
    if isinstance(method, functools.partialmethod):
        inner = cast(Callable, _converting(method.func) or method.func)
        return functools.partialmethod(inner, *method.args, **method.keywords)
    if not callable(method) or is_ours(method) or module_of(method) == __name__:
        return None
    if isinstance(method, functools.partial):
        return staticmethod(_with_standard_keys(method))
    binds = hasattr(type(method), "__get__")  # as a function does, jitted or not
    return _with_standard_keys(method) if binds else None


def _with_standard_keys(function: Callable) -> Callable:
    @functools.wraps(function)
    def converted(*args: object, **kwargs: object) -> object:
        options = {name: standard_key(value) for name, value in kwargs.items()}
        return function(*map(standard_key, args), **options)

    return converted
