"""Time across the columns: a row for each series, under a heading of years or dates.

The heading may have a second row, of the parts of each year or of groups such as "Men, Women". The
stub is the columns of labels before the first time, and a corner cell heads one of them. Rows and
columns are positions from 0. `header` and `frequency` are the options of `read_table`.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.files.cells import Cells, Kind, carried_on
from dspjax.data.files.convert import Spelling, convert
from dspjax.data.files.long import with_time, without_empty_series
from dspjax.data.files.naming import naming_columns, series_names
from dspjax.data.names import names_time, part_of_time
from dspjax.data.notes import counted, left_out_columns, note, note_left_out
from dspjax.data.times.dates import dates_from_digits, is_date
from dspjax.data.times.parts import JOINED
from dspjax.data.times.period_labels import period_labels
from dspjax.data.times.periods import kept_periods, parts_of_year

_HEAD = 100  # rows in which the times are looked for
_NUMBERED_ROWS = ("month", "quarter", "week")
"""Under a corner cell with such a name, each row is a part of the years in the heading."""


class Heading(NamedTuple):
    """The rows that hold a table's times, from `top` to `bottom`, and what they say."""

    top: int
    bottom: int
    times: pd.Series
    """The label of each column that has a time, indexed by the column's position."""
    groups: pd.Series
    """For each such column, what tells it apart from others of the same time, or ""."""


def find_heading(text: np.ndarray, header: int | None, missing: Collection[str]) -> Heading | None:
    """Find a heading of times in the cells of a file, or return None if time runs down its rows."""
    if header == 0 or text.shape[1] < 3:
        return None
    # An empty row at the end gives every row one above it and one below.
    text = np.vstack([text[: _HEAD + (header or 0)], [""] * text.shape[1]])
    for i in np.flatnonzero((text != "").sum(axis=1) > max(3, text.shape[1] / 2))[:1]:
        text[i] = _respelled(text[i].tolist())
    head = Cells(text, missing)
    stamps = (head.year | head.date).sum(axis=1)
    numbers = (head.kind == Kind.NUMBER).sum(axis=1)
    for i in np.flatnonzero(stamps):
        # Fewer than three times are a heading only if they stand alone, over a row with no time.
        is_pair = head.year[i].sum() == head.value[i].sum() == 2
        is_alone = not (numbers[i] or stamps[i + 1]) and (is_pair or head.filled[i + 1].sum() > 2)
        if header not in (None, i + 1) or not (stamps[i] > 2 or is_alone):
            continue
        if header is None and numbers[i - 1] > 1:
            break  # The row above it is data already.
        if heading := _heading_at(head, int(i)):
            return heading if _heads_series(head, heading, header) else None
    return None


def turned(
    text: np.ndarray, heading: Heading, spelling: Spelling, frequency: str | None
) -> tuple[pd.DataFrame, str]:
    """Return the table transposed, to the time and a column per series, and the text around it."""
    cells = Cells(text, spelling.absent)
    rows = _series_rows(cells, heading)
    spelling = spelling._replace(notes=cells.text_around(rows))
    names = _series_names(cells, heading, rows)
    labels, frequencies = period_labels(heading.times)
    columns = labels.index[kept_periods(frequencies, frequency)]
    time = "year" if (frequencies[columns] == "year").all() else JOINED
    times = _converted(labels[columns].to_numpy(), [heading.top], columns, time, spelling)
    values = _converted(text[np.ix_(rows, columns)], rows, columns, "values", spelling)
    table = pd.DataFrame(values.to_numpy().reshape(len(columns), -1), times, names)
    if _ends_in_total(table):
        note_left_out(rows[-1:] + 1, "no name, and the sum of the other rows")
        table, rows = table.iloc[:, :-1], rows[:-1]
    blocks = [
        block.rename(columns={n: ": ".join(filter(None, (n, group))) or "value" for n in names})
        for group, block in table.groupby(heading.groups[columns].to_numpy(), sort=False)
    ]
    wide = without_empty_series(pd.concat(blocks, axis=1).sort_index().infer_objects())
    wide = wide.loc[wide.first_valid_index() : wide.last_valid_index()]
    others = np.setdiff1d(np.flatnonzero(cells.number[rows].any(axis=0)), labels.index)
    note(
        f"The time runs across the columns, so {counted(len(rows), 'row')} became "
        f"{wide.shape[1]:,} series of {counted(len(wide), 'time')}.",
        left_out_columns(text[heading.top, others[others > labels.index[0]]], "have no time"),
    )
    return with_time(wide, wide.index.to_series()), spelling.notes


