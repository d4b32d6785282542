"""Time across the columns: a row for each series, under a heading of years or dates.

The heading may have a second row, of the parts of each year or of groups such as "Men, Women". The
stub is the columns of labels before the first time, and a corner cell heads one of them. Rows and
columns are positions from 0. `header` and `frequency` are the options of `read_table`.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.files.cells import Cells, Kind, carried_on, text_of
from dspjax.data.files.convert import Spelling, convert
from dspjax.data.files.long import with_time, without_empty_series
from dspjax.data.files.naming import naming_columns, series_names
from dspjax.data.names import names_time, part_of_time
from dspjax.data.notes import counted, left_out_columns, note, note_left_out
from dspjax.data.times.parts import JOINED
from dspjax.data.times.period_labels import kept_periods, period_labels, respelled_heading
from dspjax.data.times.periods import parts_of_year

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
    text = text[: _HEAD + (header or 0)].copy()
    for i in np.flatnonzero((text != "").sum(axis=1) > max(3, text.shape[1] / 2))[:1]:
        text[i] = respelled_heading(text[i].tolist())
    head = Cells(text, missing)
    stamps = head.year | head.date
    # Fewer than three times are a heading only if they stand alone, over a row with no time.
    is_alone = ~(head.kind == Kind.NUMBER).any(axis=1) & ~np.roll(stamps.any(axis=1), -1)
    is_pair = (head.year.sum(axis=1) == 2) & (head.value.sum(axis=1) == 2)
    is_over_cells = stamps.any(axis=1) & (np.roll(head.filled.sum(axis=1), -1) >= 3)
    for i in np.flatnonzero((stamps.sum(axis=1) >= 3) | (is_alone & (is_pair | is_over_cells)))[:5]:
        if header is None and i > 0 and (head.kind[i - 1] == Kind.NUMBER).sum() > 1:
            break  # The row above it is data already.
        if header in (None, i + 1) and (heading := _heading_at(head, int(i))):
            return heading if _heads_series(head, heading, header) else None
    return None


def turned(
    text: np.ndarray, heading: Heading, spelling: Spelling, frequency: str | None
) -> tuple[pd.DataFrame, str]:
    """Return the table transposed, to the time and a column per series, and the text around it."""
    cells = Cells(text, spelling.absent)
    rows = _series_rows(cells, heading)
    spelling = replace(spelling, notes=text_of(np.delete(text, rows, axis=0)[:1000]))
    names = _series_names(cells, heading, rows)
    labels, frequencies = period_labels(heading.times)
    columns = labels.index[kept_periods(frequencies, frequency)]
    time = "year" if (frequencies[columns] == "year").all() else JOINED
    times = _converted(labels[columns].to_numpy(), [heading.top], columns, time, spelling)
    values = _converted(text[np.ix_(rows, columns)], rows, columns, "values", spelling)
    values = values.to_numpy().reshape(len(columns), len(rows))
    if _ends_in_total(values, names):
        note_left_out(rows[-1:] + 1, "no name, and the sum of the other rows")
        values, names, rows = values[:, :-1], names[:-1], rows[:-1]
    groups = heading.groups[columns].to_numpy()
    blocks = [
        pd.DataFrame(
            values[groups == group],
            times[groups == group],
            [": ".join(filter(None, (name, group))) or "value" for name in names],
        )
        for group in dict.fromkeys(groups)
    ]
    wide = without_empty_series(pd.concat(blocks, axis=1).sort_index().infer_objects())
    wide = wide.loc[wide.first_valid_index() : wide.last_valid_index()]
    others = [j for j in range(labels.index[0], text.shape[1]) if j not in labels.index]
    summaries = [text[heading.top, j] for j in others if cells.number[rows, j].any()]
    note(
        f"The time runs across the columns, so {counted(len(rows), 'row')} became "
        f"{wide.shape[1]:,} series of {counted(len(wide), 'time')}.",
        left_out_columns(summaries, "have no time"),
    )
    return with_time(wide, wide.index.to_series()), spelling.notes


def _converted(
    cells: np.ndarray, rows: Collection[int], columns: pd.Index, name: str, spelling: Spelling
) -> pd.Series:
    """Convert a block of cells, column after column, as one series: they are written alike."""
    places = [f"{i + 1}, column {j + 1}" for j in columns for i in rows]
    return convert(pd.DataFrame(cells.ravel("F"), places, [name], dtype=object), spelling)[name]


def _heading_at(head: Cells, i: int) -> Heading | None:
    """Read the times of row i, with the help of the rows next to it."""
    start = period_labels(pd.Series(head.text[i]))[1].notna().argmax()
    rows = pd.DataFrame(
        head.text[:, start:], columns=range(start, head.text.shape[1]), dtype=object
    )
    times, bottom = rows.loc[i], i
    groups = pd.Series("", times.index, object)
    if i + 1 < len(rows):
        below, spanning = rows.loc[i + 1], pd.Series(carried_on(times), times.index)
        if _numbers_months(below, times):
            below = below.mask(below != "", "M" + below)
        periods = parts_of_year(below.unique())
        is_word = head.kind[i + 1, start:] > Kind.PLACEHOLDER
        if below.isin(periods).sum() >= 3:
            whole = [label for label, period in periods.items() if period.frequency == "year"]
            joined = period_labels(spanning)[0] + " " + below.mask(below.isin(whole), "")
            times, bottom = times.mask(below.isin(periods), joined.str.strip()), i + 1
        elif is_word.sum() >= 4 and not head.value[i + 1, start:].any():
            if below[is_word].nunique() > 1 and is_word.sum() > (times != "").sum() / 2:
                times, groups = spanning.where(below != "", ""), below
            bottom = i + 1
    is_time = period_labels(times)[1].notna()
    if is_time.sum() < max(2, (times != "").sum() / 3):
        return None
    if times[is_time].is_unique:
        groups[:] = ""
    elif (groups == "").all() and i > 0:
        groups[:] = carried_on(head.text[i - 1])[start:]
    if pd.concat([times, groups], axis=1)[is_time].duplicated().any():
        return None
    return Heading(i, bottom, times[is_time], groups[is_time])


def _numbers_months(below: pd.Series, years: pd.Series) -> bool:
    """Return whether the row under the years counts from 1 to 12, and again."""
    numbers = pd.to_numeric(below[below != ""], errors="coerce")
    counts_on = len(numbers) > 3 and numbers.diff().iloc[1:].isin([1, -11]).all()
    return counts_on and numbers.max() == 12 and years[years != ""].nunique() < len(numbers)


def _heads_series(head: Cells, heading: Heading, header: int | None) -> bool:
    """Return whether the heading is times over rows of series, and not data that look like it."""
    top, columns, start = heading.top, heading.times.index, heading.times.index[0]
    labels, frequencies = period_labels(heading.times)
    if (frequencies == "year").all():
        gaps = np.diff(labels.drop_duplicates().astype(int))
        is_steady = len(gaps) and ((gaps > 0).all() or (gaps < 0).all())
        usual_gaps = (1,) if len(gaps) == 1 else (1, 2, 3, 4, 5, 10)
        if not is_steady or np.isin(np.abs(gaps), usual_gaps).mean() < 0.6:
            return False
    names_above = set(head.text[top - 1, columns]) - {""} if 0 < top == heading.bottom else set()
    rows = _rows_with_numbers(head, heading)
    if head.value[top, :start].any() or len(names_above) == len(columns) or not rows.any():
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
    labels = cells.filled[:, :start].sum(axis=1)
    is_labelled = labels >= max(1, labels[has_numbers].min())
    is_marked = cells.filled[:, columns].any(axis=1) & ~cells.word[:, columns].all(axis=1)
    is_no_footer = (position < position[has_numbers][-1]) | is_marked | (labels > 2)
    note_left_out(position[in_body & ~has_numbers & is_labelled & is_no_footer] + 1, "no values")
    return position[has_numbers]


def _series_names(cells: Cells, heading: Heading, rows: np.ndarray) -> list[str]:
    """Name each row by the labels beside it, or else by the heading of its section too."""
    text, times, end = cells.text, heading.times.index, heading.bottom + 1
    after = [j for j in range(times[-1] + 1, text.shape[1]) if cells.word[rows, j].all()]
    stub = [j for j in range(times[0]) if cells.filled[end:, j].any()] or after
    corners = [text[end - 1, j] or text[max(0, end - 2), j] for j in stub]
    labels = pd.DataFrame(text[rows][:, stub], rows + 1, corners, dtype=object)
    is_packed = len(stub) == 1 and all("," in cell for cell in [*corners, *labels.iloc[:, 0]])
    if is_packed:  # Eurostat packs its dimensions into one cell, and the place comes last.
        labels = labels.iloc[:, 0].str.split(",", expand=True).fillna("").iloc[:, ::-1]
    labels = labels.loc[:, (labels != "").any().to_numpy()]
    if labels.empty:
        return [""] if len(rows) == 1 else [f"row_{row}" for row in labels.index]
    part = part_of_time(corners[0])
    if part in _NUMBERED_ROWS and cells.number[rows, stub[0]].mean() > 0.5:
        return [re.sub(r"^(\d+)$", rf"{part} \1", cell) for cell in labels.iloc[:, 0]]
    naming = naming_columns(labels)
    if naming is None:
        titles = np.where(cells.value[end:, times].any(axis=1), "", text[end:, stub].max(axis=1))
        labels.insert(0, "section", carried_on(titles)[rows - end], allow_duplicates=True)
        naming = naming_columns(labels)
    if naming is None:
        naming = labels.iloc[:, [1]]
    names = series_names(naming.iloc[:, ::-1] if is_packed else naming)
    unclear = names.duplicated(keep=False) | (names == "")
    return [f"{name} row_{row}".strip() if unclear[row] else name for row, name in names.items()]


def _ends_in_total(values: np.ndarray, names: list[str]) -> bool:
    if len(names) < 2 or not re.fullmatch(r"row_\d+", names[-1]) or values.dtype == object:
        return False
    return np.allclose(values[:, -1], np.nansum(values[:, :-1], axis=1), rtol=2e-3)
