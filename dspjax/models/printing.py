"""A model as the Python code that builds it."""

import inspect
import re
from collections.abc import Mapping, Sequence

from dspjax.models.design import Design
from dspjax.pytree import as_code
from dspjax.terms import Regression, Smooth, Term


def call_of(cls: type, design: Design, data: str, lists: Mapping[str, Sequence[str]]) -> str:
    """Return a constructor's call, less its default options, under `auto`'s notes as comments.

    Args:
        cls: The class of the model.
        design: The design that has the constructor's arguments.
        data: The name that stands for the first argument.
        lists: The code of the terms in each list of them, under the text that precedes the list.
    """
    lines = [*(f"# {note}" for note in design.notes), f"dsp.{cls.__name__}(", f"    {data},"]
    for before, terms in lists.items():
        if terms:
            lines += [f"    {before}[", *(f"        {code}," for code in terms), "    ],"]
    for name, option in inspect.signature(cls).parameters.items():
        is_option = option.kind is option.KEYWORD_ONLY and f"{name}=" not in lists
        if is_option and (code := as_code(design.arguments[name])) != as_code(option.default):
            lines.append(f"    {name}={code},")
    return "\n".join([*lines, ")"])


def code_of(term: Term, columns: Sequence[str] | None) -> str:
    """Return a term's call as code. Its predictors stand as X, or as these `columns` of X."""
    code = as_code(term, indent=8)
    if not isinstance(term, Regression | Smooth):
        return code
    table = "X" if columns is None else f"X[{list(columns)}]"
    return re.sub(r"\b[Xx]\b", lambda _: table, code, count=1)
