"""A text file or a sheet as a frame of text cells, indexed by row number from 1.

An empty cell is "", and a cell past the end of its row is NA. The columns are of the type TEXT, or
in a wide frame they are one block of objects, which pandas treats in one pass.
"""

import csv
import re
import statistics
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest

import pandas as pd

from dspjax.data.dates import CLOCK, DATE, TEXT
from dspjax.data.files.comments import MARKER
from dspjax.data.files.durations import DURATION
from dspjax.data.files.marks import MARKED
from dspjax.data.files.numbers import NUMBER
from dspjax.data.files.sizes import check_cells
from dspjax.data.files.source import decode
from dspjax.data.files.spaced import spaced_rows
from dspjax.data.files.workbook import sheet_rows
from dspjax.errors import Option, OptionError

_VALUE = re.compile(f"{NUMBER}|{DATE}|{CLOCK}|{DURATION}|{MARKED}", re.IGNORECASE)
_SPACES = "[\u00a0\u2007\u2009\u202f\u3000]"
_INVISIBLE = "[\u200b\u200e\u200f\u2060]"
_FULL_WIDTH = "[\uff10-\uff19]"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NO_DELIMITER = "\x1f"
_CHUNK, _WIDE, _SNIFFED_LINES, _SNIFFED_WIDTH = 100_000, 200, 200, 1_000


