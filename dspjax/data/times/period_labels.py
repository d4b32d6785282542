"""A column or a heading of periods, some of which can be read only beside the others.

"2020-45" is a week among weeks, "Feb" belongs to the year above it, and "2020" may be the total of
the months around it. Here the cells are still text, and are respelled as `parse_dates` reads them.
A frequency is the length of a period, such as "month".
"""

import re

import pandas as pd

from dspjax.data.names import names_time, part_of_time
from dspjax.data.times.dates import frequency_of, is_date
from dspjax.data.times.periods import WORD, kept_periods, named_years, parts_of_year

_LIKE_A_MONTH = r"(\d{4})[-/]([0-5]?\d)|([0-5]?\d)[-/](\d{4})"


def one_frequency(table: pd.DataFrame, wanted: str | None) -> pd.DataFrame:
    """Respell a table's first column of periods, and keep the `wanted` or finest frequency."""
    for j, (name, column) in enumerate(table.iloc[:, :30].items()):
        if j == 0 or names_time(name):
            column = _respelled(column)
        elif column.iloc[:: 1 + len(column) // 200].map(is_date).mean() <= 0.3:
            continue
        if _all_match(r"[\d.,]*", column):
            continue
        if wanted is None and _all_match(r"\d{4}-\d\d-\d\d.*|.*\d:\d\d.*", column):  # all are days
            return table
        labels, frequencies = period_labels(_carry_years(column))
        if frequencies[column != ""].notna().mean() >= 0.8:
            # Among finer periods, a year with no values is only a heading for the rows under it.
            is_bare = (frequencies == "year") & (table.drop(columns=name) == "").all(axis=1)
            frequencies = frequencies[~is_bare | (frequencies.nunique() == 1)]
            kept = frequencies.index[kept_periods(frequencies, wanted)]
            return table.assign(**{name: labels}).loc[kept]
    return table


def period_labels(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the labels with each year in plain digits, and their frequencies, NaN for no date."""
    distinct = text.unique()
    years = named_years(distinct)
    frequencies = {label: "year" if label in years else frequency_of(label) for label in distinct}
    return text.map(lambda label: years.get(label, label)), text.map(frequencies)


def _respelled(text: pd.Series) -> pd.Series:
    """Respell the periods that only the rest of their column tells from other dates or numbers."""
    if text.size < 3:
        return text
    # Months such as 202001 may be stacked with years, which are written as 2020 or 202013.
    if _all_match(r"(?:1[7-9]|20)\d\d(?:0[1-9]|1[0-3])?", text):
        year, month = text.str[:4], text.str[4:]
        is_month = ~month.isin(["", "13"])
        if 12 <= is_month.sum() < (text != "").sum() and (month[text != ""] == "13").mean() <= 0.1:
            return year.mask(is_month, year + "-" + month)
    # Weeks may be written like months: 2020-45 or 45/2020. A few numbers over 12 are entry errors.
    if _all_match(_LIKE_A_MONTH, text) and not named_years(text.unique()):
        labels = text.str.replace(_LIKE_A_MONTH, r"\1\4-W\2\3", regex=True)
        weeks = pd.to_numeric(labels.str[6:]).dropna()
        if (weeks > 13).mean() > 0.2 or part_of_time(text.name) == "week":
            return labels
    # The number in "Jan 20" is a year, and no day, if the month changes in nearly every row.
    if _all_match(rf"(?i){WORD}\.? \d\d", text):
        months, labels = text.drop_duplicates().str[:-3], text.str.replace(" ", "-")
        if (months != months.shift()).mean() > 0.8 and is_date(labels.max()):
            return labels
    return text


def _carry_years(text: pd.Series) -> pd.Series:
    """Give each bare period the year above it: "2020 Jan", "Feb", or "2020", "Q1", "Q2"."""
    bare = parts_of_year(label for label in text.unique() if not re.search(r"\d{4}", label))
    if not bare:
        return text
    years = text.str.extract(r"(?<!\d)(\d{4})(?!\d)")[0].astype("string").ffill()
    return text.mask(text.isin(bare) & years.notna(), years + " " + text)


def _all_match(pattern: str, text: pd.Series) -> bool:
    """Return whether every cell that is not empty matches the pattern."""
    return all(map(re.compile(pattern).fullmatch, filter(None, text.to_numpy())))
