"""Dates as people write them.

ISO 8601 goes straight to pandas. Any other date is cut down to its fields, such as "13 m1 2020" for
"Mon, 13th January 2020", and pandas reads those by one of a few formats. A period such as 2020Q2
becomes its first day. Day-first or month-first is never guessed when both fit.
"""

import datetime
import functools
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from dspjax.data.times.clocks import CLOCK, parse_elapsed
from dspjax.data.times.months import is_weekday, month_numbers
from dspjax.data.times.periods import IN_A_YEAR, MARK, WORD, numbered_part, period_starts
from dspjax.errors import Option, OptionError

ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
DATE_ORDERS = {
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
_CLEAR_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%Y m%m %d", "%d m%m %Y", "%d m%m %y", "m%m %d %Y", "m%m %d %y"),
    *("%Y %m", "%m %Y", "%Y m%m", "m%m %Y", "m%m %y"),
)
"""These formats fit any of `DATE_ORDERS`. A bare m marks a month that was written as a name."""

_MONTH, _DAY = rf"{WORD}\.?", r"\d\d?(?:st|nd|rd|th|er|º)?"
_YEAR, _ANY_YEAR, _GAP = r"\d{4}", r"(?:\d\d)?\d\d", r"(?: del? |[-/.,_ ]*)"
_SHAPES = {
    "month": rf"{_YEAR}[-/年]\d\d?月?|\d\d?[-/]{_YEAR}|{_MONTH}{_GAP}{_YEAR}"
    rf"|{_YEAR}{_GAP}{_MONTH}|{_MONTH}(?:-| ?')\d\d",
    "day": rf"{_YEAR}[-/.年] ?\d\d?[-/.月] ?\d\d?[.日]?|\d{{8}}"
    rf"|{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}\.?"
    rf"|{_DAY}{_GAP}{_MONTH}{_GAP}{_ANY_YEAR}|{_MONTH}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}"
    rf"|\d\d?[-/.] ?\d\d?[-/.] ?{_ANY_YEAR}\.?",
}
_ZONE = r"[a-z]{0,4} ?(?:[-+][01]?\d(?::?[0-5]\d)?)?"
_TIME_OF_DAY = re.compile(rf"[t,_ ]+({CLOCK}) ?({_ZONE})$")
_OFFSETS = {
    "z": "+0",
    "utc": "+0",
    "gmt": "+0",
    "cet": "+1",
    "cest": "+2",
    "est": "-5",
    "edt": "-4",
}
_DIGIT_FORMATS = {
    10: "%Y%m",  # a quarter, read through its first month
    10**2: "%Y%m",
    10**4: "%Y%m%d",
    10**6: "%Y%m%d%H",
    10**8: "%Y%m%d%H%M",
    10**10: "%Y%m%d%H%M%S",
}
"""Each key is the place value of the year in its format: 202001 is 2020 * 10**2 + 1."""


class _Day(NamedTuple):
    """A date without its time of day. The fields of a week are its year and its number."""

    frequency: str
    fields: list[str]


def frequency_of(text: str) -> str | None:
    """Return the length of the period that a date names, such as "month", or None for no date."""
    if ISO.fullmatch(text):
        return "day"
    day = _read_day(_split_stamp(text)[0])
    return day.frequency if day else None


def is_date(text: str) -> bool:
    """Return whether text is written like a date, though the calendar may have no such day."""
    return frequency_of(text) is not None


def parse_dates(text: pd.Series, name: str, date_order: str | None = None) -> pd.Series:
    """Read stripped text as datetimes. Errors cite `name`, and the index as the row's number.

    Times with several UTC offsets are converted to UTC, unless they share one time of day.
    """
    if all(map(ISO.fullmatch, text.tolist())):
        with suppress(ValueError):  # The general reading names the row that is wrong.
            return pd.to_datetime(text, format="ISO8601")
    stamps = pd.DataFrame(map(_split_stamp, text.tolist()), text.index, ["day", "clock", "zone"])
    local = _parse_days(stamps["day"], text, name, date_order) + parse_elapsed(stamps["clock"])
    zones = stamps["zone"]
    if (zones == "").all():
        return local
    _refuse(zones == "", text, name, "lacks the time zone that other rows have")
    offsets = zones.map({zone: _utc_offset(zone, name) for zone in zones.unique()})
    if offsets.nunique() == 1:
        return local.dt.tz_localize(datetime.timezone(offsets.iloc[0]))
    if local.dt.time.nunique() == 1:
        return local  # In UTC, daylight saving would move daily rows to another day.
    return (local - offsets).dt.tz_localize("UTC")


