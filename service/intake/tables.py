"""Readers for tables: delimited text and .xlsx workbooks."""

import codecs
import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from itertools import islice

from charset_normalizer import from_bytes
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from decision_engines.decision import Reason
from service.conduct.export import FORMULA_STARTS
from service.intake.mapping import Mapping
from service.intake.sheet import (
    Cell,
    Fault,
    InvalidFileError,
    Row,
    Sheet,
    as_text,
    check_rows,
    folded,
    trimmed,
    unreadable,
)

MAX_UNPACKED_BYTES, MAX_CELLS = 50_000_000, 5_000_000
_TITLE_ROWS = 50
_NO_HEADER = (
    "no row has a header for the patient's id. Name that column patient id, subject id or record id, or map it."
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None) -> tuple[str, list[Reason]]:
    """By the file's own mark; else as UTF-8; else as the mapping says; else by a guess, which is reported."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and content[:200].count(0) > len(content[:200]) / 5:
        marked = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    for name in [marked] if marked else ["utf-8", *filter(None, [encoding])]:
        try:
            return content.decode(name), []
        except UnicodeError:
            continue
    if not encoding and not content.decode("utf-8", "ignore").isascii() and not marked:
        kept, lost = (sum(not each.isascii() for each in content.decode("utf-8", way)) for way in ("ignore", "replace"))
        if kept >= lost - kept:
            raise unreadable("it is UTF-8 with damaged bytes; save it again as CSV in UTF-8.")
    # On a short file, detection picks among Western code pages at random, so the commonest goes first.
    guess = (
        None
        if marked or encoding
        else from_bytes(content, cp_isolation=["cp1252"]).best() or from_bytes(content).best()
    )
    if guess is None:
        raise unreadable(f"it is not text in {marked or encoding or 'any known encoding'}; save it as CSV in UTF-8.")
    message = f"The file is not UTF-8, and was read as {guess.encoding}. If names look wrong, set encoding."
    return str(guess), [Reason(code="encoding_guessed", message=message)]


def read_delimited(text: str, mapping: Mapping) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\r?(\n|$|(?<=\r))', text, re.IGNORECASE)

    def lines(delimiter: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)

    def header_width(delimiter: str) -> int:
        top = [list(map(_text_cell, cells)) for cells in islice(lines(delimiter), _TITLE_ROWS)]
        index = _header_index(top, mapping)
        return 0 if index is None else len(top[index])

    grid: list[list[str]] = []
    try:
        delimiter = declared[1] if declared else max(",;\t|", key=header_width)
        # Strictly, or a stray quotation mark would swallow rows. Only padding after a closing one is let through.
        tidy = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
        for cells in csv.reader(
            io.StringIO(tidy, newline=None), delimiter=delimiter, skipinitialspace=True, strict=True
        ):
            grid.append(list(map(_text_cell, cells)))
    except (csv.Error, ValueError):
        raise unreadable(f"row {len(grid) + 1} has a quotation mark that is never closed, or is not CSV.") from None
    sheet = _sheet(grid, mapping)
    sheet.point_is_decimal = delimiter != ";"
    return sheet


def _text_cell(text: str) -> str:
    """Without the two ways of keeping text as text in a spreadsheet: '=x and ="007"."""
    text = trimmed(text)
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text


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
    listing = [name for name, grid in grids.items() if _header_index(grid, mapping) is not None]
    if len(listing) > 1:
        raise unreadable(f"the sheets {', '.join(listing)} all list patients; set sheet to one of them.")
    sheet = _sheet(grids[listing[0]] if listing else [], mapping)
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
            places = re.findall(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d{1,9})["'][^>]*(?<!/)>""", data)
            errors += len(re.findall(rb"<v>#(?!N/A)[A-Z/0]+[!?]</v>", data))
            columns = max((_column_number(letters) for letters in {letters for letters, _ in places}), default=0)
            cells += columns * max((int(row) for _, row in places), default=0)
        if cells > MAX_CELLS:
            raise unreadable(f"its sheets span over {MAX_CELLS:,} cells; delete the stray ones.", "limit_exceeded")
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
    return _text_cell(str(value))


def _header_index(grid: Sequence[Sequence[Cell]], mapping: Mapping) -> int | None:
    """The first row, below any titles, that names the patient's id and another known column; or else the id."""
    top = [[as_text(cell) for cell in row if cell != ""] for row in grid[:_TITLE_ROWS]]
    headers = [index for index, names in enumerate(top) if len(names) > 1 and any(map(mapping.names_the_id, names))]
    return max(headers, key=lambda index: sum(map(mapping.recognizes, top[index])) > 1, default=None)


def _sheet(grid: Sequence[Sequence[Cell]], mapping: Mapping) -> Sheet:
    check_rows(len(grid))
    start = _header_index(grid, mapping)
    if start is None:
        raise unreadable(_NO_HEADER)
    header = [as_text(cell) for cell in grid[start]]
    if "Complete?" in header:
        raise unreadable("it is a REDCap export with labels, whose columns cannot be told apart; export raw data.")
    # A repeated header is padded to be distinct, so that neither column hides the other.
    columns = [
        name + " " * header[:index].count(name) if name else f"(unnamed {index + 1})"
        for index, name in enumerate(header)
    ]
    rows, faults = [], []
    for number, cells in enumerate(grid[start + 1 :], start + 2):
        if any(cell != "" for cell in cells[len(columns) :]):
            cause = f"it has more cells than the {len(columns)} headers; a decimal comma or a note may need quotes."
            faults.append(Fault(f"row {number}", cause, number))
        elif any(cell != "" for cell in cells) and list(cells) != header:
            named = {name: cell for name, cell in zip(columns, cells, strict=False) if cell != ""}
            rows.append(Row(f"row {number}", named, number))
    if faults:
        raise InvalidFileError(faults)
    return Sheet(
        [name for name, given in zip(columns, header, strict=True) if given or any(name in row.cells for row in rows)],
        rows,
    )
