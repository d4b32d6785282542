"""From a path to the rows of a file, whether it is text or a workbook, compressed or not."""

import gzip
import io
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dspjax.data.files.sizes import GZIP, ZIP, check_bytes, check_cells, most_bytes
from dspjax.data.files.text import text_rows
from dspjax.data.files.workbook import sheet_rows
from dspjax.data.notes import note

_HEAD = 4  # bytes, which tell the kind of a file
_ODD_FORMS = "[\u00a0\u2007\u2009\u202f\u3000]|\0[^\0\uff10-\uff19]*+[\uff10-\uff19][^\0]*"
"""This matches an unusual space, or the whole of a cell that has full-width digits."""
_PROTECTED = re.compile(r"""\0\s*(?:="([^\0]*)"|'([-+]?\d[^'\0]*))\s*(?![^\0])""")
"""Spreadsheets protect a cell from conversion as ="0012" or '0012."""


class Sheet(NamedTuple):
    """The cells of a file as text. Position i holds the row that the user knows as i + 1."""

    text: np.ndarray
    """Python strings of shape (rows, columns), with "" in an empty cell and after a short row."""
    lengths: np.ndarray
    """The number of cells that were written in each row."""
    delimiter: str
    """The delimiter of a file of text, and "" for a workbook or a single column."""


def read_bytes(path: str | os.PathLike) -> bytes:
    """Return the content of a local file, unpacked if it is a gzip or a zip of one file."""
    file = Path(path).expanduser()
    if not file.exists() or file.is_dir():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Pass the path of a local file.")
    with file.open("rb") as stream:
        check_bytes(file.stat().st_size, stream.peek(_HEAD))
        content = stream.read()
    try:
        if content.startswith(GZIP):
            return _gunzip(content)
        return _unzip(content) if content.startswith(ZIP) else content
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"{file.name} cannot be unpacked ({error}). Save it again.") from None


def read_sheet(
    content: bytes,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> Sheet:
    """Split a workbook or a file of text into cells. The options are those of `read_table`."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("The file is an old .xls or is encrypted. Save it as plain xlsx or CSV.")
    if content.startswith(ZIP):
        text, _ = _padded(sheet_rows(content, sheet))
        return Sheet(text, np.full(len(text), text.shape[1]), "")
    rows, delimiter = text_rows(content, encoding, delimiter, decimal, header)
    return Sheet(*_padded(rows), delimiter)


def _gunzip(content: bytes) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        head = stream.read(_HEAD)
        # A gzip states its size only modulo 4 GB. Seeking measures it, and keeps nothing.
        check_bytes(size := stream.seek(most_bytes(head) + 1), head)
        stream.seek(0)
        return stream.read(size + 1)  # Its checksum is read at the end.


def _unzip(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return content  # a workbook
        tables = [n for n in names if not re.search("(?i)meta-?data|readme", n)] or names
        if len(tables) != 1:
            raise ValueError(
                f"The archive holds {len(names)} files. Unpack it and pass one CSV or xlsx file."
            )
        (name,) = tables
        if len(names) > 1:
            note(f"Read {name!r}, since the archive's other files only describe it.")
        with archive.open(name) as stream:
            check_bytes(archive.getinfo(name).file_size, head := stream.read(_HEAD))
            return head + stream.read()


def _padded(rows: Iterable[list[str]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the tidied cells, with every row padded to the widest, and the rows' own lengths."""
    joined, lengths, width = [""], [], 1
    for row in rows:
        joined.append("\0".join(row))
        lengths.append(len(row) or 1)
        if len(row) > width or len(joined) % 1000 == 0:
            width = max(width, len(row))
            check_cells(len(lengths), width)
    cells = _tidied("\0".join(joined)).split("\0")[1:]
    text = np.full((len(lengths), width), "", object)
    text[np.arange(width) < np.array(lengths)[:, None]] = np.fromiter(map(str.strip, cells), object)
    return text, np.array(lengths)


def _tidied(cells: str) -> str:
    """Make the characters plain. For speed the cells come as one text, with a NUL before each."""
    if not cells.isascii():
        cells = re.sub("[\u200b\u200e\u200f\u2060]", "", cells)  # These are invisible.
        cells = re.sub(_ODD_FORMS, lambda odd: unicodedata.normalize("NFKC", odd[0]), cells)
    return _PROTECTED.sub("\0\\1\\2", unicodedata.normalize("NFC", cells))
