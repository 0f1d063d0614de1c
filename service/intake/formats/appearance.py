"""What a sheet's appearance means for its patients: hidden rows, struck cells, and formulas with no result."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.wording import listing
from service.intake.formats.header_rows import TITLE_ROWS, header_index
from service.intake.formats.pages import Mark, Page
from service.intake.mapping import Mapping, common_field
from service.intake.sheet import MAX_FAULTS, MAX_TEXT, Cell, Fault, InvalidFileError, Skipped, as_text, folded

ID, DOSES, OUTCOMES = "patient_id", ("arm", "dose"), ("toxicity", "efficacy")
_UNCALCULATED = "its formulas were never calculated; open the workbook in a spreadsheet, and save it as .xlsx."


@dataclass(frozen=True)
class Layout:
    """A sheet that has a header for the patient's id."""

    page: Page
    header: int
    fields: dict[int, str]
    """For each column that may be read, what it holds."""

    def columns(self, *fields: str) -> list[int]:
        return [column for column, name in self.fields.items() if name in fields]

    def ids(self) -> Iterator[Cell]:
        columns = self.columns(ID)[:10]
        cells = (self.page.cell(row, column) for row in self.page.rows if row > self.header for column in columns)
        return (cell for cell in cells if cell != "")

    def name(self, column: int) -> str:
        return as_text(self.page.cell(self.header, column))[:MAX_TEXT] or f"(unnamed {column + 1})"

    def marked(self, mark: Mark) -> dict[int, list[int]]:
        """By column, the rows below the header that have the mark."""
        found = {column: rows for (each, column), rows in self.page.marks.items() if each is mark}
        below = {column: [row for row in rows if row > self.header] for column, rows in sorted(found.items())}
        return {column: rows for column, rows in below.items() if rows}

    def with_values(self, rows: Iterable[int]) -> list[int]:
        """Those that could change a trial. An id alone, or a note alone, cannot."""
        below = (row for row in sorted(rows) if row > self.header)
        return [row for row in below if sum(cell != "" for cell in self.page.rows.get(row, ())) > 1]


def layout_of(page: Page, mapping: Mapping) -> Layout | None:
    top = page.grid(TITLE_ROWS + 1)
    header = header_index(top, mapping)
    if header is None:
        return None
    mapped = {folded(each.final_when.field): "status" for each in mapping.sources().values() if each.final_when}
    mapped |= {folded(source.field): name for name, source in mapping.sources().items()}

    def field_of(cell: Cell) -> str | None:
        if (name := as_text(cell)) == "" or len(name) > MAX_TEXT:
            return None
        if mapping.names_the_id(name):
            return ID
        return mapped.get(folded(name)) or ((common_field(name) or "other") if mapping.recognizes(name) else None)

    fields = {column: name for column, cell in enumerate(top[header]) if (name := field_of(cell))}
    return Layout(page, header, fields)


def as_shown(layout: Layout) -> tuple[list[Reason], list[Skipped]]:
    """Refuses what only the author can settle, blanks what cannot be a value, and says so."""
    _refuse_doubtful_rows(layout)
    page, skipped = layout.page, list[Skipped]()
    struck = layout.marked(Mark.STRUCK)
    for (mark, column), rows in page.marks.items():
        if mark is Mark.STRUCK and layout.header in rows and layout.fields.get(column) not in (ID, None):
            struck[column] = [row for row in page.rows if row > layout.header and page.cell(row, column) != ""]
    _undress(layout)
    blanked = {"It is struck through.": struck, "Its formula was never calculated.": layout.marked(Mark.UNCALCULATED)}
    for why, cells in blanked.items():
        for column, rows in cells.items():
            for row in rows:
                page.write(row, column, "")
            if rows:
                skipped.append(Skipped(_place(layout, column, rows), why))
    page.fill_merged()
    return list(_warnings(layout, struck)), skipped


def _refuse_doubtful_rows(layout: Layout) -> None:
    """Such a row may be a mistake, or a patient who left. To read it or to drop it could give a wrong dose."""
    struck = layout.marked(Mark.STRUCK)
    doubtful = {
        "it is hidden": ("unhide it", layout.page.hidden_rows),
        "it is struck through": (
            "remove the line",
            {row for each in layout.columns(ID) for row in struck.get(each, ())},
        ),
    }
    faults = [
        Fault(f"row {row + 1}", f"{cause}; {fix} if the patient counts, or else delete the row.", row + 1)
        for cause, (fix, rows) in doubtful.items()
        for row in layout.with_values(rows)[:MAX_FAULTS]
    ]
    faults += [
        Fault(_place(layout, column, rows), _UNCALCULATED, rows[0] + 1, layout.name(column))
        for column, rows in _uncalculated_for_patients(layout).items()
    ]
    if faults:
        raise InvalidFileError(sorted(faults, key=lambda fault: fault.row or 0))


