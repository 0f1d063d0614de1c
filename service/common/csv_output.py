"""CSV that a spreadsheet shows as it is, and never runs."""

import re
from collections.abc import Iterable
from datetime import datetime

# A spreadsheet runs text that begins with one of these. The quote is listed so that the escape can be undone.
FORMULA_STARTS = ("=", "+", "-", "@", "'")
Rows = Iterable[Iterable[object]]


def as_csv(rows: Rows, line_end: str = "\r\n") -> str:
    return "".join(",".join(_quoted(_cell(value)) for value in row) + line_end for row in rows)


def _quoted(text: str) -> str:
    """A spreadsheet may split at a semicolon or a tab too, and run what follows. `csv` cannot quote for those."""
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t"\r\n]', text) else text


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str) and value.startswith(FORMULA_STARTS):
        return f"'{value}"
    return str(value)
