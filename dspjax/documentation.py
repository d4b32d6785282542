"""Shows `help` and `inspect.signature` the options that are described somewhere else.

Each option has one description: under its field, or in the function that first takes it.
"""

import ast
import dataclasses
import functools
import inspect
import itertools
import re
import textwrap
import typing
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_LISTS = re.compile(r"^(?:Args|Attributes):\n((?: {4}.*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}\**(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)
_AFTER_ARGS = re.compile(r"^(?=(?:Returns|Raises|Examples):$)|\Z", re.MULTILINE)


class DocWithFields:
    """A dataclass's `__doc__`, which lists its options. It reads the source on first use."""

    def __init__(self, doc: str | None) -> None:
        self._doc = doc or ""

    def __get__(self, instance: Any, cls: type) -> str:
        described: dict[str, str] = {}
        for base in reversed(cls.__mro__):
            described |= _field_docs(base) if dataclasses.is_dataclass(base) else {}
        names = inspect.signature(cls).parameters
        return _with_args(self._doc, {name: described[name] for name in names if name in described})


def with_options_of(
    *sources: Any, defaults: bool = True, others: bool = False
) -> Callable[[Function], Function]:
    """Spell out a function's `**options: Unpack[...]`, and describe its options as `sources` do.

    Args:
        sources: Functions and classes whose docstrings list them.
        defaults: Whether the functions' defaults hold here too. Any other is shown as `...`.
        others: Whether it takes more names than can be listed.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *parameters, last = signature.parameters.values()
        values: dict[str, Any] = {}
        for source in filter(inspect.isfunction, sources if defaults else ()):
            values |= source.__kwdefaults__ or {}
        if last.kind is last.VAR_KEYWORD:
            (options,) = typing.get_args(last.annotation)
            parameters += [
                inspect.Parameter(
                    name, last.KEYWORD_ONLY, default=values.get(name, ...), annotation=kind
                )
                for name, kind in options.__annotations__.items()
            ]
        if others or last.kind is not last.VAR_KEYWORD:
            parameters.append(last.replace(annotation=Any) if others else last)
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        described: dict[str, str] = {}
        for documented in (*sources, function):
            described |= described_in(documented.__doc__)
        entries = {p.name: described[p.name] for p in parameters if p.name in described}
        function.__doc__ = _with_args(function.__doc__ or "", entries)
        return function

    return decorate


def described_in(doc: str | None) -> dict[str, str]:
    """The entries of a docstring's `Args:` or `Attributes:`."""
    return dict(_ENTRY.findall("".join(_LISTS.findall(inspect.cleandoc(doc or "")))))


def _with_args(doc: str, entries: dict[str, str]) -> str:
    if not entries:
        return doc
    rows = "".join(f"    {name}: {text}\n" for name, text in entries.items())
    before, after = _AFTER_ARGS.split(_LISTS.sub("", inspect.cleandoc(doc)), maxsplit=1)
    return f"{before.rstrip()}\n\nArgs:\n{rows}\n{after}".rstrip()


@functools.cache
def _field_docs(cls: type) -> dict[str, str]:
    """The strings under the fields of this class alone. There are none without its source."""
    try:
        node = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    except (OSError, TypeError, SyntaxError):
        return {}
    docs = {}
    for pair in itertools.pairwise(getattr(node, "body", ())):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                docs[name] = "\n        ".join(textwrap.wrap(" ".join(text.split()), 76))
    return docs
