"""Naming each row's series by the fewest columns of labels that tell the series apart.

Labels are text such as a region or a product, in a table whose every row belongs to one series.
"""

import re
from collections.abc import Hashable
from itertools import accumulate

import numpy as np
import pandas as pd

from dspjax.data.files.numbers import NUMBER
from dspjax.data.names import name_key, words_of
from dspjax.data.notes import listed, note

_CODES = {"code", "codes", "id", "iso", "key", "fips", "nr", "no"}
_REMARKS = {"flag", "flags", "status", "note", "notes", "footnote", "footnotes", "comment"}
_REMARKS |= {"comments", "remark", "remarks", "quality", "tz", "timezone", "weekday", "symbol"}
_REMARKS |= {"unit", "units"}


def is_remark(name: Hashable) -> bool:
    """Return whether a column is named as one that qualifies a value, such as "status"."""
    return bool(words_of(name) & _REMARKS)


def group_numbers(column: pd.Series | pd.Index | np.ndarray) -> np.ndarray:
    """Return an integer code from 0 for each cell. Equal cells share one, as do missing cells."""
    return pd.factorize(column, use_na_sentinel=False)[0]


def crossed(groups: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return a code from 0 for each row's pair of codes, as in the interaction of two factors."""
    return group_numbers(groups * (others.max() + 1) + others)


def naming_columns(labels: pd.DataFrame, times: pd.Series | None = None) -> pd.DataFrame | None:
    """Return the columns that tell apart the rows of each time, or None if even all of them fail.

    The cells are text. A label that is written only where it changes is filled in if need be.
    """
    filled = labels.mask(labels == "").ffill().fillna("")
    is_sparse = (labels == "").mean().ge(0.5) & (labels.iloc[0] != "")
    nested = labels.mask(np.broadcast_to(is_sparse, labels.shape), filled.to_numpy())
    moments = np.zeros(len(labels), int) if times is None else group_numbers(times)
    for table in (labels, nested, filled):
        if (chosen := _fewest(table, moments)) is not None:
            return chosen
    return None


def series_names(labels: pd.DataFrame) -> pd.Series:
    """Join the labels of each row into one name, such as "North: Cases"."""
    codes, distinct = pd.MultiIndex.from_frame(labels).factorize()
    names = [": ".join(" ".join(cell.split()) for cell in row if cell) for row in distinct]
    return pd.Series(pd.Index(names, dtype=object).take(codes), index=labels.index)


def one_spelling(names: pd.Series, times: pd.Series) -> pd.Series:
    """Merge the names that differ only in case, spaces or a full stop, unless they share a time."""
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


def _fewest(labels: pd.DataFrame, moments: np.ndarray) -> pd.DataFrame | None:
    """Drop each column, from the worst name to the best, if the rest tell the rows apart."""
    columns = [column for _, column in labels.items()]
    best_first = sorted(range(len(columns)), key=lambda j: _faults(columns[j]))
    groups = [group_numbers(columns[j]) for j in best_first]
    # Element k groups the rows by their time and by the best k columns.
    by_better = list(accumulate(groups, crossed, initial=moments))
    if by_better[-1].max() + 1 < len(labels):
        return None
    kept, by_kept = [], moments
    for k in reversed(range(len(columns))):
        if crossed(by_kept, by_better[k]).max() + 1 < len(labels):
            kept.append(best_first[k])
            by_kept = crossed(by_kept, groups[k])
    return labels.iloc[:, sorted(kept) or best_first[:1]]


def _faults(column: pd.Series) -> tuple[bool, ...]:
    """List the faults of a column as a name, the gravest first. Words are better than codes."""
    distinct = column.unique()
    return (
        is_remark(column.name),
        all(NUMBER.fullmatch(cell) for cell in distinct if cell),
        "" in distinct,
        bool(words_of(column.name) & _CODES),
        bool(re.fullmatch(r"[A-Z0-9_.]*", "".join(distinct))),
    )