def file_cells(
    content: bytes,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> tuple[pd.DataFrame, str]:
    """The cells of a workbook or of delimited text, and the delimiter, which a workbook lacks."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("The file is an old .xls or is encrypted. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _frame(sheet_rows(content, sheet)).fillna(""), ""
    return _text_cells(decode(content, encoding), delimiter, decimal, header)


def _text_cells(
    text: str, delimiter: str | None, decimal: str | None, header: int | None
) -> tuple[pd.DataFrame, str]:
    if text.lstrip()[:1] in ("<", "{") and text.rstrip()[-1:] in (">", "}"):
        raise ValueError("The file holds HTML, XML or JSON. Save it as CSV, xlsx or Parquet.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter) or _sniff(text, decimal)
    if len(delimiter) != 1 or delimiter in '"\n':
        raise OptionError(
            Option("delimiter"), f" must be one character, tab or space, not {delimiter!r}."
        )
    text = re.sub(r'\n""(?=\n|$)', "\nNA", text)  # how a row of one empty cell is written
    check_cells(text.count("\n"), _usual_width(text, delimiter))
    if delimiter == " ":
        return _frame(spaced_rows(text, _VALUE.fullmatch, header)), delimiter
    try:
        return _frame(_split(text, delimiter, strict=True)), delimiter
    except csv.Error:
        pass
    # Loose quoting is harmless unless it swallows the end of a line.
    for number, line in enumerate(_lines(text), start=1):
        if len(line) > csv.field_size_limit() or "\n" in "".join(next(_split(line, delimiter))):
            raise ValueError(
                f"Row {number} has a quotation mark that is never closed, or is too long to be a "
                "row of a table. Correct that row."
            )
    return _frame(_split(text, delimiter)), delimiter


def _split(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lines(text: str) -> Iterator[str]:
    """With their ends. A StringIO would copy the text, at four bytes a character."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _usual_width(text: str, delimiter: str) -> int:
    lines = (re.sub(r'"[^"]*"', "x", line) for line in islice(_lines(text), 21))
    widths = [len(line.split(None if delimiter == " " else delimiter)) for line in lines]
    return statistics.median_low(widths or [0])


def _sniff(text: str, decimal: str | None) -> str:
    """The delimiter that leaves the most text in cells that are numbers or dates."""
    starts = (line[0][:_SNIFFED_WIDTH] for line in re.finditer(r"(?m)^.*", text))
    plain = (unicodedata.normalize("NFKC", line).lower() for line in starts)
    lines = list(islice((line for line in plain if not MARKER.match(line)), _SNIFFED_LINES))
    scores = {d: _score(lines, d) for d in ("\t", ";", "|", ",", _NO_DELIMITER, " ")}
    best = max("\t;|,", key=scores.__getitem__)
    if not scores[best]:
        best = max(_NO_DELIMITER, " ", key=scores.__getitem__)
    elif scores[" "] > scores[best] and not _parts_names(lines, best):
        best = " "
    if best == "," and _may_be_one_column(lines):
        if decimal is None:
            raise OptionError(
                "The file has one name above rows with commas, which may be part of the numbers. "
                "Pass ",
                Option("decimal", ","),
                " for decimal commas, ",
                Option("decimal", "."),
                " for thousands, or ",
                Option("delimiter", ","),
                " for columns.",
            )
        return _NO_DELIMITER
    return best


def _score(lines: list[str], delimiter: str) -> int:
    """The characters in values, or 0 if most rows with a value are not split at all."""
    is_value = _VALUE.fullmatch
    rows = [[cell.strip() for cell in next(_split(line, delimiter), [])] for line in lines]
    rows = [row for row in rows if any(map(is_value, row))]
    if delimiter != _NO_DELIMITER and 2 * sum(len(row) > 1 for row in rows) < len(rows):
        return 0
    return sum(len(cell) + 1 for row in rows for cell in row if is_value(cell))


def _parts_names(lines: list[str], delimiter: str) -> bool:
    """Whether it is among words and in the data too, and not only in a sentence."""
    digits = [line for line in lines if re.search(r"\d", line)]
    is_common = 2 * sum(delimiter in line for line in digits) >= len(digits)
    return is_common and any(delimiter in line for line in _wordy(lines))


def _wordy(lines: list[str]) -> list[str]:
    return [line for line in lines if re.search(r"[^\W\d]", line)]


def _may_be_one_column(lines: list[str]) -> bool:
    with_commas = [line.strip() for line in lines if "," in line]
    named = any("," not in line for line in _wordy(lines[: len(lines) // 2 + 1]))
    return named and all(re.fullmatch(NUMBER, line) for line in with_commas)


def _frame(rows: Iterable[list[str]]) -> pd.DataFrame:
    chunks: list[pd.DataFrame] = []
    rows = _checked(rows)
    while chunk := list(islice(rows, _CHUNK)):
        # Tidied as one column, since a thousand passes over a wide table would be slow.
        flat = pd.Series([cell for cells in zip_longest(*chunk) for cell in cells], dtype=TEXT)
        tidy, length, width = _tidy(flat).array, len(chunk), len(flat) // len(chunk)
        if width > max(length, _WIDE) and not chunks:
            block = tidy.to_numpy(dtype=object).reshape(width, length).T
            return pd.DataFrame(block, index=range(1, length + 1), dtype=object)
        columns = {j: tidy[j * length : (j + 1) * length] for j in range(width)}
        chunks.append(pd.DataFrame(columns, index=range(length)))
    cells = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame()
    cells = cells.astype(TEXT) if len(chunks) > 1 else cells
    return cells.set_axis(cells.index + 1)


def _checked(rows: Iterable[list[str]]) -> Iterator[list[str]]:
    """The size is checked whenever it has grown by a tenth. Every row is padded to the widest."""
    width = checked = 0
    for count, row in enumerate(rows, start=1):
        width = max(width, len(row), 1)
        if count * width > checked:
            check_cells(count, width)
            checked = max(count * width * 11 // 10, _CHUNK)
        yield row


def _tidy(column: pd.Series) -> pd.Series:
    column = column.str.replace(_SPACES, " ", regex=True).str.replace(_INVISIBLE, "", regex=True)
    if (wide := column.str.contains(_FULL_WIDTH, na=False)).any():
        column = column.mask(wide, column.str.normalize("NFKC"))
    # Spreadsheets protect text from conversion as ="0012" or '0012.
    return column.str.strip().str.replace(r"""^(?:="(.*)"|'([-+]?\d[^']*))$""", r"\1\2", regex=True)
