"""Limits on the size of input. Each is checked before memory is allocated.

A series' grid is its evenly spaced times, including those that the input skips.
"""

import math

MAX_LENGTH = 20_000_000
"""A series may have this many times, the skipped ones included."""

MAX_PREDICTORS = 2_000
"""X may have this many columns."""

MAX_CELLS = 500_000_000
"""One input array may hold this many numbers once it is on the grid, which is 4 GB."""

MAX_EXPANSION = 100
"""A grid may have this many points for each row of input."""

SMALL_GRID = 1_000
"""A grid this short is accepted however few rows fall on it."""

MAX_SEASON_CELLS = 100_000_000
"""The seasons that `auto` finds may hold this many numbers: times multiplied by sinusoids."""

MAX_FORECAST_VALUES = 100_000_000
"""A forecast may hold this many values of y: draws times horizon times series."""

MAX_FILE_BYTES = 2_000_000_000
"""A file may have this many bytes, once it is unpacked."""

MAX_TEXT_BYTES = 500_000_000
"""A file of text may have this many bytes, once it is unpacked."""

MAX_SHEET_BYTES = 300_000_000
"""A sheet with its workbook's texts and styles may have this many bytes, once unpacked."""

MAX_TEXT_CELLS = 50_000_000
"""A file of text, a sheet, or the text columns of a Parquet file may have this many cells."""

MAX_COLUMNS = 100_000
"""A file may have this many columns."""


def check_limit(count: int, limit: int, fault: str, cure: str) -> None:
    """Refuse a count that is over its limit. `fault` starts the message, and `cure` ends it."""
    if count > limit:
        raise ValueError(f"{fault}, over the limit of {limit:,}. {cure}")


def check_shape(shape: tuple[int, ...], name: str) -> None:
    """Refuse an array with too many rows or cells."""
    rows, cells = math.prod(shape[:1]), math.prod(shape)
    shorten = "Average it to a longer time interval, or fit it in pieces."
    check_limit(rows, MAX_LENGTH, f"{name} has {rows:,} rows", shorten)
    shrink = "Use fewer columns or a shorter period."
    check_limit(cells, MAX_CELLS, f"{name} holds {cells:,} numbers", shrink)
