"""On a phone each row of a table is a card, so each cell must carry its column's heading."""

import re
from collections.abc import Sequence

from markupsafe import Markup, escape

# A user's text cannot match, since it is escaped.
_TAG = re.compile(r"<(tr|td|th)\b([^>]*)>")


def with_headings(rows: Markup, headings: Sequence[str]) -> Markup:
    row, column = 0, 0
    filled_until: dict[int, int] = {}  # by column, the first row that no cell above reaches

    def add_heading(tag: re.Match[str]) -> str:
        nonlocal row, column
        if tag[1] == "tr":
            row, column = row + 1, 0
            return tag[0]
        while filled_until.get(column, 0) > row:
            column += 1
        heading = "".join(map(str, headings[column : column + 1]))
        filled_until[column] = row + _span(tag[2], "rowspan")
        column += _span(tag[2], "colspan")
        return f'<{tag[1]} data-heading="{escape(heading)}"{tag[2]}>'

    return Markup(_TAG.sub(add_heading, rows))


def _span(attributes: str, name: str) -> int:
    found = re.search(rf'\b{name}="(\d+)"', attributes)
    return int(found[1]) if found else 1