def _converted(
    cells: np.ndarray, rows: Collection[int], columns: pd.Index, name: str, spelling: Spelling
) -> pd.Series:
    """Convert a block of cells, column after column, as one series: they are written alike."""
    places = [f"{i + 1}, column {j + 1}" for j in columns for i in rows]
    return convert(pd.DataFrame(cells.ravel("F"), places, [name], dtype=object), spelling)[name]


def _respelled(cells: list[str]) -> list[str]:
    """Respell dates in digits, such as 202001, and years after one name, such as pop_2020."""
    digits = [cell for cell in cells if re.fullmatch(r"\d{6}|\d{8}", cell)]
    plain: dict[str, str] = {}
    if len(set(digits)) >= 6 and sorted(set(digits)) in (digits, digits[::-1]):
        dates = dates_from_digits(np.array(digits, int), trusted=True)
        plain = {} if dates is None else dict(zip(digits, dates.astype(str), strict=True))
    named = [cell for cell in cells if re.fullmatch(r"[A-Za-z][A-Za-z _.]*(?:1[89]|20)\d\d", cell)]
    if len(named) >= 3 and len({cell[:-4] for cell in named}) == 1 and not is_date(named[0]):
        plain = {cell: cell[-4:] for cell in named}
    return [plain.get(cell, cell) for cell in cells]


def _heading_at(head: Cells, i: int) -> Heading | None:
    """Read the times of row i, with the help of the rows next to it."""
    times, frequencies = period_labels(pd.Series(head.text[i]))
    start, bottom = frequencies.notna().argmax(), i
    times, below = times[start:], pd.Series(head.text[i + 1])[start:]
    spanning = times.mask(times == "").ffill()
    groups = pd.Series(carried_on(head.text[i - 1]))[start:]
    if _numbers_months(below, times):
        below = "m" + below
    periods, is_word = parts_of_year(below), head.kind[i + 1, start:] > Kind.PLACEHOLDER
    if below.isin(periods).sum() >= 3:
        bottom = i + 1
        for j in below.index[below.isin(periods)]:
            times[j] = periods[below[j]].in_year(spanning[j])
    elif is_word.sum() >= 4 and not head.value[i + 1, start:].any():
        bottom = i + 1
        if below[is_word].nunique() > 1 and is_word.sum() > (times != "").sum() / 2:
            times, groups = spanning.where(below != "", ""), below
    is_time = period_labels(times)[1].notna()
    if is_time.sum() < max(2, (times != "").sum() / 3):
        return None
    times, groups = times[is_time], groups[is_time]
    if times.is_unique:
        groups[:] = ""
    return Heading(i, bottom, times, groups) if (times + groups).is_unique else None


def _numbers_months(below: pd.Series, years: pd.Series) -> bool:
    """Return whether the row under the years counts up to 12, and again from 1."""
    numbers = pd.to_numeric(below, errors="coerce").dropna()
    counts_on = len(numbers) > 3 and numbers.diff().iloc[1:].isin([1, -11]).all()
    return counts_on and numbers.max() == 12 and years[years != ""].nunique() < len(numbers)


def _heads_series(head: Cells, heading: Heading, header: int | None) -> bool:
    """Return whether the heading is times over rows of series, and not data that look like it."""
    top, columns, start = heading.top, heading.times.index, heading.times.index[0]
    if heading.times.str.fullmatch(r"\d{4}").all():
        gaps = np.diff(heading.times.drop_duplicates().astype(int))
        usual_gaps = (1,) if len(gaps) == 1 else (1, 2, 3, 4, 5, 10)
        if len(set(np.sign(gaps))) != 1 or np.isin(np.abs(gaps), usual_gaps).mean() < 0.6:
            return False
    is_named_above = top == heading.bottom and len({"", *head.text[top - 1, columns]}) > len(
        columns
    )
    rows = _rows_with_numbers(head, heading)
    if head.value[top, :start].any() or is_named_above or not rows.any():
        return False
    stub = head.filled[rows, :start].any(axis=0)
    if not stub.any():
        return header is None and (rows.sum() == 1 or len(columns) >= 5)
    # Rows that are times themselves, with a column for each year, are an ordinary table.
    first = stub.argmax()
    corner = head.text[top, first]
    is_counted = head.number[rows, first].mean() > 0.5 and names_time(corner)
    is_dated = head.time[rows, first].mean() > 0.5
    return not is_dated and (part_of_time(corner) in _NUMBERED_ROWS or not is_counted)


