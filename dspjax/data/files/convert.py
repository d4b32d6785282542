"""Columns of text as numbers, dates, durations or text."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dspjax.data.dates import CLOCK, in_zone, is_date, parse_clock, parse_dates
from dspjax.data.files.batches import Batch, batches
from dspjax.data.files.durations import DURATION, parse_durations
from dspjax.data.files.identifiers import written_identifiers
from dspjax.data.files.marks import MARKED, PLACEHOLDER, Marks
from dspjax.data.files.numbers import NUMBER, Digits
from dspjax.data.files.sentinels import is_declared
from dspjax.data.notes import counted, note
from dspjax.data.patterns import matches
from dspjax.errors import Option, Part


@dataclass(frozen=True)
class Spelling:
    """How one file writes its values."""

    absent: Collection[str]
    codes: Collection[float]
    """The numbers that the user calls missing."""
    decimal: str | None
    date_order: str | None
    timezone: str | None
    delimiter: str = ""
    notes: str = ""


def convert(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Each text column as the kind of value that most of its cells are. Identifiers stay text."""
    given = dict(table.items()) | (labels := written_identifiers(table))
    is_text = np.array([pd.api.types.infer_dtype(v) == "string" for v in given.values()], bool)
    is_text &= ~table.columns.isin(list(labels))
    others = {name: given[name] for name in table.columns[~is_text]}
    numeric, marks = [], Marks()
    for batch, cells in batches(table.loc[:, is_text]):
        text = cells.str.strip()
        text = text[text.notna() & ~text.str.lower().isin(spelling.absent)]
        numeric.append(found := _numbers(text, batch, spelling.notes, marks))
        others |= _other_kinds(text[batch.among(text, ~found.chosen)], batch, spelling.date_order)
    columns = _parse_numbers(numeric, spelling)
    marks.report()
    columns |= {k: _finish(v.reindex(table.index), k, spelling) for k, v in others.items()}
    return pd.DataFrame({name: columns[name] for name in given}, index=table.index)


@dataclass(frozen=True)
class _Numbers:
    batch: Batch
    chosen: np.ndarray
    """Whether each column is mostly numbers. The cells below are those of such columns."""
    bare: pd.Series
    halved: pd.Index
    stray: pd.Series


def _numbers(text: pd.Series, batch: Batch, notes: str, marks: Marks) -> _Numbers:
    is_plain = matches(text.str.lower(), NUMBER)
    plain, others = text[is_plain], text[~is_plain]
    is_marked = matches(others, MARKED)
    # "2020 dec" is no number with three flags.
    is_marked[is_marked] = ~is_date(others[is_marked].str.lower())
    marked, others = others[is_marked], others[~is_marked]
    # Nor is a label such as 12e, among its like. EUR1 and USD1 are labels too, not amounts.
    sure = batch.count(plain) + batch.count(marked, marked.str.contains("[^0-9a-zA-Z]"))
    coded = text[batch.among(text, batch.count(text, ~matches(text, r"[A-Z]{3}\d")) == 0)]
    chosen = ((sure > 0) | (batch.count(text) == 0)) & (batch.distinct(coded.str[:3]) < 2)
    others = others[batch.among(others, chosen)]
    is_blank = _are_blank(others, batch, notes)
    chosen &= batch.count(others, ~is_blank) <= batch.count(plain) + batch.count(marked)
    plain, marked, blank, stray = (
        cells[batch.among(cells, chosen)]
        for cells in (plain, marked, others[is_blank], others[~is_blank])
    )
    marks.blank(blank)
    bare, halved = marks.strip(marked)
    bare = pd.concat([plain, bare]).sort_index() if len(bare) else plain
    return _Numbers(batch, chosen, bare, halved, stray)


def _are_blank(text: pd.Series, batch: Batch, notes: str) -> np.ndarray:
    """Signs that stand in for a number, and in a column of few words, those that the notes name."""
    is_sign = matches(text.str.lower(), PLACEHOLDER)
    is_few = ~is_sign & batch.among(text, batch.distinct(text[~is_sign]) <= 5)
    declared = [word for word in text[is_few].unique() if is_declared(word, notes)]
    return is_sign | (is_few & text.isin(declared).to_numpy(bool))


