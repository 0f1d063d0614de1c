"""JSON from callers, read in one way for requests and files alike."""

import json
from typing import Any

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show

MAX_DEPTH, MAX_VALUES, MAX_CONTAINERS = 32, 100_000, 250_000
MALFORMED = "malformed_json"
_TOO_DEEP = f"it is nested over {MAX_DEPTH} levels deep; send a flatter one."


def loads(content: bytes | str, name: str, most_values: int = MAX_VALUES) -> Any:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. `name` is what an error calls the content."""
    try:
        text = content if isinstance(content, str) else content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        raise InvalidInputError(name, f"byte {error.start} is not UTF-8; save the file as UTF-8.", MALFORMED) from None
    # Counted first, since once parsed they take up to thirty times the room.
    if text.count(",") > most_values or text.count("{") + text.count("[") > MAX_CONTAINERS:
        problem = f"it holds over {most_values:,} values, or {MAX_CONTAINERS:,} lists and objects; send less."
        raise InvalidInputError(name, problem, "limit_exceeded")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        problem = f"it is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        raise InvalidInputError(name, problem, MALFORMED) from None
    except OverflowError:
        raise InvalidInputError(name, "it holds a number of over 400 digits; shorten it.", MALFORMED) from None
    except RecursionError:
        raise InvalidInputError(name, _TOO_DEEP, "limit_exceeded") from None
    if _is_too_deep(document):
        raise InvalidInputError(name, _TOO_DEEP, "limit_exceeded")
    return document


def _whole_number(digits: str) -> int:
    if len(digits) > 400:
        raise OverflowError
    return int(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for name, value in pairs:
        if name in document and document[name] != value:
            raise InvalidInputError(show(name).strip('"'), "it is given twice, with different values; keep one.")
        document[name] = value
    return document


def _is_too_deep(document: Any) -> bool:
    level: list[Any] = [[document]]
    for _ in range(MAX_DEPTH + 1):
        inside = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        if not (level := [value for value in inside if isinstance(value, list | dict)]):
            return False
    return True
