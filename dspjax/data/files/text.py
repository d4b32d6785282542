"""The rows of a file of text. chardet finds its encoding, and CleverCSV its delimiter."""

import collections
import csv
import functools
import re
import statistics
from collections.abc import Iterable, Iterator
from itertools import islice

import chardet

from dspjax.data.files.delimiters import guess_delimiter
from dspjax.data.files.sizes import check_cells
from dspjax.data.files.spaced import spaced_rows
from dspjax.data.notes import note
from dspjax.errors import Option, OptionError

_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    "cp1252",
)
"""A table has too few words to tell one code page from another, so only cp1252 is guessed."""
_NOT_TEXT = "The file is not text. Save it as CSV, xlsx or Parquet."
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def text_rows(
    content: bytes,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header: int | None,
) -> tuple[Iterable[list[str]], str]:
    """Return the cells of each row, and the delimiter, which is "" for a file of one column.

    The options are those of `read_table`.
    """
    text = _decode(content.removesuffix(b"\x1a"), encoding)  # DOS ends a file with that byte.
    text = re.sub(r"\r(?:\r?\n)?", "\n", text).replace("\ufeff", "").rstrip("\0")
    if "\0" in text:
        raise ValueError(_NOT_TEXT)
    if re.fullmatch(r"(?s)\s*[<{].*[>}]\s*", text):
        raise ValueError("The file holds HTML, XML or JSON. Save it as CSV, xlsx or Parquet.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    text = re.sub(r'\n""(?=\n|$)', "\nNA", text)  # how a row of one empty cell is written
    delimiter = delimiter or guess_delimiter(_lines(text), decimal)
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) > 1 or delimiter in ('"', "\n"):
        raise OptionError(
            Option("delimiter"), f" must be one character, tab or space, not {delimiter!r}."
        )
    # The first lines tell the width, so a file that is too large is refused before it is split.
    unquoted = (re.sub(r'"[^"]*"', "x", line) for line in islice(_lines(text), 21))
    widths = [len(line.split(delimiter.strip(" ") or None)) for line in unquoted if delimiter]
    check_cells(text.count("\n"), statistics.median_low(widths or [1]))
    if delimiter == " ":
        return spaced_rows(text, header), delimiter
    return _delimited_rows(text, delimiter), delimiter


def _decode(content: bytes, encoding: str | None) -> str:
    chosen = (
        encoding
        or chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)[
            "encoding"
        ]
    )
    if chosen is None:
        raise OptionError(_NOT_TEXT, " If it is text, name its ", Option("encoding"), ".")
    try:
        text = content.decode(chosen)
    except (UnicodeError, LookupError) as error:
        raise OptionError(
            f"The file cannot be read as {chosen} ({error}). Name its encoding, for example ",
            Option("encoding", "cp1251"),
            ".",
        ) from None
    if not (encoding or chosen.lower().startswith("utf") or text.isascii()):
        line = next(line for line in _lines(text) if not line.isascii()).strip()
        note(
            f"The file is not UTF-8, so it was read as Windows-1252: {line[:60]!r}. If that looks "
            "wrong, name its code page, for example ",
            Option("encoding", "cp1251"),
            ".",
        )
    return text


def _delimited_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """Split the rows. Loose quoting is harmless, unless it swallows the end of a line."""
    split = functools.partial(csv.reader, delimiter=delimiter or "\x1f", skipinitialspace=True)
    try:
        if '"' in text:
            collections.deque(split(_lines(text), strict=True), maxlen=0)  # Only errors matter.
    except csv.Error:
        for number, line in enumerate(_lines(text), start=1):
            if len(line) > csv.field_size_limit() or "\n" in "".join(next(split([line]))):
                raise ValueError(
                    f"Row {number} has a quotation mark that is never closed, or is too long to be "
                    "a row of a table. Correct that row."
                ) from None
    return split(_lines(text))


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their ends. A StringIO would copy the text, at 4 bytes a character."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))
