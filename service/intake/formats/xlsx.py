"""The sheets of an .xlsx workbook.

The libraries that stream one give its values alone, and not what is hidden, struck through or uncalculated.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import islice

from service.intake.formats.archive import END, START, TEXT, Archive, Event
from service.intake.formats.grid import text_cell
from service.intake.formats.number_formats import BUILT_IN, Dressed, shown
from service.intake.formats.pages import Mark, Page, add_page
from service.intake.sheet import MAX_ROWS, Cell, check_size

WORKBOOK = "xl/workbook.xml"
_ON = ("1", "true")
_FILTERS, _MOST_FILTERS = ("autoFilter", "filterColumn"), 100
_PLAIN_STYLE = ("General", False)
_CONDITIONAL_STRIKE = (
    "struck_by_rule",
    "A conditional format may strike cells through. They were read all the same; delete any that should not count.",
)
_MANUAL = (
    "formulas_stale",
    "The workbook calculates only when asked, so its formulas may be out of date; recalculate it and save it.",
)


@dataclass
class _Book:
    strings: list[str] = field(default_factory=list)
    struck_strings: set[int] = field(default_factory=set)
    styles: list[tuple[str, bool]] = field(default_factory=list)
    """A number format, and whether the font is struck through."""
    striking_rules: set[str] = field(default_factory=set)
    from_1904: bool = False
    calculates_on_opening: bool = False
    is_manual: bool = False


def read_xlsx(archive: Archive) -> list[Page]:
    book, sheets = _Book(), []
    for tag, attributes in archive.starts(WORKBOOK):
        if tag == "sheet":
            sheets.append(attributes)
            check_size(rows=len(sheets))
        elif tag == "workbookPr" and "date1904" in attributes:
            book.from_1904 = attributes["date1904"] in _ON
        elif tag == "calcPr":
            book.calculates_on_opening = attributes.get("fullCalcOnLoad") in _ON
            book.is_manual = attributes.get("calcMode") == "manual" and attributes.get("calcOnSave", "1") not in _ON
    parts, shared = {}, {"styles": "xl/styles.xml", "sharedStrings": "xl/sharedStrings.xml"}
    for tag, attributes in archive.starts("xl/_rels/workbook.xml.rels"):
        if tag == "Relationship":
            path = _path(archive, WORKBOOK, attributes["Target"])
            parts[attributes["Id"]] = shared[attributes.get("Type", "").rpartition("/")[2]] = path
            check_size(rows=len(parts))
    if archive.has(shared["styles"]):
        _read_styles(archive.events(shared["styles"]), book)
    if archive.has(shared["sharedStrings"]):
        _read_strings(archive.events(shared["sharedStrings"]), book)
    pages: list[Page] = []
    for sheet in sheets:
        page = add_page(pages, sheet["name"], sheet.get("state", "visible") != "visible")
        if key := next((value for name, value in sheet.items() if name.endswith(":id")), None):
            filters = _read_sheet(archive.events(parts[key]), book, page)
            if page.hidden_rows:
                _set_filtered_apart(page, [*filters, *islice(_table_filters(archive, parts[key]), _MOST_FILTERS)])
    return pages


def _path(archive: Archive, source: str, target: str) -> str:
    """Where a part's relationship leads. Some programs count from the archive's root without saying so."""
    path = posixpath.normpath(posixpath.join("/", posixpath.dirname(source), target.replace("\\", "/"))).lstrip("/")
    return path if archive.has(path) else target


def _table_filters(archive: Archive, sheet: str) -> Iterator[tuple[str, dict[str, str]]]:
    """A table keeps its filter in a part of its own."""
    folder, name = posixpath.split(sheet)
    for _, attributes in archive.starts(f"{folder}/_rels/{name}.rels"):
        if attributes.get("Type", "").endswith("/table"):
            table = archive.starts(_path(archive, sheet, attributes["Target"]))
            yield from (each for each in table if each[0] in _FILTERS)


def _set_filtered_apart(page: Page, filters: list[tuple[str, dict[str, str]]]) -> None:
    """Excel marks a row that a filter hides like any other, so it is known by lying under a filter in use."""
    rows = range(0)
    for tag, attributes in filters:
        if tag == "autoFilter":
            rows = _extent(attributes.get("ref", ""))[1]
        elif rows:
            page.filtered_rows |= {each for each in page.hidden_rows if each in rows}
            rows = range(0)
    page.hidden_rows -= page.filtered_rows


def _strikes(tag: str, attributes: dict[str, str]) -> bool:
    return tag == "strike" and attributes.get("val", "1") in _ON


def _read_styles(events: Iterator[Event], book: _Book) -> None:
    codes, fonts, rules, inside = dict(BUILT_IN), list[bool](), 0, ""
    for kind, tag, attributes in events:
        if kind == END and tag == inside:
            inside = ""
        elif kind != START:
            continue
        elif tag in ("numFmts", "fonts", "cellXfs", "dxfs"):
            inside = tag
        elif (inside, tag) == ("numFmts", "numFmt"):
            codes[int(attributes["numFmtId"])] = attributes.get("formatCode", "")
        elif (inside, tag) == ("fonts", "font"):
            fonts.append(False)
        elif inside == "fonts" and _strikes(tag, attributes):
            fonts[-1] = True
        elif (inside, tag) == ("cellXfs", "xf"):
            font, code = int(attributes.get("fontId", 0)), codes.get(int(attributes.get("numFmtId", 0)), "General")
            book.styles.append((code, font < len(fonts) and fonts[font]))
        elif (inside, tag) == ("dxfs", "dxf"):
            rules += 1
        elif inside == "dxfs" and _strikes(tag, attributes):
            book.striking_rules.add(str(rules - 1))
        if max(len(codes), len(book.styles), len(book.striking_rules)) > MAX_ROWS:
            raise ValueError("Excel allows 65,490 styles")


def _read_strings(events: Iterator[Event], book: _Book) -> None:
    for kind, tag, _ in events:
        if kind == START and tag == "si":
            text, is_struck, _is_formula = _content(events, "si")
            if is_struck:
                book.struck_strings.add(len(book.strings))
            book.strings.append(_text(text or ""))
            check_size(cells=len(book.strings))


def _content(events: Iterator[Event], element: str) -> tuple[str | None, bool, bool]:
    """Up to the end of a cell or a string: its text if it has one, whether any is struck, and if it is a formula's."""
    pieces: list[str] = []
    has_value = is_struck = is_formula = is_value = is_phonetic = False
    for kind, tag, attributes in events:
        if kind == TEXT:
            if is_value:
                pieces.append(tag)
        elif tag in ("v", "t"):
            has_value, is_value = True, kind == START and not is_phonetic
        elif tag == element:
            break
        elif tag == "rPh":  # how a Japanese word is pronounced
            is_phonetic = kind == START
        elif kind == START:
            is_formula |= tag == "f"
            is_struck |= _strikes(tag, attributes)
    return "".join(pieces) if has_value else None, is_struck, is_formula


