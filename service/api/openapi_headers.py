"""The headers that FastAPI cannot see, for the OpenAPI document: those of replies, and Idempotency-Key."""

from typing import Any

from service.access.idempotency import HEADER, LIFETIME
from service.api.idempotency import ANSWERED_AFRESH, LONGEST_KEY, REPLAYED

Json = dict[str, Any]

_MEANINGS = {
    "X-Request-ID": "As in the log and the audit trail.",
    "ETag": "The record's version. Send it as If-Match to guard an edit.",
    "Content-Disposition": "A name for the file.",
    REPLAYED: f"`true` if this is the stored reply to an earlier request with the same {HEADER}.",
    "Retry-After": "With 429 or 503, the seconds to wait.",
    "WWW-Authenticate": "With 401.",
}
_OF_ERRORS = {"4XX": ("Retry-After", "WWW-Authenticate"), "5XX": ("Retry-After",)}
_OF_OPERATIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("get_patient", "put_patient", "patch_patient"), ("ETag",)),
    **dict.fromkeys(("get_event", "put_event", "patch_event"), ("ETag",)),
    **dict.fromkeys(("export_trial", "get_study_csv"), ("Content-Disposition",)),
}
_TEXT = {"type": "string"}
_KEY = {
    "name": HEADER,
    "in": "header",
    "required": False,
    "description": f"Any text of your own. For {LIFETIME.days} days, a repeat with it is not carried out again.",
    "schema": {"type": "string", "minLength": 1, "maxLength": LONGEST_KEY},
}


def declare(document: Json) -> None:
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            of_success = _OF_OPERATIONS.get(operation["operationId"], ())
            if method == "post" and _stores_something(path, operation):
                operation.setdefault("parameters", []).append(_KEY)
                of_success += () if operation["operationId"] in ANSWERED_AFRESH else (REPLAYED,)
            for status, reply in operation["responses"].items():
                names = ("X-Request-ID", *_OF_ERRORS.get(status, of_success))
                # In place, since openapi-python-client cannot follow a reference to a header.
                reply["headers"] = {name: {"description": _MEANINGS[name], "schema": _TEXT} for name in names}


def _stores_something(path: str, operation: Json) -> bool:
    """A calculator answers 200 and names no trial. REDCap's trigger has no caller to own a key."""
    return "security" in operation and ("{trial}" in path or "200" not in operation["responses"])
