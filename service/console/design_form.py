"""A design's form, made from its schema: the inputs, reading them back, and which of them a fault belongs to."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from decision_engines import ENGINES, InvalidInputError
from decision_engines.engine.kind import About
from decision_engines.trial.errors import explain
from service.common import json_input
from service.common.errors import NotFoundError


@dataclass(frozen=True)
class Input:
    name: str
    """Dotted, as errors name it."""
    value: Any
    """What the form is filled with."""
    default: str
    hint: str
    choices: list[str]
    kind: str
    blank_is_none: bool
    group_may_be_none: bool = False

    @property
    def text(self) -> str:
        return as_typed(self.value)

    @property
    def group(self) -> str | None:
        _, first, *rest = self.name.split(".")
        return first if rest else None


def about(kind: str) -> About:
    if kind not in ENGINES:
        raise NotFoundError("design_not_found", "There is no such design.")
    return ENGINES[kind].about


def for_new_trial(kind: str) -> list[Input]:
    """Filled with the example. A blank takes the default."""
    return _inputs(kind, about(kind).example, in_force=False)


def for_draft(document: Mapping[str, Any]) -> list[Input]:
    return for_amendment(document)


def for_amendment(document: Mapping[str, Any]) -> list[Input]:
    """Filled with a stored design. A rule that is switched off shows as a blank, so a blank must not switch it on."""
    return _inputs(document["kind"], document, in_force=True)


def _inputs(kind: str, document: Mapping[str, Any], in_force: bool) -> list[Input]:
    schema, inputs = ENGINES[kind].about.document.model_json_schema(), []

    def add(name: str, field: dict[str, Any], value: Any, group_may_be_none: bool = False) -> None:
        shapes = field.get("anyOf", [field])
        blank_is_none = in_force and any(each.get("type") == "null" for each in shapes)
        shape = next(each for each in shapes if each.get("type") != "null")
        shape = schema["$defs"][shape["$ref"].rpartition("/")[2]] if "$ref" in shape else shape
        if "properties" in shape and value:
            for part, inner in shape["properties"].items():
                add(
                    f"{name}.{part}",
                    inner,
                    value.get(part),
                    group_may_be_none or (blank_is_none and name.count(".") == 1),
                )
            return
        choices = shape.get("enum", ["true", "false"] if shape.get("type") == "boolean" else [])
        hint = field.get("description", "").replace("`", "") + " As JSON." * ("properties" in shape)
        default = "" if blank_is_none else as_typed(field.get("default"))
        inputs.append(
            Input(name, value, default, hint, choices, shape.get("type", ""), blank_is_none, group_may_be_none)
        )

    for name, field in schema["properties"].items():
        if name != "kind":
            add(f"design.{name}", field, document.get(name))
    return inputs


def as_typed(value: object) -> str:
    """With every digit, so that it reads back as the same value."""
    text = "" if value is None else value if isinstance(value, str) else json.dumps(_whole(value))
    return text[1:-1] if isinstance(value, list) else text


def _whole(value: object) -> object:
    if isinstance(value, list):
        return [_whole(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def read(kind: str, inputs: list[Input], texts: Mapping[str, str]) -> dict[str, Any]:
    document: dict[str, Any] = {"kind": kind}
    # A group, such as a prior, is left out once all of it has been cleared.
    cleared = {each.group for each in inputs if each.text} - {each.group for each in inputs if texts.get(each.name)}
    for each in inputs:
        value: Any = texts.get(each.name) or None
        if each.group and each.group in cleared and each.group_may_be_none:  # or its default would switch it on
            document[each.group] = None
        if value is None and (not each.blank_is_none or each.group in cleared - {None}):
            continue
        if value and each.kind != "string":
            with suppress(InvalidInputError):  # left as text, which the design then refuses by name
                value = json_input.loads(f"[{value}]" if each.kind == "array" else value, each.name)
        *parents, leaf = each.name.split(".")[1:]
        place = document
        for parent in parents:
            place = place.setdefault(parent, {})
        place[leaf] = value
    return document


def by_field(faults: Iterable[InvalidInputError], names: list[str]) -> dict[str, str]:
    """A fault in a list's entry goes to the list, and one in a group to its first part."""
    found: dict[str, str] = {}
    for fault in faults:
        near = (
            name for name in names if f"{fault.field}.".startswith(f"{name}.") or name.startswith(f"{fault.field}.")
        )
        found.setdefault(next(near, ""), fault.problem)
    return found


@contextmanager
def faults_caught() -> Iterator[list[InvalidInputError]]:
    """Bad input ends the block, and is then in the list."""
    faults: list[InvalidInputError] = []
    try:
        yield faults
    except ValidationError as error:
        faults += explain(error.errors(), hidden=ENGINES)
    except InvalidInputError as error:
        faults.append(error)
