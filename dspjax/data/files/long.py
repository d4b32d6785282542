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
from dspjax.data.names import COUNTER_NAMES, is_unnamed, name_key, part_of_time, words_of
from dspjax.data.notes import counted, left_out_columns, listed, note

PLAIN_PARTS = {"year", "quarter", "month", "day", "hour"}
"""These parts of a time have the same name in pandas as in a file."""


def widened(table: pd.DataFrame, time: Hashable, written: pd.DataFrame) -> pd.DataFrame | None:
    """Return the time and a column for each series, or None if the table is not long.

    `time` names the time column. `written` holds the cells as the file has them, where NA may be
    Namibia and 007 is not 7.
    """
    times = table[time]
    labels = _labels(table.drop(columns=time), times, written)
    if labels.empty:
        return None
    naming = _unsynchronised(labels, times) if times.is_unique else naming_columns(labels, times)
    # A few revised rows beside their first release are repeated times, and not a second series.
    if naming.empty or (all(map(is_remark, naming)) and times.duplicated().mean() <= 0.3):
        return None
    columns, names = pd.factorize(one_spelling(series_names(naming), times).replace("", "unnamed"))
    rows, distinct = pd.factorize(times, sort=True)
    rest = table.drop(columns=[time, *naming.columns])
    rest = rest.drop(columns=repeating(rest, times)).set_axis([rows, columns])
    measures, constants = _measures(rest)
    if not measures or len(table) < 2 * len(names) or not rest.index.is_unique:
        return None
    check_shape((len(distinct), len(names) * len(measures)), "The table, once it is wide,")
    titles = [f"{name}: {measure}" for measure in measures for name in names]
    wide = rest[measures].unstack().set_axis(titles if len(measures) > 1 else names, axis=1)
    wide = without_empty_series(wide.infer_objects())
    note(
        f"Reshaped {counted(len(table), 'row')} into {wide.shape[1]:,} series of "
        f"{listed(measures)}, named by {listed(naming.columns)}.",
        left_out_columns(constants, "are no series"),
    )
    return with_time(wide, pd.Series(distinct, name=time))


def repeating(table: pd.DataFrame, times: pd.Series) -> list[Hashable]:
    """Return the columns that only say the time again: as a date, a part, or a decimal year."""
    if times.dtype.kind != "M":
        return [name for name, column in table.items() if column.equals(times)]
    dates = [name for name, column in table.items() if column.dtype.kind == "M"]
    found = [name for name in dates if table[name].nunique() in (1, times.nunique())]
    years = (times.dt.year + times.dt.day_of_year / 366).to_numpy()
    for name, column in table.select_dtypes("number", exclude="timedelta").items():
        values, part = column.to_numpy(float, na_value=np.nan), part_of_time(name)
        is_part = part in PLAIN_PARTS and (values == getattr(times.dt, part)).all()
        if is_part or part == "week" or (np.abs(values - years) < 0.2).all():
            found.append(name)
    return found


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
    names = [k for k, column in table.items() if k in written and _may_label(column)]
    found = [] if times.is_unique else identifiers(table[names], times)
    found = found or list(filter(is_named_as_series, names))
    text = written.loc[table.index, [k for k in names if k in found or not holds_numbers(table[k])]]
    text = text.astype(object).fillna("").astype(str)
    return text.loc[:, text.nunique().between(2, len(table) / 2)]


def _may_label(column: pd.Series) -> bool:
    kind = column.dtype.kind
    return are_whole(known_numbers(column)) if kind == "f" else kind not in "Mm"


def _unsynchronised(labels: pd.DataFrame, times: pd.Series) -> pd.DataFrame:
    """Choose the label, if any, of series that cover one period though no two share a time."""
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
    return labels[[]]


def _measures(rest: pd.DataFrame) -> tuple[list[Hashable], list[Hashable]]:
    """Return the names of the numeric columns that vary within a series, and of the others.

    The second level of the index numbers the series.
    """
    numeric = [name for name, column in rest.items() if holds_numbers(column)]
    changes = rest[numeric].groupby(level=1).nunique().max() > 1
    measures = [name for name in numeric if changes[name] and not _counts_rows(rest[name])]
    measures = measures or numeric[-1:]
    return measures, [name for name in numeric if name not in measures]


def _counts_rows(column: pd.Series) -> bool:
    named = name_key(column.name) in COUNTER_NAMES - {"x", "n"} or is_unnamed(column.name)
    return named and column.dtype.kind in "iu" and column.is_unique and column.diff().median() == 1
