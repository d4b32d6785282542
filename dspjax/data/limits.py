"""Limits on the size of input. Each is checked before memory is allocated."""

import math

MAX_LENGTH = 20_000_000
"""Time points in one series, skipped steps included."""

MAX_PREDICTORS = 2_000
"""Columns of X."""

MAX_CELLS = 500_000_000
"""Numbers in one input array, once it is on the grid: 4 GB."""

MAX_EXPANSION = 100
"""Grid points for each row of input."""

SMALL_GRID = 1_000
"""A grid this short is accepted however few rows fall on it."""

MAX_SEASON_CELLS = 100_000_000
"""Numbers in the waves of the seasons that `auto` finds: time points times waves."""

MAX_FORECAST_VALUES = 100_000_000
"""Values of y in a forecast: draws times steps times series."""

MAX_FILE_BYTES = 2_000_000_000
"""Bytes in a file, once it is unpacked."""

MAX_TEXT_BYTES = 500_000_000
"""Bytes in a file of text, once it is unpacked."""

MAX_SHEET_BYTES = 300_000_000
"""Bytes in the sheet of a workbook, with its texts and styles, once they are unpacked."""

MAX_TEXT_CELLS = 50_000_000
"""Cells in a file of text, in a sheet, or in the text columns of a Parquet file."""

MAX_COLUMNS = 100_000
"""Columns in a file."""


def check_shape(shape: tuple[int, ...], name: str) -> None:
    """Refuse an array with too many rows or cells."""
    cells = math.prod(shape)
    if shape and shape[0] > MAX_LENGTH:
        raise ValueError(
            f"{name} has {shape[0]:,} rows, over the limit of {MAX_LENGTH:,}. "
            "Average it to a coarser step, or fit it in pieces."
        )
    if cells > MAX_CELLS:
        raise ValueError(
            f"{name} holds {cells:,} numbers, over the limit of {MAX_CELLS:,}. "
            "Use fewer columns or a shorter period."
        )
