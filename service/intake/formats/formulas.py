"""Whether the results that a workbook stores for its formulas can be believed. No formula is calculated here."""

from service.intake.formats.layout import Cells, Layout
from service.intake.formats.pages import Mark, Results
from service.intake.mapping import YES_OR_NO
from service.intake.sheet import Fault

# To open and save is not enough, since LibreOffice keeps the results that it finds.
RECALCULATE = "recalculate every formula (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice)"
_NO_RESULT = f"its formulas were never calculated; open the workbook, {RECALCULATE}, and save it."
_STALE = (
    "the workbook says that its formulas' results may be out of date; "
    f"open it, turn automatic calculation on, {RECALCULATE}, and save it."
)
_ONLY_ZEROS = (
    f"every formula gives 0, as it does when it was never calculated; {RECALCULATE}, and save the workbook. "
    "If it is still refused, save the sheet as CSV."
)
_EMPTY_LINK = (
    "its formula gives a 0 that is hidden or stands among words, as a link to an empty cell does; "
    'type the value, or make the formula give "" when there is none.'
)


def find_placeholders(layout: Layout) -> Cells:
    """Gives the formulas that have no result, or that store 0 down a whole column of a stale workbook."""
    zeros = _find_columns_of_zeros(layout) if layout.page.results is Results.STALE else {}
    return layout.marked(Mark.UNCALCULATED) | zeros


def find_faults(layout: Layout) -> list[Fault]:
    """Gives a fault for each column in which nobody can know a patient's value from the file."""
    results = layout.page.results
    findings = {
        _NO_RESULT: find_placeholders(layout),
        _STALE: layout.marked(Mark.FORMULA) if results is Results.STALE else {},
        _ONLY_ZEROS: _find_columns_of_zeros(layout) if results is Results.KEPT else {},
        _EMPTY_LINK: _find_empty_links(layout),
    }
    faults: dict[str | None, Fault] = {}
    for cause, cells in findings.items():
        for fault in layout.faults(layout.keep_patients(cells), cause):
            faults.setdefault(fault.column, fault)
    return list(faults.values())


def find_unverified_outcomes(layout: Layout) -> Cells:
    """Gives the outcomes whose formulas may have old results, though nothing in the file says so."""
    errors = {column: set(rows) for column, rows in layout.marked(Mark.ERROR).items()}
    formulas = layout.keep_patients(layout.marked(Mark.FORMULA)) if layout.page.results is Results.KEPT else {}
    return {
        column: [row for row in rows if row not in errors.get(column, ())]
        for column, rows in formulas.items()
        if layout.fields[column] in YES_OR_NO
    }


def _find_columns_of_zeros(layout: Layout) -> Cells:
    zeros = layout.marked(Mark.ZERO)
    formulas = layout.marked(Mark.FORMULA)
    return {column: rows for column, rows in formulas.items() if set(rows) <= set(zeros.get(column, ()))}


def _find_empty_links(layout: Layout) -> Cells:
    page, zeros, unseen, found = layout.page, layout.marked(Mark.ZERO), layout.marked(Mark.UNSEEN), Cells()
    for column, rows in layout.keep_patients(layout.marked(Mark.FORMULA)).items():
        zero_rows = set(rows).intersection(zeros.get(column, ()))
        others = [page.cell(row, column) for row in rows if row not in zero_rows and page.cell(row, column) != ""]
        is_in_words = bool(others) and all(isinstance(cell, str) and cell.isalpha() for cell in others)
        has_bare_zero = any(page.cell(row, column) == 0 for row in zero_rows)
        if not page.hides_zeros and not (is_in_words and has_bare_zero):
            zero_rows.intersection_update(unseen.get(column, ()))
        found[column] = sorted(zero_rows)
    return found
