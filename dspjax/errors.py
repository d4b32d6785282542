"""Errors and warnings that hold the options they name as data, so that a command can show flags."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self


@dataclasses.dataclass(frozen=True)
class Option:
    """A keyword argument that a message names, with the value that it advises, if any."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


@dataclasses.dataclass(frozen=True)
class Either:
    """Words that differ between a program's author and the user of a command."""

    python: str
    command: str = ""

    def __str__(self) -> str:
        return self.python


Part = str | Option | Either


class Message(str):
    """Text for a Python user, which remembers its parts. Any exception or warning can carry it."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(each for part in parts for each in getattr(part, "parts", (part,)))
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def for_command(self, flag: Callable[[Option], str]) -> str:
        def spelled(part: Part) -> str:
            if isinstance(part, Option):
                return flag(part)
            return part.command if isinstance(part, Either) else part

        return "".join(map(spelled, self.parts))


def message_of(error: BaseException) -> str:
    """Its text, as a `Message` if it has one."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


class OptionError(ValueError):
    """Input that an option would cure, or an option whose value cannot be used.

    Examples:
        >>> try:
        ...     dsp.impact(dsp.datasets.nile(), start="soon")
        ... except dsp.OptionError as error:
        ...     print(error.options)
        {'start': 1921}
    """

    def __init__(self, *parts: Part) -> None:
        super().__init__(Message(*parts))

    @property
    def options(self) -> dict[str, Any]:
        """The options that it names, each with the advised value, or `...` for one of yours."""
        return {part.name: part.value for part in self.args[0].parts if isinstance(part, Option)}
