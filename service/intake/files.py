"""Tell a file's format from its content, whatever it is called, and read it."""

import json
import re

from service import json_input
from service.intake import odm, tables
from service.intake.mapping import Mapping
from service.intake.sheet import Cell, Row, Sheet, check_rows, trimmed, unreadable

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_file(content: bytes, mapping: Mapping) -> Sheet:
    if content.startswith(b"PK\x03\x04"):
        return tables.read_workbook(content, mapping)
    if content.startswith(_OLD_EXCEL):
        raise unreadable("it is an .xls or password-protected workbook; save it as .xlsx or CSV.")
    text, warnings = tables.decode(content, mapping.encoding)
    start = text.lstrip()[:200]
    if not start:
        raise unreadable("it is empty; send the file as the request's body, or as a multipart upload.")
    if start.startswith("<"):
        return odm.read_odm(content, mapping)  # XML declares its own encoding
    sheet = read_json(text) if re.match(r'\{|\[\s*[\[{\]"]|\[\s*$', start) else tables.read_delimited(text, mapping)
    sheet.warnings += warnings
    return sheet


def read_json(text: str) -> Sheet:
    """A list of flat objects, bare or under "patients" or "items". That covers REDCap's export and our own."""
    try:
        document = json_input.loads(text)
    except json.JSONDecodeError as error:
        raise unreadable(f"it is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}.") from None
    except RecursionError:
        raise unreadable("it is nested too deeply to be read.") from None
    if isinstance(document, dict):
        document = document.get("patients", document.get("items"))
    if not isinstance(document, list) or not all(isinstance(each, dict) for each in document):
        raise unreadable('it must be a list of objects, one a row, or an object with such a list under "patients".')
    check_rows(len(document))
    rows = [
        Row(f"row {number}", {name: cell for name, value in each.items() if (cell := _cell(value)) != ""}, number)
        for number, each in enumerate(document, 1)
    ]
    return Sheet(list({name: None for each in document for name in each}), rows)


def _cell(value: object) -> Cell:
    if isinstance(value, dict) and "label" in value:  # a dose, in our own export
        value = value["label"]
    if value is None or isinstance(value, str):
        return trimmed(value or "")
    return value if isinstance(value, float) else json.dumps(value)
