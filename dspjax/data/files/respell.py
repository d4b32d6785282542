"""Times that can be told only from a whole column or row, rewritten as `parse_dates` reads them."""

import numpy as np
import pandas as pd

from dspjax.data.dates import dates_from_digits, is_date
from dspjax.data.names import part_of_time
from dspjax.data.patterns import matches
from dspjax.data.periods import WORD, years_of

_WEEKDAY = r"^([^\d\s.,]{2,}(?:\.?,|\.)?) (\d.*)$"
_AFTER_A_NAME = r"^([A-Za-z][A-Za-z _.]*?)[ _.]?((?:1[89]|20)\d\d)$"


def respelled_column(text: pd.Series) -> pd.Series:
    """Weeks as 2020-45, months as "Jan 20", and dates after a weekday in any language."""
    filled = text[text != ""]
    for respell in (_numbered_weeks, _short_years, _after_weekdays):
        if len(filled) > 2 and (plain := respell(filled)) is not None:
            return plain.reindex(text.index, fill_value="")
    return text


def respelled_heading(text: pd.Series) -> pd.Series:
    """Months and days in digits, as 202001, and years after one name, as pop_2020."""
    digits = text[matches(text, r"\d{6}|\d{8}")]
    if len(digits) >= 6 and digits.is_unique:
        dates = dates_from_digits(digits.astype(np.int64).to_numpy(), trusted=True)
        if dates is not None and (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
            return text.mask(text.isin(digits), pd.Series(dates.astype(str), index=digits.index))
    named = text[matches(text, _AFTER_A_NAME)]
    if len(named) >= 3 and named.str.replace(_AFTER_A_NAME, r"\1", regex=True).nunique() == 1:
        is_dated = is_date(named.str.lower()).any()
        return text if is_dated else text.mask(text.isin(named), text.str[-4:])
    return text


def _numbered_weeks(text: pd.Series) -> pd.Series | None:
    for pattern, form in ((r"(\d{4})[-/](\d\d?)", r"\1-W\2"), (r"(\d\d?)[-/](\d{4})", r"\2-W\1")):
        if matches(text, pattern).all() and years_of(text).isna().all():
            labels = text.str.replace(pattern, form, regex=True)
            weeks = labels.str[6:].astype(int)
            # A few numbers over 12 are slips among months.
            is_weekly = (weeks > 13).mean() > 0.2 or part_of_time(text.name) == "week"
            return labels if is_weekly and weeks.max() <= 53 else None
    return None


def _short_years(text: pd.Series) -> pd.Series | None:
    """The number is a year, and no day, if the month changes from one label to the next."""
    if not matches(text.str.lower(), rf"{WORD}\.? \d\d").all():
        return None
    months = text.drop_duplicates().str[:-3].to_numpy(dtype=object)
    labels = text.str.replace(" ", "-")
    changes = len(months) > 2 and np.mean(months[1:] != months[:-1]) > 0.8
    return labels if changes and is_date(labels.str.lower()).all() else None


def _after_weekdays(text: pd.Series) -> pd.Series | None:
    if not matches(text, _WEEKDAY).all():
        return None
    words = text.str.replace(_WEEKDAY, r"\1", regex=True).unique()
    days = text.str.replace(_WEEKDAY, r"\2", regex=True)
    are_weekdays = len(words) <= 7 and (len(words) >= 5 or all(w[-1] in ".," for w in words))
    is_new = are_weekdays and not is_date(text.str.lower()).all()
    return days if is_new and is_date(days.str.lower()).all() else None
