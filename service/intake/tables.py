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
from python_calamine import CalamineError, CalamineWorkbook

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
    if marked is None and b"\0" in content[:200]:
        marked = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    for name in [marked] if marked else ["utf-8", *filter(None, [encoding])]:
        try:
            return content.decode(name), []
        except UnicodeError:
            continue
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

    try:
        delimiter = declared[1] if declared else max(",;\t|", key=header_width)
        grid = [list(map(_text_cell, cells)) for cells in lines(delimiter)]
        is_unclosed = _ends_inside_quotes(text, delimiter)
    except (csv.Error, ValueError) as error:
        raise unreadable(f"it cannot be read as CSV ({error}); save it as CSV in UTF-8.") from None
    if is_unclosed:
        raise unreadable(f"row {len(grid)} opens a quotation mark that is never closed, which hides the rows below.")
    sheet = _sheet(grid, mapping)
    sheet.point_is_decimal = delimiter != ";"
    return sheet


def _ends_inside_quotes(text: str, delimiter: str) -> bool:
    *_, last = csv.reader(io.StringIO(f"{text}\nend", newline=None), delimiter=delimiter, skipinitialspace=True)
    return last != ["end"]


def _text_cell(text: str) -> str:
    """Without the two ways of keeping text as text in a spreadsheet: '=x and ="007"."""
    text = trimmed(text)
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text


def read_workbook(content: bytes, mapping: Mapping) -> Sheet:
    try:
        _check_workbook(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for name in book.sheet_names if mapping.sheet is None or folded(name) == folded(mapping.sheet)]
        grids = {
            name: [list(map(_typed_cell, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
            for name in names
        }
    except (zipfile.BadZipFile, zlib.error, CalamineError, NotImplementedError, RuntimeError, EOFError):
        raise unreadable(
            "it is a damaged or protected workbook, or another kind of archive; save it as .xlsx."
        ) from None
    if not names:
        raise unreadable(f"it has no sheet named {mapping.sheet}; it has {', '.join(book.sheet_names)}.")
    listing = [name for name, grid in grids.items() if _header_index(grid, mapping) is not None]
    if len(listing) > 1:
        raise unreadable(f"the sheets {', '.join(listing)} all list patients; set sheet to one of them.")
    return _sheet(grids[listing[0]] if listing else [], mapping)


def _check_workbook(content: bytes) -> None:
    """A few kilobytes can unpack to gigabytes, or put one cell a million rows out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise unreadable(
                f"it unpacks to over {MAX_UNPACKED_BYTES:,} bytes; keep only the patients.", "limit_exceeded"
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        cells = 0
        for part in archive.infolist():
            with archive.open(part) as file:
                data = file.read(part.file_size + 1)  # one that understates its size fails its checksum here
            if b"<!DOCTYPE" in data:
                raise zipfile.BadZipFile
            places = re.findall(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d{1,9})["'][^>]*(?<!/)>""", data)
            columns = max((_column_number(letters) for letters in {letters for letters, _ in places}), default=0)
            cells += columns * max((int(row) for _, row in places), default=0)
        if cells > MAX_CELLS:
            raise unreadable(f"its sheets span over {MAX_CELLS:,} cells; delete the stray ones.", "limit_exceeded")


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
    """The row, below any titles, that names the patient's id and the most columns beside it."""
    top = [[as_text(cell) for cell in row if cell != ""] for row in grid[:_TITLE_ROWS]]
    headers = [index for index, names in enumerate(top) if len(names) > 1 and any(map(mapping.names_the_id, names))]
    return max(headers, key=lambda index: sum(map(mapping.recognizes, top[index])), default=None)


def _sheet(grid: Sequence[Sequence[Cell]], mapping: Mapping) -> Sheet:
    check_rows(len(grid))
    start = _header_index(grid, mapping)
    if start is None:
        raise unreadable(_NO_HEADER)
    header = [as_text(cell) for cell in grid[start]]
    if "Complete?" in header:
        raise unreadable("it is a REDCap export with labels, whose columns cannot be told apart; export raw data.")
    # A repeated header is padded to be distinct, so that neither column hides the other.
    columns = [name + " " * header[:index].count(name) if name else "" for index, name in enumerate(header)]
    rows, faults = [], []
    for number, cells in enumerate(grid[start + 1 :], start + 2):
        if any(cell != "" for cell in cells[len(columns) :]):
            cause = f"it has more cells than the {len(columns)} headers; a decimal comma or a note may need quotes."
            faults.append(Fault(f"row {number}", cause, number))
        elif any(cell != "" for cell in cells) and list(cells) != header:
            named = {name: cell for name, cell in zip(columns, cells, strict=False) if name and cell != ""}
            rows.append(Row(f"row {number}", named, number))
    if faults:
        raise InvalidFileError(faults)
    return Sheet([name for name in columns if name], rows)
