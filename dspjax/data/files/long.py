"""A long table: a row for each time of each series, and columns that say which series.

Those columns are its labels. Each series of each measured column becomes a column of a wide table.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole, known_numbers
from dspjax.data.files.identifiers import SERIES_WORDS, identifiers, is_named_as_series
from dspjax.data.files.naming import is_remark, naming_columns, one_spelling, series_names
from dspjax.data.limits import check_shape
from dspjax.data.names import COUNTER_NAMES, is_unnamed, name_key, words_of
from dspjax.data.notes import counted, left_out_columns, listed, note


def widened(table: pd.DataFrame, time: Hashable, written: pd.DataFrame) -> pd.DataFrame | None:
    """Return the time and a column for each series, or None if the table is not long.

    `time` names the time column. `written` holds the cells as the file has them, where NA may be
    Namibia and 007 is not 7.
    """
    times = table[time]
    labels = _labels(table.drop(columns=time), times, written)
    if labels.empty:
        return None
    naming = _unsynchronised(labels, times) if times.is_unique else _synchronised(labels, times)
    if naming is None:
        return None
    columns, names = pd.factorize(one_spelling(series_names(naming), times).replace("", "unnamed"))
    rows, distinct = pd.factorize(times, sort=True)
    places = pd.MultiIndex.from_arrays([rows, columns])
    rest = table.drop(columns=[time, *naming.columns])
    measures, constants = _measures(rest, columns)
    if not measures or len(table) < 2 * len(names) or not places.is_unique:
        return None
    check_shape((len(distinct), len(names) * len(measures)), "The table, once it is wide,")
    blocks = []
    for measure in measures:
        titles = names if len(measures) == 1 else [f"{name}: {measure}" for name in names]
        blocks.append(
            pd.Series(rest[measure].to_numpy(), places).unstack().set_axis(titles, axis=1)
        )
    wide = without_empty_series(pd.concat(blocks, axis=1).infer_objects())
    note(
        f"Reshaped {counted(len(table), 'row')} into {wide.shape[1]:,} series of "
        f"{listed(measures)}, named by {listed(naming.columns)}.",
        left_out_columns(constants, "are no series"),
    )
    return with_time(wide, pd.Series(distinct, name=time))


def with_time(series: pd.DataFrame, times: pd.Series) -> pd.DataFrame:
    """Put the times before the columns of series, by position, under a name of their own."""
    name = f"{times.name} (time)" if times.name in series else times.name
    return pd.concat([times.rename(name).set_axis(series.index), series], axis=1)


def without_empty_series(wide: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that have no value, with a warning, unless none has one."""
    empty = wide.isna().all()
    if empty.any() and not empty.all():
        note(f"Left out {empty.sum():,} series with no values: {listed(wide.columns[empty])}.")
        return wide.loc[:, ~empty]
    return wide


def holds_numbers(column: pd.Series) -> bool:
    """Return whether a column has numbers. Stray text among them does not count against it."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
    return column.dtype.kind in "biuf" and not column.array.isna().all()


def _labels(table: pd.DataFrame, times: pd.Series, written: pd.DataFrame) -> pd.DataFrame:
    """Return, as they were written, the columns that might name the series."""
    words, numbers, has_ties = [], [], not times.is_unique
    for name, column in table.items():
        if column.dtype.kind in "Mm" or name not in written:
            continue
        if not holds_numbers(column):
            words.append(name)
        elif (has_ties or is_named_as_series(name)) and not _has_fractions(column):
            numbers.append(name)
    if numbers:
        needed = identifiers(table[words + numbers], times)
        numbers = [n for n in numbers if n in needed or (not needed and is_named_as_series(n))]
    found = {}
    for name in table.columns.intersection(words + numbers, sort=False):
        text = written.loc[table.index, name].astype(object).fillna("").astype(str)
        if 1 < text.nunique() <= len(table) / 2:
            found[name] = text
    return pd.DataFrame(found)


def _has_fractions(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and not are_whole(known_numbers(column))


def _synchronised(labels: pd.DataFrame, times: pd.Series) -> pd.DataFrame | None:
    """Choose the labels that name series which share their times."""
    naming = naming_columns(labels, times)
    if naming is None or not all(map(is_remark, naming.columns)):
        return naming
    # A revised row beside its first release is a repeated time, not a second series.
    return naming if times.duplicated().mean() > 0.3 else None


def _unsynchronised(labels: pd.DataFrame, times: pd.Series) -> pd.DataFrame | None:
    """Choose the label that names series which cover one period, though no two share a time."""
    in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
    # Daily rows need more evidence than times of day do: a weekday, say, also comes in blocks or
    # in turns, without naming a series.
    is_logged = times.dtype.kind == "m" or (times.dtype.kind == "M" and times.dt.time.nunique() > 1)
    for name, column in labels.items():
        is_named = bool(words_of(name) & SERIES_WORDS)
        runs = (column != column.shift()).sum()
        in_blocks = not in_order and runs == column.nunique() and (is_logged or is_named)
        in_turns = is_logged and is_named and runs > 0.9 * len(column)
        if is_remark(name) or not (in_blocks or in_turns) or (column == "").any():
            continue
        groups = times.groupby(column)
        ordered = groups.is_monotonic_increasing | groups.is_monotonic_decreasing
        if ordered.all() and groups.min().max() < groups.max().min():
            return labels[[name]]
    return None


def _measures(rest: pd.DataFrame, series: np.ndarray) -> tuple[list[Hashable], list[Hashable]]:
    """Return the names of the numeric columns that vary within a series, and of the others."""
    numeric = [name for name, column in rest.items() if holds_numbers(column)]
    changes = rest[numeric].groupby(series).nunique().max() > 1
    measures = [name for name in numeric if changes[name] and not _counts_rows(rest[name])]
    measures = measures or numeric[-1:]
    return measures, [name for name in numeric if name not in measures]


def _counts_rows(column: pd.Series) -> bool:
    named = name_key(column.name) in COUNTER_NAMES - {"x", "n"} or is_unnamed(column.name)
    return named and column.dtype.kind in "iu" and column.is_unique and column.diff().median() == 1
