"""A column of periods in which years, quarters and months are stacked or nested."""

import pandas as pd

from dspjax.data.dates import TEXT, frequencies_of, is_date
from dspjax.data.files.respell import respelled_column
from dspjax.data.frequencies import choose_frequency
from dspjax.data.names import names_time
from dspjax.data.notes import note
from dspjax.data.patterns import matches
from dspjax.data.periods import parts_of_year, years_of


def one_frequency(table: pd.DataFrame, wanted: str | None) -> pd.DataFrame:
    """The rows of one frequency, with a plain label for each year. The cells are text."""
    for j, (name, column) in enumerate(table.iloc[:, :30].items()):
        if j == 0 or names_time(name):
            if (digits := _digit_frequencies(column)) is not None:
                labels = column.mask(digits == "year", column.str[:4])
                return table.assign(**{str(name): labels})[kept_periods(digits, wanted)]
            column = respelled_column(column)
        sample = column.iloc[:: 1 + len(column) // 200].str.lower()
        has_dates = is_date(sample).mean() > 0.3
        if not (has_dates or j == 0 or names_time(name)) or matches(column, r"[\d.,]*").all():
            continue
        if wanted is None and matches(column, r"(?:\d{4}-\d\d-\d\d.*)?").all():
            return table.assign(**{str(name): column})
        labels, frequencies = period_labels(_carry_years(column))
        if frequencies[column != ""].notna().mean() < 0.8:
            continue
        table = table.assign(**{str(name): labels})
        # A year with no values is only a heading for the rows under it.
        is_heading = (frequencies == "year") & (table.drop(columns=name) == "").all(axis=1)
        if frequencies.nunique() > 1 and table.shape[1] > 1:
            table, frequencies = table[~is_heading], frequencies[~is_heading]
        return table[kept_periods(frequencies, wanted)]
    return table


def period_labels(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The labels with each year in plain digits, and the frequency of each, or None."""
    lower = text.str.lower()
    years = years_of(lower)
    return text.mask(years.notna(), years), frequencies_of(lower).mask(years.notna(), "year")


def kept_periods(frequencies: pd.Series, wanted: str | None) -> pd.Series:
    counts = frequencies.value_counts()
    # A month among days is one way to write its first, and a lone date among years is a slip.
    is_spelling = set(counts.index) == {"day", "month"} or counts.get("day") == 1
    if counts.empty or (is_spelling and wanted is None):
        return pd.Series(True, index=frequencies.index)
    chosen, remarks = choose_frequency(frequencies, wanted)
    for remark in remarks:
        note(remark)
    return frequencies.isna() | (frequencies == chosen)


def _digit_frequencies(text: pd.Series) -> pd.Series | None:
    """The frequencies of a column that stacks months such as 202001, and years or 202013."""
    is_month = matches(text, r"(?:1[7-9]|20)\d\d(?:0[1-9]|1[0-2])")
    if (
        not 12 <= is_month.sum() < len(text)
        or not matches(text[~is_month], r"[12]\d{3}(?:13)?").all()
    ):
        return None
    if text[~is_month].str.len().max() == 6 and is_month.mean() < 0.9:
        return None  # the first thirteen weeks
    return pd.Series("year", index=text.index).mask(is_month, "month")


def _carry_years(text: pd.Series) -> pd.Series:
    """In "2020 Jan", "Feb", "Mar" or "2020", "Q1", "Q2", each period gains the year above it."""
    bare = text[~text.str.contains(r"\d{4}")]
    if not 0 < bare.nunique() <= 100 or len(bare) == len(text):
        return text
    is_part = text.isin(parts_of_year(bare.unique()))
    years = text.astype(object).str.extract(r"(?<!\d)(\d{4})(?!\d)")[0].astype(TEXT).ffill()
    return text.mask(is_part & years.notna(), years + " " + text)
