"""The rows of one sheet of an xlsx workbook, as text."""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from dspjax.data.files.durations import write_duration
from dspjax.data.files.numbers import NUMBER
from dspjax.data.files.sizes import check_workbook
from dspjax.errors import Option, OptionError

_SHARED = re.compile(r"xl/[^/]*\.xml", re.IGNORECASE)
"""The texts and the styles of all the sheets."""
_SHEET = re.compile(r"xl/worksheets/[^/]*\.xml", re.IGNORECASE)
_FORMULA = re.compile(rb"[<:]f[\s>/]")
_BLOCK = 2**22


def sheet_rows(content: bytes, sheet: str | int | None) -> Iterator[list[str]]:
    """Of the named sheet, or of the only visible one that holds numbers."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_not_strict(archive)
        shared = sum(part.file_size for part in archive.infolist() if _SHARED.match(part.filename))
        check_workbook(shared + sum(part.file_size for part in _unsized_sheets(archive)))
        chosen = _choose_sheet(_load(content, computed=True).worksheets, sheet)
        part = archive.getinfo(chosen._worksheet_path)
        check_workbook(shared + part.file_size)
        has_formulas = _has_formulas(archive, part)
    except (EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"The workbook cannot be unpacked ({error}). Save it again.") from None
    if not has_formulas:  # To look for them, the sheet is parsed a second time.
        return (list(map(_cell_text, row, row)) for row in _rows(chosen))
    formulas = _load(content, computed=False)[chosen.title]
    rows = zip(_rows(chosen), _rows(formulas), strict=True)
    return (list(map(_cell_text, *pair)) for pair in rows)


def _check_not_strict(archive: zipfile.ZipFile) -> None:
    """openpyxl opens such a workbook, and finds no sheet in it."""
    if "xl/workbook.xml" in archive.namelist():
        with archive.open("xl/workbook.xml") as stream:
            if b"purl.oclc.org/ooxml/" in stream.read(10_000):
                raise ValueError(
                    "The workbook is in the Strict Open XML format, which cannot be read. Save it "
                    "as an ordinary Excel Workbook (.xlsx), or as CSV."
                )


def _load(content: bytes, *, computed: bool) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            return openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=computed, keep_links=False
            )
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"The file is not an xlsx workbook ({error}). Save it as one.") from None


def _unsized_sheets(archive: zipfile.ZipFile) -> Iterator[zipfile.ZipInfo]:
    """Those that do not state their size, which openpyxl parses whole when it opens the file."""
    for part in archive.infolist():
        if _SHEET.match(part.filename):
            with archive.open(part) as stream:
                if b"dimension " not in stream.read(10_000):
                    yield part


def _has_formulas(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    with archive.open(part) as stream:
        text = b""
        while block := stream.read(_BLOCK):
            if _FORMULA.search(text := text[-2:] + block):
                return True
    return False


def _rows(sheet: Any) -> Iterator[tuple]:
    sheet.reset_dimensions()  # some writers state a wrong size
    return sheet.iter_rows()


def _choose_sheet(sheets: list, wanted: str | int | None) -> Any:
    if not sheets:
        raise ValueError("The workbook has no sheet of cells. Save the data in one, or as CSV.")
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
    return next(sheet for sheet in sheets if sheet.title == found[0])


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
