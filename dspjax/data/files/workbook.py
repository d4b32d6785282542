"""The rows of one sheet of an xlsx workbook, as text."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from dspjax.data.files.numbers import NUMBER
from dspjax.data.files.sizes import check_workbook
from dspjax.data.times.clocks import write_duration
from dspjax.errors import Option, OptionError

if TYPE_CHECKING:  # openpyxl is slow to import, so it waits until a workbook is read.
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def sheet_rows(content: bytes, wanted: str | int | None) -> Iterator[list[str]]:
    """Yield the rows of the wanted sheet, or else of the only visible one that holds numbers."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = _size_to_open(archive)
        sheet = _choose_sheet(_load(content, computed=True).worksheets, wanted)
        check_workbook(size + archive.getinfo(sheet._worksheet_path).file_size)
        has_formulas = re.search(rb"[<:]f[\s>/]", archive.read(sheet._worksheet_path)) is not None
    except (EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"The workbook cannot be unpacked ({error}). Save it again.") from None
    # openpyxl gives either the results or the formulas, so a sheet with both is parsed twice.
    formulas = _rows(_load(content, computed=False)[sheet.title]) if has_formulas else None
    for row in _rows(sheet):
        yield list(map(_cell_text, row, next(formulas) if formulas else row))


def _size_to_open(archive: zipfile.ZipFile) -> int:
    """Check what openpyxl parses on opening a workbook, and return the bytes that sheets share."""
    shared = unsized = 0
    for part in archive.infolist():
        with archive.open(part) as stream:
            head = stream.read(10_000)
        if part.filename == "xl/workbook.xml" and b"purl.oclc.org/ooxml/" in head:
            raise ValueError(  # openpyxl would open it, and find no sheet.
                "The workbook is in the Strict Open XML format, which cannot be read. Save it "
                "as an ordinary Excel Workbook (.xlsx), or as CSV."
            )
        if re.match(r"(?i)xl/[^/]*\.xml", part.filename):  # the texts and the styles
            shared += part.file_size
        elif re.match(r"(?i)xl/worksheets/[^/]*\.xml", part.filename) and b"dimension " not in head:
            unsized += part.file_size  # A sheet that does not state its size is parsed whole.
    check_workbook(shared + unsized)
    return shared


def _load(content: bytes, *, computed: bool) -> Workbook:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # Its warnings only concern styles.
            return openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=computed, keep_links=False
            )
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise ValueError(f"The file is not an xlsx workbook ({error}). Save it as one.") from None


def _rows(sheet: ReadOnlyWorksheet) -> Iterator[tuple[ReadOnlyCell, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    return iter(sheet.iter_rows())


def _choose_sheet(sheets: list[ReadOnlyWorksheet], wanted: str | int | None) -> ReadOnlyWorksheet:
    if not sheets:
        raise ValueError("The workbook has no sheet of cells. Save the data in one, or as CSV.")
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        found = list(filter(_holds_numbers, visible)) or visible[:1]
    else:
        key = str(wanted).strip().casefold()
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == key]
        found = found or [sheet for i, sheet in enumerate(sheets, 1) if str(i) == key]
    if len(found) != 1:
        raise OptionError(
            f"The workbook has the sheets {', '.join(repr(sheet.title) for sheet in sheets)}. "
            "Choose one, for example ",
            Option("sheet", (found or sheets)[0].title),
            ".",
        )
    return found[0]


def _holds_numbers(sheet: ReadOnlyWorksheet) -> bool:
    rows = islice(_rows(sheet), 200)
    return sum(any(NUMBER.fullmatch(str(cell.value)) for cell in row) for row in rows) > 1


def _cell_text(cell: ReadOnlyCell, formula: ReadOnlyCell) -> str:
    value = cell.value
    if value is None:
        # A formula that was never computed stays as text, so it cannot pass for missing.
        return str(formula.value) if formula.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from reading as a thousands separator.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, datetime.timedelta):
        return write_duration(value.total_seconds())
    is_early = isinstance(value, datetime.datetime) and value.year == 1900
    if is_early and not re.search("[dy]", cell.number_format.lower()):
        from openpyxl.utils.datetime import to_excel

        # It is a duration of over a day, in a format that shows only its hours.
        return write_duration(round(86_400 * to_excel(value), 3))
    return str(value)
