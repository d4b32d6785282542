"""A name for a compiled program that is known without tracing it.

It covers all that tracing and compiling read: dspjax's source, the libraries and their settings,
the processor, and the structure and shapes of the arguments. The user's code can read anything, so
a program that might run some has no name.
"""

import dataclasses
import functools
import hashlib
import os
import platform
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

import dspjax
from dspjax.devices import devices
from dspjax.ownership import is_ours, module_of

_PLAIN = type(None), bool, int, float, str
_CONTAINERS = type(None), tuple, list, dict
_LIBRARIES = {"dspjax", "jax", "jaxlib", "jaxtyping", "matplotlib", "numpy", "pandas", "scipy"}
_LIBRARIES |= {"threadpoolctl", "xarray", *sys.stdlib_module_names}
_PROCESSOR_FIELDS = "model name", "flags", "Features", "CPU part"
_cleared: dict[int, Any] = {}  # Holding a value keeps its id from reuse.


class _UnknownError(Exception):
    """Something could change the program and leave its name as it is."""


def name_of(arguments: Any, constants: Any) -> str | None:
    """For a program on a CPU, given its traced arguments and its compile-time constants."""
    leaves, structure = jax.tree.flatten(arguments)
    try:
        _check_unpatched()
        parts = [_source(), _processor(), _settings(), _structure(structure), _constant(constants)]
    except (_UnknownError, OSError):
        return None
    types = [(str(like), like.weak_type) for like in map(jax.typeof, leaves)]
    return hashlib.sha256(repr([parts, types]).encode()).hexdigest() if _source() else None


def source_is_unchanged() -> bool:
    """A file that has changed since dspjax was imported may not be the code that runs."""
    changes = [file.stat().st_ctime for file in _files()]
    return bool(changes) and max(changes) < dspjax._IMPORTED_AT


def _structure(structure: Any) -> Any:
    if (node := structure.node_data()) is None:
        return "leaf"
    cls, static = node
    if cls not in _CONTAINERS and not is_ours(cls):
        raise _UnknownError
    children = list(map(_structure, structure.children()))
    return cls.__module__, cls.__qualname__, _constant(static), children


def _constant(value: Any) -> Any:
    cls = type(value)
    if cls in _PLAIN or isinstance(value, np.number | np.bool_ | np.str_):
        return repr(value)
    if cls in (tuple, list) or (is_ours(cls) and isinstance(value, tuple)):
        return cls.__qualname__, list(map(_constant, value))
    if is_ours(cls) and dataclasses.is_dataclass(value):
        held = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return cls.__qualname__, _constant(held)
    raise _UnknownError


def _check_unpatched() -> None:
    """No function or method of dspjax may have been replaced by one of the user's."""
    modules = [module for name, module in sys.modules.copy().items() if name.startswith("dspjax.")]
    members = [value for module in modules for value in vars(module).copy().values()]
    classes = {value for value in members if isinstance(value, type) and is_ours(value)}
    members += [value for cls in classes for value in vars(cls).values()]
    unseen = {id(member): member for member in members if id(member) not in _cleared}
    if any(map(_is_foreign, unseen.values())):
        raise _UnknownError
    _cleared.update(unseen)


def _is_foreign(member: Any) -> bool:
    if isinstance(member, property):
        return _is_foreign(member.fget)
    if isinstance(member, functools.partial | functools.partialmethod | functools.cached_property):
        return _is_foreign(member.func)
    if not (callable(member) or isinstance(member, classmethod)):
        return False
    package = module_of(member).partition(".")[0]
    if package not in _LIBRARIES and not package.startswith("namedtuple_"):
        return True
    return not isinstance(member, type) and _is_foreign(getattr(member, "__wrapped__", None))


@functools.cache
def _source() -> str | None:
    digest = hashlib.sha256(b"\0".join(file.read_bytes() for file in _files())).hexdigest()
    return digest if source_is_unchanged() else None


def _files() -> list[Path]:
    return sorted(Path(dspjax.__file__).parent.rglob("*.py"))


@functools.cache
def _processor() -> list[str]:
    """Machines that share a folder may differ in their instructions."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    described = sorted({line for line in lines if line.startswith(_PROCESSOR_FIELDS)})
    return [platform.machine(), *(described or [platform.node()])]


def _settings() -> list[Any]:
    options = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    return [versions, sorted(options.items()), os.environ.get("XLA_FLAGS"), devices()]
