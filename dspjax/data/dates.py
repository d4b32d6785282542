"""Dates as people write them. Day-first or month-first is never guessed when both fit."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from dspjax.data.months import month_numbers
from dspjax.data.patterns import matches
from dspjax.data.periods import (
    HALF,
    MARK,
    ORDINAL,
    QUARTER,
    QUARTER_NUMBER,
    WEEK,
    WORD,
    as_number,
)
from dspjax.data.weeks import week_starts
from dspjax.errors import Option, OptionError

TEXT = "string[pyarrow]"
DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}

_MONTH = rf"(?P<name>{WORD})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|er|º)?"
_YEAR, _ANY_YEAR, _GAP = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", r"(?: del? |[-/.,_ ]*)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_Q = rf"(?P<q>{QUARTER_NUMBER})"
_FORMS = {
    "quarter": (
        rf"{_YEAR}[-/:._ ]?{QUARTER} ?0?{_Q}",
        rf"{_YEAR}kw0(?P<q>[1-4])",  # Dutch, where German would write a week
        rf"{_YEAR}[-/ ]{_Q}{ORDINAL} ?{QUARTER}",
        rf"{QUARTER} ?{_Q}{_GAP}{_YEAR}",
        rf"{_Q}{ORDINAL} ?{QUARTER}{_GAP}{_YEAR}",
    ),
    "half-year": (
        rf"{_YEAR}[-/ ]?{HALF} ?(?P<six>[12])",
        rf"{HALF} ?(?P<six>[12])[-/ ]{_YEAR}",
        rf"(?P<six>[12]){ORDINAL} ?{HALF} {_YEAR}",
    ),
    "week": (
        rf"{_YEAR}[-/_ ]?{WEEK} ?(?P<w>\d\d?)",
        rf"{WEEK} ?(?P<w>\d\d?)[-/., ]+{_YEAR}",
    ),
    "month": (
        rf"{_YEAR}(?:[-/年]|[-: ]?mm?)(?P<m>\d\d?)月?",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_MONTH}{_GAP}{_YEAR}",
        rf"{_MONTH}(?:-| ?')(?P<y>\d\d)",
        rf"{_YEAR}{_GAP}{_MONTH}",
    ),
    "day": (
        rf"{_YEAR}[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[.日]?(?: - \d{{4}}-\d\d-\d\d)?",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}\.?",
        rf"{_DAY}{_GAP}{_MONTH}{_GAP}{_ANY_YEAR}",
        rf"{_MONTH}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_ANY_YEAR}\.?",
    ),
}
_EVERY_FORM = [form for forms in _FORMS.values() for form in forms]
_DATE_PATTERNS = [re.compile(_WEEKDAY + form + MARK) for form in _EVERY_FORM]
_DIGIT_FORMATS = {
    10: "%Y%m",  # a quarter, read through its first month
    10**2: "%Y%m",
    10**4: "%Y%m%d",
    10**6: "%Y%m%d%H",
    10**8: "%Y%m%d%H%M",
    10**10: "%Y%m%d%H%M%S",
}
_ZONES = {"": np.nan, "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONE = r"(?:[a-z]{1,4})? ?(?:[-+]\d\d?(?::?\d\d)?)?"
_CLOCK = r"(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]\.?m\.?)?"
_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"


def _without_groups(pattern: str) -> str:
    return re.sub(r"\?P<\w+>", "?:", pattern)


def _shape(forms: Iterable[str]) -> str:
    return _without_groups(rf"{_WEEKDAY}(?:{'|'.join(forms)}){MARK}(?:[t,_ ]+{_CLOCK} ?{_ZONE})?")


CLOCK = _without_groups(_CLOCK)
"""A time of day, in lower case."""
_IN_ANY_LANGUAGE = _shape(_EVERY_FORM)
DATE = _IN_ANY_LANGUAGE.replace(
    WORD,
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?",
)
"""Anything shaped like a date in English or in digits, in lower case."""
_TIME_OF_DAY = rf"[t,_ ]+{CLOCK} ?{_ZONE}$"


def is_date(lower: pd.Series) -> np.ndarray:
    """Whether each cell is shaped like a date, with a month's name in any language."""
    found = matches(lower, DATE)
    worded = np.flatnonzero(~found)
    worded = worded[matches(lower.iloc[worded], _IN_ANY_LANGUAGE)]
    if worded.size:
        codes, days = pd.factorize(lower.iloc[worded].str.replace(_TIME_OF_DAY, "", regex=True))
        words = [_fields(day).get("name", "") for day in days]
        months = month_numbers(words)
        found[worded] = np.array([word in months for word in words])[codes]
    return found


