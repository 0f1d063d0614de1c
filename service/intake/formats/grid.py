"""From a grid of cells, as a text file or a workbook has, to a sheet: finding the header, and naming the columns."""

import re
from collections import Counter
from collections.abc import Sequence

from service.conduct.export import FORMULA_STARTS
from service.intake.mapping import Mapping
from service.intake.sheet import Cell, Fault, InvalidFileError, Row, Sheet, as_text, check_size, trimmed, unreadable

TITLE_ROWS = 50
_MOST_REPEATS = 200
_NO_HEADER = (
    "no row has a header for the patient's id. Name that column patient id, subject id or record id, or map it."
)


def text_cell(text: str) -> str:
    """Without the two ways of keeping text as text in a spreadsheet: '=x and ="007"."""
    text = trimmed(text)
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return text[2:-1] if text.startswith("=") and re.fullmatch(r'="[^"]*"', text) else text


def header_index(grid: Sequence[Sequence[Cell]], mapping: Mapping) -> int | None:
    """The first row, below any titles, that names the patient's id and another known column; or else the id."""
    top = [[as_text(cell) for cell in row if cell != ""] for row in grid[:TITLE_ROWS]]
    headers = [index for index, names in enumerate(top) if len(names) > 1 and any(map(mapping.names_the_id, names))]
    return max(headers, key=lambda index: sum(map(mapping.recognizes, top[index])) > 1, default=None)


def sheet_of(grid: Sequence[Sequence[Cell]], mapping: Mapping) -> Sheet:
    check_size(rows=len(grid))
    start = header_index(grid, mapping)
    if start is None:
        raise unreadable(_NO_HEADER)
    header = [as_text(cell) for cell in grid[start]]
    if "Complete?" in header:
        raise unreadable("it is a REDCap export with labels, whose columns cannot be told apart; export raw data.")
    columns = _distinct(header)
    rows, faults = [], []
    for number, cells in enumerate(grid[start + 1 :], start + 2):
        if any(cell != "" for cell in cells[len(columns) :]):
            cause = f"it has more cells than the {len(columns)} headers; a decimal comma or a note may need quotes."
            faults.append(Fault(f"row {number}", cause, number))
        elif any(cell != "" for cell in cells) and list(cells) != header:
            named = {name: cell for name, cell in zip(columns, cells, strict=False) if cell != ""}
            rows.append(Row(f"row {number}", named, number))
    if faults:
        raise InvalidFileError(faults)
    filled = {name for row in rows for name in row.cells}
    return Sheet([name for name, given in zip(columns, header, strict=True) if given or name in filled], rows)


def _distinct(header: list[str]) -> list[str]:
    """A repeated header is padded, so that neither column hides the other."""
    columns, seen = [], Counter[str]()
    for number, name in enumerate(header, 1):
        if name and seen[name] >= _MOST_REPEATS:
            raise unreadable(f"over {_MOST_REPEATS} columns have one header; rename them.", "limit_exceeded")
        columns.append(name + " " * seen[name] if name else f"(unnamed {number})")
        seen[name] += 1
    return columns
