"""Finding the names of the columns among the rows above the data.

Those rows may also be titles, comments, units, or one fact each of the series ("Source", "Unit").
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
_FACTS = {"note", "notes", "remarks", "comment", "comments", "unit", "units", "source", "frequency"}
_FACTS |= {"release", "update", "updated", "decimals", "einheit", "unite"}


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
    key = roles.key
    if row is None or (are_units(roles.text[row, key + 1 :]) and not roles.word[row, key]):
        comments = roles.text[np.flatnonzero(roles.comment[: first if row is None else row])]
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
    first = int(roles.data.argmax())
    is_full = roles.data & is_wide if roles.timed is None else roles.data & is_wide & roles.timed
    only_words = roles.wordy & ~roles.value.any(axis=1) & is_wide & ~roles.comment
    if (between := np.flatnonzero(only_words[first : is_full.argmax()])).size:
        after = first + between[-1]
        return int(after + roles.data[after:].argmax())
    # NOAA writes the first and the last year in a row above a wider table.
    is_pair = roles.used.sum() > 3 and roles.filled[first].sum() == roles.year[first, :2].sum() == 2
    return (
        first + 1 if is_pair and roles.text[first, 0] in roles.text[first + 1 :, 0][:1] else first
    )


def _row_of_names(roles: Roles, first: int) -> tuple[int | None, list[int]]:
    """Return the row of names, if there is one, and the rows under it that describe the columns."""
    count, key = roles.used.sum(), roles.key
    # pandas names unnamed columns 0, 1, ..., and a pivot table numbers its months.
    numberings = ["", *map(str, range(count - 1))], ["", *map(str, range(1, 13))]
    if count > 1 and list(roles.text[first]) in numberings:
        return first, []
    # A column of quality flags often has no name, so it does not count towards a row's width.
    is_flag = roles.kind[roles.data] == Kind.FLAG
    flags = is_flag.any(axis=0) & (is_flag | ~roles.word[roles.data]).all(axis=0)
    width = roles.filled[:first, roles.used & (roles.value_columns | ~flags)].sum(axis=1)
    is_candidate = (roles.wordy & ~roles.comment)[:first]
    is_total = (roles.kind[:first, key] == Kind.TOTAL) & roles.number[:first].any(axis=1)
    is_candidate &= ~(is_total & (np.cumsum(is_candidate & (width > 1)) > 1))
    if count > 1:  # A lone cell in the first column is a title.
        is_candidate &= (roles.filled[:first, roles.used].sum(axis=1) > 1) | ~roles.filled[
            :first, key
        ]
    above = np.flatnonzero(is_candidate)
    if not above.size:
        return None, []
    if (title := _title_among_facts(roles, above.tolist(), first)) is not None:
        return title, list(range(title + 1, first))
    block = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1].tolist()
    *others, best = [i for i in block if width[i] == width[block].max()]
    while others and _describes(roles, best, others[-1]):
        best = others.pop()
    # The name of the time may stand on the row of the units, under the other names.
    upper = [i for i in block if i < best and not roles.filled[i, key]]
    if upper and are_units(_over_series(roles, best)) and all(_over_series(roles, upper[-1])):
        best = upper[-1]
    if others and _has_number(roles.text[best]) and not _has_number(roles.text[others[-1]]):
        raise OptionError(
            f"Row {best + 1} ({text_of(roles.text[[best]])[:60]!r}) may hold names or data. "
            "Correct it, or ",
            NAME_HEADER,
            ".",
        )
    below = [i for i in block if i > best]
    return best, [i for i in below if not roles.value[i].any() or are_units(roles.text[i])]


def _title_among_facts(roles: Roles, above: list[int], first: int) -> int | None:
    """Find the row that names the series, where each row above the data gives one fact of each."""
    if len(above) < 2 or not roles.value_columns[roles.key]:
        return None
    labels, last = roles.text[:, roles.key], above[-1]
    whole = [i for i in above if all(_over_series(roles, i))]
    titled = [i for i in whole if words_of(labels[i]) & _TITLES or not labels[i]]
    has_empty_facts = roles.filled[last + 1 : first].any() and not names_time(labels[last])
    if has_empty_facts and titled and len(above) > 2:
        return titled[0]
    ends_in_fact = roles.date[last].any() or words_of(labels[last]) & _FACTS
    has_names = any(names_time(labels[i]) and not roles.value[i].any() for i in above[-2:])
    return (titled or whole or above)[0] if ends_in_fact and not has_names else None


def _describes(roles: Roles, lower: int, upper: int) -> bool:
    """Return whether a row only describes the names above it: units, dashes, a shared label."""
    cells = [cell for cell in roles.text[lower] if cell]
    lower_dated, upper_dated = (names_time(roles.text[i, roles.key]) for i in (lower, upper))
    if all(re.fullmatch(r"[(\[].*[)\]]|[-=:]*|(?i:units?|.*yy.*)", cell) for cell in cells):
        return True
    if len(set(cells)) < len(cells):
        return upper_dated or not lower_dated
    if roles.value[upper].any():
        return False
    if lower_dated != upper_dated:
        return upper_dated and not _has_number([cell for cell in cells if not are_units([cell])])
    has_no_stub = not roles.filled[[lower, upper], roles.key : roles.key + 2].any()
    return has_no_stub or (are_units(_over_series(roles, lower)) and roles.used.sum() > 1)


def _told_apart(row: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Lengthen the names that repeat by a label that stands under them or spans them."""
    names = pd.Series(row, dtype=object)
    labels = [*below, *map(carried_on, [*below, above])]
    # Or each repeat qualifies the column on its left, as in "SST, ANOM, WIND, ANOM".
    left = names.shift(fill_value="").mask(names.shift().duplicated(keep=False), "")
    if (left[names.duplicated(keep=False) & (names != "")] != "").all():
        labels.append(left)
    for label in labels:
        repeated = names.duplicated(keep=False) & (names != "")
        longer = names.mask(repeated, (names + " " + label).str.strip())
        if longer[repeated].nunique() > names[repeated].nunique():
            names = longer
    return names.to_numpy(object)


def _over_series(roles: Roles, row: int) -> np.ndarray:
    """Return a row's cells in the value columns after the first, which is mostly the time."""
    return roles.text[row, roles.value_columns][1:]


def _has_number(cells: np.ndarray | list[str]) -> bool:
    return any(re.search(r"^[-+]?\d+$|\d[-.,]\d", cell) for cell in cells)
