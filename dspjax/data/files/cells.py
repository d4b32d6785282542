"""A text file or a sheet as a frame of text cells, indexed by row number from 1.

An empty cell is "", and a cell past the end of its row is NA.
"""

import csv
import datetime
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any

import pandas as pd

from dspjax.data.dates import CLOCK, DATE, TEXT
from dspjax.data.files.comments import MARKER
from dspjax.data.files.durations import DURATION, write_duration
from dspjax.data.files.marks import MARKED
from dspjax.data.files.numbers import NUMBER
from dspjax.data.files.source import decode
from dspjax.data.files.spaced import spaced_rows
from dspjax.data.limits import check_shape
from dspjax.errors import Option, OptionError

_VALUE = re.compile(f"{NUMBER}|{DATE}|{CLOCK}|{DURATION}|{MARKED}", re.IGNORECASE)
_SPACES = "[\u00a0\u2007\u2009\u202f\u3000]"
_INVISIBLE = "[\u200b\u200e\u200f\u2060]"
_FULL_WIDTH = "[\uff10-\uff19]"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NO_DELIMITER = "\x1f"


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
        return _sheet_cells(content, sheet), ""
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
    if delimiter == " ":
        return _frame(iter(spaced_rows(text, _VALUE.fullmatch, header))), delimiter
    try:
        return _frame(_split(text, delimiter, strict=True)), delimiter
    except csv.Error:
        pass
    # Loose quoting is harmless unless it swallows the end of a line.
    for number, line in enumerate(io.StringIO(text), start=1):
        if len(line) > csv.field_size_limit() or "\n" in "".join(next(_split(line, delimiter))):
            raise ValueError(
                f"Row {number} has a quotation mark that is never closed, or is too long to be a "
                "row of a table. Correct that row."
            )
    return _frame(_split(text, delimiter)), delimiter


def _split(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines = io.StringIO(text)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sniff(text: str, decimal: str | None) -> str:
    """The delimiter that leaves the most text in cells that are numbers or dates."""
    sample = unicodedata.normalize("NFKC", text[:100_000])[:100_000]
    lines = [line for line in sample.lower().split("\n") if not MARKER.match(line)][:200]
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


def _frame(rows: Iterator[list[str]]) -> pd.DataFrame:
    chunks: list[pd.DataFrame] = []
    while chunk := list(islice(rows, 100_000)):
        check_shape((sum(map(len, chunks)) + len(chunk), max(map(len, chunk))), "The file")
        # Tidied as one column, since a thousand passes over a wide table would be slow.
        flat = pd.Series([cell for cells in zip_longest(*chunk) for cell in cells], dtype=TEXT)
        tidy, length = _tidy(flat).array, len(chunk)
        columns = {j: tidy[j * length : (j + 1) * length] for j in range(len(flat) // length)}
        chunks.append(pd.DataFrame(columns, index=range(length)))
    cells = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame()
    cells = cells.astype(TEXT) if len(chunks) > 1 else cells
    return cells.set_axis(cells.index + 1)


def _tidy(column: pd.Series) -> pd.Series:
    column = column.str.replace(_SPACES, " ", regex=True).str.replace(_INVISIBLE, "", regex=True)
    if (wide := column.str.contains(_FULL_WIDTH, na=False)).any():
        column = column.mask(wide, column.str.normalize("NFKC"))
    # Spreadsheets protect text from conversion as ="0012" or '0012.
    return column.str.strip().str.replace(r"""^(?:="(.*)"|'([-+]?\d[^']*))$""", r"\1\2", regex=True)


def _sheet_cells(content: bytes, sheet: str | int | None) -> pd.DataFrame:
    """The cells of the named sheet, or of the only visible one that holds numbers."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"The file is not an xlsx workbook ({error}). Save it as one.") from None
    title = _choose_sheet(values.worksheets, sheet)
    rows = zip(_rows(values[title]), _rows(formulas[title]), strict=True)
    return _frame(list(map(_cell_text, *pair)) for pair in rows).fillna("")


def _rows(sheet: Any) -> Iterator[tuple]:
    sheet.reset_dimensions()  # some writers state a wrong size
    return sheet.iter_rows()


def _choose_sheet(sheets: list, wanted: str | int | None) -> str:
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        found = [sheet.title for sheet in visible if _holds_numbers(sheet)] or [visible[0].title]
    else:
        key = str(wanted).strip().casefold()
        found = [sheet.title for sheet in sheets if sheet.title.strip().casefold() == key]
        found = found or [sheet.title for i, sheet in enumerate(sheets, 1) if str(i) == key]
    if len(found) != 1:
        example = (found or [sheets[0].title])[0]
        raise OptionError(
            f"The workbook has the sheets {', '.join(repr(sheet.title) for sheet in sheets)}. "
            "Choose one, for example ",
            Option("sheet", example),
            ".",
        )
    return found[0]


def _holds_numbers(sheet: Any) -> bool:
    rows = islice(_rows(sheet), 200)
    return sum(any(re.fullmatch(NUMBER, str(cell.value)) for cell in row) for row in rows) > 1


def _cell_text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that was never computed stays as text, so it cannot pass for missing.
        return str(formula.value) if formula.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from reading as a thousands separator.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, datetime.timedelta):
        return write_duration(value.total_seconds())
    if isinstance(value, datetime.datetime) and value.year == 1900:
        from openpyxl.utils.datetime import to_excel

        # A duration of over a day, in a format that shows only its hours.
        if not re.search("[dy]", cell.number_format.lower()):
            return write_duration(round(86_400 * to_excel(value), 3))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)
