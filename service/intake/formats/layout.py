"""Where a workbook's sheet has its header, and which of its columns and rows may be read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from decision_engines.trial.wording import listing
from service.intake.formats.header_rows import TITLE_ROWS, header_at, header_index
from service.intake.formats.pages import Mark, Page
from service.intake.headers import guess_field
from service.intake.mapping import LogMapping, Mapping
from service.intake.sheet import MAX_TEXT, Cell, Fault, as_text, folded

ID, DOSES = "patient_id", ("arm", "dose")
OUTCOMES = ("toxicity", "efficacy", "term", "coded_term", "grade", "severity")
"""The first two are a patient log's, and the rest an adverse-event log's."""
Cells = dict[int, list[int]]
"""Some cells of a sheet: for each column, their rows."""


@dataclass(frozen=True)
class Layout:
    """A sheet that has a header for the patient's id."""

    page: Page
    header: int
    fields: dict[int, str]
    """For each column that may be read, what it holds."""
    names: list[str]
    guessed: frozenset[int]
    """The columns among those that are read only if their values fit."""

    def columns(self, *fields: str) -> list[int]:
        return [column for column, name in self.fields.items() if name in fields and column not in self.guessed]

    def ids(self) -> Iterator[Cell]:
        columns = self.columns(ID)[:10]
        cells = (self.page.cell(row, column) for row in self.page.rows if row > self.header for column in columns)
        return (cell for cell in cells if cell != "")

    def name(self, column: int) -> str:
        return self.names[column][:MAX_TEXT] or f"(unnamed {column + 1})"

    def place(self, column: int, rows: list[int]) -> str:
        return f"{name_rows(rows)}, column {self.name(column)}"

    def faults(self, cells: Cells, cause: str) -> list[Fault]:
        return [
            Fault(self.place(column, rows), cause, rows[0] + 1, self.name(column)) for column, rows in cells.items()
        ]

    def marked(self, mark: Mark) -> Cells:
        """Gives the cells below the header that have the mark, each once."""
        found = {column: set(rows) for (kind, column), rows in self.page.marks.items() if kind is mark}
        below = {column: sorted(row for row in found[column] if row > self.header) for column in sorted(found)}
        return {column: rows for column, rows in below.items() if rows}

    def keep_read(self, cells: Cells) -> Cells:
        """Keeps the cells in columns that may be read."""
        return {column: rows for column, rows in cells.items() if rows and column in self.fields}

    def keep_patients(self, cells: Cells) -> Cells:
        """Keeps the cells that may be read for a patient, and leaves out those of totals and spare rows."""
        ids = self.columns(ID)[:10]

        def is_patient(row: int) -> bool:
            names = [cell for column in ids if (cell := self.page.cell(row, column)) != ""]
            return any(map(_has_digit, names)) if self._has_numbered_ids else bool(names)

        read = self.keep_read(cells).items()
        return self.keep_read(
            {column: rows if column in ids else list(filter(is_patient, rows)) for column, rows in read}
        )

    @cached_property
    def _has_numbered_ids(self) -> bool:
        return any(map(_has_digit, self.ids()))

    def with_values(self, rows: Iterable[int]) -> list[int]:
        """Those that could change a trial. An id alone, or a note alone, cannot."""
        below = (row for row in sorted(rows) if row > self.header)
        return [row for row in below if sum(cell != "" for cell in self.page.rows.get(row, ())) > 1]


def layout_of(page: Page, mapping: LogMapping) -> Layout | None:
    top = page.grid(TITLE_ROWS + 1)
    header = header_index(top, mapping)
    if header is None:
        return None
    mapped = {folded(each.final_when.field): "status" for each in mapping.sources().values() if each.final_when}
    mapped |= {folded(source.field): name for name, source in mapping.sources().items()}
    ignored = set(map(folded, mapping.ignore))

    def field_of(cell: Cell) -> str | None:
        if (name := as_text(cell)) == "" or len(name) > MAX_TEXT or folded(name) in ignored:
            return None
        if mapping.names_the_id(name):
            return ID
        return mapped.get(folded(name)) or mapping.common_field(name)

    # A header may span two rows, and then either of them, or the two together, may name the field.
    joined = header_at(top, header, mapping)
    fields = {
        column: found
        for column, name in enumerate(joined.names)
        if (found := field_of(name) or field_of(joined.titles.get(column, "")))
    }
    held = {"dose" if name == "arm" else name for name in fields.values()}
    guesses = {
        column: found
        for column, name in enumerate(joined.names if isinstance(mapping, Mapping) else ())
        if column not in fields and folded(name) not in ignored
        if (found := guess_field(joined.titles.get(column, name))) and found not in held
    }
    return Layout(page, header, fields | guesses, joined.names, frozenset(guesses))


def name_rows(rows: list[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing([str(row + 1) for row in rows])}"


def _has_digit(cell: Cell) -> bool:
    return any(map(str.isdigit, as_text(cell)[:MAX_TEXT]))
