"""A reader for CSV, TSV and the like."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from service.intake.formats.grid import sheet_of, text_cell
from service.intake.formats.header_rows import TITLE_CELLS, TITLE_ROWS, header_index, likeliest_header
from service.intake.mapping import LogMapping
from service.intake.sheet import Sheet, check_size, unreadable

_DELIMITERS = ",;\t|"


def read_delimited(text: str, mapping: LogMapping) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\r?(\n|$|(?<=\r))', text, re.IGNORECASE)

    rows: list[list[str]] = []
    filled = 0
    try:
        delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _fit(text, each, mapping))
        # Strictly, or a stray quotation mark would swallow rows. Only padding after a closing one is let through.
        tidy = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
        for cells in _rows(tidy, delimiter, strict=True):
            filled += len(cells) - cells.count("")
            check_size(rows=len(rows) + 1, cells=filled)
            rows.append([cell and text_cell(cell) for cell in cells])
    except csv.Error:
        problem = f"row {len(rows) + 1} has a quotation mark that is never closed, or a huge cell, or is not CSV."
        raise unreadable(problem) from None
    sheet = sheet_of(rows, mapping)
    sheet.point_is_decimal = delimiter != ";"
    return sheet


def _fit(text: str, delimiter: str, mapping: LogMapping) -> tuple[bool, int]:
    """Whether this delimiter gives a known header, and how wide the header is."""
    top, size = [], 0
    with suppress(csv.Error):  # under the wrong delimiter, a wide row is one huge cell
        for cells in islice(_rows(text, delimiter), TITLE_ROWS if delimiter in text else 0):
            top.append([cell and text_cell(cell) for cell in cells])
            size += len(cells)
            if size > TITLE_CELLS:
                break
    known = header_index(top, mapping)
    index = likeliest_header(top) if known is None else known
    return known is not None, 0 if index is None else len(top[index])


def _rows(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    width = 0

    def lines() -> Iterator[str]:
        """Counted before they are split, since a row takes twenty times the room of its text."""
        nonlocal width
        for line in io.StringIO(text, newline=None):
            width += line.count(delimiter)
            check_size(columns=width)
            yield line

    try:
        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    except ValueError:  # a sep= line names a character that cannot be one
        raise csv.Error from None
    for cells in reader:
        width = 0
        yield cells
