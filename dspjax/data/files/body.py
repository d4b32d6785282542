"""Cutting the table out from among titles, notes, empty rows, totals and a footer.

Rows are positions from 0, except that a "row number" counts from 1, as the user does. `Roles`
explains the boolean masks that are read here.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from dspjax.data.files.cells import Kind, carried_on, text_of
from dspjax.data.files.header import NAME_HEADER, Header, find_header, unique_names
from dspjax.data.files.roles import Roles
from dspjax.data.files.source import Sheet
from dspjax.data.notes import note, note_left_out, rows_that
from dspjax.errors import OptionError


def cut_table(
    sheet: Sheet, header: int | None, missing: Collection[str]
) -> tuple[pd.DataFrame, str]:
    """Return the rows of data under their names, indexed by row number, and the text around them.

    `header` is the row number of the names, 0 if there are none, or None to find them. `missing`
    spells the missing values, in lower case. The table's cells are still strings. If its times
    start again under headings, it gains a column "section" of those headings. The text is returned
    because it may declare codes for missing values.
    """
    if header and not (sheet.text[header - 1 : header] != "").any():
        raise OptionError(f"Row {header} is empty or past the end of the file: ", NAME_HEADER, ".")
    roles = Roles(sheet.text, missing, header or 0)
    if header is None:
        found = find_header(roles, sheet.delimiter)
    elif header:
        found = Header(sheet.text[header - 1], header - 1, header)
    else:
        found = Header(np.full(len(roles.used), "", object), None, 0)
    rows, sections = _data_rows(roles, found)
    body, names = sheet.text[rows], found.names.copy()
    used = roles.filled[rows].any(axis=0)
    _check_widths(sheet, rows, used, found.row)
    used |= names != ""
    for j in np.flatnonzero(pd.Index(names).duplicated() & (names != "")):
        # A column that repeats a name is dropped if it is a copy, as of a year at both ends of a
        # row. It loses the name if it holds no values, as with the quality flags beside numbers.
        used[j] = (body[:, j] != body[:, list(found.names).index(names[j])]).any()
        if not roles.value_columns[j]:
            names[j] = ""
    table = pd.DataFrame(body[:, used], rows + 1, unique_names(list(names[used])), dtype=object)
    if table.shape[1] == 1:
        table = _with_empty_rows(table)
    if sections is not None and "section" not in table:
        table = table.assign(section=sections)
    return table, roles.text_around(rows)


def _data_rows(roles: Roles, header: Header) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the rows of data, and the heading of each if the table has sections."""
    position = np.arange(len(roles.text))
    is_repeated_header = (roles.text == header.names).all(axis=1)
    candidate = (position >= header.end) & roles.filled.any(axis=1) & ~is_repeated_header
    commented = candidate & roles.comment & roles.number[:, roles.value_columns].any(axis=1)
    candidate &= ~roles.comment
    is_heading, has_values = _are_headings(roles), roles.value.any(axis=1)
    totals = candidate & ~is_heading & _are_totals(roles)
    candidate &= ~totals & ~_are_lone_codes(roles)
    if not (candidate & roles.data).any():
        raise OptionError("No data follow the names: ", NAME_HEADER, ".")
    # Rows that are all missing belong to the table, though they hold no value.
    all_missing = ~roles.wordy & roles.filled[:, roles.value_columns].any(axis=1)
    first, last = np.flatnonzero(candidate & (roles.data | all_missing))[[0, -1]]
    within = candidate & (position >= first) & (position <= last)
    doubtful = candidate & ~within & has_values
    if roles.used.sum() == 1:  # A word right under a single column may be its last cell.
        doubtful |= candidate & (position == last + 1) & roles.word.any(axis=1)
    keep, headings = within & ~is_heading, within & is_heading
    sections = _sections(roles, is_heading, keep) if headings.any() else None
    for rows, why in (
        (totals & has_values, "a total or an average, such as {}"),
        (headings & (sections is None), "text among the data, such as {}"),
        (commented, "marked as a comment, such as {}"),
        (doubtful, "unlike the table's rows, such as {}. If that is data, correct it"),
    ):
        example = text_of(roles.text[rows][:1])[:60]
        note_left_out(position[rows] + 1, why.format(repr(example)))
    return position[keep], sections


