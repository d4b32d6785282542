"""What the user's functions and classes consist of, with no file name, line number or address.

It reads bytecode, because source may be missing, or may have been edited since it was loaded.
"""

import argparse
import dis
import inspect
import itertools
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from dspjax.ownership import module_of

_LIBRARIES = {"blackjax", "dspjax", "jax", "jaxlib", "numpy", "numpyro", "optax", "pandas", "scipy"}
_SCAFFOLDING = {"__init__", "__post_init__", "__repr__", "__setattr__", "__delattr__"}
_SCAFFOLDING |= {"__eq__", "__hash__", "__annotate_func__", "__replace__", "_abc_impl"}
_ATTRIBUTE_READS = "LOAD_ATTR", "LOAD_METHOD"
_ADDITIONS = "append", "extend", "add"


def is_library(code: Any) -> bool:
    """Whether a module, a class or a function is known by its name, so that it can be upgraded."""
    package = _module_name(code).partition(".")[0]
    if package in sys.stdlib_module_names:  # unless a script of the user's has taken the name
        file = getattr(sys.modules.get(package), "__file__", None)
        return file is None or file.startswith((sysconfig.get_path("stdlib"), sys.base_prefix))
    return package in _LIBRARIES


def is_installed(code: Any) -> bool:
    file = getattr(sys.modules.get(_module_name(code)), "__file__", None) or ""
    return "site-packages" in file or "dist-packages" in file


def instructions(code: CodeType) -> list[Any]:
    """With constants and names in place of their numbers. Docstrings are not among them."""
    signature = code.co_argcount, code.co_kwonlyargcount
    return [signature, *((step.opname, step.argval) for step in dis.get_instructions(code))]


def inputs(function: FunctionType) -> list[Any]:
    """The values of the globals and the enclosed variables that a function reads."""
    scope = {} if is_installed(function) or is_library(function) else dict(function.__globals__)
    enclosed = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            enclosed[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    steps = list(_all_instructions(function.__code__))
    # A counter or a log is the function's output, and changes as it runs.
    written = {"__class__"} | {
        step.argval
        for step, after in itertools.pairwise(steps)
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF")
        or (
            step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
            and after.opname in _ATTRIBUTE_READS
            and after.argval in _ADDITIONS
            and isinstance((scope | enclosed).get(step.argval), list | set)
        )
    }
    values = []
    for i, step in enumerate(steps):
        source = {"LOAD_GLOBAL": scope, "LOAD_NAME": scope, "LOAD_DEREF": enclosed}.get(step.opname)
        if source and step.argval in source and step.argval not in written:
            values.append(_narrowed(source[step.argval], steps[i + 1 : i + 5]))
    return values


def members(cls: type) -> dict[str, Any]:
    """The methods and constants of a class. What a constructor does shows in the instance."""
    return {
        name: value
        for name, value in vars(cls).items()
        if name not in _SCAFFOLDING and (inspect.isfunction(value) or not name.startswith("__"))
    }


def _narrowed(value: Any, following: list[dis.Instruction]) -> Any:
    """Of a module or a set of options, only the entry that is read."""
    for step in following:
        if isinstance(value, ModuleType) and (is_library(value) or is_installed(value)):
            break
        if step.opname in _ATTRIBUTE_READS and isinstance(
            value, ModuleType | SimpleNamespace | argparse.Namespace
        ):
            value = getattr(value, step.argval, None)
        else:
            break
    return value


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_instructions(constant)


def _module_name(code: Any) -> str:
    return code.__name__ if isinstance(code, ModuleType) else module_of(code)
