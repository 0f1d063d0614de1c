"""The sheets of an .xls workbook, as Excel saved them until 2003."""

import io
import struct
from collections import defaultdict
from collections.abc import Iterator

import olefile
import xlrd
from xlrd.book import Book
from xlrd.sheet import Sheet

from service.intake.formats.grid import text_cell
from service.intake.formats.number_formats import BUILT_IN, shown
from service.intake.formats.pages import Mark, Page, add_page, check_span
from service.intake.sheet import unreadable

SIGNATURE = b"\xd0\xcf\x11\xe0"
ENCRYPTED = "it is encrypted with a password; save a copy without one."

_BEGIN, _PASSWORD, _SHEET, _FILTERED, _FORMULA = 0x809, 0x2F, 0x85, 0x9B, 0x06
_ONE_CELL, _MANY_CELLS = {_FORMULA, 0xD6, 0xFD, 0x201, 0x203, 0x204, 0x205, 0x27E}, {0xBD, 0xBE}
_CALCULATE_ON_OPENING = 0b10
_ZERO, _NO_RESULT = bytes(8), b"\x03\0\0\0\0\0\xff\xff"
_NOT_AVAILABLE = 0x2A


def read_xls(content: bytes) -> list[Page]:
    stream = _stream(content)
    filtered, uncalculated, starts = _survey(stream)
    book = xlrd.open_workbook(
        file_contents=stream, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )
    pages: list[Page] = []
    for index, start in enumerate(starts[: book.nsheets]):
        sheet = book.sheet_by_index(index)
        page = add_page(pages, sheet.name, bool(sheet.visibility))
        _read_sheet(book, sheet, page)
        book.unload_sheet(index)
        if start in filtered:
            page.filtered_rows, page.hidden_rows = page.hidden_rows, set()
        for column, rows in uncalculated.get(start, {}).items():
            for row in rows:
                page.put(row, column, "", Mark.UNCALCULATED)
    return pages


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


def _survey(stream: bytes) -> tuple[set[int], dict[int, dict[int, list[int]]], list[int]]:
    """What xlrd does not tell, by where each sheet starts: which are filtered, and which formulas have no result.

    The span is checked here too, before xlrd makes room for it.
    """
    starts: dict[int, None] = {}
    filtered, calculated, lengths = set[int](), set[tuple[int, int]](), dict[tuple[int, int], int]()
    doubtful = defaultdict[tuple[int, int], list[int]](list)
    start, begun = 0, set[int]()
    for place, kind, data in _records(stream):
        if kind == _PASSWORD:
            raise unreadable(ENCRYPTED)
        if kind == _SHEET and data[5] == 0:
            if (first := int.from_bytes(data[:4], "little")) in starts:
                raise ValueError("two sheets are one")
            starts[first] = None
        elif kind == _BEGIN and place in starts:
            begun.add(start := place)
        elif kind == _FILTERED:
            filtered.add(start)
        elif kind in _ONE_CELL or kind in _MANY_CELLS:
            row, column = struct.unpack_from("<HH", data)
            last = int.from_bytes(data[-2:], "little") if kind in _MANY_CELLS else column
            lengths[start, row] = max(lengths.get((start, row), 0), last + 1)
            # A program that cannot calculate stores the same nothing for every formula.
            if kind == _FORMULA and data[6:14] in (_ZERO, _NO_RESULT) and _is_unfinished(data):
                doubtful[start, column].append(row)
            elif kind == _FORMULA:
                calculated.add((start, column))
    if not starts or begun != starts.keys():
        raise ValueError("a sheet is not where the workbook says")
    check_span(sum(lengths.values()))
    uncalculated = defaultdict[int, dict[int, list[int]]](dict)
    for start, column in doubtful.keys() - calculated:
        uncalculated[start][column] = doubtful[start, column]
    return filtered, uncalculated, list(starts)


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
            if kind == xlrd.XL_CELL_ERROR:
                page.put(row, column, "", *([] if int(value) == _NOT_AVAILABLE else [Mark.ERROR]))
            elif kind == xlrd.XL_CELL_BOOLEAN:
                page.put(row, column, "true" if value else "false", *marks)
            elif isinstance(value, str):
                page.put(row, column, text_cell(value), *marks)
            else:
                known = book.format_map.get(style.format_key)
                code = (known and known.format_str) or BUILT_IN.get(style.format_key, "General")
                page.put(row, column, shown(float(value), code, from_1904=bool(book.datemode)), *marks)
    page.hidden_rows = {row for row, about in sheet.rowinfo_map.items() if about.hidden and row in page.rows}
    for column, about in sheet.colinfo_map.items():
        if about.hidden or not about.width:
            page.hide_columns(range(column, column + 1))
    for top, bottom, left, _ in sheet.merged_cells:
        page.merge(left, range(top, bottom))
