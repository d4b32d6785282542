"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path

from dspjax.data.files.sizes import check_bytes, most_bytes
from dspjax.data.notes import note
from dspjax.errors import Option, OptionError

_HEAD = 4  # bytes, which tell the kind of a file
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: str | os.PathLike) -> bytes:
    """The content of a local file, unpacked if it is a gzip or a zip of one file."""
    file = Path(path).expanduser()
    if not file.exists() or file.is_dir():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Pass the path of a local file.")
    with file.open("rb") as stream:
        check_bytes(file.stat().st_size, stream.peek(_HEAD))
        content = stream.read()
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _gunzip(content)
        elif content.startswith(b"PK\x03\x04"):
            content = _unzip(content)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"{file.name} cannot be unpacked ({error}). Save it again.") from None
    return content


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
        tables = [name for name in names if not re.search("meta-?data|readme", name.lower())]
        if len(names) > 1 and len(tables) == 1:
            note(f"Read {tables[0]!r}, since the archive's other files only describe it.")
            names = tables
        if len(names) != 1:
            raise ValueError(
                f"The archive holds {len(names)} files. Unpack it and pass one CSV or xlsx file."
            )
        with archive.open(names[0]) as stream:
            check_bytes(archive.getinfo(names[0]).file_size, stream.read(_HEAD))
        return archive.read(names[0])


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with Unix line ends. An unmarked code page is read as Western, with a warning."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_encoding(content)
    try:
        text = content.decode(chosen)
    except (UnicodeError, LookupError) as error:
        raise OptionError(
            f"The file cannot be read as {chosen} ({error}). Name its encoding, for example ",
            Option("encoding", "cp1251"),
            ".",
        ) from None
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("The file is not text. Save it as CSV, xlsx or Parquet.")
    if chosen == "cp1252" and encoding is None:
        line = next(line for line in text.splitlines() if not line.isascii())
        note(
            f"The file is not UTF-8, so it was read as Windows-1252: {line[:60]!r}. If that looks "
            "wrong, name its code page, for example ",
            Option("encoding", "cp1251"),
            ".",
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_encoding(content: bytes) -> str:
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1" if b"\0" in content else "cp1252"
    return "utf-8"
