"""CSV that a spreadsheet shows as it is, and never runs."""

import csv
import io
from collections.abc import Iterable
from datetime import datetime

# A spreadsheet runs text that begins with one of these. The quote is listed so that the escape can be undone.
FORMULA_STARTS = ("=", "+", "-", "@", "'")
Rows = Iterable[Iterable[object]]


def as_csv(rows: Rows, line_end: str = "\r\n") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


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
