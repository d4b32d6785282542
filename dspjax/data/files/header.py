"""Which of the rows above the data holds the names of the columns."""

import re

import numpy as np
import pandas as pd

from dspjax.data.files.kinds import Kinds
from dspjax.data.files.units import is_units
from dspjax.data.names import names_time, words_of
from dspjax.errors import Message, Option, OptionError

NAME_HEADER = Message(
    "pass the number of the row of names as ",
    Option("header"),
    " or, if there is none, ",
    Option("header", 0),
)

_TITLES = {"title", "name", "libelle", "label", "description", "titel", "titre", "titulo"}
_FACTS = {"note", "notes", "remarks", "comment", "comments", "unit", "units", "source", "frequency"}
_FACTS |= {"release", "update", "updated", "decimals", "einheit", "unite"}


def first_data_row(kinds: Kinds) -> int:
    """The position at which the table starts. A year or a number in a title is not yet it."""
    width = kinds.filled[:, kinds.used].sum(axis=1)
    first = int(kinds.data.argmax())
    full = int((kinds.data & (width > 1) & (True if kinds.timed is None else kinds.timed)).argmax())
    named = kinds.wordy & ~kinds.value.any(axis=1) & (width > 1) & ~kinds.comment
    if named[first:full].any():
        after = first + np.flatnonzero(named[first:full])[-1]
        return int(after + kinds.data[after:].argmax())
    return first + 1 if _states_span(kinds, first) else first


def find_header(kinds: Kinds) -> tuple[int | None, list[int]]:
    """The position of the names, if they are no comment, and of the rows that qualify them."""
    first = first_data_row(kinds)
    count = kinds.used.sum()
    row = list(kinds.cells.iloc[first])
    # pandas names unnamed columns 0, 1, ..., and a pivot table numbers its months.
    if count > 1 and row in (["", *map(str, range(count - 1))], ["", *map(str, range(1, 13))]):
        return first, []
    is_flags = (kinds.short | ~kinds.text)[kinds.data].all(axis=0) & ~kinds.value_columns
    width = kinds.filled[:, kinds.used & ~(is_flags & kinds.short.any(axis=0))].sum(axis=1)
    is_total = kinds.summary_word[:, kinds.key] & kinds.number.any(axis=1)
    is_total &= np.arange(len(is_total)) > np.argmax(kinds.wordy & ~kinds.comment & (width > 1))
    above = np.flatnonzero((kinds.wordy & ~kinds.comment & ~is_total)[:first])
    if count > 1:
        above = above[
            (kinds.filled[above][:, kinds.used].sum(axis=1) > 1) | ~kinds.filled[above, kinds.key]
        ]
    if not above.size:
        return None, []
    if (title := _title_among_facts(kinds, above, first)) is not None:
        return title, list(range(title + 1, first))
    breaks = np.flatnonzero(np.diff(above) > 1)
    block = [int(i) for i in (above[breaks[-1] + 1 :] if breaks.size else above)]
    *others, best = [i for i in block if width[i] == width[block].max()]
    while others and _qualifies(kinds, best, others[-1]):
        best = others.pop()
    upper = [i for i in block if i < best and not kinds.filled[i, kinds.key]]
    if upper and is_units(kinds.cells.iloc[best][kinds.value_columns][1:]):
        # The name of the time stands on the row of the units.
        best = upper[-1] if kinds.filled[upper[-1]][kinds.value_columns][1:].all() else best
    if others and _has_number(kinds.cells.iloc[best]) > _has_number(kinds.cells.iloc[others[-1]]):
        raise OptionError(
            f"Row {kinds.rows[best]} ({kinds.lines(np.array([best]))[0][:60]!r}) may hold names "
            "or data. Correct it, or ",
            NAME_HEADER,
            ".",
        )
    below = [i for i in block if i > best]
    return best, [i for i in below if not _has_values(kinds, i) or is_units(kinds.cells.iloc[i])]


def completed_names(names: pd.Series, above: list[pd.Series], below: list[pd.Series]) -> pd.Series:
    """Names that repeat, told apart by a label that spans them or that stands under them."""
    spanning = [row.mask(row == "").ffill().fillna("") for row in [*below, *above]]
    # Or each repeat qualifies the column on its left, as in "SST, ANOM, WIND, ANOM".
    left = names.shift(fill_value="").mask(names.shift().duplicated(keep=False), "")
    is_paired = (left[names.duplicated(keep=False) & (names != "")] != "").all()
    for label in [*below, *spanning, *[left] * bool(is_paired)]:
        repeated = names.duplicated(keep=False) & (names != "")
        longer = names.mask(repeated, (names + " " + label).str.strip())
        if longer[repeated].nunique() > names[repeated].nunique():
            names = longer
    return names


def _states_span(kinds: Kinds, i: int) -> bool:
    """Whether the row holds only the first and last years of a wider table."""
    if kinds.used.sum() < 4 or not kinds.filled[i].sum() == kinds.year[i, :2].sum() == 2:
        return False
    return bool(kinds.data[i + 1 :].any() and kinds.cells.iat[i + 1, 0] == kinds.cells.iat[i, 0])


def _title_among_facts(kinds: Kinds, above: np.ndarray, first: int) -> int | None:
    """The row that names the series, where each row above the data gives one fact about them."""
    keys = kinds.cells.iloc[:first, kinds.key]
    last = above[-1]
    is_fact = kinds.date[last].any() or words_of(keys.iloc[last]) & _FACTS
    if len(above) < 2 or not kinds.value_columns[kinds.key]:
        return None
    is_bare = kinds.filled[last + 1 : first].any() and not names_time(keys.iloc[last])
    whole = [i for i in above if kinds.filled[i, kinds.value_columns][1:].all()]
    titled = [i for i in whole if words_of(keys.iloc[i]) & _TITLES or not keys.iloc[i]]
    if is_bare and titled and len(above) > 2:
        return int(titled[0])
    if not is_fact or any(
        names_time(keys.iloc[i]) and not _has_values(kinds, i) for i in above[-2:]
    ):
        return None
    return int((titled or whole or above)[0])


def _qualifies(kinds: Kinds, lower: int, upper: int) -> bool:
    """Whether a row under another holds units, a rule, or a label that columns share."""
    row = kinds.cells.iloc[lower]
    if row.str.fullmatch(r"[(\[].*[)\]]|[-=:]*|(?i:units?|.*yy.*)").all():
        return True
    if row[row != ""].duplicated().any():
        return not (names_time(row.iloc[kinds.key]) and not _is_dated(kinds, upper))
    if _has_values(kinds, upper):
        return False
    if _is_dated(kinds, lower) != _is_dated(kinds, upper):
        return _is_dated(kinds, upper) and not _has_number(row[~row.map(lambda c: is_units([c]))])
    has_no_stub = not kinds.filled[[lower, upper], kinds.key : kinds.key + 2].any()
    return has_no_stub or (is_units(row[kinds.value_columns][1:]) and kinds.used.sum() > 1)


def _is_dated(kinds: Kinds, i: int) -> bool:
    return any(map(names_time, kinds.cells.iloc[i, kinds.key : kinds.key + 1]))


def _has_values(kinds: Kinds, i: int) -> bool:
    return bool(kinds.value[i].any())


def _has_number(row: pd.Series) -> bool:
    return any(re.search(r"^[-+]?\d+$|\d[-.,]\d", cell) for cell in row)
