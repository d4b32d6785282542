"""Elapsed times, which may be longer than a day."""

import pandas as pd

_DAYS = r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|\.))?"
_CLOCK = r"(?P<hours>\d+):(?P<minutes>\d+)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
_SECONDS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}

DURATION = (
    r"-?(?:\d+ ?d(?:ays?)?,? ?\d+:[0-5]\d|(?:\d+\.)?\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?|\d+:[0-5]\d"
    r"|\d+ ?d(?:ays?)?,? ?\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?|\d+:[0-5]\d\.\d+)"
)
"""Such as 26:00:00, 1.02:00:00 or "1 day, 2:00:00", in lower case."""


def parse_durations(lower: pd.Series) -> pd.Series:
    # With a fraction, two fields are minutes and seconds.
    full = lower.str.replace(r"^(-?)(\d+:\d\d\.\d+)$", r"\1 0:\2", regex=True)
    parts = full.astype(object).str.extract(_DAYS + _CLOCK).fillna("0")
    seconds = sum(parts[k].str.replace(",", ".").astype(float) * n for k, n in _SECONDS.items())
    signed = pd.Series(seconds).mask(lower.str.startswith("-").astype(bool), -seconds)
    return pd.to_timedelta((signed * 1e6).round(), unit="us").dt.as_unit("us")


def write_duration(seconds: float) -> str:
    minutes, microseconds = divmod(round(abs(seconds) * 1e6), 60_000_000)
    return f"{'-' * (seconds < 0)}{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"