def in_zone(times: pd.Series, name: str, timezone: str) -> pd.Series:
    """Return the times in a named zone. The order of the rows tells a repeated hour apart."""
    if times.dt.tz is not None:
        return times.dt.tz_convert(timezone)
    known = times.dropna()
    if len(known) and known.iloc[0] > known.iloc[-1]:
        known = known.iloc[::-1]
    try:
        return known.dt.tz_localize(timezone, ambiguous="infer").reindex(times.index)
    except Exception as error:  # The class depends on the version of pandas.
        raise OptionError(
            f"{name} does not fit the time zone {timezone}: {str(error).partition('. ')[0]}. "
            "Pass another ",
            Option("timezone"),
            ", or write each time with its UTC offset.",
        ) from None


def dates_from_digits(numbers: np.ndarray, *, trusted: bool = False) -> pd.DatetimeIndex | None:
    """Read whole numbers such as 20201, 202001 or 20200131 as dates, or return None if any is not.

    Unless `trusted`, the numbers must cross into a new year, month or day, since only there do
    dates jump where a mere counter would not.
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
        weeks = pd.DatetimeIndex(period_starts(year, rest, "week"))
        return None if weeks.hasnans else weeks
    with suppress(ValueError):
        return pd.to_datetime(numbers.astype(str), format=pattern)
    return None


def _split_stamp(text: str) -> tuple[str, str, str]:
    """Return the day, the time of day and the zone of any text, in lower case."""
    lower = text.lower()
    if time := _TIME_OF_DAY.search(lower):
        return lower[: time.start()], time[1], time[2]
    return lower, "0:00", ""


@functools.lru_cache(2**16)  # The rows of a log share their days.
def _read_day(lower: str) -> _Day | None:
    """Return the frequency and the fields of a date, or None if the text is no date."""
    if not re.search(r"\d\d", lower):
        return None
    lower = re.sub(rf"(?: - {ISO.pattern})?{MARK}$", "", lower)  # A range gives its first day.
    lower = re.sub(r"(?<=\d{4})kw(?=0[1-4]$)", "q", lower)  # a Dutch quarter, not a German week
    year = re.search(r"^(\d{4})[-/:._ ]*|[-/.,_ ]*(?:del? )?(\d{4})$", lower)
    if year and (part := numbered_part(lower.replace(year[0], ""))):
        frequency, number = part
        if frequency != "week":
            number = 1 + (number - 1) * 12 // IN_A_YEAR[frequency]
        return _Day(frequency, [year[1] or year[2], str(number)])
    for frequency, shape in _SHAPES.items():
        if re.fullmatch(shape, lower):
            fields = re.findall(rf"\d+|{WORD}", lower.replace(" del ", " "))
            if all(field.isdigit() or month_numbers([field]) for field in fields):
                return _Day(frequency, fields)
    if match := re.fullmatch(r"([^\d\s.,]{2,})[., ]+(.*\d.*)", lower):
        day = _read_day(match[2]) if is_weekday(match[1]) else None
        return day if day and day.frequency == "day" else None
    return None


def _parse_days(days: pd.Series, text: pd.Series, name: str, order: str | None) -> pd.Series:
    """Read the days by `order`, such as "day-first", or else by the only order that fits all."""
    codes, distinct = pd.factorize(days)
    found = [day for day in map(_read_day, distinct) if day]
    if len(found) < len(distinct):
        _refuse(days.map(_read_day).isna(), text, name)
    months = month_numbers({field for day in found for field in day.fields if field.isalpha()})
    plain = [
        " ".join(f"m{months[field]}" if field in months else field for field in day.fields)
        for day in found
    ]
    is_week = np.array([day.frequency == "week" for day in found])
    weeks = np.array([day.fields for day in found if day.frequency == "week"], int).reshape(-1, 2)
    is_open = np.array([bool(re.fullmatch(r"\d\d? \d+ \d+", day)) for day in plain])

    def read(order: str) -> pd.Series:
        dates = _calendar_days(plain, _CLEAR_FORMATS + DATE_ORDERS[order])
        dates[is_week] = period_starts(weeks[:, 0], weeks[:, 1], "week")
        return pd.Series(dates[codes], text.index)

    if order or not is_open.any():
        dates = read(order or "day-first")
    else:
        dates = _only_reading(
            {each: read(each) for each in DATE_ORDERS}, text[is_open[codes]], name
        )
    _refuse(dates.isna(), text, name, f"is not a {order} date" if order else "is not a date")
    return dates


def _only_reading(readings: dict[str, pd.Series], doubtful: pd.Series, name: str) -> pd.Series:
    """Return the reading with the fewest impossible dates, unless two are possible and differ."""
    spans = {
        order: dates.max() - dates.min() for order, dates in readings.items() if not dates.hasnans
    }
    if not spans:
        return max(readings.values(), key=pd.Series.count)
    # 13/01/21 is seldom year-first, so that reading counts only if it keeps the rows closer.
    if min(spans, key=spans.__getitem__) != "year-first":
        spans.pop("year-first", None)
    first, *others = spans
    if not all(readings[order].equals(readings[first]) for order in others):
        raise OptionError(
            f"{name} has dates such as {doubtful.iloc[-1]!r}, which can be read "
            f"{' or '.join(spans)}. Pass ",
            Option("date_order", first),
            *(part for order in others for part in (" or ", Option("date_order", order))),
            ".",
        )
    return readings[first]


def _calendar_days(plain: list[str], formats: tuple[str, ...]) -> np.ndarray:
    """Read each date's fields by the format that fits them, and give NaT where none does."""
    years = np.array([int(y[0]) if (y := re.search(_YEAR, day)) else 0 for day in plain])
    # pandas 2 reads only the years 1678 to 2261, so it is given a year with the same calendar.
    stand_ins = [
        day.replace(str(year), str(1800 + (year - 1800) % 400), 1) if year else day
        for day, year in zip(plain, years, strict=True)
    ]
    dates = np.full(len(plain), "NaT", "M8[us]")
    for form in formats:
        if (unread := np.isnat(dates)).any():
            dates[unread] = pd.to_datetime(
                np.array(stand_ins)[unread], format=form, errors="coerce"
            )
    read_years = np.where(np.isnat(dates), years, dates.astype("M8[Y]").astype(int) + 1970)
    if (short := (years == 0) & ~np.isnat(dates)).any():
        # Two-digit years: neighbouring rows are close, and the latest is at most ten years ahead.
        running = np.unwrap(read_years[short], period=100)
        years[short] = running + (datetime.date.today().year + 10 - running.max()) // 100 * 100
    months = dates.astype("M8[M]")
    return months + (years - read_years).astype("m8[Y]") + (dates - months)


def _utc_offset(zone: str, name: str) -> datetime.timedelta:
    offset = _OFFSETS.get(zone) or re.sub("^(?:utc|gmt) ?", "", zone)
    if not offset.startswith(("+", "-")):
        raise OptionError(
            f"{name} has the time zone {zone.upper()!r}, which is not known or not unique. "
            "Write UTC offsets, or remove it and pass ",
            Option("timezone"),
            ".",
        )
    return pd.Timestamp(f"2000-01-01T00:00{offset}").utcoffset()


def _refuse(wrong: pd.Series, text: pd.Series, name: str, fault: str = "is not a date") -> None:
    if wrong.any():
        row = wrong.idxmax()
        raise ValueError(f"{name}, row {row}: {text[row]!r} {fault}. Correct or remove that row.")
