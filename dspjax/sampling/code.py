"""Tells the code of libraries from the user's, and finds what a library's function encloses."""

import dis
import itertools
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from dspjax.ownership import module_of

LIBRARIES = {"blackjax", "dspjax", "jax", "jaxlib", "numpy", "numpyro", "optax", "pandas", "scipy"}
_ATTRIBUTE_READS = "LOAD_ATTR", "LOAD_METHOD"
_ADDITIONS = "append", "extend", "add"


def is_library(code: Any) -> bool:
    """Whether a module, a class or a function is known by its name, so that it can be upgraded."""
    package = _module_name(code).partition(".")[0]
    if package in sys.stdlib_module_names:  # unless a script of the user's has taken the name
        file = getattr(sys.modules.get(package), "__file__", None)
        return file is None or file.startswith((sysconfig.get_path("stdlib"), sys.base_prefix))
    return package in LIBRARIES


def is_installed(code: Any) -> bool:
    file = getattr(sys.modules.get(_module_name(code)), "__file__", None) or ""
    return "site-packages" in file or "dist-packages" in file


def inputs(function: FunctionType) -> list[Any]:
    """The values of the enclosed variables that a function reads, in that order."""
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
        if step.opname == "STORE_DEREF"
        or (
            step.opname == "LOAD_DEREF"
            and after.opname in _ATTRIBUTE_READS
            and after.argval in _ADDITIONS
            and isinstance(enclosed.get(step.argval), list | set)
        )
    }
    read = [step.argval for step in steps if step.opname == "LOAD_DEREF"]
    return [enclosed[name] for name in read if name in enclosed and name not in written]


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_instructions(constant)


def _module_name(code: Any) -> str:
    return code.__name__ if isinstance(code, ModuleType) else module_of(code)
