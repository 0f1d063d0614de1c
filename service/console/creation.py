"""Creating a trial from a design's example. The form comes from the design's own schema."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from fastapi import Response
from pydantic import ValidationError

from decision_engines import ENGINES, InvalidInputError, RefusedError
from decision_engines.trial.errors import explain
from service.access.roles import Right
from service.common import json_input
from service.common.errors import NotFoundError
from service.conduct import trials
from service.console import procedures_form
from service.console.rendering import flattened, trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()


@dataclass(frozen=True)
class Input:
    name: str
    """Dotted, as errors name it."""
    example: str
    default: str
    hint: str
    choices: list[str]
    kind: str


def _inputs(kind: str) -> list[Input]:
    if kind not in ENGINES:
        raise NotFoundError("design_not_found", "There is no such design.")
    about = ENGINES[kind].about
    schema, example, inputs = about.document.model_json_schema(), dict(flattened(dict(about.example))), []

    def add(name: str, field: dict[str, Any]) -> None:
        shape = next(each for each in field.get("anyOf", [field]) if each.get("type") != "null")
        shape = schema["$defs"][shape["$ref"].rpartition("/")[2]] if "$ref" in shape else shape
        if "properties" in shape and any(each.startswith(f"{name}.") for each in example):
            for part, inner in shape["properties"].items():
                add(f"{name}.{part}", inner)
            return
        choices = shape.get("enum", ["true", "false"] if shape.get("type") == "boolean" else [])
        hint = field.get("description", "") + " As JSON." * ("properties" in shape)
        inputs.append(
            Input(
                f"design.{name}",
                _typed(example.get(name)),
                _typed(field.get("default")),
                hint,
                choices,
                shape.get("type", ""),
            )
        )

    for name, field in schema["properties"].items():
        if name != "kind":
            add(name, field)
    return inputs


def _typed(value: object) -> str:
    text = "" if value is None else value if isinstance(value, str) else json.dumps(value)
    return text[1:-1] if isinstance(value, list) else text


def _design(kind: str, visit: Visit) -> dict[str, Any]:
    document: dict[str, Any] = {"kind": kind}
    for each in _inputs(kind):
        value: Any = visit.text(each.name)
        if not value:
            continue
        if each.kind != "string":
            with suppress(InvalidInputError):  # left as text, which the design then refuses by name
                value = json_input.loads(f"[{value}]" if each.kind == "array" else value, each.name)
        *parents, leaf = each.name.split(".")[1:]
        place = document
        for parent in parents:
            place = place.setdefault(parent, {})
        place[leaf] = value
    return document


def _form(
    visit: Visit, kind: str, error: Refusal | None = None, faults: list[InvalidInputError] | None = None
) -> Response:
    visit.actor.require(Right.DIRECT)
    inputs = _inputs(kind)
    names, by_field = ["trial_id", "title", *(each.name for each in inputs)], dict[str, str]()
    for fault in faults or ():
        # A fault in a list's entry goes to the list, and one in a group to its first part.
        near = (
            name for name in names if f"{fault.field}.".startswith(f"{name}.") or name.startswith(f"{fault.field}.")
        )
        by_field.setdefault(next(near, ""), fault.problem)
    return visit.page("new_trial.html", error, kind=kind, inputs=inputs, faults=by_field)


@router.get("/new-trial")
def new_trial_page(visit: Visitor, kind: str = next(iter(ENGINES))) -> Response:
    return _form(visit, kind)


@router.post("/new-trial")
def create_trial(visit: Visitor, kind: str) -> Response:
    fields = {name: visit.text(name) for name in ("trial_id", "title")}
    blinded = {"yes": True, "no": False}.get(visit.text("blinded"))
    try:
        documents = {"design": _design(kind, visit), "procedures": procedures_form.read(visit) or None}
        request = trials.NewTrial.model_validate({**fields, "blinded": blinded, **documents})
        trials.create(visit.database, visit.actor, request)
    except ValidationError as error:
        faults = explain(error.errors(), hidden=ENGINES)
        return _form(visit, kind, faults[0], faults)
    except InvalidInputError as error:
        return _form(visit, kind, error, [error])
    except RefusedError as error:
        return _form(visit, kind, error, [InvalidInputError("trial_id", str(error).removeprefix("trial_id: "))])
    return redirect(trial_url(request.trial_id))
