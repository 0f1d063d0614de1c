"""A reader for workbooks: which kind one is, and which of its sheets lists the patients."""

import re
from collections.abc import Iterator
from itertools import islice

from decision_engines import InvalidInputError
from decision_engines.trial.decision import caution
from decision_engines.trial.wording import listing
from service.intake.event_headers import find_event_field
from service.intake.formats import ods, xls, xlsx
from service.intake.formats.appearance import as_shown
from service.intake.formats.archive import Archive
from service.intake.formats.grid import sheet_of
from service.intake.formats.header_rows import TITLE_ROWS
from service.intake.formats.layout import DOSES, ID, OUTCOMES, Layout, layout_of
from service.intake.formats.pages import Page
from service.intake.mapping import EventMapping, LogMapping
from service.intake.sheet import (
    MAX_TEXT,
    Cell,
    Sheet,
    Skipped,
    as_text,
    check_size,
    folded,
    unreadable,
    unreadable_without,
)

SIGNATURES = (b"PK\x03\x04", xls.SIGNATURE)
_ANSWERS = ("y", "n", "yes", "no")
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "it is a binary workbook (.xlsb); save it as .xlsx.",
    "word/document.xml": "it is a Word document; copy its table into a workbook.",
    "Index/Document.iwa": "it is a Numbers document; export it as .xlsx.",
    "encrypted-package": xls.ENCRYPTED,
}


def read_workbook(content: bytes, mapping: LogMapping) -> Sheet:
    pages = _pages(content)
    for page in pages:
        page.clear_covered()
        page.fill_merged()
    layouts = [layout for page in pages if (layout := layout_of(page, mapping))]
    layout = _chosen(pages, layouts, mapping)
    if layout is None:
        named = (page for page in pages if mapping.sheet is None or folded(page.name) == folded(mapping.sheet))
        # No header was found, and the refusal is best made on the sheet that a person would mean.
        fullest = max(named, key=lambda page: (not page.is_hidden, len(page.rows)), default=None)
        return sheet_of(fullest.grid() if fullest else [], mapping)

    check_size(rows=layout.page.height)
    warnings, skipped = as_shown(layout)
    sheet = sheet_of(layout.page.grid(), mapping)
    others = [page for page in pages if page is not layout.page and page.rows]
    with_ids = {id(each.page): each for each in layouts}
    shapes = {_shape(cell) for cell in layout.ids() if len(as_text(cell)) > 2}
    unread = [
        page.name
        for page in others
        if (
            _may_add_to(layout, with_ids[id(page)], mapping)
            if id(page) in with_ids
            else _may_list(page, shapes, mapping)
        )
    ]
    if unread:
        message = (
            f"Only the sheet {layout.page.name} was read, but patients may also be listed in {listing(unread)}. "
            "Put them on one sheet, or import each with sheet."
        )
        warnings.append(caution("sheet_not_read", message, value=len(unread)))
    sheet.warnings += warnings
    sheet.skipped += skipped + [Skipped(f"sheet {page.name}", "Only one sheet is read.") for page in others]
    return sheet


def _pages(content: bytes) -> list[Page]:
    try:
        if content.startswith(xls.SIGNATURE):
            return xls.read_xls(content)
        archive = Archive(content)
        if part := xlsx.find_workbook(archive):
            return xlsx.read_xlsx(archive, part)
        if any(tag == "encryption-data" for tag, _ in archive.starts("META-INF/manifest.xml")):
            raise unreadable(xls.ENCRYPTED)
        if archive.has(ods.CONTENT):
            return ods.read_ods(archive)
    except InvalidInputError:
        raise
    except Exception:  # on a damaged file, the libraries raise whatever their next step happens to meet
        raise unreadable("it is a damaged workbook or archive; open it, and save it as .xlsx.") from None
    problems = (problem for part, problem in _OTHER_ARCHIVES.items() if archive.has(part))
    raise unreadable(next(problems, "it is a zip archive, and no workbook; unpack it, and send the file inside."))


