"""Finding the names of the columns among the rows above the data.

Those rows may also be titles, comments, units, or one fact each of the series ("Source", "Unit").
They are ranked by how well they would serve as names, and the best is taken.
Rows are positions from 0. `Roles` holds boolean masks of the cells, rows and columns: a value is a
number or a time, a word is other text, and `key` is the position of the first column of data.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.files.cells import Kind, carried_on, text_of
from dspjax.data.files.comments import commented_names
from dspjax.data.files.roles import Roles
from dspjax.data.names import are_units, names_time, words_of
from dspjax.errors import Message, Option, OptionError

NAME_HEADER = Message(
    "pass the number of the row of names as ",
    Option("header"),
    " or, if there is none, ",
    Option("header", 0),
)
"""This advice ends every error that a wrong row of names may have caused."""

_TITLES = {"title", "name", "libelle", "label", "description", "titel", "titre", "titulo"}


class Header(NamedTuple):
    """The names of a table's columns, and where they stand."""

    names: np.ndarray
    """A string for each column, which is "" where there is no name."""
    row: int | None
    """The row that holds the names, or None if they are absent or come from comments."""
    end: int
    """The first row that may be data."""


def find_header(roles: Roles, delimiter: str) -> Header:
    """Find the names in a row above the data, or else in the comments."""
    first = _first_data_row(roles)
    row, below = _row_of_names(roles, first)
    if row is None or (are_units(roles.text[row]) and not roles.word[row, roles.key]):
        comments = roles.text[np.flatnonzero(roles.comment[:first])]
        names = np.full(len(roles.used), "", object)
        for columns in (np.flatnonzero(roles.used), np.arange(len(names))):
            if found := commented_names(comments.tolist(), len(columns), delimiter):
                names[columns] = found
                return Header(names, None, first)
        if row is None:
            return Header(names, None, first)
    names = _told_apart(roles.text[row], roles.text[max(0, row - 1)], roles.text[below])
    return Header(names, row, max([row, *below]) + 1)


def unique_names(names: list[str]) -> list[str]:
    """Put each name on one line, and call a blank one column_N. A repeated name is refused."""
    names = [" ".join(name.split()) or f"column_{j}" for j, name in enumerate(names, start=1)]
    if (repeated := pd.Index(names).duplicated()).any():
        raise OptionError(
            f"Two columns are named {names[repeated.argmax()]!r}. Rename one, or if that row does "
            "not hold the names, ",
            NAME_HEADER,
            ".",
        )
    return names


def _first_data_row(roles: Roles) -> int:
    """Find where the table starts. A year or a number in a title is not yet its start."""
    is_wide = roles.filled[:, roles.used].sum(axis=1) > 1
    is_full = roles.data & is_wide & (True if roles.timed is None else roles.timed)
    only_words = roles.wordy & ~roles.value.any(axis=1) & is_wide & ~roles.comment
    top = np.flatnonzero(only_words[: is_full.argmax()]).max(initial=0)
    first = int(top + roles.data[top:].argmax())
    # NOAA writes the first and the last year in a row above a wider table.
    is_pair = roles.used.sum() > 3 and roles.filled[first].sum() == roles.year[first, :2].sum() == 2
    return first + int(is_pair and roles.text[first, 0] in roles.text[first + 1 :, 0][:1])


def _row_of_names(roles: Roles, first: int) -> tuple[int | None, list[int]]:
    """Return the row of names, if there is one, and the rows under it that describe the columns."""
    count = roles.used.sum()
    # pandas names unnamed columns 0, 1, ..., and a pivot table numbers its months.
    numberings = ["", *map(str, range(count - 1))], ["", *map(str, range(1, 13))]
    if count > 1 and list(roles.text[first]) in numberings:
        return first, []
    # Over several columns, a lone cell in the first is a title.
    is_spread = (count == 1) | roles.filled[:first, roles.used][:, 1:].any(axis=1)
    rows = np.flatnonzero((roles.wordy & ~roles.comment)[:first] & is_spread)
    if not rows.size:
        return None, []
    # Only the last paragraph counts. Data end one, as does an empty row unless all are spaced.
    is_empty = ~roles.filled.any(axis=1)
    is_spaced = is_empty[first + 1 : first + 4 : 2].sum() == 2
    ends = np.flatnonzero((roles.data | (is_empty & ~is_spaced))[: rows[-1]])
    rows = rows[rows > ends.max(initial=-1)]
    merits = {i: _merits(roles, i, is_last=i == rows[-1]) for i in rows.tolist()}
    best = max(merits, key=merits.__getitem__)
    rivals = [i for i in merits if i < best and merits[i][0] == merits[best][0]]
    if rivals and _has_number(roles.text[best]) and not _has_number(roles.text[rivals[-1]]):
        raise OptionError(
            f"Row {best + 1} ({text_of(roles.text[[best]])[:60]!r}) may hold names or data. "
            "Correct it, or ",
            NAME_HEADER,
            ".",
        )
    below = [i for i in merits if i > best]
    if len(below) > 1 and roles.value_columns[roles.key] and roles.date[below].any():
        return best, below  # They are facts of the series, such as the date of their release.
    return best, [i for i in below if not roles.value[i].any() or are_units(roles.text[i])]


def _merits(roles: Roles, row: int, is_last: bool) -> tuple[int, ...]:
    """List what speaks for a row as the names, the weightiest first.

    The best row has a cell over the most series, names the time, is no total, is not units, repeats
    no name, has the most cells, and is the nearest to the data.
    """
    cells, corner = roles.text[row, roles.filled[row]], roles.text[row, roles.key]
    are_distinct = len(set(cells)) == len(cells)
    # Where each row gives one fact of the series, the names are in the one that is called "Title".
    says_title = roles.value_columns[roles.key] and bool(words_of(corner) & _TITLES)
    is_titled = are_distinct and not is_last and (says_title or not corner)
    return (
        (roles.filled[row] & roles.value_columns & roles.used)[roles.key + 1 :].sum(),
        (names_time(corner) or is_titled) and not roles.value[row].any(),
        not (roles.kind[row, roles.key] == Kind.TOTAL and roles.number[row].any()),
        not are_units(cells),
        are_distinct,
        len(cells),
        row,
    )


def _told_apart(row: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Lengthen the names that repeat by a label that stands under them, over them or before them.

    The last is for a name that qualifies the column on its left, as in "SST, ANOM, WIND, ANOM".
    """
    names = pd.Series(row, dtype=object)
    unique = names.mask(names.duplicated(keep=False), "")
    for label in [*below, *map(carried_on, [*below, above, unique])]:
        repeated = names.duplicated(keep=False) & (names != "")
        longer = names.mask(repeated, (names + " " + label).str.strip())
        if longer[repeated].nunique() > names[repeated].nunique():
            names = longer
    return names.to_numpy(object)


def _has_number(cells: np.ndarray) -> bool:
    return any(re.search(r"^[-+]?\d+$|\d[-.,]\d", cell) for cell in cells)
