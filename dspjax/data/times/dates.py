"""Dates as people write them.

ISO 8601 goes straight to pandas. Any other date is matched to one of a few shapes, which tell its
year, month and day. A period such as 2020Q2 becomes its first day. Day-first or month-first is
never guessed when both fit.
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
DATE_ORDERS = {"day-first": [0, 1, 2], "month-first": [1, 0, 2], "year-first": [2, 1, 0]}
"""Each order has the positions of the day, the month and the year in a date such as 01/02/03."""

_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>(?:\d\d)?\d\d)"
_MONTH, _NAME = r"(?P<month>\d\d?)", rf"(?P<month>{WORD})\.?"
_DAY, _GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|º)?", r"(?: del? |[-/.,_ ]*)"
_IN_ANY_ORDER = rf"{_DAY}[-/.] ?{_MONTH}[-/.] ?{_ANY_YEAR}\.?"
_SHAPES = (
    _IN_ANY_ORDER,
    rf"{_YEAR}[-/.年] ?{_MONTH}[-/.月] ?{_DAY}[.日]?",
    r"(?P<year>[1-9]\d{3})(?P<month>\d\d)(?P<day>\d\d)",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY}\.?)?",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}(?:{_DAY}[-/., ]+)?{_YEAR}",
    rf"{_NAME}(?:{_GAP}{_DAY}[-/., ]+|-| ?')(?P<year>\d\d)",
    rf"{_YEAR}[-/年]{_MONTH}月?",
    rf"{_MONTH}[-/]{_YEAR}",
)
_ZONE = r"[a-z]{0,4} ?(?:[-+][01]?\d(?::?[0-5]\d)?)?"
_TIME_OF_DAY = re.compile(rf"[t,_ ]+({CLOCK}) ?({_ZONE})$")
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}


class _Day(NamedTuple):
    """A date without its time of day. For a week, `month` holds the number of the week."""

    frequency: str
    year: str
    month: str
    day: str = "1"
    is_in_any_order: bool = False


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
    for places in (1, 2, 4, 6, 8, 10):  # the number of digits after the year
        if 1500 * 10**places < numbers.min() and numbers.max() < 2200 * 10**places:
            break
    else:
        return None
    if (numbers % 1).any() or not (trusted or np.ptp(numbers // min(10**places, 100))):
        return None
    numbers = numbers.astype(np.int64)
    year, rest = np.divmod(numbers, 10**places)
    counts_on = (np.abs(np.diff(numbers)) == 1).any()
    if places > 2:
        form = "%Y%m%d%H%M%S"[: 2 + places]
        dates = pd.to_datetime(numbers.astype(str), format=form, errors="coerce")
    elif places == 2:
        is_weekly = counts_on and rest.max() in (52, 53)
        dates = pd.DatetimeIndex(period_starts(year, rest, "week" if is_weekly else "month"))
    else:
        dates = pd.DatetimeIndex(period_starts(year, rest, "quarter"))
    return None if dates.hasnans or (places == 1 and not counts_on) else dates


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
        return _Day(frequency, year[1] or year[2], str(number))
    for shape in _SHAPES:
        match = re.fullmatch(shape, lower)
        if match and (match["month"].isdigit() or month_numbers([match["month"]])):
            fields = {name: field for name, field in match.groupdict().items() if field}
            frequency = "day" if "day" in fields else "month"
            return _Day(frequency, **fields, is_in_any_order=shape == _IN_ANY_ORDER)
    if match := re.fullmatch(r"([^\d\s.,]{2,})[., ]+(.*\d.*)", lower):
        day = _read_day(match[2])
        return day if day and day.frequency == "day" and is_weekday(match[1]) else None
    return None


def _parse_days(days: pd.Series, text: pd.Series, name: str, order: str | None) -> pd.Series:
    """Read the days by `order`, such as "day-first", or else by the only order that fits all."""
    codes, distinct = pd.factorize(days)
    each = pd.Series(map(_read_day, distinct))
    _refuse(each.isna().take(codes).set_axis(text.index), text, name)
    found = pd.DataFrame(each.tolist())
    is_early = found["year"].str.fullmatch(r"00\d\d")  # It must not be given a century.
    _refuse(is_early.take(codes).set_axis(text.index), text, name)
    months = month_numbers(filter(str.isalpha, found["month"].unique()))
    found["month"] = [months.get(month, month) for month in found["month"]]
    fields = found[["day", "month", "year"]].to_numpy(int).T
    is_open, is_week = found["is_in_any_order"].to_numpy(), found["frequency"] == "week"

    def read(order: str) -> pd.Series:
        day, month, year = np.where(is_open, fields[DATE_ORDERS[order]], fields)
        starts = period_starts(_with_century(year), month, "month")
        dates = starts + np.timedelta64(1, "D") * (day - 1)
        dates[dates.astype("M8[M]") != starts] = np.datetime64("NaT", "us")
        dates[is_week] = period_starts(year[is_week], month[is_week], "week")
        return pd.Series(dates[codes], text.index)

    if order or not is_open.any():
        dates = read(order or "day-first")
    else:
        readings = {each: read(each) for each in DATE_ORDERS}
        dates = _only_reading(readings, text[is_open[codes]], name)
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


def _with_century(years: np.ndarray) -> np.ndarray:
    """Complete two-digit years, so that neighbours are close and none is over ten years ahead."""
    full, is_short = years.copy(), years < 100
    if is_short.any():
        running = np.unwrap(years[is_short], period=100)
        full[is_short] = running + (datetime.date.today().year + 10 - running.max()) // 100 * 100
    return full


def _utc_offset(zone: str, name: str) -> datetime.timedelta:
    if zone in _HOURS_AHEAD:
        return datetime.timedelta(hours=_HOURS_AHEAD[zone])
    offset = re.sub("^(?:utc|gmt) ?", "", zone)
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
