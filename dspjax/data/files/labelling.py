"""Naming each row's series by the fewest columns that tell the series apart."""

from collections.abc import Hashable
from itertools import accumulate

import numpy as np
import pandas as pd

from dspjax.data.files.numbers import NUMBER
from dspjax.data.names import words_of
from dspjax.data.patterns import matches

_CODES = {"code", "codes", "id", "iso", "key", "fips", "nr", "no"}
_REMARKS = {"flag", "flags", "status", "note", "notes", "footnote", "footnotes", "comment"}
_REMARKS |= {"comments", "remark", "remarks", "quality", "tz", "timezone", "weekday", "symbol"}
_REMARKS |= {"unit", "units"}


def is_remark(name: Hashable) -> bool:
    return bool(words_of(name) & _REMARKS)


def naming_columns(labels: pd.DataFrame, times: pd.Series | None = None) -> pd.DataFrame | None:
    """The columns that leave no two rows alike at one time, or None if all of them do not.

    The cells are text. A label that is written only where it changes is filled in if need be.
    """
    filled = labels.mask(labels == "").ffill().fillna("")
    is_sparse = (labels == "").mean().ge(0.5) & (labels.iloc[0] != "")
    nested = labels.copy()
    nested.loc[:, is_sparse] = filled.loc[:, is_sparse]
    for table in (labels, nested, filled):
        if _are_distinct(table, times):
            return _fewest(table, times)
    return None


def series_names(labels: pd.DataFrame) -> pd.Series:
    """The labels of each row as one name."""
    codes, distinct = pd.MultiIndex.from_frame(labels).factorize()
    names = [": ".join(" ".join(cell.split()) for cell in row if cell) for row in distinct]
    return pd.Series(pd.Index(names, dtype=object).take(codes), index=labels.index)


def _fewest(labels: pd.DataFrame, times: pd.Series | None) -> pd.DataFrame:
    """From the worst name to the best, a column is dropped if the rest tell the rows apart."""

    def joined(codes: np.ndarray, other: np.ndarray) -> np.ndarray:
        return pd.factorize(codes * (other.max() + 1) + other)[0]

    def codes_of(column: pd.Series) -> np.ndarray:
        return pd.factorize(column, use_na_sentinel=False)[0]

    columns = [column for _, column in labels.items()]
    order = sorted(range(len(columns)), key=lambda j: (*_merit(columns[j]), -j))
    start = np.zeros(len(labels), int) if times is None else codes_of(times)
    better = list(accumulate((codes_of(columns[j]) for j in order[:0:-1]), joined, initial=start))
    kept, known = [], start
    for j, rest in zip(order, reversed(better), strict=True):
        if joined(known, rest).max() + 1 < len(labels):
            kept.append(j)
            known = joined(known, codes_of(columns[j]))
    return labels.iloc[:, sorted(kept) or order[-1:]]


def _are_distinct(labels: pd.DataFrame, times: pd.Series | None) -> bool:
    keys = labels if times is None else pd.concat([labels, times], axis=1, ignore_index=True)
    return bool(keys.shape[1]) and not keys.duplicated().any()


def _merit(column: pd.Series) -> tuple[bool, ...]:
    """Words make better names than codes, numbers and remarks do."""
    distinct = column.drop_duplicates()
    return (
        not is_remark(column.name),
        not matches(distinct, f"{NUMBER}|").all(),
        not (distinct == "").any(),
        not words_of(column.name) & _CODES,
        not matches(distinct, r"[A-Z0-9_.]*").all(),
    )
