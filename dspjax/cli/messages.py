"""Errors and warnings as single lines, which speak of flags in place of Python's arguments."""

import contextlib
import re
import shlex
import sys
import warnings
from collections.abc import Iterator

from dspjax.errors import Either, Message, Option, Part, message_of
from dspjax.questions.prose import printable

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, FloatingPointError)
"""The errors that bad input or a lack of room can cause. Their messages are meant for users."""
_FLAGS = {"periods": "period", "X": "x", "out": "checkpoint"}
"""The flag of each Python argument for which the command has another name."""
_QUOTED = "y", "x", "time", "sheet", "missing", "decimal", "delimiter"
"""The flags whose values come from the file. Quotes show where one ends in a sentence."""


def flag(argument: str, value: object = ...) -> str:
    """Write a Python argument and its value as the flag that would be typed in a shell."""
    name = _FLAGS.get(argument, argument).replace("_", "-")
    if value is ... or isinstance(value, bool):
        return f"--no-{name}" if value is False else f"--{name}"
    if isinstance(value, list | tuple):
        if name == "missing":  # A spelling may hold a comma, so this flag is repeated instead.
            return " ".join(flag(name, each) for each in value)
        value = ",".join(map(str, value))
    word = shlex.quote(text := str(value))
    if name in _QUOTED and word == text:
        word = f"'{text}'"
    looks_like_a_flag = re.match(r"-(?!\d*\.?\d+$)", text)
    return f"--{name}{'=' if looks_like_a_flag else ' '}{word}"


def in_flags(said: str | BaseException) -> str:
    """Return the text of a message, an error or a warning, with flags for Python's arguments."""

    def spelled(part: Part) -> str:
        if isinstance(part, Option):
            return flag(part.name, part.value)
        return part.command if isinstance(part, Either) else part

    message = message_of(said) if isinstance(said, BaseException) else said
    return "".join(map(spelled, Message(message).parts))


def explain(problem: Exception) -> str:
    """Put an error into words. One that no input should cause is named by its class."""
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        return f"{problem.filename}: {problem.strerror}."
    if isinstance(problem, _EXPECTED) and str(problem):
        return in_flags(problem)
    return f"{type(problem).__name__}: {str(problem)[:300]} (--debug shows where.)"


def complain(kind: str, text: str) -> None:
    """Print one line to standard error, after its kind: "error" or "warning"."""
    line = printable(re.sub(r"\s*\n\s*", " ", text.strip()))
    print(f"dspjax: {kind}: {line}", file=sys.stderr)


@contextlib.contextmanager
def held_notes() -> Iterator[list[str]]:
    """Hold back every warning. When the block ends, the list has the text of each `UserWarning`."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield notes
    notes += [in_flags(each.message) for each in caught if issubclass(each.category, UserWarning)]
