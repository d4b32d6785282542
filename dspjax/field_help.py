"""Lets `help` show the options of a term, a prior or a noise.

Each option is described once, by the string under its field, and subclasses inherit it. Python
discards such strings, so they are read from the source when the class's docstring is asked for.
"""

import ast
import dataclasses
import functools
import inspect
import itertools
import re
import textwrap

_AFTER_ARGS = re.compile(r"^(?=(?:Returns|Raises|Examples):$)|\Z", re.MULTILINE)


class DocWithFields:
    """The `__doc__` of a dataclass, with a section `Args:` made from its fields' descriptions."""

    def __init__(self, doc: str | None) -> None:
        self._doc = doc or ""

    def __get__(self, instance: object, cls: type) -> str:
        described: dict[str, str] = {}
        for base in filter(dataclasses.is_dataclass, reversed(cls.__mro__)):
            described |= _field_docs(base)
        options = inspect.signature(cls).parameters
        rows = "".join(f"    {name}: {described[name]}\n" for name in options if name in described)
        if not rows:
            return self._doc
        before, after = _AFTER_ARGS.split(inspect.cleandoc(self._doc), maxsplit=1)
        return f"{before.rstrip()}\n\nArgs:\n{rows}\n{after}".rstrip()


@functools.cache
def _field_docs(cls: type) -> dict[str, str]:
    """Return the strings under the fields of this class alone, or none if it has no source."""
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
