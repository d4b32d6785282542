"""A Griffe extension that makes the reference show what `help` shows.

Some constructors, steps and lists of options are made at run time, so the source lacks them.
"""

import inspect
from collections.abc import Callable

import griffe

from dspjax.pytree import as_code


class Options(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if "Frozen" not in [base.name for base in cls.mro()]:
            return
        made = griffe.dynamic_import(cls.path)
        _describe(cls, made)
        if "__init__" not in cls.members:
            parameters = griffe.Parameters(griffe.Parameter("self"), *_parameters(made))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))

    def on_module(self, *, mod: griffe.Module, **_: object) -> None:
        if mod.path != "dspjax.models.sweep.steps":
            return
        for name in map(str, mod.exports):
            if mod.members[name].is_attribute:
                made = griffe.dynamic_import(f"{mod.path}.{name}")
                mod.set_member(name, griffe.Function(name, parameters=_parameters(made)))
                _describe(mod.members[name], made)


def _describe(node: griffe.Object, made: object) -> None:
    node.docstring = node.docstring or griffe.Docstring("", parent=node)
    node.docstring.value = inspect.cleandoc(made.__doc__ or "")


def _parameters(made: Callable[..., object]) -> griffe.Parameters:
    return griffe.Parameters(*map(_parameter, inspect.signature(made).parameters.values()))


def _parameter(option: inspect.Parameter) -> griffe.Parameter:
    kind = griffe.ParameterKind[option.kind.name.lower()]
    if option.default is option.empty:
        return griffe.Parameter(option.name, kind=kind)
    default = "..." if option.default is ... else as_code(option.default).replace("dsp.", "")
    return griffe.Parameter(option.name, kind=kind, default=default)
