"""Refusing a file that is over a limit or would not fit in memory, before the work is done."""

from dspjax.data import limits, room

_LESS = "Save only the columns and rows that you need"
_AS_PARQUET = f"{_LESS}, or save it as Parquet."
# The least that reading was measured to hold at once, for each byte or cell that is read.
_PER_TEXT_BYTE, _PER_CELL, _PER_PARQUET_BYTE = 5, 70, 4


def most_bytes(head: bytes) -> int:
    """For a file that starts so."""
    return limits.MAX_TEXT_BYTES if _is_text(head) else limits.MAX_FILE_BYTES


def check_bytes(size: int, head: bytes) -> None:
    what, cure = ("The file's text", _AS_PARQUET) if _is_text(head) else ("The file", f"{_LESS}.")
    if size > (most := most_bytes(head)):
        raise ValueError(f"{what} is over the limit of {most:,} bytes. {cure}")
    room.require(size * (_PER_TEXT_BYTE if _is_text(head) else 1), "Reading the file", cure)


def check_workbook(size: int) -> None:
    if size > limits.MAX_SHEET_BYTES:
        raise ValueError(
            f"The workbook unpacks to {size:,} bytes, over the limit of "
            f"{limits.MAX_SHEET_BYTES:,}. {_LESS}, or save the sheet as CSV."
        )


def check_cells(rows: int, columns: int) -> None:
    """Of text, each of which is judged by how it is written."""
    _check_shape(rows, columns)
    if rows * columns > limits.MAX_TEXT_CELLS:
        raise ValueError(
            f"The file has at least {rows:,} rows by {columns:,} columns of text, over the limit "
            f"of {limits.MAX_TEXT_CELLS:,} cells. {_LESS}, or save numbers and dates as Parquet."
        )
    room.require(rows * columns * _PER_CELL, "Reading the file", _AS_PARQUET)


def check_parquet(rows: int, columns: int, size: int) -> None:
    """`size` is in bytes, once the file is unpacked."""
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
    return not head.startswith((b"PAR1", b"PK\x03\x04", b"\x1f\x8b"))
