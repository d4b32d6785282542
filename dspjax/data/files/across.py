"""Time across the columns: a row for each series, under a row of years or dates."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.dates import TEXT
from dspjax.data.files.batches import end_to_end
from dspjax.data.files.convert import Spelling, convert
from dspjax.data.files.kinds import Cells
from dspjax.data.files.labelling import naming_columns, series_names
from dspjax.data.files.layout import text_of
from dspjax.data.files.long import with_time, without_empty_series
from dspjax.data.files.respell import respelled_heading
from dspjax.data.files.stacked import kept_periods, period_labels
from dspjax.data.names import names_time, part_of_time
from dspjax.data.notes import counted, listed, note, note_left_out
from dspjax.data.parts import JOINED
from dspjax.data.periods import parts_of_year

_HEAD = 100  # rows in which the times are looked for


class Across(NamedTuple):
    """Where the times are. Rows and columns are positions."""

    top: int
    bottom: int
    """The last row of the heading."""
    times: pd.Series
    """The label of each column that has a time."""
    groups: pd.Series
    """What tells apart the columns that share a time."""


def find_across(cells: pd.DataFrame, header: int | None, missing: Collection[str]) -> Across | None:
    if header == 0 or cells.shape[1] < 3:
        return None
    head = Cells(_respelled(cells.iloc[: _HEAD + (header or 0)].fillna("")), missing)
    stamps = head.year | head.date
    # Fewer than three times are a heading only if they stand alone.
    is_pair = (head.value.sum(axis=1) == 2) & ~np.roll(stamps.any(axis=1), -1)
    following = np.roll(head.filled & ~stamps, -1, axis=0).sum(axis=1) >= 3
    is_bare = ~(head.number & ~stamps).any(axis=1) & ~np.roll(stamps.any(axis=1), -1)
    candidates = (
        (stamps.sum(axis=1) >= 3)
        | (head.year.sum(axis=1) == 2) & is_pair
        | (stamps.any(axis=1) & following & is_bare)
    )
    for i in np.flatnonzero(candidates)[:5].tolist():
        if header is None and _is_data(head, i - 1):
            break
        if header in (None, head.rows[i]) and (across := _heading_at(head, i)):
            return across if _heads_series(head, across, header) else None
    return None


def turned(
    cells: pd.DataFrame, across: Across, spelling: Spelling, frequency: str | None
) -> tuple[pd.DataFrame, str]:
    """The time and a column for each series, and the text around the table."""
    body = Cells(cells.iloc[across.bottom + 1 :], spelling.absent)
    rows = _series_rows(body, across, cells.iloc[across.top].fillna(""))
    notes = text_of(cells.drop(index=body.rows[rows]).iloc[:1000])
    names = _names(cells.iloc[: across.bottom + 1].fillna(""), body, rows, across.times.index)
    labels, frequencies = period_labels(across.times)
    labels = labels[kept_periods(frequencies, frequency)]
    spelling = replace(spelling, notes=notes)
    time = "year" if (frequencies[labels.index] == "year").all() else JOINED
    in_heading = [f"{cells.index[across.top]}, column {j + 1}" for j in labels.index]
    times = convert(labels.set_axis(in_heading).to_frame(time), spelling)[time]
    values = _values(body.cells.iloc[rows, labels.index], spelling)
    if _ends_in_total(values, names):
        note_left_out(body.rows[rows[-1:]], "no name, and the sum of the other rows")
        values, names, rows = values[:, :-1], names[:-1], rows[:-1]
    groups = across.groups[labels.index].to_numpy()
    blocks = [
        pd.DataFrame(values[groups == group], index=times[groups == group]).set_axis(
            [": ".join(filter(None, (name, group))) or "value" for name in names], axis=1
        )
        for group in dict.fromkeys(groups)
    ]
    wide = without_empty_series(pd.concat(blocks, axis=1).sort_index().infer_objects())
    wide = wide.loc[wide.first_valid_index() : wide.last_valid_index()]
    others = [j for j in range(across.times.index[0], cells.shape[1]) if j not in across.times]
    summaries = [cells.iat[across.top, j] for j in others if body.number[rows, j].any()]
    note(
        f"The time runs across the columns, so {counted(len(rows), 'row')} became "
        f"{wide.shape[1]:,} series of {counted(len(wide), 'time')}."
        + f" Left out the columns {listed(summaries)}, which have no time."
        * bool(summaries)
    )
    return with_time(wide, wide.index.to_series()), notes


def _respelled(head: pd.DataFrame) -> pd.DataFrame:
    """The first full row may write its times in a way that no single cell shows."""
    full = np.flatnonzero((head != "").sum(axis=1) > max(3, head.shape[1] / 2))
    if full.size:
        head = head.copy()
        head.iloc[full[0]] = respelled_heading(head.iloc[full[0]].astype(TEXT)).to_numpy(object)
    return head


def _is_data(head: Cells, i: int) -> bool:
    return i >= 0 and (head.number[i] & ~head.year[i]).sum() > 1


def _heading_at(head: Cells, i: int) -> Across | None:
    """The times of row i, with the help of the rows next to it."""

    def row(i: int) -> pd.Series:
        return head.cells.iloc[i].astype(TEXT).rename(None)

    def spanning(text: pd.Series) -> pd.Series:
        return text.mask(text == "").ffill().fillna("")

    text = row(i)
    start = int(period_labels(text)[1].notna().argmax())
    text, bottom = text.iloc[start:], i
    groups = pd.Series("", index=text.index, dtype=TEXT)
    if i + 1 < len(head.rows):
        below = row(i + 1).iloc[start:]
        if _numbers_months(below, text):
            below = ("M" + below).mask(below == "", "")
        periods = parts_of_year(below.unique())
        is_worded = head.text[i + 1, start:] & ~head.placeholder[i + 1, start:]
        if below.isin(periods).sum() >= 3:
            whole = [label for label, period in periods.items() if period.frequency == "year"]
            years = period_labels(spanning(text))[0]
            text = (years + " " + below.mask(below.isin(whole), "")).str.strip()
            text, bottom = text.where(below.isin(periods), row(i).iloc[start:]), i + 1
        elif is_worded.sum() >= 4 and not head.value[i + 1, start:].any():
            if below[is_worded].nunique() > 1 and is_worded.sum() > (text != "").sum() / 2:
                text, groups = spanning(text).where(below != "", ""), below
            bottom = i + 1
    is_time = period_labels(text)[1].notna()
    if is_time.sum() < 2 or is_time.sum() < (text != "").sum() / 3:
        return None
    times = text[is_time]
    if times.is_unique:
        groups[:] = ""
    elif (groups == "").all() and i > 0:
        groups = spanning(row(i - 1)).iloc[start:]
    if pd.concat([times, groups[is_time]], axis=1).duplicated().any():
        return None
    return Across(int(i), int(bottom), times, groups[is_time])


def _numbers_months(below: pd.Series, years: pd.Series) -> bool:
    numbers = pd.to_numeric(below[below != ""].astype(object), errors="coerce")
    counts_on = len(numbers) > 3 and numbers.diff().iloc[1:].isin([1, -11]).all()
    return bool(counts_on and numbers.max() == 12 and years[years != ""].nunique() < len(numbers))


def _heads_series(head: Cells, across: Across, header: int | None) -> bool:
    """Whether these are headings over rows of series, and not data that happen to look so."""
    columns, start = across.times.index.to_numpy(), across.times.index[0]
    labels, frequencies = period_labels(across.times)
    years = labels[frequencies == "year"].drop_duplicates().astype(int).to_numpy()
    if (frequencies == "year").all():
        gaps = np.diff(years)
        is_steady = len(gaps) and ((gaps > 0).all() or (gaps < 0).all())
        if len(years) == 2 and abs(gaps[0]) > 1:
            return False
        if not is_steady or np.isin(np.abs(gaps), (1, 2, 3, 4, 5, 10)).mean() < 0.6:
            return False
    if head.value[across.top, :start].any():
        return False
    above = head.cells.iloc[max(0, across.top - 1) : across.top, columns].to_numpy(dtype=object)
    if across.top == across.bottom and len(set(above.flat) - {""}) == len(columns):
        return False  # a name over each column
    below = slice(across.bottom + 1, None)
    has_numbers = head.number[below][:, columns].any(axis=1)
    if not has_numbers.any():
        return False
    stub = head.filled[below][has_numbers, :start]
    if not stub.any():
        return header is None and (has_numbers.sum() == 1 or len(columns) >= 5)
    # Rows that are times themselves, with a column for each year, are an ordinary table.
    first = int(stub.any(axis=0).argmax())
    corner = head.cells.iat[across.top, first]
    is_dated = (head.date | head.clock | head.year)[below][has_numbers, first].mean() > 0.5
    is_counted = head.number[below][has_numbers, first].mean() > 0.5
    if part_of_time(corner) in ("month", "quarter", "week") and not is_dated:
        return True
    return not (is_counted and names_time(corner)) and not is_dated


def _series_rows(body: Cells, across: Across, heading: pd.Series) -> np.ndarray:
    columns, start = across.times.index.to_numpy(), across.times.index[0]
    is_repeat = (body.cells.iloc[:, columns] == heading.iloc[columns]).all(axis=1).to_numpy(bool)
    has_numbers = body.number[:, columns].any(axis=1) & ~is_repeat
    stamped = (body.date | body.year)[:, columns].sum(axis=1) >= 3
    for i in np.flatnonzero(stamped & ~is_repeat):
        if list(body.cells.iloc[i, :start]) == list(heading.iloc[:start]) and start:
            raise ValueError(
                f"Row {body.rows[i]} starts a second table, with other times. Put the tables "
                "side by side, or save each in a file of its own."
            )
    labelled = body.filled[:, :start].sum(axis=1)
    is_whole = labelled >= max(1, labelled[has_numbers].min())
    is_inside = np.arange(len(body.rows)) < np.flatnonzero(has_numbers)[-1]
    is_marked = body.filled[:, columns].any(axis=1) & ~body.text[:, columns].all(axis=1)
    empty = ~has_numbers & ~is_repeat & is_whole & (is_inside | is_marked | (labelled > 2))
    note_left_out(body.rows[empty], "no values")
    return np.flatnonzero(has_numbers)


def _names(top: pd.DataFrame, body: Cells, rows: np.ndarray, times: pd.Index) -> list[str]:
    """A name for each row, from the labels beside it or else from the headings above it."""
    after = [j for j in range(times[-1] + 1, top.shape[1]) if body.text[rows, j].all()]
    beside = [j for j in range(times[0]) if body.filled[:, j].any()] or after
    corner = [next(filter(None, top.iloc[::-1, j].iloc[:2]), "") for j in beside]
    stub = body.cells.iloc[:, beside].set_axis([f"{c} {j}" for j, c in enumerate(corner)], axis=1)
    labels = stub.iloc[rows]
    if len(beside) == 1 and "," in corner[0] and (labels.iloc[:, 0].str.count(",") > 0).all():
        # Eurostat packs its dimensions into one cell, and the place comes last.
        labels = labels.iloc[:, 0].str.split(",", expand=True).fillna("").iloc[:, ::-1]
    labels = labels.loc[:, (labels != "").any()]
    if labels.empty:
        return [""] if len(rows) == 1 else [f"row_{row}" for row in body.rows[rows]]
    part = part_of_time(corner[0])
    if part in ("month", "quarter", "week") and body.number[rows, beside[0]].mean() > 0.5:
        return [re.sub(r"^(\d+)$", rf"{part} \1", cell) for cell in labels.iloc[:, 0]]
    naming = naming_columns(labels)
    if naming is None:
        is_heading = ~body.value[:, times].any(axis=1) & body.filled[:, beside].any(axis=1)
        sections = stub.max(axis=1).where(is_heading).ffill().fillna("").iloc[rows]
        naming = naming_columns(
            pd.concat([sections.astype(TEXT).rename("section"), labels], axis=1)
        )
    if naming is not None and not isinstance(naming.columns[0], str):
        naming = naming.iloc[:, ::-1]
    names = series_names(labels.iloc[:, :1] if naming is None else naming)
    unclear = names.duplicated(keep=False) | (names == "")
    return [
        f"{name} row_{row}".strip() if is_unclear else name
        for row, name, is_unclear in zip(names.index, names, unclear, strict=True)
    ]


def _ends_in_total(values: np.ndarray, names: list[str]) -> bool:
    if len(names) < 2 or not re.fullmatch(r"row_\d+", names[-1]) or values.dtype == object:
        return False
    return np.allclose(values[:, -1], np.nansum(values[:, :-1], axis=1), rtol=2e-3)


def _values(cells: pd.DataFrame, spelling: Spelling) -> np.ndarray:
    """The numbers with a row for each time, read together since they are written alike."""
    rows = cells.index.tolist()
    places = [f"{row}, column {j + 1}" for j in cells.columns for row in rows]
    stacked = end_to_end(cells).set_axis(places)
    return (
        convert(stacked.to_frame("values"), spelling)["values"].to_numpy().reshape(-1, len(cells))
    )
