"""The columns of a long table that say which series each row belongs to.

A column's name is only a hint: `Item` may number the series while `Item Count` is a measurement.
An identifier is a column that is needed to tell apart the rows of one time, or a label that never
changes within a series, such as a store's region.
"""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from dspjax.data.dates import CLOCK, TEXT, is_date
from dspjax.data.files.marks import MARKED
from dspjax.data.files.numbers import MISSING, NUMBER
from dspjax.data.names import is_unnamed, names_time, part_of_time, words_of
from dspjax.data.patterns import matches

SERIES_WORDS = {"series", "serie", "metric", "variable", "name", "measurement", "field", "tag"}
SERIES_WORDS |= {"host", "sensor", "device", "channel", "instance", "station", "entity", "id"}
SERIES_WORDS |= {"ticker"}
_NUMBERED = SERIES_WORDS | {"code", "store", "shop", "item", "sku", "product", "dept", "stn"}
_NUMBERED |= {"site", "region", "zone", "meter", "subject", "group", "age", "fips", "location"}
_NUMBERED |= {"plant"}
_NEARLY_ALL = 0.95
"""Identifiers tell apart this share of the rows. A few duplicates are reported later."""


def is_named_as_series(name: Hashable) -> bool:
    """Whether the name of a column of numbers suggests an identifier."""
    return bool(words_of(name) & _NUMBERED)


def identifiers(table: pd.DataFrame, times: pd.Series | pd.Index) -> list[Hashable]:
    """Find the identifiers among the columns of a table, given the time of each row."""
    moments = pd.factorize(times, use_na_sentinel=False)[0]
    most_at_once = np.bincount(moments).max()
    codes: dict[Hashable, np.ndarray] = {}
    labels = []  # Other columns of numbers are identifiers only if these do not suffice.
    for name, column in table.items():
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        if not 1 < len(distinct) <= len(table) / 2:
            continue
        cells = pd.Series(distinct).convert_dtypes().astype(TEXT).dropna().str.lower()
        cells = cells[~cells.isin(MISSING)]
        is_value = matches(cells, f"{NUMBER}|{MARKED}|true|false")
        is_few = len(distinct) <= most_at_once
        is_numbered = is_named_as_series(name) and (is_few or matches(cells, r"\d+").all())
        if is_label := is_numbered or 2 * is_value.sum() <= len(cells):
            labels.append(name)
        if is_label or is_few:
            codes[name] = own

    def groups(names: Iterable[Hashable], within: np.ndarray = 0 * moments) -> np.ndarray:
        for name in names:
            within = pd.factorize(within * (codes[name].max() + 1) + codes[name])[0]
        return within

    def needed(names: list[Hashable]) -> list[Hashable]:
        # A measurement also tells rows apart, but only by making a series of nearly every row.
        for name in sorted(names, key=lambda name: (name in labels, -codes[name].max())):
            others = [other for other in names if other != name]
            new_rows = groups(names, moments).max() - groups(others, moments).max()
            new_series = groups(names).max() - groups(others).max()
            names = names if new_rows >= max(2 * new_series, 1) else others
        return names

    def suffice(names: list[Hashable]) -> bool:
        return bool(groups(names, moments).max() + 1 >= _NEARLY_ALL * len(table))

    keys = needed(labels)
    if not suffice(keys) and suffice(wider := needed(list(codes))):
        keys = wider
    series = groups(keys)
    facts = [name for name in labels if groups([name], series).max() == series.max()]
    return [name for name in codes if name in keys or name in facts]


def written_identifiers(written: pd.DataFrame) -> dict[Hashable, pd.Series]:
    """Return the identifiers that must stay text, where 007 is not 7 and NA may be Namibia.

    They are sought before any cell is converted, since a code such as 1.10 would otherwise be taken
    as evidence of the file's decimal mark.
    """
    if written.empty:
        return {}
    first = written.iloc[0].astype(str).astype(TEXT).str.lower()
    dated = list(written.columns[is_date(first) | matches(first, CLOCK)])
    timed = [name for name in written if name in dated or names_time(name) or part_of_time(name)]
    parts = [name for name in timed if name in dated or part_of_time(name)] if dated else timed
    if not parts or not written.duplicated(parts).any():
        return {}
    times = written.groupby(parts, dropna=False, sort=False).ngroup()
    found = {}
    for name in identifiers(written.drop(columns=timed), times):
        if pd.api.types.infer_dtype(written[name]) == "string" and not is_unnamed(name):
            text = written[name].astype(TEXT).str.strip()
            if not matches(text.dropna().drop_duplicates(), r"|0|[1-9]\d{0,14}").all():
                found[name] = text.astype(object).where(text.fillna("") != "", np.nan)
    return {name: text.infer_objects() for name, text in found.items()}
