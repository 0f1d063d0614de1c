"""The sheets of an .xlsx workbook.

The libraries that stream one give its values alone, and not what is hidden, struck through or uncalculated.
"""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import islice

from service.intake.formats.archive import END, START, TEXT, Archive, Event
from service.intake.formats.grid import text_cell
from service.intake.formats.number_formats import BUILT_IN, Dressed, hides_text, shown
from service.intake.formats.pages import Mark, Page, Results, add_page
from service.intake.sheet import MAX_COLUMNS, MAX_ROWS, Cell, check_size

_ON, _OFF = ("1", "true"), ("0", "false")
_CRITERIA = ("filter", "dateGroupItem", "customFilter", "top10", "dynamicFilter", "colorFilter", "iconFilter")
_MOST_FILTERS = 100
_PLAIN_STYLE = ("General", False)


@dataclass
class _Book:
    strings: list[str] = field(default_factory=list)
    struck_strings: set[int] = field(default_factory=set)
    styles: list[tuple[str, bool]] = field(default_factory=list)
    """A number format, and whether the font is struck through."""
    striking_rules: set[str] = field(default_factory=set)
    from_1904: bool = False
    results: Results = Results.KEPT


def find_workbook(archive: Archive) -> str | None:
    """Gives the part that lists the sheets, or None if the archive is no .xlsx."""
    parts = (path for _, kind, path in _relationships(archive, "") if kind == "officeDocument")
    part = next(parts, "xl/workbook.xml")
    is_workbook = not part.endswith(".bin") and any(tag == "workbook" for tag, _ in islice(archive.starts(part), 1))
    return part if is_workbook else None


def read_xlsx(archive: Archive, workbook: str) -> list[Page]:
    book, sheets = _Book(), []
    for tag, attributes in archive.starts(workbook):
        if tag == "sheet":
            sheets.append(attributes)
            check_size(rows=len(sheets))
        elif tag == "workbookPr" and "date1904" in attributes:
            book.from_1904 = attributes["date1904"] in _ON
        elif tag == "fileVersion" and attributes.get("appName") == "xl":
            book.results = Results.CALCULATED
        elif tag == "calcPr" and _awaits_calculation(attributes):
            book.results = Results.STALE
    parts, shared = {}, {"styles": "xl/styles.xml", "sharedStrings": "xl/sharedStrings.xml"}
    for part_id, kind, path in _relationships(archive, workbook):
        parts[part_id] = shared[kind] = path
        check_size(rows=len(parts))
    if archive.has(shared["styles"]):
        _read_styles(archive.events(shared["styles"]), book)
    if archive.has(shared["sharedStrings"]):
        _read_strings(archive.events(shared["sharedStrings"]), book)
    pages: list[Page] = []
    for sheet in sheets:
        page = add_page(pages, _unescape(sheet["name"]), sheet.get("state", "visible") != "visible")
        if key := next((value for name, value in sheet.items() if name.endswith(":id")), None):
            filters = _read_sheet(archive.events(parts[key]), book, page)
            if page.hidden_rows:
                _set_filtered_apart(page, [*filters, *islice(_table_filters(archive, parts[key]), _MOST_FILTERS)])
    return pages


def _awaits_calculation(settings: dict[str, str]) -> bool:
    is_manual = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _OFF
    return is_manual or settings.get("fullCalcOnLoad") in _ON or settings.get("calcCompleted") in _OFF


def _relationships(archive: Archive, source: str) -> Iterator[tuple[str, str, str]]:
    """Gives the id, the kind and the path of each part that a part refers to. The archive's root is named ""."""
    folder, name = posixpath.split(source)
    for tag, attributes in archive.starts(posixpath.join(folder, "_rels", f"{name}.rels")):
        if tag == "Relationship":
            kind = attributes.get("Type", "").rpartition("/")[2]
            yield attributes["Id"], kind, _path(archive, source, attributes["Target"])


def _path(archive: Archive, source: str, target: str) -> str:
    """Where a part's relationship leads. Some programs count from the archive's root without saying so."""
    path = posixpath.normpath(posixpath.join("/", posixpath.dirname(source), target.replace("\\", "/"))).lstrip("/")
    return path if archive.has(path) else target


def _table_filters(archive: Archive, sheet: str) -> Iterator[tuple[str, dict[str, str]]]:
    """A table keeps its filter in a part of its own."""
    for _, kind, path in _relationships(archive, sheet):
        if kind == "table":
            yield from (element for element in archive.starts(path) if _is_filter(*element))


