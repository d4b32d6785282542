"""Telling the user, in a line, what was done to their data."""

import inspect
import warnings
from collections.abc import Collection, Iterable

from dspjax.errors import Message, Part


def note(*parts: Part) -> None:
    """A `UserWarning` at the line that called into the package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("dspjax."):
        level, frame = level + 1, frame.f_back
    warnings.warn(Message(*parts), stacklevel=level)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable, most: int = 6) -> str:
    """The first few, with text in quotes, and how many more there are."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)


def rows_that(rows: Collection, singular: str, plural: str) -> str:
    """The start of a sentence about rows, which are numbered as in the file."""
    if len(rows) == 1:
        return f"Row {listed(rows)} {singular}"
    return f"{len(rows):,} rows ({listed(rows)}) {plural}"


def note_left_out(rows: Collection, why: str) -> None:
    if len(rows):
        note(f"{rows_that(rows, 'was', 'were')} left out: {why}.")
