"""What the command tells its user: sentences as it goes, or with --json one document at the end."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from dspjax.cli.messages import complain, explain, in_flags
from dspjax.cli.options import Options
from dspjax.questions.prose import wrapped

Json: TypeAlias = "Mapping[str, Json] | Sequence[Json] | str | float | None"

_FAILED, _INTERRUPTED = 1, 130
"""The exit statuses after an error, and after Ctrl-C."""


class Report:
    """All that one run prints. Errors and warnings go to standard error, with --json too."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.results: list[dict[str, Json]] = []
        """The part of the JSON document that each series has."""
        self.warnings: list[str] = []
        self.errors: list[str] = []
        self.is_cut_short = False
        """Whether Ctrl-C has ended any of the work."""

    def say(self, line: str) -> None:
        """Print a paragraph, unless the output is JSON."""
        if not self.options.json:
            _print(wrapped(line))

    def warn(self, message: Warning | str, category: type[Warning], *_: object) -> None:
        """Serve as `warnings.showwarning`: print each warning once, and none for programmers."""
        text = in_flags(message)
        if issubclass(category, UserWarning | RuntimeWarning) and text not in self.warnings:
            self.warnings.append(text)
            complain("warning", text)

    def error(self, text: str) -> None:
        """Print an error. The command may continue, but will not end with the status 0."""
        self.errors.append(text)
        complain("error", text)

    @contextlib.contextmanager
    def catching(self, series: str = "") -> Iterator[None]:
        """Report and suppress an error in the block, with the name of any series that it is in."""
        try:
            yield
        except Exception as problem:
            if self.options.debug:
                raise
            text = explain(problem)
            self.error(f"{series}: {text}" if series and repr(series) not in text else text)

    def finish(self) -> int:
        """Print the JSON document, if one was asked for, and return the exit status."""
        if self.options.json:
            document = {"command": self.options.command, "results": self.results}
            document |= {"warnings": self.warnings, "errors": self.errors}
            _print(json.dumps(document, indent=2, allow_nan=False))
        if self.is_cut_short:
            return _INTERRUPTED
        return _FAILED if self.errors else 0


def _print(text: str) -> None:
    """Print, and continue if the pipe is closed, as by `head`: the files are still wanted."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
