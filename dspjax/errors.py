"""Messages of errors and warnings that read well both in Python and on the command line.

A message keeps the options that it names as data, so that the command can show its flags instead.
"""

import dataclasses
from typing import Self


@dataclasses.dataclass(frozen=True)
class Option:
    """A keyword argument that a message names, with the value that it advises, if any."""

    name: str
    value: object = ...

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


@dataclasses.dataclass(frozen=True)
class Either:
    """A part of a message that has one wording for Python and another for the command line."""

    python: str
    command: str = ""

    def __str__(self) -> str:
        return self.python


Part = str | Option | Either


class Message(str):
    """The text that a Python user sees, with its parts. Any exception or warning can carry it."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(each for part in parts for each in getattr(part, "parts", (part,)))
        return message


def message_of(error: BaseException) -> str:
    """Return the text of an error, as a `Message` if it was raised with one."""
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
    def options(self) -> dict[str, object]:
        """The options that the message names, each with its advised value, or `...` if none."""
        return {part.name: part.value for part in self.args[0].parts if isinstance(part, Option)}
