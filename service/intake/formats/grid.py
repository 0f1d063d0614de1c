"""From a grid of cells, as a text file or a workbook has, to a sheet: its named columns, and its rows."""

import re
from collections import Counter
from collections.abc import Sequence

from service.common.csv_output import FORMULA_STARTS
from service.intake.formats import parameters
from service.intake.formats.header_rows import header_at, header_index, likeliest_header
from service.intake.mapping import LogMapping
from service.intake.sheet import (
    Cell,
    Fault,
    InvalidFileError,
    Row,
    Sheet,
    Skipped,
    as_text,
    check_size,
    trimmed,
    unreadable,
)

_MOST_REPEATS = 200
_NO_HEADER = "no row has headers. Put them above the patients, with one such as patient id for the patient's id."


def text_cell(text: str) -> str:
    """Without the two ways of keeping text as text in a spreadsheet: '=x and ="007"."""
    text = trimmed(text)
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return text[2:-1] if text.startswith("=") and re.fullmatch(r'="[^"]*"', text) else text


def sheet_of(grid: Sequence[Sequence[Cell]], mapping: LogMapping) -> Sheet:
    """With no known header, the likeliest row is taken, so that a person can be offered its columns."""
    check_size(rows=len(grid))
    start = header_index(grid, mapping)
    start = likeliest_header(grid) if start is None else start
    if start is None:
        raise unreadable(_NO_HEADER)
    head = header_at(grid, start, mapping)
    header, columns = head.names, _distinct(head.names)
    header_rows = [list(map(as_text, each)) for each in grid[start : head.end]]
    rows, faults = [], []
    for number, cells in enumerate(grid[head.end :], head.end + 1):
        if any(cell != "" for cell in cells[len(columns) :]):
            cause = f"it has more cells than the {len(columns)} headers; a decimal comma or a note may need quotes."
            faults.append(Fault(f"row {number}", cause, number))
        elif any(cell != "" for cell in cells) and list(cells) not in header_rows:
            named = {name: cell for name, cell in zip(columns, cells, strict=False) if cell != ""}
            rows.append(Row(f"row {number}", named, number))
    if faults:
        raise InvalidFileError(faults)
    filled = {name for row in rows for name in row.cells}
    sheet = Sheet([name for name, given in zip(columns, header, strict=True) if given or name in filled], rows)
    sheet.titles = {columns[index]: title for index, title in head.titles.items()}
    if above := [number for number, cells in enumerate(grid[:start], 1) if any(cell != "" for cell in cells)]:
        place = f"rows {above[0]} to {above[-1]}" if len(above) > 1 else f"row {above[0]}"
        sheet.skipped.append(Skipped(place, "above the header"))
    if head.end > start + 1:
        sheet.skipped.append(Skipped(f"row {head.end}", "units, or the header's second row"))
    return parameters.spread(sheet, mapping)


def _distinct(header: list[str]) -> list[str]:
    """A repeated header is padded, so that neither column hides the other."""
    columns, seen = [], Counter[str]()
    for number, name in enumerate(header, 1):
        if name and seen[name] >= _MOST_REPEATS:
            raise unreadable(f"over {_MOST_REPEATS} columns have one header; rename them.", "limit_exceeded")
        columns.append(name + " " * seen[name] if name else f"(unnamed {number})")
        seen[name] += 1
    return columns
