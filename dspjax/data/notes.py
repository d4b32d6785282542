"""Telling the user, in a line, what was done to their data."""

import inspect
import warnings
from collections.abc import Collection, Iterable

from dspjax.errors import Message, Part


def note(*parts: Part) -> None:
    """Issue a `UserWarning`, at the line of the user's code that called into the package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("dspjax."):
        level, frame = level + 1, frame.f_back
    warnings.warn(Message(*parts), stacklevel=level)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable, most: int = 6) -> str:
    """List the first few items, with text in quotes, and say how many more there are."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def rows_that(rows: Collection, singular: str, plural: str) -> str:
    """Start a sentence such as "Row 3 was", from row numbers and the two forms of a verb."""
    if len(rows) == 1:
        return f"Row {listed(rows)} {singular}"
    return f"{len(rows):,} rows ({listed(rows)}) {plural}"


def note_left_out(rows: Collection, why: str) -> None:
    """Warn that the rows numbered `rows` were left out, if there are any."""
    if len(rows):
        note(f"{rows_that(rows, 'was', 'were')} left out: {why}.")


def left_out_columns(names: Collection, why: str) -> str:
    """Write a further sentence that these columns were left out, or "" if there are none."""
    return f" Left out the columns {listed(names)}, which {why}." if len(names) else ""
