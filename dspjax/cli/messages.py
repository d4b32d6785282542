"""Errors and warnings as single lines, which speak of flags in place of Python's arguments."""

import contextlib
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from dspjax.errors import Message, Option, message_of
from dspjax.questions.prose import printable

FAILED, MISUSED, INTERRUPTED = 1, 2, 130

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, FloatingPointError)
_FLAGS = {"periods": "period", "X": "x", "out": "checkpoint"}
"""Where the command has another name for an option."""
_QUOTED = "y", "x", "time", "sheet", "missing", "decimal", "delimiter"
"""Their values come from the file, so the quotes show where one ends and the sentence goes on."""


def flag(option: Option) -> str:
    """As it would be typed in a shell."""
    name, value = _FLAGS.get(option.name, option.name).replace("_", "-"), option.value
    if value is ... or isinstance(value, bool):
        return f"--no-{name}" if value is False else f"--{name}"
    values = [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
    words = []
    for text in values if name == "missing" else [",".join(values)]:
        word = shlex.quote(text)
        word = f"'{word}'" if name in _QUOTED and word == text else word
        looks_like_a_flag = text.startswith("-") and not re.fullmatch(r"-\d*\.?\d+", text)
        words.append(f"--{name}{'=' if looks_like_a_flag else ' '}{word}")
    return " ".join(words)


def in_flags(said: Any) -> str:
    """The text of a string, an exception or a warning."""
    message = message_of(said) if isinstance(said, BaseException) else said
    return message.for_command(flag) if isinstance(message, Message) else str(said)


def explain(problem: Exception) -> str:
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        return f"{problem.filename}: {problem.strerror}."
    if isinstance(problem, _EXPECTED) and str(problem):
        return in_flags(problem)
    return f"{type(problem).__name__}: {str(problem)[:300]} (--debug shows where.)"


def complain(kind: str, text: str) -> None:
    line = printable(re.sub(r"\s*\n\s*", " ", text.strip()))
    print(f"dspjax: {kind}: {line}", file=sys.stderr)


@contextlib.contextmanager
def plain_warnings(warn: Callable[[str], None]) -> Iterator[None]:
    """Without their file and line. Those meant for programmers are left out."""

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, UserWarning | RuntimeWarning):
            warn(in_flags(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
