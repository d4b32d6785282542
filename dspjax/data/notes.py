"""Telling the user, in a line, what was done to their data."""

import warnings
from collections.abc import Iterable

from dspjax.errors import Message, Part


def note(*parts: Part) -> None:
    warnings.warn(Message(*parts), stacklevel=3)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Iterable, most: int = 6) -> str:
    """The first few, with text in quotes, and how many more there are."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)


def note_left_out(rows: Iterable, why: str) -> None:
    """`rows` are numbered as in the file."""
    if rows := list(rows):
        where = f"row{'s' * (len(rows) > 1)} {listed(rows)}"
        note(f"Left out {counted(len(rows), 'row')} ({where}): {why}.")
