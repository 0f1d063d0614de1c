"""A reader for .xlsx workbooks."""

import io
import re
import zipfile
import zlib
from datetime import date, datetime, time

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from decision_engines.trial.decision import Reason
from service.intake.formats.grid import header_index, sheet_of, text_cell
from service.intake.mapping import Mapping
from service.intake.sheet import Cell, Sheet, check_size, folded, unreadable

MAX_UNPACKED_BYTES, MAX_SPAN = 50_000_000, 5_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w{1,20}:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d{1,9})["'][^<>]{0,500}(?<!/)>""")


def read_workbook(content: bytes, mapping: Mapping) -> Sheet:
    try:
        warnings = _check_workbook(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for name in book.sheet_names if mapping.sheet is None or folded(name) == folded(mapping.sheet)]
        grids = {name: _grid(book.get_sheet_by_name(name)) for name in names}
    except (zipfile.BadZipFile, zlib.error, CalamineError, NotImplementedError, RuntimeError, EOFError):
        raise unreadable(
            "it is a damaged or protected workbook, or another kind of archive; save it as .xlsx."
        ) from None
    if not names:
        raise unreadable(f"it has no sheet named {mapping.sheet}; it has {', '.join(book.sheet_names)}.")
    listing = [name for name, grid in grids.items() if header_index(grid, mapping) is not None]
    if len(listing) > 1:
        raise unreadable(f"the sheets {', '.join(listing)} all list patients; set sheet to one of them.")
    sheet = sheet_of(grids[listing[0]] if listing else [], mapping)
    sheet.warnings += warnings
    return sheet


def _grid(sheet: CalamineSheet) -> list[list[Cell]]:
    grid = [list(map(_typed_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
    # A cell merged down a cohort's rows, such as its dose, belongs to each of them.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in grid[top + 1 : bottom + 1] if top < len(grid) and left < len(grid[top]) else ():
            row[left] = grid[top][left]
    return grid


def _check_workbook(content: bytes) -> list[Reason]:
    """A few kilobytes can unpack to gigabytes, or put one cell a million rows out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise unreadable(
                f"it unpacks to over {MAX_UNPACKED_BYTES:,} bytes; keep only the patients.", "limit_exceeded"
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        cells = errors = 0
        for part in archive.infolist():
            with archive.open(part) as file:
                data = file.read(part.file_size + 1)  # one that understates its size fails its checksum here
            if b"<!DOCTYPE" in data:
                raise zipfile.BadZipFile
            places = _FILLED_CELL.findall(data)
            check_size(cells=len(places))
            errors += len(re.findall(rb"<v>#(?!N/A)[A-Z/0]+[!?]</v>", data))
            columns = max((_column_number(letters) for letters in {letters for letters, _ in places}), default=0)
            cells += columns * max((int(row) for _, row in places), default=0)
        if cells > MAX_SPAN:
            raise unreadable(f"its sheets span over {MAX_SPAN:,} cells; delete the stray ones.", "limit_exceeded")
    message = f"{errors} cells hold a formula's error, such as #REF!, and were read as blank."
    return [Reason(code="formula_errors", value=errors, message=message)] if errors else []


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()[:8])))


def _typed_cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    return text_cell(str(value))
