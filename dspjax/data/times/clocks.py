"""Times of day and durations, which are both read as elapsed time. The patterns are lower case."""

import re

import numpy as np
import pandas as pd

_SECONDS = r"(?::[0-6]\d(?:[.,]\d+)?)?"
CLOCK = rf"(?:[01]?\d|2[0-4]):[0-5]\d{_SECONDS}(?: ?[ap]\.?m\.?)?"
"""This matches a time of day, such as "17:05" or "5:05:30 pm"."""
DURATION = rf"-?(?:(?:\d+ ?d(?:ays?)?,? ?)?\d+:[0-5]\d{_SECONDS}|\d+:[0-5]\d\.\d+"
DURATION += r"|\d+\.\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?)"
"""This matches "26:00:00", "1 day, 2:00:00", "1.02:00:00", and minutes with seconds: "5:07.5"."""

_AS_PANDAS_WRITES = (
    (r"^(-?\d+)(?:\.(?=\d+:)| ?d(?:ays?)?)", r"\1 days "),
    (r"(?<=\d),(?=\d)", "."),
    (r"^(-?)(\d+:\d\d\.\d+)$", r"\g<1>0:\2"),
    (r"^([^:]*:\d\d)$", r"\1:00"),
)


def parse_elapsed(text: pd.Series) -> pd.Series:
    """Return each time of day as the time since midnight, and each duration as itself."""
    codes, distinct = pd.factorize(text)
    elapsed = pd.to_timedelta([_as_duration(cell.lower()) for cell in distinct])
    return pd.Series(np.asarray(elapsed, "m8[us]")[codes], text.index)


def write_duration(seconds: float) -> str:
    """Write a number of seconds as hours, minutes and seconds, in a form of `DURATION`."""
    minutes, microseconds = divmod(round(abs(seconds) * 1e6), 60_000_000)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"


def _as_duration(lower: str) -> str:
    if match := re.fullmatch(r"(\d+)(:.*?) ?([ap])\.?m\.?", lower):
        lower = f"{int(match[1]) % 12 + (12 if match[3] == 'p' else 0)}{match[2]}"
    for pattern, replacement in _AS_PANDAS_WRITES:
        lower = re.sub(pattern, replacement, lower)
    return lower
