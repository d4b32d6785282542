"""Where the table lies among titles, notes, empty rows, totals and a footer."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from dspjax.data.files.comments import commented_names
from dspjax.data.files.header import NAME_HEADER, completed_names, find_header, first_data_row
from dspjax.data.files.kinds import Kinds
from dspjax.data.files.units import is_units
from dspjax.data.notes import note, note_left_out, rows_that
from dspjax.errors import Option, OptionError

_MOST_NOTES = 1_000


def split_table(
    cells: pd.DataFrame, header: int | None, missing: Collection[str], delimiter: str
) -> tuple[pd.DataFrame, str]:
    """The rows of data under their names, and the text around them.

    `header` is a row number, 0 for none, or None.
    """
    if header and (header not in cells.index or (cells.loc[header].fillna("") == "").all()):
        raise OptionError(f"Row {header} is empty or past the end of the file: ", NAME_HEADER, ".")
    kinds = Kinds(cells.loc[(header or 0) + 1 :], missing)
    if not kinds.data.any():
        raise OptionError(
            "The file has no rows of numbers or dates. If it has, name its delimiter, for example ",
            Option("delimiter", ";"),
            ".",
        )
    names, start = (cells.loc[header] if header else None), 0
    if header is None:
        names, start = _find_names(cells, kinds, delimiter)
    rows, sections = _body_rows(kinds, start, names)
    body = cells.loc[rows]
    used = (body.fillna("") != "").any()
    _check_widths(body, used, names)
    given = pd.Series("", index=cells.columns) if names is None else names.fillna("")
    used |= given != ""
    used &= ~_repeats_column(body, given)
    body = body.loc[:, used]
    if body.shape[1] == 1:
        body = _keep_gaps(body)
    # Columns of flags or remarks often share one name.
    given = given.mask(given.duplicated() & ~kinds.value_columns, "")
    around = cells.drop(index=rows)
    around = pd.concat([around.iloc[:_MOST_NOTES], around.iloc[_MOST_NOTES:].tail(_MOST_NOTES)])
    table = body.fillna("").set_axis(unique_names(list(given[used])), axis=1)
    if sections is not None and "section" not in table:
        table = table.assign(section=sections)
    return table, text_of(around)


def text_of(cells: pd.DataFrame) -> str:
    return "\n".join(" ".join(filter(None, row)) for row in cells.fillna("").to_numpy(dtype=object))


def unique_names(names: list[str]) -> list[str]:
    """Names on one line each, with column_N for a blank one. A repeated name is refused."""
    names = [" ".join(name.split()) or f"column_{j}" for j, name in enumerate(names, start=1)]
    if (repeated := pd.Index(names).duplicated()).any():
        raise OptionError(
            f"Two columns are named {names[repeated.argmax()]!r}. Rename one, or if that row does "
            "not hold the names, ",
            NAME_HEADER,
            ".",
        )
    return names


def _find_names(cells: pd.DataFrame, kinds: Kinds, delimiter: str) -> tuple[pd.Series | None, int]:
    """The names, and the position of the first row that may be data."""
    header, below = find_header(kinds)
    first = first_data_row(kinds)
    comments = np.flatnonzero(kinds.comment[: first if header is None else header])
    is_only_units = header is not None and is_units(kinds.cells.iloc[header, kinds.key + 1 :])
    if header is None or (is_only_units and not kinds.text[header, kinds.key]):
        used = np.flatnonzero(kinds.used)
        rows = [list(kinds.cells.iloc[i]) for i in comments]
        for columns in (used, np.arange(cells.shape[1])):
            if found := commented_names(rows, len(columns), delimiter):
                names = pd.Series(
                    found, index=cells.columns[columns], name=kinds.rows[comments[-1]]
                )
                return names.reindex(cells.columns, fill_value=""), first
    if header is None:
        return None, first
    given, lower = cells.iloc[header], [kinds.cells.iloc[i] for i in below]
    names = completed_names(given.fillna(""), [kinds.cells.iloc[max(0, header - 1)]], lower)
    return names.where(given.notna()).rename(given.name), max([header, *below]) + 1


def _body_rows(
    kinds: Kinds, start: int, names: pd.Series | None
) -> tuple[np.ndarray, pd.Series | None]:
    """The numbers of the rows of data, and the heading of each if the table has sections."""
    position = np.arange(len(kinds.rows))
    candidate = (position >= start) & kinds.filled.any(axis=1)
    if names is not None:
        repeated = (kinds.cells == names.fillna("")).all(axis=1).to_numpy(dtype=bool)
        candidate &= ~repeated
    # Rows that are all missing belong to the table, though they hold no value.
    quiet = ~kinds.wordy & kinds.filled[:, kinds.value_columns].any(axis=1)
    totals = candidate & ~kinds.comment & ~_headings(kinds) & _totals(kinds)
    inside = candidate & (kinds.data | quiet) & ~kinds.comment & ~totals & ~_lone_code(kinds)
    if not (inside & kinds.data).any():
        raise OptionError("No data follow the names: ", NAME_HEADER, ".")
    first, last = np.flatnonzero(inside)[[0, -1]]
    within = candidate & (position >= first) & (position <= last) & ~totals
    headings = within & ~kinds.comment & _headings(kinds)
    keep = within & ~kinds.comment & ~headings
    sections = _sections(kinds, keep) if headings.any() else None
    has_values = kinds.value.any(axis=1)
    doubtful = candidate & ~within & has_values & ~totals & ~kinds.comment & ~_lone_code(kinds)
    if kinds.used.sum() == 1 and last + 1 < len(position):
        doubtful[last + 1] = kinds.text[last + 1].any() and not totals[last + 1]
    commented = candidate & kinds.comment & kinds.number[:, kinds.value_columns].any(axis=1)
    for rows, why in (
        (totals & has_values, "a total or an average, such as {}"),
        (headings & (sections is None), "text among the data, such as {}"),
        (commented, "marked as a comment, such as {}"),
        (doubtful, "unlike the table's rows, such as {}. If that is data, correct it"),
    ):
        if rows.any():
            example = kinds.lines(np.flatnonzero(rows)[:1])[0][:60]
            note_left_out(kinds.rows[rows], why.format(repr(example)))
    return kinds.rows[keep], sections


def _totals(kinds: Kinds) -> np.ndarray:
    """Rows that are labelled as a total. One that has a time belongs to a series of that name."""
    misplaced = kinds.summary_word[:, np.flatnonzero(kinds.value_columns)[:-1]].any(axis=1)
    if kinds.timed is not None:
        # Where the time is written only as it changes, a row without one is nothing special.
        is_sparse = kinds.timed[kinds.data].mean() <= 0.5
        columns = kinds.value_columns if is_sparse else slice(None)
        return misplaced | (kinds.summary_word[:, columns].any(axis=1) & ~kinds.timed)
    labels = kinds.cells.iloc[:, kinds.key]
    lone = kinds.summary_word[:, kinds.key] & ~labels.duplicated(keep=False).to_numpy()
    last = np.flatnonzero(kinds.data & ~lone).max(initial=0)
    return misplaced | (lone & (np.arange(len(lone)) > last))


def _headings(kinds: Kinds) -> np.ndarray:
    """Rows of one cell of text, where the others have a time and values."""
    if kinds.used.sum() < 2 or not kinds.value_columns[kinds.key]:
        return np.zeros(len(kinds.rows), dtype=bool)
    return kinds.text[:, kinds.key] & (kinds.filled.sum(axis=1) == 1)


def _sections(kinds: Kinds, keep: np.ndarray) -> pd.Series | None:
    """The heading above each row, if the times start again under a heading."""
    keys = kinds.cells.iloc[:, kinds.key]
    sections = keys.where(_headings(kinds)).ffill().fillna("first")[keep]
    timed = pd.concat([keys[keep], sections], axis=1)[keys[keep] != ""].drop_duplicates()
    return sections if timed.iloc[:, 0].duplicated().mean() > 0.3 else None


def _lone_code(kinds: Kinds) -> np.ndarray:
    """A line under a wide table that holds only its code for a missing value."""
    alone = (kinds.filled.sum(axis=1) == 1) & (kinds.used.sum() > 2) & kinds.number[:, kinds.key]
    alone[alone] = kinds.cells.iloc[alone, kinds.key].str.match(r"-9|9{2,}\b").to_numpy(dtype=bool)
    return alone & (kinds.year[kinds.data, kinds.key].mean() > 0.5)


def _repeats_column(body: pd.DataFrame, names: pd.Series) -> pd.Series:
    """Copies of an earlier column, as when the year is written at both ends of a row."""
    first = {name: j for j, name in names.drop_duplicates().items()}
    copies = [
        name and first[name] != j and body[j].equals(body[first[name]]) for j, name in names.items()
    ]
    return pd.Series(list(map(bool, copies)), names.index, dtype=bool)


def _check_widths(body: pd.DataFrame, used: pd.Series, names: pd.Series | None) -> None:
    if names is not None:
        spilled = (body.loc[:, names.isna()].fillna("") != "").any(axis=1)
        if spilled.any():
            raise OptionError(
                f"Row {spilled.idxmax()} has more cells than the {names.count()} names in row "
                f"{names.name}. Put quotes round any cell that holds the delimiter, or ",
                NAME_HEADER,
                ".",
            )
    if (short := body.index[body.loc[:, used].isna().any(axis=1)]).size:
        note(
            f"{rows_that(short, 'has', 'have')} fewer cells than the others, so the last columns "
            "were read as missing. Check that no cell was lost."
        )


def _keep_gaps(body: pd.DataFrame) -> pd.DataFrame:
    """With one column an empty row is an empty cell, and dropping it would shift the rest."""
    gaps = np.diff(body.index) > 1
    if gaps.all() or not gaps.any():
        return body
    whole = body.reindex(range(body.index[0], body.index[-1] + 1))
    empty = whole.index.difference(body.index)
    note(
        f"{rows_that(empty, 'is', 'are')} empty. In a file of one column, empty rows are read as "
        "missing values; remove them if they are not."
    )
    return whole