def frequencies_of(lower: pd.Series) -> pd.Series:
    """The length of the period that each date names, from "day" to "half-year", or None."""
    found = np.full(len(lower), None)
    pending = np.flatnonzero(is_date(lower))
    for frequency, forms in _FORMS.items():
        fits = matches(lower.iloc[pending], _shape(forms))
        found[pending[fits]], pending = frequency, pending[~fits]
    return pd.Series(found, index=lower.index, dtype=object)


def parse_dates(
    text: pd.Series, name: str, *, date_order: str | None = None, timezone: str | None = None
) -> pd.Series:
    """Datetimes from stripped text, whose index holds the row numbers that errors cite."""
    if text.str.fullmatch(_ISO).all():
        with suppress(ValueError):
            return in_zone(pd.to_datetime(text, format="ISO8601"), name, timezone)
    lower = text.str.lower()
    _refuse(pd.Series(~matches(lower, _IN_ANY_LANGUAGE), index=text.index), text, name)
    day_text = lower.str.replace(_TIME_OF_DAY, "", regex=True)
    rest = lower.str.replace(rf"^.*?(?:[t,_ ]+({CLOCK} ?{_ZONE}))?$", r"\1", regex=True)
    clock = _parse_days(day_text, text, name, date_order) + parse_clock(rest)
    _refuse(clock.isna(), text, name)
    zones = rest.str.replace(rf"^{CLOCK} ?", "", regex=True)
    hours = zones.map({zone: _utc_offset(zone, name) for zone in zones.unique()}).astype(float)
    if hours.isna().all():
        return in_zone(clock, name, timezone)
    _refuse(hours.isna(), text, name, "lacks the time zone that other rows have")
    if timezone is None and hours.nunique() > 1 and clock.dt.time.nunique() == 1:
        return clock  # daily rows: in UTC, daylight saving would move them to another day
    instants = (clock - pd.to_timedelta(hours * 60, unit="min")).dt.tz_localize("UTC")
    offset = datetime.timedelta(hours=hours.iloc[0] if hours.nunique() == 1 else 0)
    return in_zone(instants.dt.tz_convert(datetime.timezone(offset)), name, timezone)


def parse_clock(text: pd.Series) -> pd.Series:
    """The time since midnight of text that starts with a time of day: 0 if empty, NaT if wrong."""
    codes, distinct = pd.factorize(text)
    parts = pd.Series(distinct, dtype=object).str.extract(_CLOCK)
    hour, minute = (parts[part].astype(float).fillna(0) for part in ("h", "min"))
    second = parts["s"].fillna("0").str.replace(",", ".").astype(float)
    half = parts["half"].fillna("").str[:1]
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    seconds = (3600 * hour + 60 * minute + second).where((hour <= 24) & (minute < 60))
    elapsed = pd.to_timedelta((seconds * 1e6).round(), unit="us").dt.as_unit("us")
    return pd.Series(elapsed.to_numpy()[codes], index=text.index)


def in_zone(times: pd.Series, name: str, timezone: str | None) -> pd.Series:
    """The times in a named zone. The order of the rows tells a repeated hour apart."""
    if timezone is None or times.dt.tz is not None:
        return times if timezone is None else times.dt.tz_convert(timezone)
    known = times.dropna()
    order = slice(None, None, -1 if len(known) and known.iloc[0] > known.iloc[-1] else 1)
    try:
        return known.iloc[order].dt.tz_localize(timezone, ambiguous="infer").reindex(times.index)
    except Exception as error:  # the class depends on the version of pandas
        raise OptionError(
            f"{name} does not fit the time zone {timezone}: {str(error).partition('. ')[0]}. "
            "Pass another ",
            Option("timezone"),
            ", or write each time with its UTC offset.",
        ) from None


