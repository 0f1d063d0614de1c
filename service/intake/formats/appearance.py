"""What a sheet's appearance means for its patients: rows, cells and values that are hidden or struck through."""

from collections.abc import Iterator

from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.wording import listing
from service.intake.formats import formulas
from service.intake.formats.layout import ID, OUTCOMES, Cells, Layout, name_rows
from service.intake.formats.pages import Mark
from service.intake.sheet import MAX_FAULTS, Fault, InvalidFileError, Skipped, as_text

_COVERED = "a merged cell hides another value here; unmerge the cells, and delete the value that is wrong."
_EXPONENT = (
    "the id is a number that is shown as in 3E+05, so a spreadsheet may have rewritten it; "
    "format the column as text, and type the id again."
)


def as_shown(layout: Layout) -> tuple[list[Reason], list[Skipped]]:
    """Refuses what only the author can settle, blanks what cannot be a value, and says so."""
    faults = [*_find_doubtful_rows(layout), *_find_doubtful_cells(layout), *formulas.find_faults(layout)]
    if faults:
        raise InvalidFileError(sorted(faults, key=lambda fault: fault.row or 0))
    page, skipped = layout.page, list[Skipped]()
    struck = layout.marked(Mark.STRUCK)
    for (mark, column), rows in page.marks.items():
        if mark is Mark.STRUCK and layout.header in rows and layout.fields.get(column) not in (ID, None):
            struck[column] = [row for row in page.rows if row > layout.header and page.cell(row, column) != ""]
    _undress(layout)
    blanked = {"It is struck through.": struck, "Its formula was never calculated.": formulas.find_placeholders(layout)}
    for why, cells in blanked.items():
        for column, rows in cells.items():
            for row in rows:
                page.write(row, column, "")
            if rows:
                skipped.append(Skipped(layout.place(column, rows), why))
    page.fill_merged()
    return list(_warnings(layout, struck)), skipped


def _find_doubtful_rows(layout: Layout) -> list[Fault]:
    """A hidden or struck row may be a mistake, or a patient who left. To read it or drop it could give a wrong dose."""
    struck = layout.marked(Mark.STRUCK)
    struck_ids = {row for column in layout.columns(ID) for row in struck.get(column, ())}
    causes = dict.fromkeys(struck_ids, "it is struck through; remove the line")
    causes |= dict.fromkeys(layout.page.hidden_rows, "it is hidden; unhide it")
    return [
        Fault(f"row {row + 1}", f"{causes[row]} if the patient counts, or else delete the row.", row + 1)
        for row in layout.with_values(causes)[:MAX_FAULTS]
    ]


def _find_doubtful_cells(layout: Layout) -> list[Fault]:
    covered = layout.keep_read(layout.marked(Mark.COVERED))
    ids = {column: rows for column, rows in layout.marked(Mark.EXPONENT).items() if layout.fields.get(column) == ID}
    return layout.faults(covered, _COVERED) + layout.faults(ids, _EXPONENT)


def _undress(layout: Layout) -> None:
    """A format is part of an id, and gives a dose its unit. It adds nothing to a score, nor 2.50 to 2.5."""
    for column, numbers in layout.page.numbers.items():
        name = layout.fields.get(column)
        for row, number in numbers.items() if name != ID else ():
            text = as_text(layout.page.cell(row, column))
            if name in (*OUTCOMES, "cohort") or ("." in text and not any(map(str.isalpha, text))):
                layout.page.write(row, column, number)


def _warnings(layout: Layout, struck: Cells) -> Iterator[Reason]:
    page = layout.page
    if page.is_hidden:
        yield caution("hidden_sheet", f"The sheet that was read, {page.name}, is hidden. Check that it is the log.")
    if rows := layout.with_values(page.filtered_rows):
        message = f"A filter hides {name_rows(rows)}. Every row was read; delete any that should not count."
        yield caution("filtered_rows", message, value=len(rows))
    if hidden := _name_read_columns(layout, page.hidden_columns):
        message = f"Hidden columns are read like any other: {listing(hidden)}. Delete any that is out of date."
        yield caution("hidden_columns", message, value=len(hidden))
    if ruled := _name_read_columns(layout, page.ruled_columns):
        message = (
            f"A conditional format may strike cells through in {listing(ruled)}. "
            "They were read all the same; delete any that should not count."
        )
        yield caution("struck_by_rule", message, value=len(ruled))
    errors = layout.marked(Mark.ERROR)
    findings = (
        ("struck_cells", struck, "Cells that are struck through were read as blank: {}."),
        ("formula_errors", errors, "Cells that hold a formula's error, such as #REF!, were read as blank: {}."),
        ("hidden_values", _find_unseen(layout), "Values that the sheet does not show were read all the same: {}."),
        ("merged_outcomes", _merged_outcomes(layout), "One merged cell gave several patients their outcome: {}."),
        (
            "formulas_stale",
            formulas.find_unverified_outcomes(layout),
            "Outcomes come from formulas, and the program that saved the workbook may have kept old results: {}. "
            f"Check them, or {formulas.RECALCULATE} and save the sheet as CSV.",
        ),
    )
    for code, cells, message in findings:
        if read := layout.keep_read(cells):
            places = listing([layout.place(column, rows) for column, rows in read.items()])
            yield caution(code, message.format(places), value=sum(map(len, read.values())))
    if errors and errors.keys().isdisjoint(layout.fields):
        count = sum(map(len, errors.values()))
        message = f"{count} cells hold a formula's error, such as #REF!, and were read as blank."
        yield Reason(code="formula_errors", value=count, message=message)


def _name_read_columns(layout: Layout, spans: list[range]) -> list[str]:
    return [layout.name(column) for column in layout.fields if any(column in span for span in spans)]


def _find_unseen(layout: Layout) -> Cells:
    unseen = layout.marked(Mark.UNSEEN)
    zeros = layout.keep_patients(layout.marked(Mark.ZERO)) if layout.page.hides_zeros else {}
    return {column: sorted({*unseen.get(column, ()), *zeros.get(column, ())}) for column in sorted(unseen | zeros)}


def _merged_outcomes(layout: Layout) -> Cells:
    """Such a cell may be the cohort's count, and nobody's own outcome."""
    page, ids, found = layout.page, layout.columns(ID)[:10], dict[int, list[int]]()
    for columns, merged in page.merged:
        column = columns.start
        if layout.fields.get(column) in OUTCOMES and merged.start > layout.header:
            rows = range(merged.start, min(merged.stop, page.height))
            patients = {tuple(page.cell(row, each) for each in ids) for row in rows}
            if len(patients) > 1 and page.cell(rows.start, column) != "":
                found.setdefault(column, []).extend(rows)
    return found
