"""JSON from callers, read in one way for requests and files alike."""

import json
from typing import Any

from decision_engines import InvalidInputError
from decision_engines.errors import show


def loads(content: bytes | str) -> Any:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. A field may not have two values."""
    return json.loads(content, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for name, value in pairs:
        if name in document and document[name] != value:
            raise InvalidInputError(show(name).strip('"'), "it is given twice, with different values; keep one.")
        document[name] = value
    return document
