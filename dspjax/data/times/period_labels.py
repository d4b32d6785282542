"""A column or a heading of periods, some of which can be read only beside the others.

"2020-45" is a week among weeks, "Feb" belongs to the year above it, and "2020" may be the total of
the months around it. Here the cells are still text, and are respelled as `parse_dates` reads them.
A frequency is the length of a period, such as "month".
"""

import re

import numpy as np
import pandas as pd

from dspjax.data.names import names_time, part_of_time
from dspjax.data.notes import note
from dspjax.data.times.dates import ISO, dates_from_digits, frequency_of, is_date
from dspjax.data.times.periods import WORD, choose_frequency, named_years, parts_of_year


def one_frequency(table: pd.DataFrame, wanted: str | None) -> pd.DataFrame:
    """Respell a table's first column of periods, and keep the `wanted` or finest frequency."""
    for j, (name, column) in enumerate(table.iloc[:, :30].items()):
        sample = column.iloc[:: 1 + len(column) // 200]
        if j == 0 or names_time(name):
            column = _respelled_column(column)
        elif sample.map(is_date).mean() <= 0.3:
            continue
        if _all_match(r"[\d.,]*", column):
            continue
        if wanted is None and _all_match(rf"|{ISO.pattern}.*|.*\d:\d\d.*", column):  # all are days
            return table.assign(**{name: column})
        labels, frequencies = period_labels(_carry_years(column))
        if frequencies[column != ""].notna().mean() < 0.8:
            continue
        table = table.assign(**{name: labels})
        if frequencies.nunique() > 1 and table.shape[1] > 1:
            # A year with no values is only a heading for the rows under it.
            is_heading = (frequencies == "year") & (table.drop(columns=name) == "").all(axis=1)
            table, frequencies = table[~is_heading], frequencies[~is_heading]
        return table[kept_periods(frequencies, wanted)]
    return table


def period_labels(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the labels with each year in plain digits, and their frequencies, NaN for no date."""
    distinct = text.unique()
    years = named_years(distinct)
    frequencies = {label: "year" if label in years else frequency_of(label) for label in distinct}
    return text.map(lambda label: years.get(label, label)), text.map(frequencies)


def kept_periods(frequencies: pd.Series, wanted: str | None) -> pd.Series:
    """Flag the labels of the wanted or else the finest frequency, and those that are no date."""
    counts = frequencies.value_counts()
    # A month among days means its first day, and a lone date among years is an entry error.
    is_spelling = set(counts.index) == {"day", "month"} or counts.get("day") == 1
    if counts.empty or (is_spelling and wanted is None):
        return pd.Series(True, frequencies.index)
    chosen, remarks = choose_frequency(frequencies, wanted)
    for remark in remarks:
        note(remark)
    return frequencies.isna() | (frequencies == chosen)


def respelled_heading(cells: list[str]) -> list[str]:
    """Respell dates in digits, such as 202001, and years after one name, such as pop_2020."""
    digits = [cell for cell in cells if re.fullmatch(r"\d{6}|\d{8}", cell)]
    plain: dict[str, str] = {}
    if len(set(digits)) == len(digits) >= 6:
        dates = dates_from_digits(np.array(digits, int), trusted=True)
        if dates is not None and (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
            plain = dict(zip(digits, dates.astype(str), strict=True))
    named = [cell for cell in cells if re.fullmatch(r"[A-Za-z][A-Za-z _.]*(?:1[89]|20)\d\d", cell)]
    if len(named) >= 3 and len({cell[:-4] for cell in named}) == 1 and not is_date(named[0]):
        plain = {cell: cell[-4:] for cell in named}
    return [plain.get(cell, cell) for cell in cells]


def _respelled_column(text: pd.Series) -> pd.Series:
    filled = text[text != ""]
    for respell in (_months_among_years, _numbered_weeks, _short_years):
        if len(filled) > 2 and (plain := respell(filled)) is not None:
            return plain.reindex(text.index, fill_value="")
    return text


def _months_among_years(text: pd.Series) -> pd.Series | None:
    """Respell months such as 202001 that are stacked with years, written as 2020 or 202013."""
    if not _all_match(r"(?:1[7-9]|20)\d\d(?:0[1-9]|1[0-3])?", text):
        return None
    is_month = ~text.str[4:].isin(["", "13"])
    may_be_weeks = (text.str[4:] == "13").mean() > 0.1
    if may_be_weeks or not 12 <= is_month.sum() < len(text):
        return None
    return text.str[:4].mask(is_month, text.str[:4] + "-" + text.str[4:])


def _numbered_weeks(text: pd.Series) -> pd.Series | None:
    """Respell weeks that are written like months: 2020-45 or 45/2020."""
    for pattern, form in ((r"(\d{4})[-/](\d\d?)", r"\1-W\2"), (r"(\d\d?)[-/](\d{4})", r"\2-W\1")):
        if _all_match(pattern, text) and not named_years(text.unique()):
            labels = text.str.replace(pattern, form, regex=True)
            weeks = labels.str[6:].astype(int)
            # A few numbers over 12 are entry errors among months.
            is_weekly = (weeks > 13).mean() > 0.2 or part_of_time(text.name) == "week"
            return labels if is_weekly and weeks.max() <= 53 else None
    return None


def _short_years(text: pd.Series) -> pd.Series | None:
    """Respell "Jan 20", whose number is a year and no day if the month changes in every row."""
    if not _all_match(rf"(?i){WORD}\.? \d\d", text):
        return None
    months = text.drop_duplicates().str[:-3].to_numpy(dtype=object)
    labels = text.str.replace(" ", "-")
    changes = len(months) > 2 and np.mean(months[1:] != months[:-1]) > 0.8
    return labels if changes and all(map(is_date, labels)) else None


def _carry_years(text: pd.Series) -> pd.Series:
    """Give each bare period the year above it: "2020 Jan", "Feb", or "2020", "Q1", "Q2"."""
    bare = [label for label in text.unique() if not re.search(r"\d{4}", label)]
    if not 0 < len(bare) <= 100:
        return text
    years = text.str.extract(r"(?<!\d)(\d{4})(?!\d)")[0].astype("string").ffill()
    return text.mask(text.isin(parts_of_year(bare)) & years.notna(), years + " " + text)


def _all_match(pattern: str, text: pd.Series) -> bool:
    return all(map(re.compile(pattern).fullmatch, text.tolist()))
