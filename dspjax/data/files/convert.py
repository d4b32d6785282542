"""Columns of text as numbers, dates, durations or text."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dspjax.data.dates import CLOCK, TEXT, in_zone, is_date, parse_clock, parse_dates
from dspjax.data.files import numbers
from dspjax.data.files.durations import DURATION, parse_durations
from dspjax.data.files.marks import MARKED, PLACEHOLDER, Marks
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
    """Each text column as the kind of value that most of its cells are."""
    columns, numeric, marks = dict(table.items()), {}, Marks()
    for name, column in table.items():
        if pd.api.types.infer_dtype(column) != "string":
            continue
        text = column.astype(TEXT).str.strip()
        text = text[text.notna() & ~text.str.lower().isin(spelling.absent)]
        if (found := _numbers(text, spelling.notes, marks)) is not None:
            numeric[name] = found
        else:
            columns[name] = _other_kind(text, f"Column {name!r}", spelling.date_order)
    columns |= _parse_numbers(numeric, spelling)
    marks.report()
    finished = {k: _finish(v.reindex(table.index), k, spelling) for k, v in columns.items()}
    return pd.DataFrame(finished, index=table.index)


@dataclass(frozen=True)
class _Numbers:
    bare: pd.Series
    halved: pd.Series | None
    stray: pd.Series


def _numbers(text: pd.Series, notes: str, marks: Marks) -> _Numbers | None:
    """The column's numbers and stray words, or None if it is not mostly numbers."""
    plain = matches(text.str.lower(), numbers.NUMBER)
    if matches(text, r"[A-Z]{3}\d").all() and text.str[:3].nunique() > 1:
        return None  # EUR1 and USD1 are labels, not amounts
    others = text[~plain]
    if others.empty:
        return _Numbers(text, None, others)
    lower = others.str.lower()
    marked = matches(others, MARKED)
    marked[marked] = ~is_date(lower[marked])  # "2020 dec" is no number with three flags
    if not (plain.any() or others[marked].str.contains("[^0-9a-zA-Z]").any()):
        return None  # nor is a label such as 12e, among its like
    blank = matches(lower, PLACEHOLDER)
    words = others[~marked & ~blank].unique()
    if len(words) <= 5:
        blank |= others.isin([word for word in words if is_declared(word, notes)]).to_numpy(bool)
    stray = others[~marked & ~blank]
    if len(stray) > plain.sum() + marked.sum():
        return None
    marks.blank(others[blank])
    return _Numbers(*marks.strip(text.drop(others.index[~marked])), stray)


def _other_kind(text: pd.Series, label: str, date_order: str | None) -> pd.Series:
    lower = text.str.lower()
    if is_date(lower).mean() >= 0.5:
        return parse_dates(text, label, date_order=date_order)
    if matches(lower, CLOCK).all() and (times := parse_clock(lower)).notna().all():
        return times
    if matches(lower, DURATION).all():
        return parse_durations(lower)
    if matches(lower, "true|false").all():
        return (lower == "true").astype(int)
    return text.astype(object).infer_objects()


def _parse_numbers(numeric: dict[str, _Numbers], spelling: Spelling) -> dict[str, pd.Series]:
    digits = {
        k: numbers.bare_digits(v.bare.str.lower(), f"Column {k!r}") for k, v in numeric.items()
    }
    possible = map(numbers.possible_decimals, digits.values())
    settled = {mark for marks in possible if len(marks) == 1 for mark in marks}
    columns = {}
    for name, found in numeric.items():
        label = f"Column {name!r}"
        mark = spelling.decimal or numbers.choose_decimal(
            digits[name], found.bare, label, settled, spelling.delimiter
        )
        values = numbers.parse_numbers(digits[name], found.bare, label, mark)
        if found.halved is not None and found.halved.any():
            values = values * np.where(found.halved & (values > 0), 0.5, 1)
        columns[name] = _keep_stray_text(values, found.stray, label) if len(found.stray) else values
    return columns


def _keep_stray_text(values: pd.Series, stray: pd.Series, label: str) -> pd.Series:
    """The text stays, so that the column is refused if it is used and harmless if it is not."""
    words = list(stray.unique())
    cure: list[Part] = ["Correct it"]
    # A cell with a digit may be a true value, which must not be thrown away.
    if not any(map(str.isdigit, "".join(words))) and len(words) <= 5:
        missing = Option("missing", words if len(words) > 1 else words[0])
        cure += [", or if it stands for a missing value, pass ", missing]
    note(
        f"{label}, row {stray.index[0]}: {words[0]!r} is not a number, so the column cannot be "
        f"fitted ({counted(len(stray), 'such cell')}). ",
        *cure,
        ".",
    )
    return pd.concat([values.astype(object), stray.astype(object)])


def _finish(column: pd.Series, name: str, spelling: Spelling) -> pd.Series:
    if column.dtype.kind == "M":
        return in_zone(column, f"Column {name!r}", spelling.timezone)
    if pd.api.types.infer_dtype(column) == "decimal":
        column = column.astype(float)
    return column.mask(column.isin(spelling.codes)) if column.dtype.kind in "iuf" else column