def _text(stored: str) -> str:
    return text_cell(re.sub(r"_x(00[0-9A-Fa-f]{2})_", lambda found: chr(int(found[1], 16)), stored))


def _read_sheet(events: Iterator[Event], book: _Book, page: Page) -> list[tuple[str, dict[str, str]]]:
    """Fills the page, and gives the elements of its filters."""
    row = column = -1
    is_hidden = has_formulas = False
    filters: list[tuple[str, dict[str, str]]] = []
    zeros, calculated = defaultdict[int, list[int]](list), set[int]()
    for kind, tag, attributes in events:
        if kind != START:
            continue
        if tag == "c":
            row, column = _place(attributes["r"]) if "r" in attributes else (row, column + 1)
            stored, is_struck, is_formula = _content(events, "c")
            cell, marks = _cell(stored, is_struck, is_formula, attributes, book)
            page.put(row, column, cell, *marks)
            if is_hidden and row in page.rows:
                page.hidden_rows.add(row)
            has_formulas |= is_formula
            if is_formula and stored in ("0", ""):
                zeros[column].append(row)
            elif is_formula:
                calculated.add(column)
        elif tag == "row":
            row, column = int(attributes.get("r", row + 2)) - 1, -1
            is_hidden = attributes.get("hidden") in _ON or (float(attributes.get("ht") or 1) == 0)
        elif tag == "col" and (attributes.get("hidden") in _ON or float(attributes.get("width") or 1) == 0):
            page.hide_columns(range(int(attributes["min"]) - 1, int(attributes["max"])))
        elif tag == "mergeCell":
            page.merge(*_extent(attributes["ref"]))
        elif tag in _FILTERS and len(filters) < _MOST_FILTERS:
            filters.append((tag, attributes))
        elif tag == "cfRule" and attributes.get("dxfId") in book.striking_rules and not page.doubts:
            page.doubts.append(_CONDITIONAL_STRIKE)
    if book.is_manual and has_formulas:
        page.doubts.append(_MANUAL)
    # A program that cannot calculate stores 0, or nothing, for every formula, and asks Excel to calculate on opening.
    for column in zeros.keys() - calculated if book.calculates_on_opening else ():
        page.marks[Mark.UNCALCULATED, column] += zeros[column]
    return filters


def _cell(
    stored: str | None, is_struck: bool, is_formula: bool, attributes: dict[str, str], book: _Book
) -> tuple[Cell | Dressed, list[Mark]]:
    kind, style = attributes.get("t", "n"), int(attributes.get("s") or 0)
    code, has_struck_font = book.styles[style] if style < len(book.styles) else _PLAIN_STYLE
    if not stored:
        # A formula's result may be an empty text, but never an empty number.
        return "", [Mark.UNCALCULATED] if is_formula and (stored is None or kind != "str") else []
    if kind == "e":
        return "", [] if stored == "#N/A" else [Mark.ERROR]
    cell: Cell | Dressed
    if kind == "s":
        cell, is_struck = book.strings[int(stored)], int(stored) in book.struck_strings
    elif kind == "b":
        cell = "true" if stored in _ON else "false"
    else:
        try:
            if kind == "n":
                cell = shown(float(stored), code, from_1904=book.from_1904)
            else:
                cell = datetime.fromisoformat(stored) if kind == "d" else _text(stored)
        except ValueError:
            cell = _text(stored)
    return cell, [Mark.STRUCK] if is_struck or has_struck_font else []


def _place(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column(letters)


def _extent(reference: str) -> tuple[int, range]:
    """The first column of a range such as B2:C4, and its rows. Whole columns, as in B:C, have every row."""
    first, _, last = reference.partition(":")
    if not first[-1:].isdigit():
        return -1, range(MAX_ROWS)
    top, left = _place(first)
    return left, range(top, _place(last or first)[0] + 1)


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    letters = letters.replace("$", "").upper()
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters[:8]))) - 1
