"""The sheets of an .xls workbook, as Excel saved them until 2003."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

import olefile
import xlrd
from xlrd.book import Book
from xlrd.sheet import Sheet

from service.intake.formats.grid import text_cell
from service.intake.formats.number_formats import BUILT_IN, hides_text, shown
from service.intake.formats.pages import Mark, Page, Results, add_page, check_span
from service.intake.sheet import unreadable

SIGNATURE = b"\xd0\xcf\x11\xe0"
ENCRYPTED = "it is encrypted with a password; save a copy without one."

_BEGIN, _PASSWORD, _SHEET, _FILTERED, _FORMULA = 0x809, 0x2F, 0x85, 0x9B, 0x06
_AUTHOR, _CALCULATION_MODE, _CALCULATE_ON_SAVING, _UNCALCULATED = 0x5C, 0x0D, 0x5F, 0x5E
_RULED_AREA, _RULE = 0x1B0, 0x1B1
_ONE_CELL, _MANY_CELLS = {_FORMULA, 0xD6, 0xFD, 0x201, 0x203, 0x204, 0x205, 0x27E}, {0xBD, 0xBE}
_CALCULATE_ON_OPENING = 0b10
_ZERO, _NO_RESULT = bytes(8), b"\x03\0\0\0\0\0\xff\xff"
_NOT_AVAILABLE = 0x2A


@dataclass
class _Survey:
    """What xlrd does not tell about a sheet."""

    results: Results
    is_filtered: bool = False
    formulas: dict[tuple[int, int], bool] = field(default_factory=dict)
    """By row and column, whether a formula looks as if it was never calculated."""
    ruled_columns: set[range] = field(default_factory=set)


def read_xls(content: bytes) -> list[Page]:
    stream = _stream(content)
    surveys = _survey(stream)
    book = xlrd.open_workbook(
        file_contents=stream, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )
    pages: list[Page] = []
    for index, survey in enumerate(surveys[: book.nsheets]):
        sheet = book.sheet_by_index(index)
        page = add_page(pages, sheet.name, bool(sheet.visibility))
        _read_sheet(book, sheet, page)
        book.unload_sheet(index)
        _add_survey(survey, page)
    return pages


def _add_survey(survey: _Survey, page: Page) -> None:
    page.results = survey.results
    if survey.is_filtered:
        page.filtered_rows, page.hidden_rows = page.hidden_rows, set()
    for columns in survey.ruled_columns:
        page.strike_by_rule(columns)
    # A program that cannot calculate stores the same nothing for every formula.
    calculated = {column for (_, column), is_unfinished in survey.formulas.items() if not is_unfinished}
    for row, column in survey.formulas:
        page.marks[Mark.FORMULA, column].append(row)
        if column not in calculated:
            page.put(row, column, "", Mark.UNCALCULATED)


def _stream(content: bytes) -> bytes:
    """The workbook, out of its container. xlrd could open that too, but follows a damaged one round in circles."""
    shift, tables = struct.unpack_from("<H12xI", content, 30)
    if shift not in (9, 12) or tables << shift > len(content):
        raise ValueError("its header is not that of a file of this size")
    with olefile.OleFileIO(io.BytesIO(content)) as container:
        if container.exists("EncryptedPackage"):
            raise unreadable(ENCRYPTED)
        name = next(filter(container.exists, ("Workbook", "Book")), None)
        if name is None:
            raise unreadable("it is an Office document, but no workbook; send the log as .xlsx or CSV.")
        if max(container.get_size(name), getattr(container.root, "size", 0)) > len(content):
            raise ValueError("a stream is larger than its file")
        return bytes(container.openstream(name).read())


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    place = 0
    while place + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, place)
        yield place, kind, stream[place + 4 : place + 4 + length]
        place += 4 + length


def _survey(stream: bytes) -> list[_Survey]:
    """Surveys each sheet, and checks the workbook's span before xlrd makes room for it."""
    surveys: dict[int, _Survey] = {}
    lengths: dict[tuple[int, int], int] = {}
    start, begun, results, is_manual, ruled = 0, set[int](), Results.CALCULATED, False, range(0)
    survey = _Survey(results)
    for place, kind, data in _records(stream):
        if kind == _PASSWORD:
            raise unreadable(ENCRYPTED)
        if kind == _AUTHOR and data[3:].strip(b" \0") == b"Calc":  # LibreOffice signs so
            results = Results.KEPT
        elif kind == _SHEET and data[5] == 0:
            if (first := int.from_bytes(data[:4], "little")) in surveys:
                raise ValueError("two sheets are one")
            surveys[first] = _Survey(results)
        elif kind == _BEGIN and place in surveys:
            start, survey = place, surveys[place]
            begun.add(start)
        elif kind == _FILTERED:
            survey.is_filtered = True
        elif kind == _CALCULATION_MODE:
            is_manual = not any(data)
        elif kind == _UNCALCULATED or (kind == _CALCULATE_ON_SAVING and is_manual and not any(data)):
            survey.results = Results.STALE
        elif kind == _RULED_AREA:
            left, right = struct.unpack_from("<HH", data, 8)
            ruled = range(left, right + 1)
        elif kind == _RULE and _strikes(data):
            survey.ruled_columns.add(ruled)
        elif kind in _ONE_CELL or kind in _MANY_CELLS:
            row, column = struct.unpack_from("<HH", data)
            last = int.from_bytes(data[-2:], "little") if kind in _MANY_CELLS else column
            lengths[start, row] = max(lengths.get((start, row), 0), last + 1)
            if kind == _FORMULA:
                survey.formulas[row, column] = data[6:14] in (_ZERO, _NO_RESULT) and _is_unfinished(data)
    if not surveys or begun != surveys.keys():
        raise ValueError("a sheet is not where the workbook says")
    check_span(sum(lengths.values()))
    return list(surveys.values())


