"""Errors and warnings as single lines, which speak of flags in place of Python's arguments."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

FAILED, MISUSED, INTERRUPTED = 1, 2, 130

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, FloatingPointError)
_EVEN = "or pass --no-time to space the rows evenly. In Python, dspjax.Spline fits any times."
_IN_FLAGS = {
    r" \((sheet|encoding|delimiter|header|decimal|date_order|timezone|missing|time)=[^)]*\)": "",
    r"\b(warmup|thin|draws|chains|seed)=(\d+)": r"--\1 \2",
    r"\bperiods=(\d+)": r"--period \1",
    r"\b(trials|exposure)=": r"--\1",
    r", or periods=\(\) for no season": "",
    r"leave it out of periods": "leave it out of --period",
    r", and intercept=True adds another": ", and the model adds another",
    r"intercept=False": "--no-intercept",
    r"store fewer variables with keep=\S+ ": "",
    r"Send them to disk with out=folder": "Send them to disk with --checkpoint FOLDER",
    r" A regression with many predictors needs far less .*": "",
    r"Pass dtype='float32', or set": "Set",
    r"summary_only=True": "--summary-only",
    r"Merge the duplicates with .*": f"Keep one row for each time, {_EVEN}",
    r"Fit uneven times with .*": f"Resample the rows to a fixed step, {_EVEN}",
    r"or fit uneven times with .*": _EVEN,
    r" dspjax\.sample\(fit, .* adds the rest\.": "",
}


def in_flags(text: Any) -> str:
    text = " ".join(str(text).split())
    for pattern, replacement in _IN_FLAGS.items():
        text = re.sub(pattern, replacement, text)
    return text


def explain(problem: Exception) -> str:
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        return f"{problem.filename}: {problem.strerror}."
    if isinstance(problem, _EXPECTED) and str(problem):
        return str(problem)
    return f"{type(problem).__name__}: {str(problem)[:300]} (--debug shows where.)"


def error(text: Any) -> None:
    print(f"dspjax: error: {in_flags(text)}", file=sys.stderr)


def warn(text: Any) -> None:
    print(f"dspjax: warning: {in_flags(text)}", file=sys.stderr)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Each warning once, without its file and line. Those meant for programmers are left out."""
    shown = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in shown and issubclass(category, UserWarning | RuntimeWarning):
            shown.add(str(message))
            warn(message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
