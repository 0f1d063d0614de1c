"""The sheets of an OpenDocument workbook (.ods), as LibreOffice saves it."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from service.intake.formats.archive import END, START, TEXT, Archive, Event
from service.intake.formats.grid import text_cell
from service.intake.formats.number_formats import Dressed, percentage
from service.intake.formats.pages import Mark, Page, Results, add_page
from service.intake.sheet import MAX_COLUMNS, MAX_ROWS, Cell, as_text, check_size, unreadable

CONTENT = "content.xml"
_GAPS = {"s": " ", "tab": "\t", "line-break": "\n", "p": "\n"}
_NUMBER = re.compile(r"\d+(?:[.,'\s]\d+)*")
_LONGEST_FORMATTED = 100
_LINE_THROUGH = ("text-line-through-style", "text-line-through-type")


@dataclass
class _Styles:
    struck: dict[str, bool] = field(default_factory=dict)
    parents: dict[str, str] = field(default_factory=dict)
    hidden: set[str] = field(default_factory=set)
    ruled: set[str] = field(default_factory=set)
    """The styles that a condition may change to one that strikes through."""
    current: str = ""

    def note(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("style", "default-style"):
            self.current = attributes.get("name", "")
            self.parents[self.current] = attributes.get("parent-style-name", "")
            if len(self.parents) > MAX_ROWS:
                raise ValueError("no spreadsheet has so many styles")
        elif tag == "text-properties":
            # Within a cell, LibreOffice gives only the line's type.
            if lines := [attributes[name] for name in _LINE_THROUGH if name in attributes]:
                self.struck[self.current] = "none" not in lines
        elif tag == "map" and self.strikes(attributes.get("apply-style-name", "")):
            self.ruled.add(self.current)
        elif tag == "table-properties" and attributes.get("display") == "false":
            self.hidden.add(self.current)

    def strikes(self, name: str) -> bool:
        for _ in range(10):  # parents could form a ring
            if not name or name in self.struck:
                break
            name = self.parents.get(name, "")
        return bool(name) and self.struck.get(name, False)


def read_ods(archive: Archive) -> list[Page]:
    styles, pages, is_spreadsheet = _Styles(), list[Page](), False
    for tag, attributes in archive.starts("styles.xml"):
        styles.note(tag, _plain(attributes))
    events = archive.events(CONTENT)
    for kind, tag, attributes in events:
        if kind != START:
            continue
        attributes = _plain(attributes)
        is_spreadsheet |= tag == "spreadsheet"
        if tag == "table" and is_spreadsheet:
            is_hidden = attributes.get("style-name") in styles.hidden
            _read_table(events, styles, add_page(pages, attributes.get("name", ""), is_hidden))
        else:
            styles.note(tag, attributes)
    if not is_spreadsheet:
        raise unreadable("it is an OpenDocument file, but no spreadsheet; send the log as .ods or CSV.")
    turned_off = set(_settings_turned_off(archive))
    for page in pages:
        page.hides_zeros = "ShowZeroValues" in turned_off
        page.results = Results.STALE if "AutoCalculate" in turned_off else Results.KEPT
    return pages


def _settings_turned_off(archive: Archive) -> Iterator[str]:
    name = ""
    for kind, text, attributes in archive.events("settings.xml") if archive.has("settings.xml") else ():
        if kind == START:
            name = _plain(attributes).get("name", "")
        elif kind == TEXT and text == "false":
            yield name


def _plain(attributes: dict[str, str]) -> dict[str, str]:
    return {name.rpartition(":")[2]: value for name, value in attributes.items()}


def _count(attributes: dict[str, str], name: str) -> int:
    return max(1, int(attributes.get(name, 1)))


def _read_table(events: Iterator[Event], styles: _Styles, page: Page) -> None:
    rows, column, about_row = range(0), 0, dict[str, str]()
    column_ends, column_styles = [0], list[str]()
    for kind, tag, attributes in events:
        if kind == END and tag == "table":
            return
        if kind != START:
            continue
        attributes = _plain(attributes)
        repeats = _count(attributes, "number-columns-repeated")
        if tag == "table-column" and len(column_styles) < MAX_COLUMNS:
            column_ends.append(column_ends[-1] + repeats)
            column_styles.append(attributes.get("default-cell-style-name", ""))
            if attributes.get("visibility", "visible") != "visible":
                page.hide_columns(range(*column_ends[-2:]))
        elif tag == "table-row":
            rows = range(rows.stop, rows.stop + _count(attributes, "number-rows-repeated"))
            column, about_row = 0, attributes
        elif tag in ("table-cell", "covered-table-cell"):
            text, has_struck_part = _content(events, styles)
            cell, marks = _cell(attributes, text)
            marks += [Mark.FORMULA] * ("formula" in attributes)
            marks += [Mark.ZERO] * (cell != "" and float(attributes.get("value") or 1) == 0)
            width, height = (_count(attributes, f"number-{side}-spanned") for side in ("columns", "rows"))
            page.merge(range(column, column + width), range(rows.start, rows.start + height))
            style = attributes.get("style-name") or about_row.get("default-cell-style-name")
            # Empty cells are repeated to the sheet's end, so they must cost nothing.
            for place in range(column, column + repeats) if cell != "" or marks else ():
                index = bisect_right(column_ends, place) - 1
                own_style = style or "".join(column_styles[index : index + 1])
                is_struck = has_struck_part or styles.strikes(own_style)
                if own_style in styles.ruled:
                    page.strike_by_rule(range(place, place + 1))
                for row in rows:
                    page.put(row, place, cell, *marks, *[Mark.STRUCK] * is_struck)
                if (visibility := about_row.get("visibility", "visible")) != "visible":
                    (page.filtered_rows if visibility == "filter" else page.hidden_rows).update(rows)
            column += repeats


def _content(events: Iterator[Event], styles: _Styles) -> tuple[str | None, bool]:
    """Up to a cell's end: its own paragraphs, and not those of a comment or a drawing; and whether any is struck."""
    pieces: list[str] = []
    depth, is_own, is_struck = 0, False, False
    for kind, tag, attributes in events:
        if kind == START:
            is_own = tag == "p" if depth == 0 else is_own
            depth += 1
            if is_own:
                pieces.append(_GAPS.get(tag, ""))
                check_size(cells=len(pieces))
                is_struck |= bool(attributes) and styles.strikes(_plain(attributes).get("style-name", ""))
        elif kind == TEXT:
            if is_own and depth:
                pieces.append(tag)
        elif (depth := depth - 1) < 0:
            break
    return text_cell("".join(pieces)) if pieces else None, is_struck


