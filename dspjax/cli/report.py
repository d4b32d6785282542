"""What the command tells its user: sentences as it goes, or with --json one document at the end."""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from dspjax.cli.messages import complain, in_flags
from dspjax.questions.prose import wrapped

Json: TypeAlias = "Mapping[str, Json] | Sequence[Json] | str | float | None"


class Report:
    """All that one run prints. Errors and warnings go to standard error, with --json too."""

    def __init__(self, command: str, *, as_json: bool) -> None:
        self.as_json = as_json
        self.results: list[dict[str, Json]] = []
        """The part of the JSON document that each series has."""
        self.warnings: list[str] = []
        self.errors: list[str] = []
        self._command = command

    def say(self, *lines: str) -> None:
        """Print paragraphs, unless the output is JSON."""
        if not self.as_json:
            for line in lines:
                _print(wrapped(in_flags(line)))

    def warn(self, text: str) -> None:
        """Print a warning, unless the same one has been printed."""
        if text not in self.warnings:
            self.warnings.append(text)
            complain("warning", text)

    def error(self, text: str) -> None:
        """Print an error. The command may continue, but will not end with the status 0."""
        self.errors.append(text)
        complain("error", text)

    def finish(self) -> None:
        """Print the JSON document, if one was asked for."""
        if self.as_json:
            document = {"command": self._command, "results": self.results}
            document |= {"warnings": self.warnings, "errors": self.errors}
            _print(json.dumps(document, indent=2, allow_nan=False))


def _print(text: str) -> None:
    """Print, and continue if the pipe is closed, as by `head`: the files are still wanted."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
