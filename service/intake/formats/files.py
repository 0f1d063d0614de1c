"""Tell a file's format from its content, whatever it is called, and read it."""

import json
import re

from decision_engines import InvalidInputError
from service.common import json_input
from service.intake.formats import decoding, delimited, mistaken, odm, workbook
from service.intake.mapping import NAMED, EventMapping, LogMapping
from service.intake.sheet import MAX_CELLS, ORDER, Cell, Row, Sheet, check_size, trimmed, unreadable

_MARK_BYTES = b"\xef\xbb\xbf\xfe\xff"
_COMMENTS = r"(?:\s|(?://|#(?!\]))[^\r\n]*+|/\*.*?\*/)*+"
_JSON = re.compile(rf'\s*\{{|{_COMMENTS}(?:\{{{_COMMENTS}"|\[{_COMMENTS}(?:[\[{{\]"]|$))', re.DOTALL)
_NO_ROWS = re.compile(r"error|delet|remov|archiv|exclu|fail|replac|withdr|plan|simul|test|example", re.IGNORECASE)


def read_file(content: bytes, mapping: LogMapping) -> Sheet:
    if content.startswith(workbook.SIGNATURES):
        return workbook.read_workbook(content, mapping)
    if content.startswith(b"%PDF-"):
        raise unreadable("it is a PDF; send the log that it was printed from.")
    # Markup begins with ASCII in any encoding, once a byte-order mark and the zeros of UTF-16 are left out.
    start = content[:20_000].replace(b"\0", b"").lstrip(_MARK_BYTES).decode("ascii", "replace").lstrip()
    mistaken.refuse_other_markup(start)
    if start.startswith("<"):
        return odm.read_odm(content, mapping)
    text, encoding = decoding.decode(content, mapping.encoding)
    _check_characters(text)
    start = text.lstrip()[:5000]
    if not start:
        raise unreadable("it is empty; send the file as the request's body, or as a multipart upload.")
    key = "events" if isinstance(mapping, EventMapping) else "patients"
    sheet = read_json(text, key) if _JSON.match(start) else delimited.read_delimited(text, mapping)
    if encoding == decoding.WESTERN and mapping.encoding is None:
        sheet.warnings.append(decoding.GUESS_NOTE)
    return sheet


def read_json(text: str, key: str = "patients") -> Sheet:
    """A list of flat objects: bare, as REDCap exports it, or under `key` or "items", or an object's only list."""
    try:
        document = json_input.loads(text, "file", MAX_CELLS)
    except InvalidInputError as error:
        if error.code != json_input.MALFORMED:
            raise
        mistaken.refuse_lax_json(text)
        raise unreadable(error.problem) from None
    if isinstance(document, dict):
        lists = [name for name, value in document.items() if isinstance(value, list)]
        only = lists[0] if len(lists) == 1 and document[lists[0]] and not _NO_ROWS.search(lists[0]) else key
        document = document.get(key, document.get("items", document.get(only)))
    if not isinstance(document, list) or not all(isinstance(each, dict) for each in document):
        raise unreadable(f'it must be a list of objects, one a row, or an object with such a list under "{key}".')
    document = list(map(_flatten, document))
    columns = list({name: None for each in document for name in each})
    check_size(rows=len(document), columns=len(columns))
    if re.search(r"\\u[dD]", text):
        _check_characters(json.dumps(document, ensure_ascii=False))
    rows = [
        Row(f"row {number}", {name: cell for name, value in each.items() if (cell := _cell(value)) != ""}, number)
        for number, each in enumerate(document, 1)
    ]
    return Sheet(columns, rows)


def _flatten(record: dict[str, object]) -> dict[str, object]:
    """Our own export nests a patient's strata and measures, and another program's may nest a dose or a toxicity."""
    for field, parts in list(record.items()):
        if isinstance(parts, dict) and (field in NAMED or (ORDER not in record and "label" not in parts)):
            named = {f"{field}{'.' if field in NAMED else '_'}{name}": value for name, value in parts.items()}
            if field in NAMED or record.keys().isdisjoint(named):
                del record[field]
                record |= named
    return record


def _check_characters(text: str) -> None:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise unreadable("it holds half of a character (a lone surrogate); save it again as UTF-8.") from None


def _cell(value: object) -> Cell:
    if isinstance(value, dict) and "label" in value:  # a dose, in our own export
        value = value["label"]
    if value is None or isinstance(value, str):
        return trimmed(value or "")
    return value if isinstance(value, float) else json.dumps(value)
