"""Finds the identifiers of a long table: the columns that say which series each row belongs to.

A long table has a row for each series and time. An identifier is a column that is needed to tell
apart the rows that share a time, or a column of labels that never changes within a series, such as
a store's region. Labels are words, or numbers that serve as names, such as store numbers.

A column's name is only a hint: `Item` may number the series while `Item Count` is a measurement.
"""

import functools
import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from dspjax.data.files.cells import Kind, kind_of
from dspjax.data.files.naming import crossed, group_numbers
from dspjax.data.files.numbers import MISSING
from dspjax.data.names import is_unnamed, names_time, part_of_time, words_of
from dspjax.data.notes import note

# One of these words in a column's name suggests that its cells are the names of series.
SERIES_WORDS = {"series", "serie", "metric", "variable", "name", "measurement", "field", "tag"}
SERIES_WORDS |= {"host", "sensor", "device", "channel", "instance", "station", "entity", "id"}
SERIES_WORDS |= {"ticker"}
# One of these suggests that a column's numbers are codes for series, and not measurements.
_NUMBERED = SERIES_WORDS | {"code", "store", "shop", "item", "sku", "product", "dept", "stn"}
_NUMBERED |= {"site", "region", "zone", "meter", "subject", "group", "age", "fips", "location"}
_NUMBERED |= {"plant"}
_NEARLY_ALL = 0.95
"""If a pattern holds in this share of the rows, the other rows are taken for errors of entry."""


def is_named_as_series(name: Hashable) -> bool:
    """Return whether the name of a column of numbers suggests an identifier."""
    return bool(words_of(name) & _NUMBERED)


def identifiers(table: pd.DataFrame, times: pd.Series | pd.Index) -> list[Hashable]:
    """Return the names of a table's identifiers, in column order, given the time of each row."""
    moments = group_numbers(times)
    most_at_once = np.bincount(moments).max()
    codes: dict[Hashable, np.ndarray] = {}
    labels = []  # Other columns are tried only if the columns of labels cannot tell the rows apart.
    for name, column in table.items():
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        if not 1 < len(distinct) <= len(table) / 2:
            continue
        is_few = len(distinct) <= most_at_once
        if is_label := _are_labels(name, distinct.dropna(), is_few):
            labels.append(name)
        if is_label or is_few:
            codes[name] = own

    def groups(names: Iterable[Hashable], within: np.ndarray = 0 * moments) -> np.ndarray:
        """Number each row's combination of `within` and the named columns, from 0."""
        return functools.reduce(crossed, (codes[name] for name in names), within)

    def needed(names: list[Hashable]) -> list[Hashable]:
        """Drop each column that does not tell apart two more rows for each series that it adds."""
        # A measurement also tells rows apart, but only by making a series of nearly every row.
        for name in sorted(names, key=lambda name: (name in labels, -codes[name].max())):
            others = [other for other in names if other != name]
            new_rows = groups(names, moments).max() - groups(others, moments).max()
            new_series = groups(names).max() - groups(others).max()
            names = names if new_rows >= max(2 * new_series, 1) else others
        return names

    def suffice(names: list[Hashable]) -> bool:
        return groups(names, moments).max() + 1 >= _NEARLY_ALL * len(table)

    keys = needed(labels)
    if not suffice(keys) and suffice(wider := needed(list(codes))):
        keys = wider
    series = groups(keys)
    constant = [name for name in labels if groups([name], series).max() == series.max()]
    return [name for name in codes if name in keys or name in constant]


def written_identifiers(written: pd.DataFrame) -> list[Hashable]:
    """Return the names of the identifiers that must stay text: 007 is not 7, and NA may be Namibia.

    `written` holds the cells as the file spells them, with the times among its columns. It is
    searched before any cell is converted, since a code such as 1.10 would otherwise be taken as
    evidence of the file's decimal mark. Identifiers that are plain whole numbers are left out.
    """
    if written.empty:
        return []
    first = written.iloc[0].items()
    dated = [name for name, cell in first if kind_of(str(cell)) in (Kind.DATE, Kind.CLOCK)]
    timed = [name for name in written if name in dated or names_time(name) or part_of_time(name)]
    parts = [name for name in timed if name in dated or part_of_time(name)] if dated else timed
    if not parts or not written.duplicated(parts).any():
        return []
    times = written.groupby(parts, dropna=False, sort=False).ngroup()
    return [
        name
        for name in identifiers(written.drop(columns=timed), times)
        if pd.api.types.infer_dtype(written[name]) == "string"
        and not is_unnamed(name)
        and not all(re.fullmatch(r"|0|[1-9]\d{0,14}", cell) for cell in written[name].unique())
    ]


def note_broken_groupings(table: pd.DataFrame, series: np.ndarray) -> None:
    """Warn of each column of labels that is constant within each series, but for a few cells.

    Without those cells, the series could be summed by that column, as stores are by region. The
    table is indexed by time, and `series` holds the name of each row's series.
    """
    for name, column in table.items():
        if not _are_labels(name, pd.Index(column.dropna().unique()), is_few=False):
            continue
        cells = pd.Series(column.to_numpy(object)).fillna("")
        usual = cells.groupby(series).transform(lambda own: own.value_counts().idxmax())
        slips = np.flatnonzero(cells != usual)
        if usual.nunique() > 1 and 0 < len(slips) <= max(1, (1 - _NEARLY_ALL) * len(cells)):
            i, time = slips[0], str(table.index[slips[0]]).removesuffix(" 00:00:00")
            note(
                f"There are no totals by {name!r}, since it changes within a series: {series[i]!r} "
                f"has {cells[i]!r} at {time}, and {usual[i]!r} at most other times. If that is a "
                "slip, correct it."
            )


def _are_labels(name: Hashable, distinct: pd.Index, is_few: bool) -> bool:
    """Return whether a column's distinct cells are mostly words, or are numbers that name series.

    `is_few` says that the column has no more distinct cells than the most rows that share a time.
    """
    cells = [str(cell).lower().removesuffix(".0") for cell in distinct]
    cells = [cell for cell in cells if cell not in MISSING]
    if is_named_as_series(name) and (is_few or all(map(str.isdigit, cells))):
        return True
    numbers = [cell for cell in cells if cell in ("true", "false") or kind_of(cell) <= Kind.YEAR]
    return 2 * len(numbers) <= len(cells)
