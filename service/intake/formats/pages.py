"""A workbook's sheets as its readers give them: the cells, and what a person would see about them."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import Enum, auto

from service.intake.formats.number_formats import Dressed
from service.intake.sheet import MAX_COLUMNS, MAX_ROWS, Cell, check_size, unreadable

MAX_SPAN = 5_000_000
_MOST_SHEETS, _LAST_ROW = 2_000, 1_048_576


class Mark(Enum):
    STRUCK = auto()
    ERROR = auto()
    UNCALCULATED = auto()
    UNSEEN = auto()
    """Its format shows nothing."""


def check_span(cells: int) -> None:
    if cells > MAX_SPAN:
        raise unreadable(f"its sheets span over {MAX_SPAN:,} cells; delete the stray ones.", "limit_exceeded")


@dataclass
class Page:
    """Rows and columns count from 0."""

    name: str
    is_hidden: bool
    span_before: int
    filled: int
    """With those of the sheets before it, since the limits are on the whole workbook."""
    height: int = 0
    width: int = 0
    rows: dict[int, list[Cell]] = field(default_factory=dict)
    marks: defaultdict[tuple[Mark, int], list[int]] = field(default_factory=lambda: defaultdict(list))
    """The rows that have a mark in a column."""
    numbers: defaultdict[int, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))
    """By column and row, the number behind a text such as 007."""
    hidden_rows: set[int] = field(default_factory=set)
    filtered_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[tuple[int, range]] = field(default_factory=list)
    """A column, and the rows that share the first one's cell."""
    doubts: list[tuple[str, str]] = field(default_factory=list)
    """The code and message of what only this format can show."""

    def put(self, row: int, column: int, cell: Cell | Dressed, *marks: Mark) -> None:
        if cell == "" and not (marks := tuple(each for each in marks if each is not Mark.STRUCK)):
            return
        if row < 0 or column < 0:
            raise ValueError("a cell is outside its sheet")
        self.filled += 1
        if row >= self.height or column >= self.width:
            self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
            check_span(self.span_before + self.height * self.width if row < _LAST_ROW else MAX_SPAN + 1)
        if self.filled % 1000 == 1:
            check_size(cells=self.filled)
        if isinstance(cell, Dressed) and cell.text:
            self.numbers[column][row], cell = cell.number, cell.text
        elif isinstance(cell, Dressed):
            cell, marks = cell.number, (*marks, Mark.UNSEEN)
        self.write(row, column, cell)
        for mark in marks:
            self.marks[mark, column].append(row)

    def write(self, row: int, column: int, cell: Cell) -> None:
        cells = self.rows.setdefault(row, [])
        cells += [""] * (column + 1 - len(cells))
        cells[column] = cell

    def cell(self, row: int, column: int) -> Cell:
        cells = self.rows.get(row, ())
        return cells[column] if column < len(cells) else ""

    def hide_columns(self, columns: range) -> None:
        if len(self.hidden_columns) < MAX_COLUMNS:
            self.hidden_columns.append(columns)

    def merge(self, column: int, rows: range) -> None:
        if rows.stop - rows.start > 1 and len(self.merged) < MAX_ROWS:
            self.merged.append((column, rows))

    def fill_merged(self) -> None:
        """A cell merged down a cohort's rows, such as its dose, belongs to each of them."""
        spans = [(column, range(rows.start, min(rows.stop, self.height))) for column, rows in self.merged]
        spans = [(column, rows) for column, rows in spans if 0 <= column < self.width]
        check_span(sum(len(rows) for _, rows in spans))
        for column, rows in spans:
            for row in rows[1:]:
                self.write(row, column, self.cell(rows.start, column))

    def grid(self, most: int | None = None) -> list[list[Cell]]:
        """Every row has the same length."""
        blank: list[Cell] = [""] * self.width
        for cells in self.rows.values():
            cells += blank[len(cells) :]
        return [self.rows.get(row, blank) for row in range(min(self.height, most or self.height))]


def add_page(pages: list[Page], name: str, is_hidden: bool) -> Page:
    if len(pages) >= _MOST_SHEETS:
        raise unreadable(f"it has over {_MOST_SHEETS:,} sheets; keep only the patients.", "limit_exceeded")
    span = sum(each.span_before + each.height * each.width for each in pages[-1:])
    pages.append(Page(name, is_hidden, span, pages[-1].filled if pages else 0))
    return pages[-1]