def _rows_with_numbers(cells: Cells, heading: Heading) -> np.ndarray:
    is_below = np.arange(len(cells.text)) > heading.bottom
    return is_below & cells.number[:, heading.times.index].any(axis=1)


def _series_rows(cells: Cells, heading: Heading) -> np.ndarray:
    """Return the rows that hold a series, with a warning of any that have labels but no values."""
    columns, start = heading.times.index, heading.times.index[0]
    position, like_heading = np.arange(len(cells.text)), cells.text == cells.text[heading.top]
    in_body = (position > heading.bottom) & ~like_heading[:, columns].all(axis=1)
    has_times = (cells.date | cells.year)[:, columns].sum(axis=1) >= 3
    if start and (second := in_body & has_times & like_heading[:, :start].all(axis=1)).any():
        raise ValueError(
            f"Row {second.argmax() + 1} starts a second table, with other times. Put the tables "
            "side by side, or save each in a file of its own."
        )
    has_numbers = in_body & _rows_with_numbers(cells, heading)
    rows, labels = position[has_numbers], cells.filled[:, :start].sum(axis=1)
    is_labelled = labels >= max(1, labels[rows].min())
    is_marked = (cells.filled & ~cells.word)[:, columns].any(axis=1)
    is_no_footer = (position < rows[-1]) | is_marked | (labels > 2)
    note_left_out(position[in_body & ~has_numbers & is_labelled & is_no_footer] + 1, "no values")
    return rows


def _series_names(cells: Cells, heading: Heading, rows: np.ndarray) -> list[str]:
    """Name each row by the labels beside it, and if need be by the heading of its section."""
    text, times, end = cells.text, heading.times.index, heading.bottom + 1
    after = [j for j in range(times[-1] + 1, text.shape[1]) if cells.word[rows, j].all()]
    stub = [j for j in range(times[0]) if cells.filled[rows, j].any()] or after
    if not stub:
        return [""] if len(rows) == 1 else [f"row_{row}" for row in rows + 1]
    corners = [text[end - 1, j] or text[max(0, end - 2), j] for j in stub]
    labels = pd.DataFrame(text[rows][:, stub], rows + 1, corners, dtype=object)
    first, part = labels.iloc[:, 0], part_of_time(corners[0])
    if part in _NUMBERED_ROWS and cells.number[rows, stub[0]].mean() > 0.5:
        return [re.sub(r"^(\d+)$", rf"{part} \1", cell) for cell in first]
    is_packed = len(stub) == 1 and all("," in cell for cell in [*corners, *first])
    if is_packed:  # Eurostat packs its dimensions into one cell, and the last is the best name.
        labels = first.str.split(",", expand=True).fillna("").iloc[:, ::-1]
    naming = naming_columns(labels)
    if naming.duplicated().any():
        is_title = ~cells.value[end:, times].any(axis=1)
        titles = np.where(is_title, text[end:, : stub[-1] + 1].max(axis=1), "")
        labels.insert(0, "section", carried_on(titles)[rows - end], allow_duplicates=True)
        if not (with_sections := naming_columns(labels)).duplicated().any():
            naming = with_sections
    names = series_names(naming.iloc[:, ::-1] if is_packed else naming)
    unclear = names.duplicated(keep=False) | (names == "")
    return [f"{name} row_{row}".strip() if unclear[row] else name for row, name in names.items()]


def _ends_in_total(table: pd.DataFrame) -> bool:
    """Return whether the last series has no name of its own, and is the sum of the others."""
    values = table.to_numpy()
    if table.shape[1] < 2 or not re.fullmatch(r"row_\d+", table.columns[-1]):
        return False
    is_numeric = values.dtype.kind in "iuf"
    return is_numeric and np.allclose(values[:, -1], np.nansum(values[:, :-1], axis=1), rtol=2e-3)