def _strikes(rule: bytes) -> bool:
    """Says whether a conditional format strikes through. Its font, if it has one, follows any number format."""
    parts, is_own_format, format_size = struct.unpack_from("<IHH", rule.ljust(14, b"\0"), 6)
    has_format, has_font = parts >> 25 & 1, parts >> 26 & 1
    font = 12 + has_format * (format_size if is_own_format & 1 else 2)
    # The first byte has the effects, and the second says which of them the rule leaves alone.
    return bool(has_font and rule[font + 68] & 0x80 and not rule[font + 88] & 0x80)


def _is_unfinished(formula: bytes) -> bool:
    """It asks to be calculated on opening; or, as xlwt writes it, has neither a result nor Excel's own bookkeeping."""
    if formula[6:14] == _ZERO:
        return bool(formula[14] & _CALCULATE_ON_OPENING)
    return formula[14:20] == bytes(6)


def _read_sheet(book: Book, sheet: Sheet, page: Page) -> None:
    struck_fonts = {index for index, font in enumerate(book.font_list) if font.struck_out}
    for row in range(sheet.nrows):
        for column, (kind, value) in enumerate(zip(sheet.row_types(row), sheet.row_values(row), strict=True)):
            if kind in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                continue
            style = book.xf_list[sheet.cell_xf_index(row, column)]
            fonts = {style.font_index, *(font for _, font in sheet.rich_text_runlist_map.get((row, column), ()))}
            marks = [Mark.STRUCK] if fonts & struck_fonts else []
            known = book.format_map.get(style.format_key)
            code = (known and known.format_str) or BUILT_IN.get(style.format_key, "General")
            if kind == xlrd.XL_CELL_ERROR:
                page.put(row, column, "", *([] if int(value) == _NOT_AVAILABLE else [Mark.ERROR]))
            elif kind == xlrd.XL_CELL_BOOLEAN:
                page.put(row, column, "true" if value else "false", *marks)
            elif isinstance(value, str):
                page.put(row, column, text_cell(value), *marks, *[Mark.UNSEEN] * bool(value and hides_text(code)))
            else:
                marks += [Mark.ZERO] * (value == 0)
                page.put(row, column, shown(float(value), code, from_1904=bool(book.datemode)), *marks)
    page.hidden_rows = {row for row, about in sheet.rowinfo_map.items() if about.hidden and row in page.rows}
    for column, about in sheet.colinfo_map.items():
        if about.hidden or not about.width:
            page.hide_columns(range(column, column + 1))
    page.hides_zeros = not sheet.show_zero_values  # type: ignore[attr-defined]  # xlrd sets it from a table
    for top, bottom, left, right in sheet.merged_cells:
        page.merge(range(left, right), range(top, bottom))
