"""Refusing a file that is over a limit or would not fit in memory, before the work is done."""

from dspjax.data import limits, room

PARQUET, ZIP, GZIP = b"PAR1", b"PK\x03\x04", b"\x1f\x8b"
"""Files of these kinds start with these bytes. A workbook is a zip file."""

_LESS = "Save only the columns and rows that you need, and a long table as Parquet."
# Reading was measured to hold at least this many bytes at once, for each byte or cell read.
_PER_TEXT_BYTE, _PER_CELL, _PER_PARQUET_BYTE = 5, 70, 4
_SMALL = 10_000_000  # This many bytes are taken without asking how many are free.


def most_bytes(head: bytes) -> int:
    """Return the limit on the size of a file that starts with the bytes `head`."""
    return limits.MAX_TEXT_BYTES if _is_text(head) else limits.MAX_FILE_BYTES


def check_bytes(size: int, head: bytes) -> None:
    """Refuse a file of too many bytes, once unpacked. `head` is its first few."""
    fault = f"The file has at least {size:,} bytes"
    _check(size, most_bytes(head), fault, _PER_TEXT_BYTE if _is_text(head) else 1)


def check_workbook(size: int) -> None:
    """Refuse a workbook whose parts that must be parsed have too many bytes, once unpacked."""
    _check(size, limits.MAX_SHEET_BYTES, f"The workbook unpacks to {size:,} bytes")


def check_parquet(size: int) -> None:
    """Refuse a Parquet file of too many bytes, once unpacked."""
    fault = f"The file unpacks to about {size:,} bytes"
    _check(size, limits.MAX_FILE_BYTES, fault, _PER_PARQUET_BYTE)


def check_cells(rows: int, columns: int, of_text: int | None = None) -> None:
    """Refuse too large a table. By default all its columns are text, which costs most to read."""
    _check(columns, limits.MAX_COLUMNS, f"The file has {columns:,} columns")
    limits.check_shape((rows,), "The file")
    of_text = columns if of_text is None else of_text
    fault = f"The file has at least {rows:,} rows by {of_text:,} columns of text"
    _check(rows * of_text, limits.MAX_TEXT_CELLS, fault, _PER_CELL)


def _check(count: int, limit: int, fault: str, bytes_each: int = 0) -> None:
    limits.check_limit(count, limit, fault, _LESS)
    if count * bytes_each > _SMALL:
        room.require(count * bytes_each, "Reading the file", _LESS)


def _is_text(head: bytes) -> bool:
    return not head.startswith((PARQUET, ZIP, GZIP))