def _is_filter(tag: str, attributes: dict[str, str]) -> bool:
    """Says whether an element gives a filter's range or a criterion. A filter with no criterion hides nothing."""
    return tag == "autoFilter" or tag in _CRITERIA or (tag == "filters" and attributes.get("blank") in _ON)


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
    pieces: dict[str, list[str]] = {}
    is_struck = is_formula = is_phonetic = False
    inside = ""
    for kind, tag, attributes in events:
        if kind == TEXT:
            if inside:
                pieces[inside].append(tag)
        elif tag in ("v", "t"):
            pieces.setdefault(tag, [])
            inside = tag if kind == START and not is_phonetic else ""
        elif tag == element:
            break
        elif tag == "rPh":  # how a Japanese word is pronounced
            is_phonetic = kind == START
        elif kind == START:
            is_formula |= tag == "f"
            is_struck |= _strikes(tag, attributes)
    # Some programs store a value beside a cell's inline text. A spreadsheet shows the text alone.
    return "".join(pieces.get("t") or pieces.get("v", ())) if pieces else None, is_struck, is_formula


def _text(stored: str) -> str:
    return text_cell(_unescape(stored))


def _unescape(stored: str) -> str:
    """Replaces each _xHHHH_ with its UTF-16 unit. An emoji takes two of them."""
    units = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda found: chr(int(found[1], 16)), stored)
    return units if units == stored else units.encode("utf-16", "surrogatepass").decode("utf-16")


def _read_sheet(events: Iterator[Event], book: _Book, page: Page) -> list[tuple[str, dict[str, str]]]:
    """Fills the page, and gives the elements of its filters."""
    row = column = -1
    is_hidden, ruled_areas, page.results = False, "", book.results
    filters: list[tuple[str, dict[str, str]]] = []
    for kind, tag, attributes in events:
        if kind != START:
            continue
        if tag == "c":
            row, column = _place(attributes["r"]) if "r" in attributes else (row, column + 1)
            stored, is_struck, is_formula = _content(events, "c")
            cell, marks = _cell(stored, is_struck, is_formula, attributes, book)
            page.put(row, column, cell, *marks, *[Mark.FORMULA] * is_formula)
            if is_hidden and row in page.rows:
                page.hidden_rows.add(row)
        elif tag == "row":
            row, column = int(attributes.get("r", row + 2)) - 1, -1
            is_hidden = attributes.get("hidden") in _ON or (float(attributes.get("ht") or 1) == 0)
        elif tag == "col" and (attributes.get("hidden") in _ON or float(attributes.get("width") or 1) == 0):
            page.hide_columns(range(int(attributes["min"]) - 1, int(attributes["max"])))
        elif tag == "mergeCell":
            page.merge(*_extent(attributes["ref"]))
        elif tag == "sheetView":
            page.hides_zeros |= attributes.get("showZeros") in _OFF
        elif _is_filter(tag, attributes) and len(filters) < _MOST_FILTERS:
            filters.append((tag, attributes))
        elif tag == "conditionalFormatting":
            ruled_areas = attributes.get("sqref", "")
        elif tag == "cfRule" and attributes.get("dxfId") in book.striking_rules:
            for area in ruled_areas.split():
                page.strike_by_rule(_extent(area)[0])
            ruled_areas = ""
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
    marks = [Mark.UNSEEN] if kind in ("s", "str", "inlineStr") and hides_text(code) else []
    if kind == "s":
        cell, is_struck = book.strings[int(stored)], int(stored) in book.struck_strings
    elif kind == "b":
        cell = "true" if stored in _ON else "false"
    else:
        try:
            if kind == "n":
                cell = shown(float(stored), code, from_1904=book.from_1904)
                marks += [Mark.ZERO] * (float(stored) == 0)
            else:
                cell = datetime.fromisoformat(stored) if kind == "d" else _text(stored)
        except ValueError:
            cell = _text(stored)
    return cell, marks + [Mark.STRUCK] * (is_struck or has_struck_font)


def _place(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column(letters)


def _extent(reference: str) -> tuple[range, range]:
    """Gives the columns and the rows of a range such as B2:C4, or of whole columns (B:C) or whole rows (2:4)."""
    first, _, last = reference.replace("$", "").partition(":")
    left, right = (_column(corner.rstrip("0123456789")) for corner in (first, last or first))
    columns = range(left, right + 1) if left >= 0 else range(MAX_COLUMNS)
    if not first[-1:].isdigit():
        return columns, range(MAX_ROWS)
    return columns, range(_place(first)[0], _place(last or first)[0] + 1)


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    letters = letters.replace("$", "").upper()
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters[:8]))) - 1