def _other_kinds(
    text: pd.Series, batch: Batch, date_order: str | None
) -> dict[Hashable, pd.Series]:
    lower, counts = text.str.lower(), batch.count(text)
    dated = 2 * batch.count(lower, is_date(lower)) >= counts
    lower = lower[batch.among(lower, ~dated)]
    clocks, durations, truths = (
        batch.count(lower, matches(lower, pattern)) == counts
        for pattern in (CLOCK, DURATION, "true|false")
    )

    def converted(j: int) -> pd.Series:
        column = batch.column(text, j)
        if dated[j]:
            return parse_dates(column, f"Column {column.name!r}", date_order=date_order)
        if clocks[j] and (times := parse_clock(column.str.lower())).notna().all():
            return times
        if durations[j]:
            return parse_durations(column.str.lower())
        if truths[j]:
            return (column.str.lower() == "true").astype(int)
        return column.astype(object).infer_objects()

    return {batch.names[j]: converted(j) for j in np.flatnonzero(counts).tolist()}


def _parse_numbers(
    numeric: list[_Numbers], spelling: Spelling
) -> dict[Hashable, np.ndarray | pd.Series]:
    every = [Digits(found.bare, found.batch) for found in numeric]
    settled = {mark for digits in every for mark in digits.settled}
    columns: dict[Hashable, np.ndarray | pd.Series] = {}
    for found, digits in zip(numeric, every, strict=True):
        if spelling.decimal:
            points = np.full(len(found.chosen), spelling.decimal == ".")
        else:
            points = digits.choose_points(settled, spelling.delimiter)
        columns |= _as_columns(found, *digits.parse(points), spelling.codes)
    return columns


def _as_columns(
    found: _Numbers, integers: pd.Series, floats: pd.Series, codes: Collection[float]
) -> dict[Hashable, np.ndarray | pd.Series]:
    batch = found.batch
    shape = len(batch.names), len(batch.rows)
    whole, real = np.zeros(shape, np.int64), np.full(shape, np.nan)
    for grid, cells in ((whole, integers), (real, integers), (real, floats)):
        grid.put(cells.index, cells.to_numpy())
    bounds = real.take(found.halved)
    real.put(found.halved, np.where(bounds > 0, bounds / 2, bounds))
    is_whole = (batch.count(integers) > 0) & (batch.count(found.halved.to_series()) == 0)
    places, words, is_gap = found.stray.index.to_numpy(), found.stray.to_numpy(), np.isnan(real)
    strays = np.split(np.arange(len(words)), np.cumsum(batch.count(found.stray)))
    columns: dict[Hashable, np.ndarray | pd.Series] = {}
    for j in np.flatnonzero(found.chosen):
        name, values = batch.names[j], whole[j] if is_whole[j] else real[j]
        if (own := strays[j]).size:
            # The text stays, so that the column is refused if it is used and harmless if it is not.
            cells = np.where(is_gap[j], np.nan, values.astype(object))
            cells[places[own] % shape[1]] = words[own]
            columns[name] = pd.Series(cells, batch.rows, dtype=object)
            _note_stray(list(words[own]), batch.place(places[own[0]]))
        else:
            gaps = is_gap[j] | np.isin(values, list(codes))
            columns[name] = np.where(gaps, np.nan, values) if gaps.any() else values
    return columns


def _note_stray(stray: list[str], place: str) -> None:
    words = list(dict.fromkeys(stray))
    cure: list[Part] = ["Correct it"]
    # A cell with a digit may be a true value, which must not be thrown away.
    if not any(map(str.isdigit, "".join(words))) and len(words) <= 5:
        missing = Option("missing", words if len(words) > 1 else words[0])
        cure += [", or if it stands for a missing value, pass ", missing]
    note(
        f"{place}: {words[0]!r} is not a number, so the column cannot be "
        f"fitted ({counted(len(stray), 'such cell')}). ",
        *cure,
        ".",
    )


def _finish(column: pd.Series, name: Hashable, spelling: Spelling) -> pd.Series:
    if column.dtype.kind == "M":
        return in_zone(column, f"Column {name!r}", spelling.timezone)
    if pd.api.types.infer_dtype(column) == "decimal":
        column = column.astype(float)
    may_hold_codes = spelling.codes and column.dtype.kind in "iuf"
    return column.mask(column.isin(spelling.codes)) if may_hold_codes else column