def _cell(attributes: dict[str, str], text: str | None) -> tuple[Cell | Dressed, list[Mark]]:
    kind = attributes.get("value-type")
    if "formula" in attributes:
        if kind == "error" or re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text or ""):
            return "", [] if text == "#N/A" else [Mark.ERROR]
        # A program that cannot calculate leaves out what is shown, and at most stores a zero.
        if text is None and attributes.get("value", "0") == "0" and not any(map(_is_result, attributes)):
            return "", [Mark.UNCALCULATED]
    if kind == "percentage" and math.isfinite(number := float(attributes["value"])):
        return percentage(number), []
    if kind in ("float", "currency") and "value" in attributes:
        return _number(float(attributes["value"]), text), []
    if kind == "boolean":
        return "true" if attributes.get("boolean-value", "").lower() in ("true", "1") else "false", []
    if kind == "date":
        try:
            return datetime.fromisoformat(attributes.get("date-value", "")), []
        except ValueError:
            return text or attributes.get("date-value", ""), []
    stored = text_cell(attributes.get("string-value", ""))
    return text or stored, [Mark.UNSEEN] if stored and text == "" else []


def _is_result(attribute: str) -> bool:
    return attribute in ("string-value", "date-value", "time-value", "boolean-value")


def _number(number: float, text: str | None) -> Cell | Dressed:
    """The file holds what is shown, but rounded, and with the author's own decimal mark."""
    exact = as_text(abs(number))
    if text is None or text == exact or len(text) > _LONGEST_FORMATTED:
        return number
    if re.search(r"\dE[+-]?\d", text):
        return Dressed(number, text, has_exponent=True)
    if text == "":
        return Dressed(number, "")
    if not any(map(str.isdigit, text)):
        return text if any(map(str.isalpha, text)) else number
    if any(map(str.isalpha, text)):
        amount = _NUMBER.search(text)
        is_amount = amount and (not number.is_integer() or not amount[0].isdigit())
        return Dressed(number, _NUMBER.sub(exact, text, count=1) if is_amount else text)
    is_padded = re.fullmatch(r"\d+(-\d+)*", text) and text.replace("-", "").lstrip("0") == exact
    has_end_zeros = not number.is_integer() and text.rstrip("0") == exact
    return Dressed(number, text) if is_padded or has_end_zeros else number
