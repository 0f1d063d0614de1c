"""The OpenAPI document: FastAPI's own, mended where it would mislead a client generator."""

import json
from collections.abc import Iterator
from typing import Any

from fastapi import FastAPI

from service.api import codes, openapi_headers, problems

Json = dict[str, Any]


def install(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> Json:
        if app.openapi_schema is None:
            app.openapi_schema = _mended(generate())
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]


def _mended(document: Json) -> Json:
    operations = [operation for path in document["paths"].values() for operation in path.values()]
    schemas = document["components"]["schemas"]
    for operation in operations:
        _file_problems(operation)
        _put_text_first(operation)
    for name in _reached([operation.get("requestBody") for operation in operations], schemas):
        _leave_defaults_to_the_server(schemas[name])
    _tell_patients_apart(schemas)
    _list_codes(schemas)
    openapi_headers.declare(document)
    return document


def _reference(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _file_problems(operation: Json) -> None:
    """FastAPI files every reply under its route's media type, but errors have their own."""
    for status in ("4XX", "5XX"):
        operation["responses"][status]["content"] = {problems.MEDIA_TYPE: {"schema": _reference("Problem")}}


def _put_text_first(operation: Json) -> None:
    """openapi-python-client parses a reply as the first type listed, and JSON can always be read as text."""
    for reply in operation["responses"].values():
        if "content" in reply:
            reply["content"] = dict(sorted(reply["content"].items(), key=lambda each: not each[0].startswith("text/")))


def _leave_defaults_to_the_server(schema: Json) -> None:
    """openapi-typescript takes a field with a `default` to be always present, and so makes a caller send it."""
    for field in schema.get("properties", {}).values():
        if "default" in field:
            field["x-default"] = field.pop("default")
            said = f"Default: `{json.dumps(field['x-default'])}`."
            field["description"] = f"{field.get('description', '')} {said}".lstrip()


def _tell_patients_apart(schemas: Json) -> None:
    """TypeScript folds a type into any that it extends, so a list of both would lose the record's fields.

    Both always have an arm and a dose, if only null. Saying so of the smaller alone keeps them apart.
    """
    schemas["Dispensing"]["required"] += ["arm", "dose"]


def _list_codes(schemas: Json) -> None:
    schemas["ErrorCode"] = _open_list("Errors")
    schemas["ReasonCode"] = _open_list("Reasons")
    schemas["WarningCode"] = _open_list("Warnings")
    error, finding = (schemas[name]["properties"] for name in ("Problem", "Reason"))
    error["code"] = _reference("ErrorCode") | {"description": error["code"]["description"]}
    finding["code"] = {"anyOf": [_reference("ReasonCode"), _reference("WarningCode")]}


def _open_list(section: codes.Section) -> Json:
    """Not an `enum`, from which a generated client would refuse any code that a later release adds."""
    meanings = codes.meanings(section)
    lines = "\n".join(f"- `{code}`: {meaning}." for code, meaning in meanings.items())
    return {
        "type": "string",
        "description": f"A later release may add to these.\n\n{lines}",
        "x-extensible-enum": list(meanings),
    }


def _reached(start: object, schemas: Json) -> set[str]:
    """The schemas that it refers to, however indirectly."""
    found: set[str] = set()
    new = set(_referred_to(start))
    while new:
        found |= new
        new = set(_referred_to([schemas[name] for name in new])) - found
    return found


def _referred_to(part: object) -> Iterator[str]:
    if isinstance(part, dict):
        if "$ref" in part:
            yield part["$ref"].rpartition("/")[2]
        part = list(part.values())
    if isinstance(part, list):
        for each in part:
            yield from _referred_to(each)
