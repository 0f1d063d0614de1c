"""A design's form, made from its schema."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from decision_engines import ENGINES, Design, InvalidInputError
from decision_engines.engine.kind import About
from service.common.errors import NotFoundError
from service.console.form_parts import Either, Group, Input, NamedRows, Part, Rows, Switched, Texts
from service.console.typed_values import as_typed

_Schema = Mapping[str, Any]
_LEAST_ROWS, _SPARE_ROWS, _MOST_ROWS = 4, 2, 250
_YES_OR_NO = (("true", "Yes"), ("false", "No"))
_NAMED_ROW = {"properties": {"name": {"type": "string"}, "levels": {"type": "words"}}}


@dataclass(frozen=True)
class DesignForm:
    kind: str
    main: list[Part]
    """What most protocols set, and whatever else is not at its default."""
    rare: list[Part]

    @property
    def _whole(self) -> Group:
        return Group("design", "", False, [*self.main, *self.rare])

    @property
    def inputs(self) -> list[Input]:
        return list(self._whole.inputs())

    @property
    def names(self) -> list[str]:
        """Of whatever can show a fault. One in a table as a whole belongs to none of its cells."""
        tables = [part.name for part in (*self.main, *self.rare) if isinstance(part, Rows)]
        return [*tables, *(each.name for each in self.inputs)]

    @property
    def rare_names(self) -> list[str]:
        return [each.name for part in self.rare for each in (part, *part.inputs())]

    def read(self, texts: Texts) -> dict[str, Any]:
        return {"kind": self.kind} | self._whole.fields(texts)


def about(kind: str) -> About:
    if kind not in ENGINES:
        raise NotFoundError("design_not_found", "There is no such design.")
    return ENGINES[kind].about


def find_starting_design(kind: str, usual: str = "") -> Mapping[str, Any]:
    """Return the usual form of that name, or with no name the kind's starting draft."""
    if usual and usual not in about(kind).usual_forms:
        raise NotFoundError("design_not_found", "There is no such design.")
    return about(kind).usual_forms[usual] if usual else about(kind).starting_draft


def filled_with(design: Design, typed: Texts | None = None) -> DesignForm:
    """A table has room for all the rows that were typed."""
    schema, first, document = _schema(design.kind), about(design.kind).main_fields, design.model_dump(mode="json")
    form = DesignForm(design.kind, [], [])
    for name in [*first, *(each for each in schema["properties"] if each not in (*first, "kind"))]:
        field = schema["properties"][name]
        value = document.get(name, field.get("default"))
        is_main = name in first or value != field.get("default")
        part = _part(f"design.{name}", field, value)
        if (
            isinstance(part, Rows)
            and part.grows
            and (more := _count_rows(part.name, typed or {}) - len(value or ())) > 0
        ):
            part = _part(part.name, field, [*(value or ()), *[None] * more])
        (form.main if is_main else form.rare).append(part)
    return form


def _count_rows(name: str, typed: Texts) -> int:
    cells = (re.match(rf"{re.escape(name)}\.([0-9]{{1,9}})\b", key) for key, text in typed.items() if text)
    count = max((int(cell[1]) + 1 for cell in cells if cell), default=0)
    if count > _MOST_ROWS:
        raise InvalidInputError(name, f"it has over {_MOST_ROWS} rows; remove some.", "limit_exceeded")
    return count


@cache
def _schema(kind: str) -> _Schema:
    """With each reference replaced by what it refers to."""
    schema = about(kind).document.model_json_schema()

    def inlined(node: Any) -> Any:
        if isinstance(node, list):
            return [inlined(each) for each in node]
        if not isinstance(node, dict):
            return node
        target = inlined(schema["$defs"][node["$ref"].rpartition("/")[2]]) if "$ref" in node else {}
        return target | {name: inlined(each) for name, each in node.items()}

    return dict(inlined(schema))


def _part(name: str, field: _Schema, value: Any) -> Part:
    shapes = [each for each in field.get("anyOf", [field]) if each.get("type") != "null"]
    may_be_none, hint = len(shapes) < len(field.get("anyOf", ())), _hint(field)
    if [each.get("type") for each in shapes] == ["integer", "array"]:
        if "items" in shapes[1]:
            return Input(name, hint, may_be_none, value, as_typed(field.get("default")), "one_or_more")
        return Input(name, hint, may_be_none, value, "", "span")
    if len(shapes) > 1:
        forms = [_part(name, each, value if _has_shape(value, each) else None) for each in shapes]
        forms = [replace(each, is_alone=False) if isinstance(each, Rows) else each for each in forms]
        return Either(name, hint, may_be_none, forms)
    (shape,) = shapes
    if "properties" in shape:
        if may_be_none and not shape.get("required"):
            return _switched(name, hint, shape, value)
        parts = [_part(f"{name}.{key}", each, (value or {}).get(key)) for key, each in shape["properties"].items()]
        return Group(name, hint, may_be_none, parts)
    if shape.get("type") == "object":
        rows = [{"name": key, "levels": each} for key, each in (value or {}).items()]
        return NamedRows(name, hint, may_be_none, _rows(name, _NAMED_ROW, rows))
    if shape.get("items", {}).get("type") in ("object", "array"):
        return Rows(name, hint, may_be_none, _rows(name, shape["items"], value or []))
    if shape.get("items", {}).get("type") == "string" and "enum" not in shape["items"]:
        return Input(name, f"{hint} One a line.", may_be_none, value, "", "lines")
    choices = _YES_OR_NO if shape["type"] == "boolean" else [(each, each) for each in shape.get("enum", ())]
    default = "" if may_be_none else as_typed(field.get("default"))
    return Input(name, hint, may_be_none, value, default, shape["type"], choices)


def _has_shape(value: Any, shape: _Schema) -> bool:
    """Tell a field's forms apart: an object, a list of lists, or anything else."""
    is_nested = isinstance(value, list) and any(isinstance(each, list) for each in value)
    has_rows = shape.get("items", {}).get("type") == "array"
    return ("properties" in shape, has_rows) == (isinstance(value, dict), is_nested)


def _switched(name: str, hint: str, shape: _Schema, value: Any) -> Switched:
    """While it is off it shows its defaults, which are what switching it on would give."""
    parts = [
        _part(f"{name}.{key}", each, (value or {}).get(key, each.get("default")))
        for key, each in shape["properties"].items()
    ]
    return Switched(name, hint, True, parts, Input(name, "", False, value is not None, "", "boolean", _YES_OR_NO))


def _rows(name: str, shape: _Schema, values: list[Any]) -> list[Part]:
    spare = [None] * max(_SPARE_ROWS, _LEAST_ROWS - len(values))
    return [_part(f"{name}.{index}", shape, each) for index, each in enumerate([*values, *spare])]


def _hint(field: _Schema) -> str:
    """The API's description, in the form's words."""
    text = field.get("description", "").replace("`", "").replace("_", " ")
    return re.sub(r"(^|\. )[Nn]ull ", r"\1A blank ", text)