def dates_from_digits(numbers: np.ndarray, *, trusted: bool = False) -> pd.DatetimeIndex | None:
    """Whole numbers such as 20201, 202001 or 20200131 as dates, or None if any is not a date.

    Unless `trusted` they must carry into a new year, month or day, where a counter would not jump.
    """
    low, high = numbers.min(), numbers.max()
    for scale, pattern in _DIGIT_FORMATS.items():
        in_range = 1500 * scale < low and high < 2200 * scale and not (numbers % 1).any()
        if in_range and (trusted or low // min(scale, 100) != high // min(scale, 100)):
            return _read_digits(numbers.astype(np.int64), scale, pattern)
    return None


def _read_digits(numbers: np.ndarray, scale: int, pattern: str) -> pd.DatetimeIndex | None:
    year, rest = np.divmod(numbers, scale)
    consecutive = (np.abs(np.diff(numbers)) == 1).any()
    if scale == 10:
        if not (consecutive and np.isin(rest, (1, 2, 3, 4)).all()):
            return None
        numbers = 100 * year + 3 * rest - 2
    elif scale == 100 and consecutive and rest.max() in (52, 53):
        weeks = pd.DatetimeIndex(week_starts(year, rest).astype("M8[us]"))
        return None if weeks.hasnans else weeks
    with suppress(ValueError):
        return pd.to_datetime(numbers.astype(str), format=pattern)
    return None


def _refuse(wrong: pd.Series, text: pd.Series, name: str, fault: str = "is not a date") -> None:
    if wrong.any():
        row = wrong.idxmax()
        raise ValueError(f"{name}, row {row}: {text[row]!r} {fault}. Correct or remove that row.")


def _utc_offset(zone: str, name: str) -> float:
    if match := re.fullmatch(r"(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?", zone):
        return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
    if zone not in _ZONES:
        raise OptionError(
            f"{name} has the time zone {zone.upper()!r}, which is not known or not unique. "
            "Write UTC offsets, or remove it and pass ",
            Option("timezone"),
            ".",
        )
    return _ZONES[zone]


def _parse_days(days: pd.Series, text: pd.Series, name: str, order: str | None) -> pd.Series:
    codes, distinct = pd.factorize(days)
    fields = [_fields(day) for day in distinct]

    def read(order: str) -> pd.Series:
        return pd.Series(_calendar_days(fields, DATE_ORDERS[order])[codes], index=days.index)

    unordered = np.array(["first" in field for field in fields])[codes]
    if order is not None or not unordered.any():
        dates = read(order or "day-first")
        _refuse(dates.isna(), text, name, f"is not a {order} date" if order else "is not a date")
        return dates
    readings = {order: read(order) for order in DATE_ORDERS}
    fits = [order for order, dates in readings.items() if dates.notna().all()]
    # 13/01/21 is seldom year-first, so that reading counts only if it keeps the rows closer.
    spans = {order: readings[order].max() - readings[order].min() for order in fits}
    if len(fits) > 1 and "year-first" in fits and min(spans, key=spans.__getitem__) != "year-first":
        fits.remove("year-first")
    if not fits:
        return min(readings.values(), key=lambda dates: dates.isna().sum())
    if not all(readings[order].equals(readings[fits[0]]) for order in fits):
        choices = [part for order in fits for part in (" or ", Option("date_order", order))]
        raise OptionError(
            f"{name} has dates such as {text[unordered].iloc[-1]!r}, which can be read "
            f"{' or '.join(fits)}. Pass ",
            *choices[1:],
            ".",
        )
    return readings[fits[0]]


def _fields(day: str) -> dict[str, str]:
    match = next(filter(None, (pattern.fullmatch(day) for pattern in _DATE_PATTERNS)), None)
    return {key: value for key, value in match.groupdict().items() if value} if match else {}


def _calendar_days(fields: list[dict[str, str]], order: str) -> np.ndarray:
    ordered = [
        dict(zip(order, (f["first"], f["second"], f["y"]), strict=True)) if "first" in f else f
        for f in fields
    ]
    years = np.array([int(field.get("y", 0)) for field in ordered])
    short = np.array([len(field.get("y", "")) <= 2 for field in ordered])
    if short.any():
        # Neighbouring rows are close in time, and the latest is at most ten years from now.
        running = np.unwrap(years[short], period=100)
        years[short] = running + (datetime.date.today().year + 10 - running.max()) // 100 * 100
    months = month_numbers({field["name"] for field in ordered if "name" in field})
    dates = map(_calendar_day, ordered, years.tolist(), [months] * len(ordered))
    days = np.array(list(dates), dtype=object).astype("M8[us]")
    weeks = np.array([int(field.get("w", -1)) for field in ordered])
    days[weeks >= 0] = week_starts(years[weeks >= 0], weeks[weeks >= 0])
    return days


def _calendar_day(field: dict[str, str], year: int, months: dict[str, int]) -> datetime.date | None:
    with suppress(ValueError, KeyError):
        if "q" in field:
            return datetime.date(year, 3 * as_number(field["q"]) - 2, 1)
        if "six" in field:
            return datetime.date(year, 6 * int(field["six"]) - 5, 1)
        month = months[field["name"]] if "name" in field else int(field["m"])
        return datetime.date(year, month, int(field.get("d", 1)))
    return None
