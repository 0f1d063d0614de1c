"""A workbook's sheets as its readers give them: the cells, and what a person would see about them."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice, product

from service.intake.formats.number_formats import Dressed
from service.intake.sheet import MAX_COLUMNS, Cell, check_size, unreadable

MAX_SPAN = 5_000_000
_MOST_SHEETS, _LAST_ROW = 2_000, 1_048_576


class Mark(Enum):
    STRUCK = auto()
    ERROR = auto()
    UNCALCULATED = auto()
    UNSEEN = auto()
    """Its format shows nothing."""
    FORMULA = auto()
    ZERO = auto()
    """It stores the number 0, whatever its format shows."""
    EXPONENT = auto()
    """Its format shows it as 3E+05."""
    COVERED = auto()
    """It held a value of its own under a merged cell."""


class Results(Enum):
    """How far the stored results of a sheet's formulas can be believed."""

    CALCULATED = auto()
    """Excel saved them, and it recalculates a file that asks for that."""
    KEPT = auto()
    """Another program saved them. LibreOffice keeps the results that it finds, even if they are placeholders."""
    STALE = auto()
    """The file itself says that they must be calculated again."""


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
    ruled_columns: list[range] = field(default_factory=list)
    """The columns that a conditional format may strike through."""
    merged: list[tuple[range, range]] = field(default_factory=list)
    """The columns and the rows of each merged cell."""
    hides_zeros: bool = False
    results: Results = Results.KEPT

    def put(self, row: int, column: int, cell: Cell | Dressed, *marks: Mark) -> None:
        if cell == "" and not (marks := tuple(mark for mark in marks if mark is not Mark.STRUCK)):
            return
        if row < 0 or column < 0:
            raise ValueError("a cell is outside its sheet")
        self.filled += 1
        if row >= self.height or column >= self.width:
            self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
            check_span(self.span_before + self.height * self.width if row < _LAST_ROW else MAX_SPAN + 1)
        if self.filled % 1000 == 1:
            check_size(cells=self.filled)
        if isinstance(cell, Dressed) and cell.has_exponent:
            cell, marks = cell.number, (*marks, Mark.EXPONENT)
        elif isinstance(cell, Dressed) and cell.text:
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

    def strike_by_rule(self, columns: range) -> None:
        if len(self.ruled_columns) < MAX_COLUMNS and columns not in self.ruled_columns[-100:]:
            self.ruled_columns.append(columns)

    def merge(self, columns: range, rows: range) -> None:
        if columns[1:] or rows[1:]:
            self.merged.append((columns, rows))
            check_size(rows=len(self.merged))

    def clear_covered(self) -> None:
        """Blanks the values that merged cells hide, and marks those that differ from what is shown."""
        for columns, rows in self._merged_in_use():
            shown = self.cell(rows.start, columns.start)
            for row, column in islice(product(rows, columns), 1, None):
                if (covered := self.cell(row, column)) != "":
                    self.write(row, column, "")
                    self.numbers[column].pop(row, None)
                    if covered != shown or column != columns.start:
                        self.marks[Mark.COVERED, column].append(row)

    def fill_merged(self) -> None:
        """A cell merged down a cohort's rows, such as its dose, belongs to each of them."""
        for columns, rows in self._merged_in_use():
            for row in rows[1:]:
                self.write(row, columns.start, self.cell(rows.start, columns.start))

    def _merged_in_use(self) -> list[tuple[range, range]]:
        areas = [
            (range(columns.start, min(columns.stop, self.width)), range(rows.start, min(rows.stop, self.height)))
            for columns, rows in self.merged
            if 0 <= columns.start < self.width and 0 <= rows.start < self.height
        ]
        check_span(sum(len(columns) * len(rows) for columns, rows in areas))
        return areas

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
