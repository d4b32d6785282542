"""Hashes of what the user passed, which are the same in every process.

They leave out how dspjax holds it: modules, the layout of a model, and every option that has its
default. So a release can add an option or move a class, but a new default needs a new format.
They leave out the times too, which are compared with those in the file.
"""

import dataclasses
import enum
import functools
import hashlib
import inspect
import numbers
import os
import warnings
from collections.abc import Hashable, Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from dspjax import ownership
from dspjax.mcmc.protocol import Model
from dspjax.posterior.conversion import data_of
from dspjax.pytree import Frozen, fields
from dspjax.sampling import code, tracing
from dspjax.sampling.settings import Settings

CALLS_HOST = "callback"
_ABSENT = object()
_DEEPEST = 60
"""How far references are followed, which keeps a long chain of them off Python's stack."""


def fingerprint(model: Any) -> str:
    """The data and the model. The user's functions and classes count by their names."""
    return _Hasher().of_model(model)


def fingerprints(model: Any, settings: Settings | None = None) -> dict[str, str]:
    """Return the attributes by which a saved fit identifies its model."""
    return identify(model, settings or Settings())[0]


def identify(model: Model, settings: Settings) -> tuple[dict[str, str], Hashable]:
    """Return a model's `fingerprints`, and the key of any code of the user's in its programs.

    A model that has such code is traced, with the padding and the precision of its run.
    """
    names = _Hasher()
    attrs = {"fingerprint": names.of_model(model)}
    if not names.met_code:
        return attrs, None
    length = settings.padded_length
    with settings.precision(), warnings.catch_warnings(action="ignore"):  # The run gives them.
        trace = tracing.trace_of(model.padded(length) if length else model)  # type: ignore[attr-defined]
    words = [tracing.environment(), trace.digest] + [CALLS_HOST] * trace.calls_host
    return attrs | {"code_fingerprint": " ".join(words)}, trace.key


