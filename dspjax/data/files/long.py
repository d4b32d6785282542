"""A long table: a row for each time of each series, and columns that say which series."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dspjax.data.arrays import are_whole, known_numbers
from dspjax.data.dates import TEXT
from dspjax.data.files.identifiers import SERIES_WORDS, identifiers, is_named_as_series
from dspjax.data.files.labelling import is_remark, naming_columns, series_names
from dspjax.data.limits import check_shape
from dspjax.data.names import COUNTER_NAMES, is_unnamed, name_key, words_of
from dspjax.data.notes import counted, listed, note


def widened(table: pd.DataFrame, time: Hashable, written: pd.DataFrame) -> pd.DataFrame | None:
    """The time and a column for each series, or None if the table is not long.

    `written` holds the cells as the file has them, where NA may be Namibia and 007 is not 7.
    """
    times = table[time]
    labels = _labels(table, time, written)
    if labels.empty:
        return None
    naming = _unsynchronised(labels, times) if times.is_unique else _synchronised(labels, times)
    if naming is None:
        return None
    columns, names = pd.factorize(one_spelling(series_names(naming), times).replace("", "unnamed"))
    rest = table.drop(columns=[time, *naming.columns])
    measures, facts = _measures(rest, columns)
    if (
        not measures
        or len(table) < 2 * len(names)
        or pd.concat([times, pd.Series(columns, index=times.index)], axis=1).duplicated().any()
    ):
        return None
    rows, distinct = pd.factorize(times, sort=True)
    check_shape((len(distinct), len(names) * len(measures)), "The table, once it is wide,")
    blocks = []
    for measure in measures:
        cells = pd.Series(rest[measure].to_numpy(), index=[rows, columns]).unstack()
        titles = names if len(measures) == 1 else [f"{name}: {measure}" for name in names]
        blocks.append(cells.set_axis(titles, axis=1).infer_objects())
    wide = without_empty_series(pd.concat(blocks, axis=1))
    note(
        f"Reshaped {counted(len(table), 'row')} into {wide.shape[1]:,} series of "
        f"{listed(measures)}, named by {listed(naming.columns)}."
        + f" Left out the columns {listed(facts)}, which are no series."
        * bool(facts)
    )
    return with_time(wide, pd.Series(distinct, name=time))


def with_time(series: pd.DataFrame, times: pd.Series) -> pd.DataFrame:
    name = f"{times.name} (time)" if times.name in series else times.name
    return pd.concat(
        [times.rename(name).reset_index(drop=True), series.reset_index(drop=True)], axis=1
    )


def without_empty_series(wide: pd.DataFrame) -> pd.DataFrame:
    empty = wide.isna().all()
    if empty.any() and not empty.all():
        note(f"Left out {empty.sum():,} series with no values: {listed(wide.columns[empty])}.")
        return wide.loc[:, ~empty]
    return wide


def holds_numbers(column: pd.Series) -> bool:
    """Stray text among the numbers does not count against them."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
    return column.dtype.kind in "biuf" and not column.array.isna().all()


def _labels(table: pd.DataFrame, time: Hashable, written: pd.DataFrame) -> pd.DataFrame:
    """The columns that might name the series, as text."""
    names = []
    for name, column in table.drop(columns=time).items():
        if column.dtype.kind in "Mm" or name not in written:
            continue
        if holds_numbers(column) and not _numbers_series(column, table, time):
            continue
        names.append(name)
    numbers = {name for name in names if holds_numbers(table[name])}
    if numbers and (needed := identifiers(table[names], table[time])):
        names = [name for name in names if name in needed or name not in numbers]
    found = {}
    for name, column in written.loc[table.index, names].items():
        text = column.astype(object).where(column.notna(), "").astype(str).astype(TEXT)
        if 1 < text.nunique() <= len(table) / 2:
            found[name] = text
    return pd.DataFrame(found)


def _numbers_series(column: pd.Series, table: pd.DataFrame, time: Hashable) -> bool:
    """Whether a column of numbers is an identifier, by its name or by filling a grid."""
    is_named = is_named_as_series(column.name)
    if not (is_named or table.columns.get_loc(column.name) < table.columns.get_loc(time)):
        return False
    if column.dtype.kind == "f" and not are_whole(known_numbers(column)):
        return False
    return is_named or column.nunique() * table[time].nunique() < 1.25 * len(table)


def one_spelling(names: pd.Series, times: pd.Series) -> pd.Series:
    """Names that differ only in case or a full stop are one series, unless they share a time."""
    spellings: dict[str, str] = {}
    usual = {
        n: spellings.setdefault(name_key(n).rstrip("."), n) for n in names.value_counts().index
    }
    if len(spellings) == len(usual):
        return names
    merged = names.map(usual)
    if pd.concat([merged, times], axis=1).duplicated().any():
        return names
    others = [name for name in usual if usual[name] != name]
    note(f"Read {listed(others)} as another spelling of {listed(map(usual.get, others))}.")
    return merged


def _synchronised(labels: pd.DataFrame, times: pd.Series) -> pd.DataFrame | None:
    naming = naming_columns(labels, times)
    if naming is None or not all(map(is_remark, naming.columns)):
        return naming
    # A revised row beside its first release is a repeated time, not a second series.
    return naming if times.duplicated().mean() > 0.3 else None


def _unsynchronised(labels: pd.DataFrame, times: pd.Series) -> pd.DataFrame | None:
    """Series that cover the same period, though no two share a time."""
    in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
    # Days that are sorted by their weekday come in blocks too, and a label of days may alternate.
    is_logged = times.dtype.kind == "m" or (times.dtype.kind == "M" and times.dt.time.nunique() > 1)
    for name, column in labels.items():
        is_named = bool(words_of(name) & SERIES_WORDS)
        runs = (column != column.shift()).fillna(True).sum()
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
    """The columns of numbers that change within a series, and those that only describe it."""
    numeric = [name for name, column in rest.items() if holds_numbers(column)]
    changes = rest[numeric].groupby(series).nunique().max() > 1
    measures = [name for name in numeric if changes[name] and not _counts_rows(rest[name])]
    measures = measures or numeric[-1:]
    return measures, [name for name in numeric if name not in measures]


def _counts_rows(column: pd.Series) -> bool:
    named = name_key(column.name) in COUNTER_NAMES - {"x", "n"} or is_unnamed(column.name)
    is_whole = column.dtype.kind in "iu"
    return named and is_whole and column.is_unique and column.diff().median() == 1
