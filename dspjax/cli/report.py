"""What the command tells its user: sentences as it goes, or with --json one document at the end."""

import json
import os
import sys
from typing import Any

from dspjax.cli.messages import complain, in_flags
from dspjax.questions.prose import wrapped


class Report:
    """Errors and warnings go to standard error in either case."""

    def __init__(self, command: str, *, as_json: bool) -> None:
        self.as_json = as_json
        self.results: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.errors: list[str] = []
        self._command = command

    def say(self, *lines: str) -> None:
        for line in () if self.as_json else lines:
            _print(wrapped(in_flags(line)))

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            complain("warning", text)

    def error(self, text: str) -> None:
        self.errors.append(text)
        complain("error", text)

    def finish(self) -> None:
        if self.as_json:
            document = {"command": self._command, "results": self.results}
            document |= {"warnings": self.warnings, "errors": self.errors}
            _print(json.dumps(document, indent=2, allow_nan=False))


def _print(text: str) -> None:
    """A reader that stops early, such as `head`, must not cost the files."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