class _Hasher:
    def __init__(self) -> None:
        self.met_code, self._depth = False, 0
        self._known: dict[int, tuple[Any, str]] = {}  # Holding a value keeps its id from reuse.

    def of_model(self, model: Any) -> str:
        plain = _as_constructed(model)
        if plain is None:
            return self([data_of(model), self._object(model)])
        defaults = inspect.signature(type(plain)).parameters
        arguments = {
            name: value
            for name, value in model.arguments.items()
            if name not in defaults or not self._same(value, defaults[name].default)
        }
        return self([type(model), arguments, self._changes(model, plain)])

    def __call__(self, value: Any) -> str:
        if id(value) not in self._known:
            if self._depth == _DEEPEST:
                return "too deep"
            self._depth += 1
            self._known[id(value)] = value, "itself"  # ends a cycle
            text = self._text(value).encode(errors="surrogatepass")
            self._known[id(value)] = value, hashlib.sha256(text).hexdigest()
            self._depth -= 1
        return self._known[id(value)][1]

    def _same(self, value: Any, other: Any) -> bool:
        return value is other or self(value) == self(other)

    def _changes(self, node: Any, plain: Any) -> Any:
        """What `with_steps`, `with_variables` and `replace` have made of `plain`."""
        if isinstance(plain, Frozen) and isinstance(node, type(plain)):
            changes: dict[str, Any] = {}
            for name, value in _fields(node).items():
                before = getattr(plain, name, _ABSENT)
                if name == "custom_steps" and value is not None:
                    changes[name] = self._steps(value, plain.steps)  # type: ignore[attr-defined]
                elif not self._same(value, before):
                    changes[name] = [type(value), self._changes(value, before)]
            return changes
        if type(node) is type(plain) is tuple and len(node) == len(plain):
            pairs = enumerate(zip(node, plain, strict=True))
            return {
                i: [type(a), self._changes(a, b)] for i, (a, b) in pairs if not self._same(a, b)
            }
        return node

    def _steps(self, steps: tuple, default: tuple) -> str:
        """The default sweep counts as one step, whatever it is made of."""
        return " ".join(map(self, steps)).replace(" ".join(map(self, default)), "default")

    def _text(self, value: Any) -> str:
        match value:
            case enum.Enum():
                return f"enum {value.name} {self(value.value)}"
            case None | str() | bytes() | range() | slice() | np.dtype() | os.PathLike():
                return f"text {value!s}" if isinstance(value, str) else repr(value)
            case jax.core.Tracer():
                return "tracer"
            case numbers.Number() | np.generic() | np.ndarray() | jax.Array():
                return self._array(value)
            case pd.DataFrame():
                return f"frame {self([list(map(str, value.columns)), value.to_numpy()])}"
            case pd.Series() | pd.Index():
                zoned = isinstance(value.dtype, pd.DatetimeTZDtype)
                return self._array(value.to_numpy("datetime64[us]" if zoned else None))
            case xr.DataArray():
                return self._array(value.to_numpy())
            case list() | tuple():
                own_class = "" if code.is_library(type(value)) else self(type(value))
                return f"sequence {own_class} {' '.join(map(self, value))}"
            case set() | frozenset():
                return f"set {sorted(map(self, value))}"
            case Mapping():
                return f"mapping {sorted(map(self, value.items()))}"
            case ModuleType():
                return f"module {value.__name__}"
            case type():
                return self._class(value)
            case Frozen() if _as_constructed(value) is not None:  # a model that a step refers to
                return fingerprint(value)
        return self(self._function(value) if inspect.isfunction(value) else self._object(value))

    def _array(self, value: Any) -> str:
        if isinstance(value, jax.Array):
            if value.is_deleted():
                return "deleted"
            if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
                value = jax.random.key_data(value)
        array: Any = np.asarray(value)
        if array.dtype.kind in "Mm":
            array = (array - np.zeros_like(array)) / np.timedelta64(1, "s")
        is_exact = array.dtype.kind in "iu" and np.all(np.abs(array) <= 2**53)
        if not (is_exact or array.dtype.kind in "bf"):
            return f"array {self(array.tolist()) if array.ndim else array.item()!r}"
        array = array.astype("<f8")
        array = np.where(np.isnan(array), np.nan, array)  # NaNs differ in sign
        return f"array {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"

    def _class(self, cls: type) -> str:
        if code.is_library(cls):
            return f"class {cls.__name__}"
        self.met_code = True
        return f"own class {cls.__name__} {self(None)}"  # as in saved fits

    def _function(self, function: Any) -> list[Any]:
        if ownership.module_of(function) == ownership.__name__:  # It only converts keys.
            return [function.__wrapped__]
        if code.is_library(function):
            # One that was made by a call, as by `compose` or `jax.grad`, holds that call's input.
            is_ours = ownership.is_ours(function)
            is_fixed = is_ours and "<locals>" not in function.__qualname__
            held = [] if is_fixed else code.inputs(function)
            module = None if is_ours else ownership.module_of(function).rpartition(".")[2]
            return [module, function.__name__, list(dict.fromkeys(map(self, held)))]
        self.met_code = True
        return [function.__name__]

    def _object(self, value: Any) -> list[Any]:
        cls = type(value)
        if isinstance(value, functools.partial | functools.partialmethod):
            return [value.func, value.args, value.keywords]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if dataclasses.is_dataclass(value):
            return [cls, self._set_fields(value)]
        if isinstance(value, SimpleNamespace) or not (
            code.is_library(cls) or code.is_installed(cls)
        ):
            return [cls, _attributes(value)]
        # Another package's object may hold caches, clocks and handles, so little of it is read.
        held = _attributes(value)
        if callable(value) and hasattr(value, "__wrapped__"):  # as by `jax.jit`
            return [value.__wrapped__]
        leaves = [leaf for leaf in jax.tree.leaves(value) if leaf is not value]
        arrays = {k: v for k, v in held.items() if isinstance(v, np.ndarray | jax.Array)}
        name = getattr(value, "__name__", None) if callable(value) else None
        functions = {k: v for k, v in held.items() if callable(value) and inspect.isfunction(v)}
        return [cls if callable(value) else cls.__name__, name, leaves or arrays, functions]

    def _set_fields(self, node: Any) -> dict[str, Any]:
        defaults = {
            field.name: field.default_factory()
            if callable(field.default_factory)
            else field.default
            for field in fields(node)
        }
        return {
            name: value
            for name, value in _fields(node).items()
            if not self._same(value, defaults[name])
        }


def _fields(node: Any) -> dict[str, Any]:
    return {
        field.name: getattr(node, field.name, None)
        for field in fields(node)
        if field.metadata.get("role") != "host" or "argument" in field.metadata
    }


def _attributes(value: Any) -> dict[str, Any]:
    cls = type(value)
    slots = [name for name in getattr(cls, "__slots__", ()) if not name.startswith("__")]
    return {
        name: getattr(value, name, None)
        for name in (*getattr(value, "__dict__", ()), *slots)
        if not isinstance(getattr(cls, name, None), functools.cached_property)
    }


def _as_constructed(model: Any) -> Any:
    """What dspjax's constructor makes of the model's arguments, if it came from one."""
    ours = next((cls for cls in type(model).__mro__ if ownership.is_ours(cls)), None)
    if ours in (None, Frozen) or not getattr(model, "arguments", None):
        return None
    try:
        # The precision is fixed, so that the result does not depend on the caller's.
        with warnings.catch_warnings(action="ignore"), jax.enable_x64(True):
            return ours(**model.arguments)
    except (TypeError, ValueError):
        return None
