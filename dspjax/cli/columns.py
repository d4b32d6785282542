"""Finding the columns that the flags name, and those that hold a series."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dspjax.cli.messages import flag
from dspjax.data import find_column
from dspjax.data.notes import listed, note
from dspjax.models import words

MOST_NAMED = 40
"""A message names at most this many columns or series."""


def names_in(given: Iterable[str] | None, table: pd.DataFrame) -> list[str]:
    """Split the values of a flag at their commas, unless a whole value is the name of a column."""
    parts = []
    for text in given or ():
        parts += [text] if text in table else text.split(",")
    return [part.strip() for part in parts if part.strip()]


def find_columns(given: Iterable[str] | None, table: pd.DataFrame) -> list[str]:
    """Return the label of each column that the values of a flag name, once."""
    return list(dict.fromkeys(str(find_column(table, name)) for name in names_in(given, table)))


def has_columns(given: Iterable[str], table: pd.DataFrame) -> bool:
    """Say whether the table has every column that the values of a flag name."""
    try:
        find_columns(given, table)
    except ValueError:
        return False
    return True


def numbers_in(column: pd.Series) -> pd.Series:
    """Return a column as floats, with NaN for every cell that is not a number."""
    if column.dtype.kind in "Mm":  # pandas would count the nanoseconds.
        column = column.astype(str)
    return pd.to_numeric(column, errors="coerce").astype(float)


def check_numbers(column: pd.Series, notes: Iterable[str] = ()) -> None:
    """Raise an error if a column is empty or holds text. `notes` are the file reader's warnings."""
    if column.isna().all():
        raise ValueError(f"Column {column.name!r} is empty. Choose another.")
    if column.dtype.kind in "biuf":
        return
    for text in notes:
        if text.startswith(f"Column {column.name!r}, row"):  # It names the cell and the cure.
            raise ValueError(text)
    cells = column.dropna()
    example = str(cells.iloc[numbers_in(cells).isna().argmax()])
    cure = f", or pass {flag('missing', example)} if it stands for a missing value."
    raise ValueError(
        f"Column {column.name!r} holds {example!r}, which is not a number. Choose another column"
        + ("." if any(map(str.isdigit, example)) else cure)  # One with a digit may be a true value.
    )


def series_in(table: pd.DataFrame, *, every: bool) -> list[str]:
    """Return the name of the table's only series or, if `every`, the names of all its series."""
    if table.columns.empty:
        raise ValueError("No column is left to fit. Check --time and --x, or try --delimiter.")
    # A column with any number in it counts, or else stray text would pass the choice to another.
    usable = {str(name): own for name, own in table.items() if numbers_in(own).count()}
    idle = {name: why for name, column in usable.items() if (why := _why_no_series(column))}
    # If no column will do, one is still returned, and the check of it will say why not.
    found = [name for name in usable if name not in idle] or list(usable) or [table.columns[0]]
    if len(found) > 1 and not every:
        # Where no column is taken as the time, the first may well be it.
        example = flag("y", found[-1 if table.index.name is None else 0])
        raise ValueError(
            f"The columns {listed(found, MOST_NAMED)} all hold numbers. Choose what to fit, for "
            f"example {example}, or pass --all to fit all {len(found)}."
        )
    if len(found) < len(usable):
        passed = words.listed([f"{name!r} ({why})" for name, why in idle.items()], MOST_NAMED)
        note(f"Took {listed(found, MOST_NAMED)} to fit, and passed over {passed}.")
    return found


def _why_no_series(column: pd.Series) -> str | None:
    """Return why a column is no series (it is constant, or it counts the rows), or else None."""
    if column.nunique() == 1:
        return "constant"
    numbers = numbers_in(column).to_numpy()
    # Sorting the rows by time may have reversed a counter, or shuffled one that starts at 0 or 1.
    if numbers.min() in (0, 1) or (np.diff(numbers) < 0).all():
        numbers = np.sort(numbers)
    is_counter = len(numbers) > 2 and (np.diff(numbers) == 1).all() and numbers[0] % 1 == 0
    return "it counts the rows" if is_counter else None