def _chosen(pages: list[Page], layouts: list[Layout], mapping: LogMapping) -> Layout | None:
    if mapping.sheet is not None:
        if not any(folded(page.name) == folded(mapping.sheet) for page in pages):
            raise unreadable(f"it has no sheet named {mapping.sheet}; it has {', '.join(page.name for page in pages)}.")
        layouts = [each for each in layouts if folded(each.page.name) == folded(mapping.sheet)]
    # Instructions, a blank template, a contact list and a hidden copy all give way to a log.
    layouts = [each for each in layouts if _has_patients(each, mapping) and not _lists_failures(each)] or layouts
    layouts = [each for each in layouts if each.columns(*DOSES, *OUTCOMES)] or layouts
    layouts = [each for each in layouts if not each.page.is_hidden] or layouts
    if len(layouts) > 1:
        names = ", ".join(each.page.name for each in layouts)
        raise unreadable_without("sheet", f"the sheets {names} all list patients; set sheet to one of them.")
    return layouts[0] if layouts else None


def _has_patients(layout: Layout, mapping: LogMapping) -> bool:
    """A sheet that explains the log has the other headers where the ids would be."""
    ids = [as_text(cell) for cell in islice(layout.ids(), TITLE_ROWS)]
    headers = sum(mapping.recognizes(each) and not any(map(str.isdigit, each)) for each in ids)
    return len(ids) > 2 * headers


def _may_add_to(log: Layout, other: Layout, mapping: LogMapping) -> bool:
    """Says whether a sheet may have more to import. A list of the same patients' phone numbers or visits has not."""
    if isinstance(mapping, EventMapping):
        return _has_patients(other, mapping) and bool(other.columns(*OUTCOMES))
    fields = {name for column, name in other.fields.items() if column not in other.guessed} - {ID, "site", "cohort"}
    if "term" in map(find_event_field, other.names):
        fields.discard("started_at")  # it is an adverse event's
    has_new_ids = not set(map(folded, other.ids())) <= set(map(folded, log.ids()))
    if has_new_ids and not {*DOSES, *OUTCOMES, "started_at"} & set(other.fields.values()):
        has_new_ids = not _lists_candidates(log, other)
    return _has_patients(other, mapping) and not _lists_failures(other) and bool(fields or has_new_ids)


def _lists_failures(layout: Layout) -> bool:
    is_named = re.fullmatch(r"screen(ing)?[ _-]?fail\w*( log)?|not (treated|enrolled)", folded(layout.page.name))
    return bool(is_named) and not {*OUTCOMES, "started_at"} & set(layout.fields.values())


def _lists_candidates(log: Layout, other: Layout) -> bool:
    """People in screening have a sheet that is named so, or numbers of another shape and nothing like an outcome."""
    has_answers = any(folded(cell) in _ANSWERS for row in _top_rows(other.page) for cell in row)
    is_numbered_apart = set(map(_shape, other.ids())).isdisjoint(map(_shape, log.ids()))
    return bool(re.search("screen|wait", folded(other.page.name))) or (is_numbered_apart and not has_answers)


def _may_list(page: Page, shapes: set[str], mapping: LogMapping) -> bool:
    """With no header for the id, it has rows under two other known headers, or rows that begin like the log's."""
    rows = list(_top_rows(page))
    if _is_by_dose(rows, shapes, mapping):
        return False
    is_headed = any(sum(isinstance(cell, str) and mapping.recognizes(cell) for cell in row) > 1 for row in rows[:-1])
    return is_headed or any(_shape(cell) in shapes for row in rows for cell in row[:2])


def _is_by_dose(rows: list[list[Cell]], shapes: set[str], mapping: LogMapping) -> bool:
    """Says whether a table has one row for each dose or cohort, and neither an id nor a yes or no, as a summary has."""
    keys = (*DOSES, "cohort")
    start = next(
        (index for index, row in enumerate(rows) if mapping.field_of(as_text(row[0])[:MAX_TEXT]) in keys), None
    )
    if start is None:
        return False
    others = [index for index, name in enumerate(rows[start]) if mapping.field_of(as_text(name)[:MAX_TEXT]) not in keys]
    below = rows[start + 1 :]
    cells = [row[index] for row in below for index in others[: len(row)] if index < len(row)]
    cells += [cell for row in rows[:start] for cell in row[:2]]
    has_patients = any(_shape(cell) in shapes or folded(cell) in _ANSWERS for cell in cells)
    return not has_patients and len({row[0] for row in below}) == len(below)


def _top_rows(page: Page) -> Iterator[list[Cell]]:
    filled = ([cell for cell in row if cell != ""] for row in islice(page.rows.values(), TITLE_ROWS))
    return (row for row in filled if len(row) > 1)


def _shape(cell: Cell) -> str:
    """P-101 and P-204 have the same."""
    return re.sub(r"\d", "0", as_text(cell)[:MAX_TEXT])
