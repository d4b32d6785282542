"""A Griffe extension that shows the fields of a prior, a noise or a term as its options."""

import inspect
import textwrap

import griffe


class Options(griffe.Extension):
    """These classes get their constructors at run time, so the source alone does not show them."""

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if "__init__" in cls.members or "Frozen" not in [base.name for base in cls.mro()]:
            return
        made = griffe.dynamic_import(cls.path)
        options = inspect.signature(made).parameters.values()
        parameters = griffe.Parameters(griffe.Parameter("self"), *map(_parameter, options))
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))
        texts = {option.name: _described(cls, option.name) for option in options}
        if lines := [f"{name}: {text}" for name, text in texts.items() if text]:
            cls.docstring = cls.docstring or griffe.Docstring("", parent=cls)
            head, mark, tail = cls.docstring.value.partition("\n\nExamples:")
            section = textwrap.indent("\n".join(lines), "    ")
            cls.docstring.value = f"{head}\n\nArgs:\n{section}{mark}{tail}"


def _parameter(option: inspect.Parameter) -> griffe.Parameter:
    return griffe.Parameter(
        option.name,
        kind=griffe.ParameterKind[option.kind.name.lower()],
        default=None if option.default is option.empty else repr(option.default),
    )


def _described(cls: griffe.Class, name: str) -> str:
    """The docstring of a field, from the nearest class that has one."""
    for owner in (cls, *cls.mro()):
        if name in owner.members and (docstring := owner.members[name].docstring):
            return " ".join(docstring.value.split())
    return ""