def _uncalculated_for_patients(layout: Layout) -> dict[int, list[int]]:
    """A total or a spare row needs no result. It has no id, or a word where the patients have numbers."""
    ids = layout.columns(ID)[:10]
    are_numbered = any(map(_has_digit, layout.ids()))

    def is_patient(row: int) -> bool:
        cells = [cell for column in ids if (cell := layout.page.cell(row, column)) != ""]
        return any(map(_has_digit, cells)) if are_numbered else bool(cells)

    found = {
        column: rows if column in ids else list(filter(is_patient, rows))
        for column, rows in layout.marked(Mark.UNCALCULATED).items()
        if column in layout.fields
    }
    return {column: rows for column, rows in found.items() if rows}


def _has_digit(cell: Cell) -> bool:
    return any(map(str.isdigit, as_text(cell)[:MAX_TEXT]))


def _undress(layout: Layout) -> None:
    """A format is part of an id, and gives a dose its unit. It adds nothing to a score, nor 2.50 to 2.5."""
    for column, numbers in layout.page.numbers.items():
        name = layout.fields.get(column)
        for row, number in numbers.items() if name != ID else ():
            text = as_text(layout.page.cell(row, column))
            if name in (*OUTCOMES, "cohort") or ("." in text and not any(map(str.isalpha, text))):
                layout.page.write(row, column, number)


def _warnings(layout: Layout, struck: dict[int, list[int]]) -> Iterator[Reason]:
    page = layout.page
    if page.is_hidden:
        yield caution("hidden_sheet", f"The sheet that was read, {page.name}, is hidden. Check that it is the log.")
    if rows := layout.with_values(page.filtered_rows):
        message = f"A filter hides {_rows(rows)}. Every row was read; delete any that should not count."
        yield caution("filtered_rows", message, value=len(rows))
    hidden = [layout.name(column) for column in layout.fields if any(column in each for each in page.hidden_columns)]
    if hidden:
        message = f"Hidden columns are read like any other: {listing(hidden)}. Delete any that is out of date."
        yield caution("hidden_columns", message, value=len(hidden))
    errors = layout.marked(Mark.ERROR)
    findings = (
        ("struck_cells", struck, "Cells that are struck through were read as blank: {}."),
        ("formula_errors", errors, "Cells that hold a formula's error, such as #REF!, were read as blank: {}."),
        ("hidden_values", layout.marked(Mark.UNSEEN), "Values that their format hides were read all the same: {}."),
        ("merged_outcomes", _merged_outcomes(layout), "One merged cell gave several patients their outcome: {}."),
    )
    for code, cells, message in findings:
        if read := {column: rows for column, rows in cells.items() if rows and column in layout.fields}:
            places = listing([_place(layout, column, rows) for column, rows in read.items()])
            yield caution(code, message.format(places), value=sum(map(len, read.values())))
    if errors and errors.keys().isdisjoint(layout.fields):
        count = sum(map(len, errors.values()))
        message = f"{count} cells hold a formula's error, such as #REF!, and were read as blank."
        yield Reason(code="formula_errors", value=count, message=message)
    yield from (caution(code, message) for code, message in page.doubts)


def _merged_outcomes(layout: Layout) -> dict[int, list[int]]:
    """Such a cell may be the cohort's count, and nobody's own outcome."""
    page, ids, found = layout.page, layout.columns(ID)[:10], dict[int, list[int]]()
    for column, merged in page.merged:
        if layout.fields.get(column) in OUTCOMES and merged.start > layout.header:
            rows = range(merged.start, min(merged.stop, page.height))
            patients = {tuple(page.cell(row, each) for each in ids) for row in rows}
            if len(patients) > 1 and page.cell(rows.start, column) != "":
                found.setdefault(column, []).extend(rows)
    return found


def _place(layout: Layout, column: int, rows: list[int]) -> str:
    return f"{_rows(rows)}, column {layout.name(column)}"


def _rows(rows: list[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing([str(row + 1) for row in rows])}"
