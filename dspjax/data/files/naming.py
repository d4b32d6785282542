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


def naming_columns(labels: pd.DataFrame, times: pd.Series | None = None) -> pd.DataFrame:
    """Return the fewest columns of text that tell apart the rows of each time as well as all do.

    A label that is written only where it changes is filled in, if only that tells the rows apart.
    """
    moments = np.zeros(len(labels), int) if times is None else group_numbers(times)
    is_blank = (labels == "").to_numpy()
    for least_blank in (1, 0.5, 0):  # No label is filled in, then the sparse ones, then all.
        filled = labels.mask(is_blank & (is_blank.mean(axis=0) >= least_blank)).ffill().fillna("")
        if not pd.DataFrame(np.column_stack([moments, filled])).duplicated().any():
            labels = filled
            break
    best_first = sorted(range(labels.shape[1]), key=lambda j: _faults(labels.iloc[:, j]))
    groups = [group_numbers(labels.iloc[:, j]) for j in best_first]
    # Element k groups the rows by their time and by the best k columns.
    by_better = list(accumulate(groups, crossed, initial=moments))
    kept, by_kept = [], moments
    for k in reversed(range(len(groups))):  # The worst name is the first to be dropped.
        if crossed(by_kept, by_better[k]).max() < by_better[-1].max():
            kept.append(best_first[k])
            by_kept = crossed(by_kept, groups[k])
    return labels.iloc[:, sorted(kept) or best_first[:1]]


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
    others, merged = [name for name in usual if usual[name] != name], names.map(usual)
    if not others or pd.MultiIndex.from_arrays([merged, times]).has_duplicates:
        return names
    note(f"Read {listed(others)} as another spelling of {listed(map(usual.get, others))}.")
    return merged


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
