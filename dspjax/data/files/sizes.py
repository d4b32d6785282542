"""Refusing a file that is over a limit or would not fit in memory, before the work is done."""

from dspjax.data import limits, room

PARQUET, ZIP, GZIP = b"PAR1", b"PK\x03\x04", b"\x1f\x8b"
"""Files of these kinds start with these bytes. A workbook is a zip file."""

_LESS = "Save only the columns and rows that you need"
_AS_PARQUET = f"{_LESS}, or save it as Parquet."
# Reading was measured to hold at least this many bytes at once, for each byte or cell read.
_PER_TEXT_BYTE, _PER_CELL, _PER_PARQUET_BYTE = 5, 70, 4


def most_bytes(head: bytes) -> int:
    """Return the limit on the size of a file that starts with the bytes `head`."""
    return limits.MAX_TEXT_BYTES if _is_text(head) else limits.MAX_FILE_BYTES


def check_bytes(size: int, head: bytes) -> None:
    """Refuse a file of too many bytes, once unpacked. `head` is its first few."""
    what, cure = ("The file's text", _AS_PARQUET) if _is_text(head) else ("The file", f"{_LESS}.")
    if size > (most := most_bytes(head)):
        raise ValueError(f"{what} is over the limit of {most:,} bytes. {cure}")
    room.require(size * (_PER_TEXT_BYTE if _is_text(head) else 1), "Reading the file", cure)


def check_workbook(size: int) -> None:
    """Refuse a workbook whose parts that must be parsed have too many bytes, once unpacked."""
    if size > limits.MAX_SHEET_BYTES:
        raise ValueError(
            f"The workbook unpacks to {size:,} bytes, over the limit of "
            f"{limits.MAX_SHEET_BYTES:,}. {_LESS}, or save the sheet as CSV."
        )


def check_cells(rows: int, columns: int) -> None:
    """Refuse a table with too many cells of text, which cost far more to read than numbers."""
    _check_shape(rows, columns)
    if rows * columns > limits.MAX_TEXT_CELLS:
        raise ValueError(
            f"The file has at least {rows:,} rows by {columns:,} columns of text, over the limit "
            f"of {limits.MAX_TEXT_CELLS:,} cells. {_LESS}, or save numbers and dates as Parquet."
        )
    room.require(rows * columns * _PER_CELL, "Reading the file", _AS_PARQUET)


def check_parquet(rows: int, columns: int, size: int) -> None:
    """Refuse a Parquet file that is too large. `size` is its bytes, once it is unpacked."""
    _check_shape(rows, columns)
    if size > limits.MAX_FILE_BYTES:
        raise ValueError(
            f"The file unpacks to about {size:,} bytes, over the limit of "
            f"{limits.MAX_FILE_BYTES:,}. {_LESS}."
        )
    room.require(size * _PER_PARQUET_BYTE, "Reading the file", f"{_LESS}.")


def _check_shape(rows: int, columns: int) -> None:
    if columns > limits.MAX_COLUMNS:
        raise ValueError(
            f"The file has {columns:,} columns, over the limit of {limits.MAX_COLUMNS:,}. "
            f"{_LESS}, with a row for each time."
        )
    limits.check_shape((rows,), "The file")


def _is_text(head: bytes) -> bool:
    return not head.startswith((PARQUET, ZIP, GZIP))