def _are_totals(roles: Roles) -> np.ndarray:
    """Flag the rows that are labelled as a total or an average.

    A row that has a time is data, since "Total" may be the name of a series, unless the label
    stands in place of a value, in any value column but the last.
    """
    says_total = roles.kind == Kind.TOTAL
    misplaced = says_total[:, roles.value_columns][:, :-1].any(axis=1)
    if roles.timed is not None:
        # If at least half the data rows omit the time, as when it is written once for a group of
        # rows, its absence is no sign of a total. Only a label in a value column then counts.
        if roles.timed[roles.data].mean() <= 0.5:
            says_total = says_total[:, roles.value_columns]
        return misplaced | (says_total.any(axis=1) & ~roles.timed)
    # With no time, a total is a label that occurs once, after all the other rows.
    lone = says_total[:, roles.key] & ~pd.Index(roles.text[:, roles.key]).duplicated(keep=False)
    last = np.flatnonzero(roles.data & ~lone).max(initial=0)
    return misplaced | (lone & (np.arange(len(lone)) > last))


def _are_headings(roles: Roles) -> np.ndarray:
    """Flag the rows of one cell of words, in a table whose other rows have a time and values."""
    may_have_any = roles.used.sum() > 1 and roles.value_columns[roles.key]
    return may_have_any & roles.word[:, roles.key] & (roles.filled.sum(axis=1) == 1)


def _sections(roles: Roles, is_heading: np.ndarray, keep: np.ndarray) -> np.ndarray | None:
    """Return the heading above each kept row, or None unless many times recur across sections."""
    keys = roles.text[:, roles.key]
    sections = carried_on(["first", *np.where(is_heading, keys, "")])[1:][keep]
    pairs = {(time, section) for time, section in zip(keys[keep], sections, strict=True) if time}
    return sections if len({time for time, _ in pairs}) < 0.7 * len(pairs) else None


def _are_lone_codes(roles: Roles) -> np.ndarray:
    """Flag the rows that hold only a missing-value code, such as -99.9, where a year should be.

    NOAA's tables, which have a row for each year, declare their code in such a row at the foot.
    """
    alone = (roles.filled.sum(axis=1) == 1) & (roles.kind[:, roles.key] == Kind.NUMBER)
    alone &= np.isin(roles.text[:, roles.key].astype("U2"), ("-9", "99"))
    return alone & (roles.used.sum() > 2) & (roles.year[roles.data, roles.key].mean() > 0.5)


def _check_widths(sheet: Sheet, rows: np.ndarray, used: np.ndarray, header: int | None) -> None:
    """Refuse rows with cells beyond the row of names, at position `header`. Note short rows."""
    if header is not None:
        width = sheet.lengths[header]
        if (spilled := (sheet.text[rows, width:] != "").any(axis=1)).any():
            raise OptionError(
                f"Row {rows[spilled][0] + 1} has more cells than the {width} names in row "
                f"{header + 1}. Put quotes round any cell that holds the delimiter, or ",
                NAME_HEADER,
                ".",
            )
    if (short := rows[sheet.lengths[rows] <= np.flatnonzero(used)[-1]]).size:
        note(
            f"{rows_that(short + 1, 'has', 'have')} fewer cells than the others, so the last "
            "columns were read as missing. Check that no cell was lost."
        )


def _with_empty_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the empty rows of a single column, since dropping one would shift the later times.

    If there is a gap between every two rows, the file is double-spaced, and none is kept.
    """
    gaps = np.diff(table.index) > 1
    if gaps.all() or not gaps.any():
        return table
    whole = table.reindex(range(table.index[0], table.index[-1] + 1), fill_value="")
    note(
        f"{rows_that(whole.index.difference(table.index), 'is', 'are')} empty. In a file of one "
        "column, empty rows are read as missing values; remove them if they are not."
    )
    return whole
